"""Good patterns of one board, in which the best one for a slot is looked up.

A small board lists all its patterns. A larger one starts with random peaks, and keeps what a search finds.
The losses are those of `combinations`.
"""

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Complexes, Floats, Ints
from ..clock import Clock
from .combinations import proposals
from .moves import random_peaks
from .newton.surfaces import States

ALPHAS = (1.0, 3.0, 10.0)
# A gain counts as at least this fraction of the device's best, so that its loss fits single precision.
_LEAST_GAIN = 1e-3
# A pool that is not a full list starts with this many peaks.
_FIRST_PEAKS = 4000
# Their weights come from a Dirichlet distribution with this parameter, so most serve only a few devices.
_CONCENTRATION, _LEAST_WEIGHT = 0.5, 1e-6
# Patterns are improved from the best in the pool, and from this many random peaks.
_NEW_PEAKS = 4
# The work of one pattern's loss for one slot, as `Clock` counts it.
_LOSS_WORK = 0.001


class PatternPool:
    def __init__(self, states: States, best_gains: Floats, rng: np.random.Generator, clock: Clock) -> None:
        self._states, self._best_gains, self._rng, self._clock = states, best_gains, rng, clock
        self._listing = listing = states.controls.listing
        self._known: set[bytes] = set()
        self._settings: Ints = np.zeros((0, len(states.terms)), dtype=int)
        self._losses: NDArray[np.float32] = np.zeros((len(ALPHAS), len(best_gains), 0), dtype=np.float32)
        if listing is not None:
            self._extend(listing.settings(np.arange(len(listing.gains))), listing.gains)
        else:
            weights = rng.dirichlet(np.full(len(best_gains), _CONCENTRATION), (_FIRST_PEAKS, 1))
            aimed = np.sqrt(best_gains * weights + _LEAST_WEIGHT * best_gains).astype(complex)
            self.add(random_peaks(states.uncoupled, weights + _LEAST_WEIGHT, aimed, _FIRST_PEAKS, rng)[0])

    def add(self, settings: Ints) -> None:
        """Keep the patterns, (..., G), that are new. A full list needs none."""
        if self._listing is not None:
            return
        rows = {row.tobytes(): row for row in settings.reshape(-1, settings.shape[-1])}
        new = [row for key, row in rows.items() if key not in self._known]
        if new:
            self._known.update(rows)
            self._extend(np.array(new), np.abs(self._states.channels(np.array(new))) ** 2)

    def best(self, weights: Floats, planned: Complexes, alpha: float) -> Ints:
        """Return the best pattern in the pool, (M, G), for each slot. The arguments are (M, K)."""
        factors = weights * (np.abs(planned) ** 2 / self._best_gains) ** alpha
        factors /= factors.max(axis=1, keepdims=True) + np.finfo(float).tiny
        losses = factors.astype(np.float32) @ self._losses[ALPHAS.index(alpha)]
        self._clock.count(_LOSS_WORK * losses.size)
        return np.asarray(self._settings[losses.argmin(axis=1)])

    def improved(self, weights: Floats, planned: Complexes, alpha: float) -> Ints:
        """Do as `best` does, after a search for new patterns that suit these slots."""
        if self._listing is None:
            states = self._states
            peaks = random_peaks(states.uncoupled, weights[None], planned[None], _NEW_PEAKS, self._rng)[0]
            starts = np.concatenate([self.best(weights, planned, alpha)[None], peaks])
            self.add(proposals(states, starts[None], weights[None], planned[None], self._clock, (alpha,)))
        return self.best(weights, planned, alpha)

    def _extend(self, settings: Ints, gains: Floats) -> None:
        relative = np.maximum(gains / self._best_gains, _LEAST_GAIN).T
        losses = np.array([relative**-alpha for alpha in ALPHAS], dtype=np.float32)
        self._settings = np.concatenate([self._settings, settings])
        self._losses = np.concatenate([self._losses, losses], axis=2)
