"""The fit of delayed taps to a channel's gain on each subcarrier. `channel` describes the model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Floats, Ints
from .format import Numerology, Symbols
from .ofdm import phasors
from .sequences import Samples

# These delays are in units of 1 / bandwidth.
DELAY_STEP = 0.25  # of the search for the strongest path
DELAY_REACH = 16.0  # of that search, on each side of the last estimate
TAP_SPACING = 0.7
LONGEST_ECHO = 48.0
ECHO_DECAYS = (0.25, 1.0, 2.0, 4.0, 10.0)

ECHO_POWERS = (1.0, 0.03, 0.001)  # of all echoes together, as a fraction of the received power
EARLY_DECAY = 0.5  # Paths before the strongest one decay over this fraction of the delay of later paths.
SIMPLER_MODEL_NATS = 2.0  # The simpler of two models is kept unless the other's evidence is higher by this.
NEWTON_STEPS = 3
# This fraction of the Gram matrix's diagonal is added to it, so that it is definite even without noise.
DIAGONAL_LOADING = 1e-12


@dataclass(frozen=True, eq=False)
class TapModel:
    """The tables that every fit on the same subcarriers needs."""

    numerology: Numerology
    frequencies: Floats  # (U,), in cycles per sample

    @classmethod
    def of(cls, *kinds: Symbols) -> "TapModel":
        """Return the model for the subcarriers of these symbols, one kind after another."""
        return cls(kinds[0].numerology, np.concatenate([symbols.frequencies for symbols in kinds]))

    def fit(
        self, matched: Samples, weights: Floats, last_delay: float, *, echoes: bool
    ) -> tuple[Floats, Samples, float]:
        """Fit each subcarrier's gain, `matched / weights`, whose variance is `1 / weights`.

        Return the delays, the taps, and the number of complex degrees of freedom that they use.
        """
        numerology, strongest = self.numerology, self._strongest_delay(matched, last_delay)
        matched = matched * np.exp(2j * np.pi * (strongest + numerology.advance) * self.frequencies)
        variance = 1 / weights.sum()
        gain = matched.sum() * variance
        snr = max(abs(gain) ** 2 / variance, 1 + 1e-3)
        # A gain is one complex value, and a delay is half of one.
        flat = np.array([strongest]), np.array([gain * (1 - 1 / snr)]), 1.5
        if not echoes:
            return flat

        lags, profiles = self._echo_priors
        power_w = max((np.abs(matched) ** 2 / weights - 1).sum() * variance, snr * variance)
        priors = power_w * profiles  # (profiles, L): the variance of each tap
        correlations = self._basis @ matched
        # The taps are evenly spaced, so each entry of the Gram matrix depends only on the distance of two.
        by_distance = self._basis @ (weights * self._basis[0].conj())
        by_distance[0] *= 1 + DIAGONAL_LOADING
        gram = np.concatenate([by_distance[:0:-1].conj(), by_distance])[self._distances]
        systems = gram + np.eye(len(lags)) / priors[:, None]
        ceiling = 2 * (power_w / variance + len(weights))
        evidence = _evidence(systems, correlations, ceiling) - np.log(priors).sum(axis=1)
        best = int(evidence.argmax())
        if evidence[best] < snr - 1 - np.log(snr) + SIMPLER_MODEL_NATS:
            return flat
        covariance = np.linalg.inv(systems[best])
        freedom = len(lags) - (covariance.diagonal().real / priors[best]).sum()
        return strongest + lags / numerology.band, covariance @ correlations, float(freedom)

    @cached_property
    def _echo_priors(self) -> tuple[Floats, Floats]:
        """The taps' delays from the main path, (L,), and the power profiles to choose from, (profiles, L).

        Each profile has a main path, and echoes that decay on both sides of it.
        """
        later = int(min(self.numerology.prefix * self.numerology.band, LONGEST_ECHO) / TAP_SPACING)
        lags: Floats = TAP_SPACING * np.arange(-int(EARLY_DECAY * later), later + 1, dtype=float)
        distance = np.where(lags < 0, -lags / EARLY_DECAY, lags)
        decays = np.exp(-distance / np.array(ECHO_DECAYS)[:, None])
        decays /= decays.sum(axis=1, keepdims=True)
        return lags, np.vstack([fraction * decays + (1 - fraction) * (lags == 0) for fraction in ECHO_POWERS])

    @cached_property
    def _basis(self) -> Samples:
        """Each tap's phase on each subcarrier, conjugated, (L, U)."""
        lags = self._echo_priors[0] / self.numerology.band
        # Products are much quicker than exponentials, and single precision is not enough here.
        factors = np.empty((len(lags), len(self.frequencies)), complex)
        factors[0] = np.exp(2j * np.pi * lags[0] * self.frequencies)
        factors[1:] = np.exp(2j * np.pi * TAP_SPACING / self.numerology.band * self.frequencies)
        return factors.cumprod(axis=0)

    @cached_property
    def _distances(self) -> Ints:
        """The row minus the column, for each entry of an (L, L) matrix, counted from the lowest."""
        taps = np.arange(len(self._basis))
        return np.asarray(taps[:, None] - taps + len(taps) - 1)

    @cached_property
    def _delay_phases(self) -> Samples:
        """The conjugated phases, (D, U), of as many steps of delay as one search covers."""
        span = min(self.numerology.prefix * self.numerology.band, 2 * DELAY_REACH)
        delays = np.arange(0, span + DELAY_STEP, DELAY_STEP) / self.numerology.band
        return phasors(np.outer(delays.astype(np.float32), 2 * np.pi * self.frequencies.astype(np.float32)))

    def _strongest_delay(self, matched: Samples, near: float) -> float:
        """Find the peak of the delay profile: first on a grid, and then by Newton's method."""
        numerology, slopes = self.numerology, 2j * np.pi * self.frequencies
        step, reach = DELAY_STEP / numerology.band, DELAY_REACH / numerology.band
        # Here, delays count from the start of the window.
        centre = min(max(near + numerology.advance, 0), numerology.prefix)
        first, last = max(centre - reach, 0), min(centre + reach, numerology.prefix)
        shifted = matched * np.exp(first * slopes) if first else matched
        profile = self._delay_phases[: 1 + math.ceil((last - first) / step)] @ shifted.astype(np.complex64)
        delay = first + step * int(np.abs(profile).argmax())
        derivatives = np.array([matched, slopes * matched, slopes**2 * matched])
        for _ in range(NEWTON_STEPS):
            value, slope, second = (derivatives @ np.exp(delay * slopes)).tolist()
            curvature = (value.conjugate() * second).real + abs(slope) ** 2
            if curvature < 0:
                delay -= min(max((value.conjugate() * slope).real / curvature, -step), step)
        return delay - numerology.advance


def _evidence(systems: Samples, right: Samples, ceiling: float) -> Floats:
    """Return `right' inverse(A) right - log det A` for each matrix A. `ceiling` exceeds the first term.

    One Cholesky factor gives both terms, if A is bordered by `right`.
    """
    bordered = np.empty((len(systems), len(right) + 1, len(right) + 1), complex)
    bordered[:, :-1, :-1], bordered[:, -1, :-1], bordered[:, -1, -1] = systems, right.conj(), ceiling
    factors = np.linalg.cholesky(bordered)
    log_roots = np.log(factors.diagonal(axis1=1, axis2=2)[:, :-1].real)
    return np.asarray((np.abs(factors[:, -1, :-1]) ** 2).sum(axis=1) - 2 * log_roots.sum(axis=1))
