"""Estimation of one device's channel in one slot, from symbols whose values are known.

    received(t, f) = sent(t, f) * response(f) * exp(j (2 pi offset t + phase(t) - 2 pi f drift (t - epoch)))

The response is a sum of delayed taps, and the phase is a random walk. The drift is the rate at which the
delay grows, when the device's sample clock differs from the receiver's.

All three have Gaussian priors. The marginal likelihood (the evidence) chooses between the priors, so a flat
and steady channel uses few degrees of freedom. Times are in samples, and frequencies in cycles per sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dptsv

from ...common.arrays import Floats
from .format import Symbols
from .ofdm import analyse, phasors, power, synthesise, wrapped
from .sequences import Samples
from .taps import SIMPLER_MODEL_NATS, TapModel

# The growth of the variance of a carrier's phase: from a locked generator to a poor free-running oscillator.
WANDERS_RAD2_PER_S = (0.25, 2.5, 25.0, 250.0)
TYPICAL_DRIFT = 5e-6  # the standard deviation of the prior on the drift

LEAST_POWER_W = 1e-40  # replaces zero in a divisor


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelEstimate:
    delays: Floats  # (L,), at the time `epoch`
    taps: Samples  # (L,), in square-root watts
    offset: float = 0.0
    drift: float = 0.0
    epoch: float = 0.0
    times: Floats = field(default_factory=lambda: np.zeros(1))  # (T,), of the phases
    phases: Floats = field(default_factory=lambda: np.zeros(1))
    freedom: float = 1.0  # the number of complex degrees of freedom that the fit used

    def response(self, symbols: Symbols) -> Samples:
        """Return the complex gain of each subcarrier, (U,)."""
        if symbols.size not in self._responses:
            self._responses[symbols.size] = _steering(symbols, self.delays) @ self.taps.astype(np.complex64)
        return self._responses[symbols.size]

    def at_baseband(self, symbols: Symbols, sent: Samples) -> Samples:
        """Return the FFT windows, (M, size), that these subcarriers would give with an ideal carrier."""
        values = sent * self.response(symbols)
        if self.drift:
            values *= self._drift_phasors(symbols, 1)
        return synthesise(symbols, values, symbols.size)

    def arriving(self, symbols: Symbols, sent: Samples) -> Samples:
        """Return the FFT windows, (M, size), that these subcarriers give at the receiver."""
        windows = self.at_baseband(symbols, sent)
        windows *= self._carrier(symbols, 1)
        return windows

    def subcarriers(self, symbols: Symbols, windows: Samples) -> Samples:
        """Return the subcarriers, (M, U), with the carrier's offset, its phase and the drift removed."""
        derotated = self._carrier(symbols, -1)
        derotated *= windows
        values = analyse(symbols, derotated)
        if self.drift:
            values *= self._drift_phasors(symbols, -1)
        return values

    def phase_at(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.phases))

    def _carrier(self, symbols: Symbols, sign: int) -> Samples:
        """The phase is linear in each half of a window, so a centre value and two slopes define it."""
        half = (symbols.size - 1) / 2
        times = symbols.window_centres[:, None] + (-half, 0, half)
        angles = sign * (2 * np.pi * self.offset * times + self.phase_at(times))
        terms = np.empty(angles.shape, np.float32)
        terms[:, 0], terms[:, 1:] = wrapped(angles[:, 1]), (angles[:, 1:] - angles[:, :-1]) / half
        return phasors(terms @ _two_slopes(symbols.size))

    def _drift_phasors(self, symbols: Symbols, sign: int) -> Samples:
        delays = sign * self.drift * (symbols.window_centres - self.epoch)
        slopes = -2 * np.pi * symbols.frequencies
        return phasors(np.outer(delays.astype(np.float32), slopes.astype(np.float32)))

    @cached_property
    def _responses(self) -> dict[int, Samples]:
        return {}


@dataclass(frozen=True, eq=False)
class Observation:
    """Symbols whose values are known."""

    symbols: Symbols
    sent: Samples  # (M, U)
    received: Samples  # (M, U), from `subcarriers` of the estimate that is to be refitted
    noise_w: float  # within the band, including other devices


@lru_cache(maxsize=16)
def _two_slopes(size: int) -> NDArray[np.float32]:
    """Return a constant, a slope over the first half of a window, and one over the second, (3, size)."""
    from_centre = np.arange(size) - (size - 1) / 2
    return np.array([np.ones(size), np.minimum(from_centre, 0), np.maximum(from_centre, 0)], np.float32)


def _steering(symbols: Symbols, delays: Floats) -> Samples:
    """Return each delay's phase on each subcarrier, (U, L). The early FFT window adds to the delay."""
    return phasors(-2 * np.pi * symbols.frequencies[:, None] * (delays + symbols.numerology.advance))


