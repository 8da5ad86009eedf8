"""How many bits to plan for, so that the payloads still arrive when the estimate is off.

Two things can leave a device short. The true channel and noise differ from the calibration's, and the bench
measures the link with noise of its own. For each, plausible outcomes are drawn and put through the
evaluator's rate formula, and each is covered, for all devices at once, at the full confidence.
"""

import numpy as np

from ...calibration.csi import Csi
from ...calibration.posterior import draw_gains
from ...common.arrays import Floats
from ..scheduling.evaluate import planned_bits, planned_snr, supported_bits
from ..scheduling.problem import Plan, Problem
from .matching import rows_for

DRAWS = 2000
# The share of a slot's `bandwidth * duration` independent values that goes into its noise reading.
NOISE_READING_SHARE = 0.6
# How well a calibration knows the noise power, with any distortion too slight for it to detect.
NOISE_DOUBT = 0.015


def assured_share(problem: Problem, plan: Plan, csi: Csi, confidence: float) -> Floats:
    """The share of its planned bits, (K,), that each device can count on."""
    rng = np.random.default_rng(0)
    durations_s = np.array([slot.duration_s for slot in plan.slots])
    planned = planned_bits(problem, plan)

    def loss(snr: Floats) -> Floats:
        bits = supported_bits(snr, durations_s, plan.order, problem.traffic)
        return _joint_limit(
            1 - np.divide(bits, planned, out=np.ones_like(bits), where=planned > 0), confidence
        )

    share = 1 - loss(
        _as_measured(planned_snr(problem, plan), problem.traffic.bandwidth_hz * durations_s, rng)
    )
    if csi.uncertainty is not None:
        patterns = np.array([slot.pattern for slot in plan.slots])
        rows = rows_for(csi, problem.traffic)
        gains = draw_gains(csi, patterns, rng, DRAWS)[..., rows]
        snr = np.array([slot.power_w for slot in plan.slots]) * np.abs(gains) ** 2 / problem.channel.noise_w
        noise = 1 + NOISE_DOUBT * rng.standard_normal((DRAWS, 1))
        if csi.uncertainty.distortion is not None:
            noise = noise + snr @ csi.uncertainty.distortion[rows]
        share -= loss(snr / noise[..., None])
    return np.minimum(share, 1)


def _as_measured(snr: Floats, symbols: Floats, rng: np.random.Generator) -> Floats:
    """Readings, (DRAWS, slots, K), of the received SNR over `symbols` independent values per slot."""
    symbols = np.maximum(symbols, 16)[:, None]
    amplitude = np.sqrt(snr) + rng.standard_normal((DRAWS, *snr.shape)) * (snr > 0) / np.sqrt(2 * symbols)
    values = NOISE_READING_SHARE * symbols
    return np.asarray(amplitude**2 / rng.gamma(values, 1 / values, (DRAWS, *values.shape)))


def _joint_limit(draws: Floats, confidence: float) -> Floats:
    """A limit per column that, with this confidence, no column of a draw exceeds."""
    mean, spread = draws.mean(axis=0), draws.std(axis=0) + 1e-15
    return np.asarray(mean + spread * np.quantile(((draws - mean) / spread).max(axis=1), confidence))
