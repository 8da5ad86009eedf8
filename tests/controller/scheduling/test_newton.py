"""The derivatives behind a Newton step, against finite differences of the evaluator's rates."""

from dataclasses import replace

import numpy as np
import pytest
from paper_problems import BANDWIDTH_HZ, gaussian, random_channel, traffic_of
from scipy.optimize import minimize

from irsctl.controller.scheduling.clock import Clock
from irsctl.controller.scheduling.evaluate import sinr
from irsctl.controller.scheduling.joint.newton.candidates import Demand, Structure
from irsctl.controller.scheduling.joint.newton.interior_point import Barrier, optimise
from irsctl.controller.scheduling.joint.newton.slots import expand
from irsctl.controller.scheduling.joint.newton.surfaces import Mixtures, Phases
from irsctl.controller.scheduling.joint.starts import fresh
from irsctl.controller.scheduling.problem import Options, Problem

ORDER = [2, 0, 1]


def opening(traffic, surface_kind="continuous"):
    rng = np.random.default_rng(3)
    demand = Demand.of(Problem(random_channel(rng, 3, 12, surface_kind), traffic))
    surface = Mixtures(demand.controls, 2.0) if demand.discrete else Phases(demand.controls)
    scatter = rng.uniform(0.5, 1, (1, 3, 3)) * np.exp(1j * rng.uniform(-1, 1, (1, 3, 3)))
    return (
        demand,
        surface,
        fresh(demand, Structure(3, False), surface, np.array([ORDER]), np.array([3]), scatter),
    )


def differences(function, size, step=1e-4):
    """The Jacobian at zero, with one row per unknown."""
    return np.array([(function(step * unit) - function(-step * unit)) / (2 * step) for unit in np.eye(size)])


def test_gradients_and_curvature_of_a_slot():
    traffic = traffic_of([1e5, 2e5, 3e5], energies_j=[0.1, 0.2, 0.3], snr_gap=1.5, residual_interference=0.05)
    demand, surface, batch = opening(traffic)
    gains = np.abs(surface.channels(batch.settings)) ** 2
    slots = expand(demand, batch, gains, np.zeros(1), np.full((1, 1, 1), 1e-14))

    def y(u, a=0.0):
        power_w = batch.power_w[0, 0] * (1 + u)
        rates = np.log1p(sinr(power_w * gains[0, 0] * np.exp(a), ORDER, traffic.link) / 1.5)
        return np.r_[rates / demand.nats, -power_w / demand.energy_j] * batch.durations_s.sum()

    multipliers = batch.multipliers[0]
    by_power, by_gain = differences(y, 3), differences(lambda a: y(0, a), 3)
    np.testing.assert_allclose(slots.y[0, 0], y(0))
    np.testing.assert_allclose(slots.g_u[0, 0], np.c_[by_power, by_power @ multipliers], atol=1e-7)
    np.testing.assert_allclose(slots.g_a[0, 0], np.c_[by_gain, by_gain @ multipliers], atol=1e-7)
    hessian = differences(lambda u: differences(lambda v: y(u + v) @ multipliers, 3), 3)
    # The bound at zero adds the gradient that pushes against it.
    at_zero = np.diag(np.maximum(-by_power @ multipliers, 0))
    np.testing.assert_allclose(slots.h_u[0, 0], at_zero - hessian, atol=1e-6)


@pytest.mark.parametrize("surface_kind", ["continuous", "1-bit", "learnt"])
def test_the_inverse_hessian_predicts_how_the_channels_move(surface_kind):
    _, surface, batch = opening(traffic_of([1e5] * 3, 1.0), surface_kind)
    channels = surface.channels(batch.settings)
    local = surface.linearised(batch.settings, channels, np.abs(gaussian(np.random.default_rng(0), 1, 3, 3)))

    def moved(w):
        change = 2 * np.log(surface.channels(local.settings(np.tile(w, (1, 3, 1)))) / channels)[0, 0]
        return np.r_[change.real, change.imag]

    np.testing.assert_allclose(local.inverse_hessian[0, 0], differences(moved, 6, 1e-3), rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("limits", [{"powers_w": 1.0}, {"energies_j": 0.1}])
def test_a_few_steps_converge_and_the_multipliers_are_elasticities(limits):
    demand, surface, batch = opening(traffic_of([2e5, 3e5, 1e5], **limits))
    settled = optimise(demand, surface, batch, Barrier(3e-2, 1e-8, steps=25), Clock(Options()))
    for k in range(3):
        heavier = replace(demand, nats=demand.nats * (1 + 1e-3 * (np.arange(3) == k)))
        cost_s = optimise(heavier, surface, settled, Barrier(1e-7, 1e-8, steps=8), Clock(Options())).cost_s
        assert (cost_s / settled.cost_s - 1) / 1e-3 == pytest.approx(settled.multipliers[0, k], abs=3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_one_pattern_for_several_slots_converges_to_a_minimum(seed):
    """The pattern changes every slot's reduced cost. A step that leaves this out never settles."""
    rng, bits = np.random.default_rng(seed), 1e3 * np.arange(1, 7)
    channel = random_channel(rng, 6, 32)
    demand = Demand.of(Problem(channel, traffic_of(bits, 1.0)))
    surface, structure = Phases(demand.controls), Structure(6, static=True, exclusive=True)
    start = fresh(demand, structure, surface, np.arange(6)[None], np.array([6]), np.ones((1, 6, 6)))
    found = optimise(demand, surface, start, Barrier(3e-2, 1e-6, steps=80), Clock(Options()))

    def delay_s(phases):
        return (bits / BANDWIDTH_HZ / np.log2(1 + channel.gains(phases))).sum()

    phases = found.settings[0, 0]
    assert found.cost_s[0] == pytest.approx(delay_s(phases), rel=1e-4)
    assert minimize(lambda each: np.log(delay_s(each)), phases).fun > np.log(delay_s(phases)) - 2e-3