def refit(
    channel: ChannelEstimate, observations: Sequence[Observation], model: TapModel, *, echoes: bool = True
) -> ChannelEstimate:
    """Fit the phase, then the drift, and then the response. Each fit uses the latest values of the others."""
    kinds = [each.symbols for each in observations]
    numerology = kinds[0].numerology
    # The output of the matched filter on each resource, and the energy that was sent there.
    matched = [each.sent.conj() * each.received for each in observations]
    energies = [power(each.sent) for each in observations]
    responses = [channel.response(symbols) for symbols in kinds]
    counts = [len(each.sent) for each in observations]
    precision = np.array([1 / each.noise_w for each in observations]).repeat(counts)  # of each symbol

    times = np.concatenate([symbols.window_centres for symbols in kinds])
    in_time, old_phases = np.argsort(times), channel.phase_at(times)
    by_symbol = np.concatenate([m @ h.conj() for m, h in zip(matched, responses, strict=True)])
    by_symbol = by_symbol * precision * np.exp(1j * old_phases)
    weight_by_symbol = np.concatenate([e @ power(h) for e, h in zip(energies, responses, strict=True)])
    weight_by_symbol = weight_by_symbol * precision
    phases = np.empty(len(times))
    phases[in_time], phase_freedom = _track_phase(
        times[in_time] / numerology.sample_rate_hz, by_symbol[in_time], weight_by_symbol[in_time]
    )

    # Sum over the symbols for each subcarrier: plainly, and weighted by the time since the epoch.
    elapsed = times - channel.epoch
    moments = np.array([elapsed**0, elapsed, elapsed**2], np.float32)
    rotations = (np.exp(1j * (old_phases - phases)) * moments[:2]).astype(np.complex64)
    rows = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
    sums = np.concatenate([rotations[:, r] @ m for r, m in zip(rows, matched, strict=True)], axis=1)
    weights = np.concatenate([moments[::2, r] @ e for r, e in zip(rows, energies, strict=True)], axis=1)
    noise_w = np.array([each.noise_w for each in observations]).repeat([len(h) for h in responses])
    sums, weights = sums / noise_w, weights / noise_w

    frequencies = model.frequencies
    drift = _fit_drift(channel.drift, frequencies, np.concatenate(responses), sums[1], weights[1])
    # The change in the drift is small, so its effect on the sums is taken to first order.
    corrected = sums[0] + 2j * np.pi * frequencies * (drift - channel.drift) * sums[1]
    last_delay = float(channel.delays[np.abs(channel.taps).argmax()])
    delays, taps, freedom = model.fit(corrected, weights[0], last_delay, echoes=echoes)
    return ChannelEstimate(
        delays=delays,
        taps=taps,
        offset=channel.offset,
        drift=drift,
        epoch=channel.epoch,
        times=times[in_time],
        phases=phases[in_time],
        freedom=freedom + phase_freedom + (0.5 if drift else 0),
    )


def _track_phase(times_s: Floats, matched: Samples, weights: Floats) -> tuple[Floats, float]:
    """Smooth the symbols' gains, `matched / weights`. Return the phases, and their degrees of freedom.

    The gains g minimise `sum weights |g - gain|^2 + sum stiffness |diff g|^2`. That system is tridiagonal.
    """
    weights = weights + 1e-6  # keeps the system positive definite where nothing was received
    right = matched.astype(complex).view(float).reshape(-1, 2)
    unit_stiffness = np.concatenate([[0], 0.5 / (times_s[1:] - times_s[:-1]), [0]])
    best = -np.inf, right, unit_stiffness
    for rank, wander in enumerate(WANDERS_RAD2_PER_S):
        stiffness = unit_stiffness / wander
        pivots, _, gains, _ = dptsv(weights + stiffness[1:] + stiffness[:-1], -stiffness[1:-1], right)
        evidence = np.vdot(right, gains) - np.log(pivots).sum() - (len(weights) - 1) * np.log(wander)
        evidence -= rank * SIMPLER_MODEL_NATS
        if evidence > best[0]:
            best = evidence, gains, stiffness
    _, gains, stiffness = best
    # The smoother follows this fraction of each new gain. A phase counts as half a complex value.
    followed = (1 + 4 * stiffness[1:-1] / weights[1:]) ** -0.5
    phases = np.arctan2(gains[:, 1], gains[:, 0])
    phases[1:] = phases[0] + wrapped(phases[1:] - phases[:-1]).cumsum()
    return phases, float(followed.sum() / 2)


def _fit_drift(
    drift: float, frequencies: Floats, response: Samples, matched: Samples, weights: Floats
) -> float:
    """Take one Gauss-Newton step from `drift`. Return 0 if the evidence for any drift is weak.

    `matched` is weighted by the time since the epoch, and `weights` by the square of that time.
    """
    weights = weights * power(response)
    # A phase that is the same on all subcarriers belongs to the carrier, which is already fitted.
    slopes = 2 * np.pi * (frequencies - weights @ frequencies / (weights.sum() + LEAST_POWER_W))
    information = 2 * weights @ slopes**2
    score = information * drift - 2 * slopes @ (matched * response.conj()).imag
    estimate = score / (information + TYPICAL_DRIFT**-2)
    evidence = (score * estimate - np.log1p(information * TYPICAL_DRIFT**2)) / 2
    return float(estimate) if evidence > SIMPLER_MODEL_NATS else 0.0
