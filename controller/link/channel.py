"""Estimating one device's channel in one slot, from symbols whose values are known.

    seen(t, f) = sent(t, f) * response(f) * exp(j (2 pi offset t + phase(t)))

The response is a sum of delayed taps, and the phase is a random walk. Both get Gaussian priors, whose widths
are chosen by their marginal likelihood, so a flat and steady channel costs few degrees of freedom. Times are
in samples, and frequencies in cycles a sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg.lapack import dptsv

from ...common.arrays import Complexes, Floats
from .format import Numerology, Symbols
from .ofdm import analyse, phasors, synthesise

# The variance that a carrier's phase gains in a second: from a locked generator to a poor free oscillator.
WANDERS_RAD2_PER_S = (0.25, 2.5, 25.0, 250.0)
# Delays in units of 1 / bandwidth.
DELAY_STEP = 0.25  # in a search for the strongest path
DELAY_REACH = 16.0  # of that search, from where the path was last found
TAP_SPACING = 0.7
LONGEST_ECHO = 48.0
ECHO_DECAYS = (0.25, 1.0, 2.0, 4.0, 10.0)
ECHO_POWERS = (1.0, 0.03, 0.001)  # all together, over the power received
EARLY_DECAY = 0.5  # of the decay after the strongest path, for what comes before it
SIMPLER_MODEL_NATS = 2.0  # a flat band, or a steadier carrier, is kept unless beaten by this
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Channel:
    offset: float
    delays: Floats  # (L,)
    taps: Complexes  # (L,), in square-root watts
    times: Floats = field(default_factory=lambda: np.zeros(1))  # (T,), of the phases
    phases: Floats = field(default_factory=lambda: np.zeros(1))
    freedom: float = 1.0  # the complex degrees of freedom that the fit used

    def response(self, symbols: Symbols) -> Complexes:
        """(U,)."""
        return steering(symbols, self.delays) @ self.taps

    def arriving(self, symbols: Symbols, sent: Complexes) -> Complexes:
        """The samples, (M, size), that these subcarriers give in the receiver's windows."""
        return synthesise(symbols, sent * self.response(symbols), symbols.size) * self._carrier(symbols)

    def subcarriers(self, symbols: Symbols, windows: Complexes) -> Complexes:
        """(M, U), with the carrier's offset and phase taken out."""
        return analyse(symbols, windows * self._carrier(symbols).conj())

    def _carrier(self, symbols: Symbols) -> Complexes:
        at = symbols.windows
        return phasors(2 * np.pi * self.offset * at + np.interp(at, self.times, self.phases))


@dataclass(frozen=True, eq=False)
class Observation:
    """Symbols whose values are known."""

    symbols: Symbols
    sent: Complexes  # (M, U)
    windows: Complexes  # (M, size)
    noise_w: float  # in the band, other devices included


def steering(symbols: Symbols, delays: Floats) -> Complexes:
    """What each delay does to each subcarrier, (U, L). The window is early, which looks like more delay."""
    return phasors(-2 * np.pi * np.outer(symbols.bins / symbols.size, delays + symbols.numerology.advance))


def refit(channel: Channel, observations: Sequence[Observation], *, echoes: bool = True) -> Channel:
    """The phase given the response so far, and then the response given that phase."""
    untracked = Channel(channel.offset, channel.delays, channel.taps)
    # Per resource, the matched filter's output, and its weight.
    matched = [
        each.sent.conj() * untracked.subcarriers(each.symbols, each.windows) / each.noise_w
        for each in observations
    ]
    weights = [np.abs(each.sent) ** 2 / each.noise_w for each in observations]
    kinds = [each.symbols for each in observations]
    responses = [channel.response(symbols) for symbols in kinds]

    times = np.concatenate([symbols.windows.mean(axis=1) for symbols in kinds])
    in_time = np.argsort(times)
    by_symbol = np.concatenate([m @ h.conj() for m, h in zip(matched, responses, strict=True)])
    weight_by_symbol = np.concatenate([w @ np.abs(h) ** 2 for w, h in zip(weights, responses, strict=True)])
    times_s = times[in_time] / kinds[0].numerology.sample_rate_hz
    phases, phase_freedom = _track(times_s, by_symbol[in_time], weight_by_symbol[in_time])

    turned_back = np.split(np.exp(-1j * phases)[np.argsort(in_time)], np.cumsum([len(m) for m in matched]))
    by_subcarrier = np.concatenate([turn @ m for turn, m in zip(turned_back, matched, strict=False)])
    weight_by_subcarrier = np.concatenate([w.sum(axis=0) for w in weights])
    fitted = _fit_taps(channel, kinds, by_subcarrier, weight_by_subcarrier, echoes=echoes)
    return replace(
        fitted,
        offset=channel.offset,
        times=times[in_time],
        phases=phases,
        freedom=fitted.freedom + phase_freedom,
    )


