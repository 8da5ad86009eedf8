"""Posterior of the channel gains: what they may truly be, given a calibration.

A pattern that was optimised on an estimate has also been lined up with that estimate's noise, so it gains
less than predicted. The posterior allows for this whichever way the pattern was chosen: it takes each
device's terms to be drawn from one Gaussian, and so trusts the share `power / (power + variance)` of each.
The terms of coupling and of learnt states are posterior means already, with their errors in `model_var`.
"""

import numpy as np

from ..common.arrays import Complexes, Floats, Ints, States
from ..common.errors import InputError
from .csi import Csi
from .training import group_index


class Posterior:
    """The true gains under patterns of states, (M, N): complex Gaussian, and independent between devices."""

    def __init__(self, csi: Csi, patterns: Ints | States) -> None:
        if csi.uncertainty is None or csi.states is None:
            raise InputError("This CSI does not say how well it is known. Make it with `irsctl calibrate`.")
        self._uncertainty = csi.uncertainty
        self._state_count = len(csi.states)
        group_of = group_index(csi.cascaded.shape[1], csi.groups, list(csi.dead))
        live = np.flatnonzero(group_of >= 0)
        members = live[np.argsort(group_of[live], kind="stable")]
        firsts = np.flatnonzero(np.diff(group_of[members], prepend=-1))
        terms = np.add.reduceat(csi.own_terms[:, members], firsts, axis=1)
        variance = np.add.reduceat(np.sqrt(csi.uncertainty.cascaded_var[:, members]), firsts, axis=1) ** 2

        power = np.maximum(np.mean(abs(terms) ** 2 - variance, axis=1, keepdims=True), 0)
        trust = np.divide(power, power + variance, out=np.ones_like(variance), where=variance > 0)
        # What training measures is the gain averaged over the states, and each term's swing about it.
        centre = csi.states.mean()
        self._settings = patterns[:, members[firsts]]
        self._swing = csi.states[self._settings] - centre
        self._term_var = trust * variance
        self._mean_var = np.maximum(csi.uncertainty.direct_var - abs(centre) ** 2 * variance.sum(axis=1), 0)
        self.mean: Complexes = csi.predict(patterns) - self._swing @ ((1 - trust) * terms).T  # (M, K)

    @property
    def variance(self) -> Floats:
        """Of each gain's complex error, (M, K). Half of it lies along the gain."""
        known = self._uncertainty
        variance = self._mean_var + abs(self._swing) ** 2 @ self._term_var.T + known.model_var
        if known.relative_var is not None:
            variance += 2 * known.relative_var * abs(self.mean) ** 2
        return np.asarray(variance)

    def draw(self, rng: np.random.Generator, count: int) -> Complexes:
        """(count, M, K). Patterns share their errors as far as they share their states."""
        patterns, devices = self.mean.shape
        chosen = np.hstack([self._settings == state for state in range(self._state_count)]).astype(float)
        alike = chosen @ chosen.T / self._settings.shape[1]
        alike = (self._state_count * alike - 1) / (self._state_count - 1)
        gains = np.empty((count, patterns, devices), dtype=complex)
        for k in range(devices):
            estimation = self._mean_var[k] + (self._swing * self._term_var[k]) @ self._swing.conj().T
            values, vectors = np.linalg.eigh(estimation + self._uncertainty.model_var[k] * alike)
            white = rng.standard_normal((count, 2 * patterns)).view(complex)
            gains[:, :, k] = self.mean[:, k] + white @ (vectors * np.sqrt(np.maximum(values, 0) / 2)).T
        if self._uncertainty.relative_var is not None:
            gains *= 1 + np.sqrt(self._uncertainty.relative_var) * rng.standard_normal((count, 1, devices))
        return gains


def draw_gains(csi: Csi, patterns: Ints | States, rng: np.random.Generator, count: int) -> Complexes:
    """Plausible true gains, (count, M, K), under patterns of states, (M, N), optimised or not."""
    return Posterior(csi, patterns).draw(rng, count)
