import numpy as np
import pytest

from irsctl.calibration.signal.edges import find_edge


def noise(rng, count):
    return (rng.standard_normal(count) + 1j * rng.standard_normal(count)) / np.sqrt(2)


@pytest.mark.parametrize("step", [0.5, 2j, 30])
def test_the_interval_holds_the_true_edge(step):
    rng = np.random.default_rng(1)
    edges = [find_edge(3 + step * (np.arange(2000) >= 700) + noise(rng, 2000)) for _ in range(200)]
    assert all(edge.found and edge.earliest <= 699.5 <= edge.latest for edge in edges)
    assert np.median([edge.at for edge in edges]) == pytest.approx(699.5, abs=1)


@pytest.mark.parametrize("turn_rad", [0, 0.3])
def test_neither_noise_nor_a_drifting_carrier_is_an_edge(turn_rad):
    rng = np.random.default_rng(2)
    carrier = 50 * np.exp(1j * np.linspace(0, turn_rad, 2000))
    assert not any(find_edge(carrier + noise(rng, 2000)).found for _ in range(200))