def _track(times_s: Floats, matched: Complexes, weights: Floats) -> tuple[Floats, float]:
    """Smooth the symbols' gains, `matched / weights`, as a random walk. Returns phases and their freedom.

    The gains g minimise `sum weights |g - gain|^2 + sum stiffness |diff g|^2`, which is tridiagonal.
    """
    weights = weights + 1e-6  # keeps the system definite where nothing was heard
    right = np.column_stack([matched.real, matched.imag])
    best = -np.inf, right, 0.0
    for rank, wander in enumerate(WANDERS_RAD2_PER_S):
        stiffness = 1 / (2 * wander * np.diff(times_s))
        diagonal = weights + np.append(stiffness, 0) + np.append(0, stiffness)
        pivots, _, gains, _ = dptsv(diagonal, -stiffness, right)
        evidence = np.sum(right * gains) - np.log(pivots).sum() + np.log(stiffness).sum()
        evidence -= rank * SIMPLER_MODEL_NATS
        if evidence > best[0]:
            # The share of each new gain that a steady filter takes up. A phase is half a complex value.
            followed = (1 + 4 * stiffness / weights[1:]) ** -0.5
            best = evidence, gains, float(followed.sum() / 2)
    _, gains, freedom = best
    return np.unwrap(np.arctan2(gains[:, 1], gains[:, 0])), freedom


def _fit_taps(
    start: Channel, kinds: Sequence[Symbols], matched: Complexes, weights: Floats, *, echoes: bool
) -> Channel:
    """From each subcarrier's gain, `matched / weights`, whose variance is `1 / weights`."""
    numerology = kinds[0].numerology

    def steer(delays: Floats) -> Complexes:
        return np.vstack([steering(symbols, delays) for symbols in kinds])

    frequencies = np.concatenate([symbols.bins / symbols.size for symbols in kinds])
    strongest = _strongest_delay(
        numerology, frequencies, matched, float(start.delays[np.abs(start.taps).argmax()])
    )
    main = steer(np.array([strongest]))[:, 0]
    gain, variance = np.vdot(main, matched) / weights.sum(), 1 / weights.sum()
    snr = max(abs(gain) ** 2 / variance, 1 + 1e-3)
    flat = Channel(0, np.array([strongest]), np.array([gain * (1 - 1 / snr)]), freedom=1.5)
    if not echoes:
        return flat

    reach = int(min(numerology.prefix * numerology.band, LONGEST_ECHO) / TAP_SPACING)
    lags: Floats = TAP_SPACING * np.arange(-int(EARLY_DECAY * reach), reach + 1, dtype=float)
    delays = strongest + lags / numerology.band
    power_w = max(np.sum(np.abs(matched) ** 2 / weights - 1) * variance, snr * variance)
    spreads = np.sqrt(power_w * _delay_profiles(lags))  # (profiles, L): each tap's prior deviation
    basis = steer(delays)
    gram = (basis.conj().T * weights) @ basis
    systems = np.eye(len(lags)) + spreads[:, :, None] * gram * spreads[:, None, :]
    rights = spreads * (basis.conj().T @ matched)
    solutions = np.linalg.solve(systems, rights[..., None])[..., 0]
    evidence = np.sum(rights.conj() * solutions, axis=1).real - np.linalg.slogdet(systems)[1]
    best = int(evidence.argmax())
    if evidence[best] < snr - 1 - np.log(snr) + SIMPLER_MODEL_NATS:
        return flat
    freedom = len(lags) - np.trace(np.linalg.inv(systems[best])).real
    return Channel(0, delays, spreads[best] * solutions[best], freedom=float(freedom))


def _delay_profiles(lags: Floats) -> Floats:
    """The priors to choose from, (profiles, L): a main path, and echoes that decay on either side of it."""
    distance = np.where(lags < 0, -lags / EARLY_DECAY, lags)
    decays = np.exp(-distance / np.array(ECHO_DECAYS)[:, None])
    decays /= decays.sum(axis=1, keepdims=True)
    return np.vstack([power * decays + (1 - power) * (lags == 0) for power in ECHO_POWERS])


def _strongest_delay(numerology: Numerology, frequencies: Floats, matched: Complexes, near: float) -> float:
    """The peak of the delay profile: the best of a grid, and then Newton's steps."""
    step, reach = DELAY_STEP / numerology.band, DELAY_REACH / numerology.band
    grid = np.arange(-numerology.advance, numerology.prefix - numerology.advance + step, step)
    grid = grid[np.abs(grid - np.clip(near, grid[0], grid[-1])) <= reach]
    turn = 2 * np.pi * frequencies
    delay = float(grid[np.abs(phasors(np.outer(grid + numerology.advance, turn)) @ matched).argmax()])
    for _ in range(3):
        terms = matched * np.exp(1j * turn * (delay + numerology.advance))
        value, slope, bend = terms.sum(), 1j * turn @ terms, -(turn**2) @ terms
        curvature = (value.conjugate() * bend).real + abs(slope) ** 2
        if curvature < 0:
            delay -= float(np.clip((value.conjugate() * slope).real / curvature, -step, step))
    return delay
