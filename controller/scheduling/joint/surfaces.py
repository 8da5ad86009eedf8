"""Three models of the surface. Two of them tell Newton's method how far the channels can be moved.

However many elements there are, a slot sees them only through its K channels h. A move is therefore
measured in 2K real numbers, `d = 2 dh / h`: the real parts are the changes of log gain, and the imaginary
parts turn the phases. Pulled by a force w on d, the elements settle at `d = compliance @ (w - tension)`.
Building that 2K x 2K matrix is the only work that grows with the surface, and it grows linearly.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....common.arrays import Complexes, Floats, Ints
from ..problem import Controls, Pattern

_TINY = 1e-100
# The largest step, as an RMS over the groups: in radians, and as a share of a blend's exponents.
_LARGEST_TURN = 0.5
_LARGEST_REBLEND = 0.2


@dataclass(frozen=True, eq=False)
class Spring:
    """The surface near its present settings. `move(w - tension)` gives the settings under a force w."""

    compliance: Floats  # (B, n, 2K, 2K)
    tension: Floats  # (B, n, 2K)
    move: Callable[[Floats], Pattern]


class Phases:
    """Continuous phases. A setting is (G,) radians."""

    def __init__(self, controls: Controls) -> None:
        self._fixed, self._terms = controls.fixed, controls.terms
        self.size = controls.terms.shape[1]

    def channels(self, settings: Floats) -> Complexes:
        return _off_null(self._fixed + np.exp(1j * settings) @ self._terms.T)

    def aim(self, weights: Complexes) -> Floats:
        """The setting that maximises `Re(weights . h)`."""
        return -np.angle(weights @ self._terms)

    def spring(self, settings: Floats, channels: Complexes, prices: Floats) -> Spring:
        """Each phase is held in place as firmly as its group adds to the gains, at these `prices`."""
        turns = self._terms * np.exp(1j * settings)[..., None, :]
        turns *= (2j / channels)[..., None]
        hold = np.abs(prices[..., None, :] @ turns)
        hold += hold.sum(axis=-1, keepdims=True) * (1e-2 / self.size) + _TINY
        slopes = _real_pairs(turns, axis=-2)
        yielding = slopes / hold

        def move(force: Floats) -> Floats:
            turn = (force[..., None, :] @ yielding)[..., 0, :]
            excess = np.sqrt(np.vecdot(turn, turn)[..., None] / (self.size * _LARGEST_TURN**2))
            return np.asarray(settings + (turn / np.maximum(1, excess)).clip(-np.pi / 2, np.pi / 2))

        return Spring(yielding @ slopes.mT, np.zeros(slopes.shape[:-1]), move)


class Blends:
    """Each group blends its states, which relaxes a board to the convex hull of whatever table it has.

    A setting is (K,) complex weights v, and group g takes state s with a share proportional to
    `exp(Re(v . terms[:, g, s]))`. That is the best blend when entropy is rewarded. The reward is set so
    that the exponents have an RMS of `sharpness`: the larger it is, the fewer groups stay undecided.
    """

    def __init__(self, controls: Controls, sharpness: float) -> None:
        self.sharpness = sharpness
        centres = controls.terms.mean(axis=2)
        self._fixed = controls.fixed + centres.sum(axis=1)
        terms = _real_pairs(controls.terms - centres[..., None], axis=0).swapaxes(0, 1)  # (G, 2K, S)
        # A group's states span R dimensions: 1 for one bit, 2 for any state table, and more only if learnt.
        spreads, axes = np.linalg.eigh(terms.mT @ terms)
        axes = axes[..., -max(1, int((spreads > 1e-12 * spreads[:, -1:]).sum(axis=1).max())) :]
        self._coordinates = np.ascontiguousarray(axes.T)  # (R, S, G)
        self._basis = np.ascontiguousarray((terms @ axes).transpose(1, 2, 0))  # (2K, R, G)
        self._flat = self._basis.reshape(len(self._basis), -1)
        self.size: int = terms.shape[0] * terms.shape[2]
        self._gram = self._flat @ self._flat.T / self.size

    def sharpened(self, factor: float) -> "Blends":
        twin = copy.copy(self)
        twin.sharpness *= factor
        return twin

    def channels(self, settings: Complexes) -> Complexes:
        means = np.einsum("bnsg,rsg->bnrg", self._shares(settings), self._coordinates)
        return _off_null(self._fixed + _complex(means.reshape(*settings.shape[:2], -1) @ self._flat.T))

    def aim(self, weights: Complexes) -> Complexes:
        return weights * self.sharpness / self._rms(weights)

    def spring(self, settings: Complexes, channels: Complexes, prices: Floats) -> Spring:
        """The compliance is the covariance of d under the blends, over the reward for entropy."""
        shares = self._shares(settings)
        offsets = self._coordinates - np.einsum("bnsg,rsg->bnrg", shares, self._coordinates)[..., None, :]
        spreads = np.einsum("bnqsg,bnrsg->bnqrg", offsets * shares[:, :, None], offsets)
        covariance = np.einsum("kqg,bnqrg->bnkrg", self._basis, spreads)
        covariance = covariance.reshape(*settings.shape[:2], *self._flat.shape) @ self._flat.T
        relative = 2 / channels
        for _side in range(2):
            covariance = _real_pairs(_complex(covariance) * relative[..., None, :]).mT
        reward = self._rms(prices * relative) / self.sharpness

        def move(force: Floats) -> Complexes:
            change = _complex(force).conj() * relative / reward
            return settings + change / np.maximum(1, self._rms(change) / (_LARGEST_REBLEND * self.sharpness))

        tension = reward * _real_pairs((settings / relative).conj())
        return Spring(covariance / reward[..., None], tension, move)

    def drawn(self, settings: Complexes, count: int, rng: np.random.Generator) -> Ints:
        """Real states, (count, B, n, G): first the likeliest, then draws from blends half as sharp."""
        exponents = np.log(self._shares(settings / 2))
        noise = rng.gumbel(size=(count, *exponents.shape))
        noise[0] = 0
        return np.asarray((exponents + noise).argmax(axis=-2))

    def _shares(self, settings: Complexes) -> Floats:
        """(B, n, S, G)."""
        pulls = _real_pairs(settings.conj()) @ self._flat
        pulls = pulls.reshape(*settings.shape[:2], *self._basis.shape[1:])
        exponents = np.einsum("bnrg,rsg->bnsg", pulls, self._coordinates)
        # The floor keeps subnormal numbers, which are slow, out of the products.
        shares = np.exp(np.maximum(exponents - exponents.max(axis=2, keepdims=True), -30))
        return np.asarray(shares / shares.sum(axis=2, keepdims=True))

    def _rms(self, weights: Complexes) -> Floats:
        pairs = _real_pairs(weights.conj())
        return np.asarray(np.sqrt(np.abs(np.vecdot(pairs @ self._gram, pairs)))[..., None] + _TINY)


class States:
    """A board's real states, which Newton's method leaves alone. A setting is (G,) state numbers."""

    size = 0

    def __init__(self, controls: Controls) -> None:
        self._fixed = controls.fixed
        self.terms = np.ascontiguousarray(controls.terms.transpose(1, 2, 0))  # (G, S, K)

    def channels(self, settings: Ints) -> Complexes:
        chosen = settings[..., None] == np.arange(self.terms.shape[1])
        flat = self.terms.reshape(-1, self.terms.shape[2]).view(float)
        return _off_null(self._fixed + (chosen.reshape(*settings.shape[:-1], -1) @ flat).view(complex))


Surface = Phases | Blends | States


def _real_pairs(values: Complexes, axis: int = -1) -> Floats:
    """All the real parts, then all the imaginary parts."""
    return np.concatenate([values.real, values.imag], axis=axis)


def _complex(pairs: Floats) -> Complexes:
    half = pairs.shape[-1] // 2
    return np.asarray(pairs[..., :half] + 1j * pairs[..., half:])


def _off_null(channels: Complexes) -> Complexes:
    """A pattern may cancel a device exactly, and its log gain must still exist."""
    channels[channels == 0] = 1e-30
    return channels
