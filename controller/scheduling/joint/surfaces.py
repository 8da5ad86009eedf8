"""Three models of the surface, each of which tells Newton's method how far the channels can be moved.

However many elements there are, a slot sees them only through its K channels h. A move is therefore
measured in 2K real numbers, `d = 2 dh / h`: the real parts are the changes of log gain, the imaginary parts
turn the phases. Pulled by a force `w` on d, the elements settle at `d = compliance @ (w - tension)`.
Building that 2K x 2K matrix is the only work that grows with the surface, and it grows linearly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....drivers.arrays import Complexes, Floats, Ints
from ..problem import Controls, Pattern

_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class Spring:
    """The surface near its present settings. `move(force)` gives the settings under a net force."""

    compliance: Floats  # (B, n, 2K, 2K)
    tension: Floats  # (B, n, 2K)
    move: Callable[[Floats], Pattern]


def _stack(values: Complexes, axis: int = -1) -> Floats:
    return np.concatenate([values.real, values.imag], axis=axis)


def _off_null(channels: Complexes) -> Complexes:
    """A pattern may cancel a device exactly, and its logarithm must still exist."""
    return np.where(channels == 0, 1e-30, channels)


class Phases:
    """Continuous phases. A setting is (G,) radians."""

    def __init__(self, controls: Controls) -> None:
        self._fixed, self._terms = controls.fixed, controls.terms
        self.width = controls.terms.shape[1]

    def channels(self, settings: Floats) -> Complexes:
        return _off_null(self._fixed + np.exp(1j * settings) @ self._terms.T)

    def aim(self, weights: Complexes) -> Floats:
        """The setting that maximises `Re(weights . h)`."""
        return -np.angle(weights @ self._terms)

    def spring(self, settings: Floats, channels: Complexes, worth: Floats) -> Spring:
        """`worth`, (B, n, K), is what a unit of each log gain is worth; it holds each phase in place."""
        turns = (2j / channels)[..., None] * (self._terms * np.exp(1j * settings)[..., None, :])
        hold = np.abs((worth[..., None, :] @ turns)[..., 0, :])
        hold += 1e-2 * hold.mean(axis=-1, keepdims=True) + _TINY
        slopes = _stack(turns, axis=-2)
        yielding = slopes / hold[..., None, :]

        def move(force: Floats) -> Floats:
            turn = (force[..., None, :] @ yielding)[..., 0, :]
            size = np.sqrt((turn * turn).mean(axis=-1, keepdims=True))
            return np.asarray(settings + np.clip(turn / np.maximum(1, size / P["turn"]), -1.5, 1.5))

        return Spring(yielding @ slopes.mT, np.zeros(slopes.shape[:-1]), move)


class Blends:
    """Each group blends its states, which relaxes a board to the convex hull of its table.

    A setting is (K,) complex weights v, and group g takes state s with a share proportional to
    `exp(Re(v . terms[:, g, s]))`. That is the best blend when entropy is rewarded. The reward is set so
    that the exponents have an RMS of `sharpness`: the larger it is, the fewer groups stay undecided.
    """

    def __init__(self, controls: Controls, sharpness: float) -> None:
        self.sharpness = sharpness
        self.width = controls.terms.shape[1]
        mean = controls.terms.mean(axis=2)
        self._fixed = controls.fixed + mean.sum(axis=1)
        # Rows Re and Im of each device, columns by state and then group.
        self._terms = np.ascontiguousarray(_stack(controls.terms - mean[..., None], axis=0).mT)
        self._flat = self._terms.reshape(len(self._terms), -1)
        self._gram = self._flat @ self._flat.T / self._flat.shape[1]

    def channels(self, settings: Complexes) -> Complexes:
        shares = self._shares(settings)
        real, imag = np.split(shares.reshape(*settings.shape[:2], -1) @ self._flat.T, 2, axis=-1)
        return _off_null(self._fixed + real + 1j * imag)

    def aim(self, weights: Complexes) -> Complexes:
        return np.asarray(weights * self.sharpness / self._rms(weights))

    def exponents(self, settings: Complexes) -> Floats:
        """(B, n, S, G)."""
        return (_stack(settings.conj()) @ self._flat).reshape(*settings.shape[:2], *self._terms.shape[1:])

    def spring(self, settings: Complexes, channels: Complexes, worth: Floats) -> Spring:
        shares = self._shares(settings)
        count = channels.shape[-1]
        means = np.einsum("bnsg,ksg->bnkg", shares, self._terms)
        covariance = -means @ means.mT
        for state in range(shares.shape[2]):
            terms = self._terms[:, state]
            covariance += (shares[:, :, None, state] * terms) @ terms.T
        relative = 2 / channels
        for _ in range(2):
            covariance = _stack(
                (covariance[..., :count] + 1j * covariance[..., count:]) * relative[..., None, :]
            ).mT
        temperature = self._rms(worth * relative) / self.sharpness

        def move(force: Floats) -> Complexes:
            change = (force[..., :count] - 1j * force[..., count:]) * relative / temperature
            return np.asarray(
                settings + change / np.maximum(1, self._rms(change) / (P["blend"] * self.sharpness))
            )

        tension = temperature * _stack((settings / relative).conj())
        return Spring(covariance / temperature[..., None], tension, move)

    def _shares(self, settings: Complexes) -> Floats:
        exponents = self.exponents(settings)
        shares = np.exp(np.maximum(exponents - exponents.max(axis=2, keepdims=True), -30))
        return np.asarray(shares / shares.sum(axis=2, keepdims=True))

    def _rms(self, weights: Complexes) -> Floats:
        stacked = _stack(weights.conj())
        return np.asarray(
            np.sqrt(np.abs(((stacked @ self._gram) * stacked).sum(axis=-1, keepdims=True))) + _TINY
        )


class States:
    """A board's real states, which Newton's method leaves alone. A setting is (G,) state numbers."""

    def __init__(self, controls: Controls) -> None:
        self._fixed = controls.fixed
        self.width = controls.terms.shape[1]
        self.terms = np.ascontiguousarray(controls.terms.transpose(1, 2, 0))  # (G, S, K)

    def channels(self, settings: Ints) -> Complexes:
        return _off_null(self._fixed + self.terms[np.arange(len(self.terms)), settings].sum(axis=-2))


Surface = Phases | Blends | States
P = dict(
    turn=0.5, blend=0.2, trust=0.7, shrink=0.15, slow=0.9, go=0.5, damp=1e-3, up=4, tie=0, done=3, oth=0.3
)
