"""The fit of taps, against the textbook formula of a linear estimate with a Gaussian prior."""

import numpy as np
import pytest

from irsctl.controller.link import taps
from irsctl.controller.link.format import Numerology, Symbols


def model_of(prefix):
    return taps.TapModel.of(Symbols(Numerology(1e6, 0.5, prefix), np.zeros(1, int), 512))


def response(model, delays, gains):
    return np.exp(-2j * np.pi * np.outer(model.frequencies, np.add(delays, model.numerology.advance))) @ gains


def test_the_evidence_is_that_of_the_direct_formula():
    rng = np.random.default_rng(0)
    roots, right = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((3, 5, 5), (5,)))
    systems = roots @ roots.conj().mT + np.eye(5)
    direct = [(right.conj() @ np.linalg.inv(a) @ right - np.log(np.linalg.det(a))).real for a in systems]
    assert taps._evidence(systems, right, 100) == pytest.approx(direct)


@pytest.mark.parametrize(
    ("prefix", "delay", "last_delay"), [(16, 1.3, -4), (200, 70.4, 50), (200, -80.2, -60)]
)
def test_one_path_is_found_within_reach_of_the_last_delay(prefix, delay, last_delay):
    model, weights = model_of(prefix), np.full(255, 1e4)
    delays, gains, _ = model.fit(weights * response(model, [delay], [2j]), weights, last_delay, echoes=True)
    assert (*delays, *gains) == pytest.approx((delay, 2j), abs=1e-4)


@pytest.mark.parametrize("snr", [1e4, 1e18])
def test_echoes_are_fitted_even_without_noise(snr):
    model, weights = model_of(32), snr * np.linspace(0.5, 2, 255)
    truth = response(model, [0, 3.3, 7.1], [1, 0.5j, -0.3])
    delays, gains, freedom = model.fit(weights * truth, weights, 0, echoes=True)
    assert np.mean(np.abs(response(model, delays, gains) - truth) ** 2) < 1e-5
    assert 3 < freedom <= len(delays)
