"""Three models of the surface: continuous phases, mixtures of a board's states, and the states themselves.

However many elements there are, a slot sees them only through its K channels h. A change of pattern is
therefore measured in 2K real numbers, the real and imaginary parts of `d = 2 dh / h`. To first order, Re d is
the change of log gain, and Im d is twice the turn of the channel's phase.

If the rest of the objective has the gradient `g_d` in d, a Newton step in the elements alone gives

    d = C (g_d - g_0)

C is the elements' inverse Hessian, mapped to d, and `g_0` is the gradient at which they would stay put.
Building this 2K x 2K matrix is the only work that grows with the surface, and it grows linearly.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .....calibration.patterns.controls import Controls, Pattern
from .....calibration.patterns.pairs import maximised
from .....common.arrays import Complexes, Floats, Ints

# Keeps a division by an exact zero finite.
_TINY = 1e-100
# The amplitude that replaces an exact null, whose logarithm does not exist.
_NULL = 1e-30
# The largest step, as an RMS over the groups: in radians, and as a fraction of a mixture's exponents.
_LARGEST_TURN = 0.5
_LARGEST_REMIX = 0.2
# Each phase's curvature is raised by this fraction of the mean, so that none turns freely.
_PHASE_DAMPING = 1e-2
# An eigenvalue below this fraction of the largest is rounding error.
_RANK_TOLERANCE = 1e-12
# A floor on the exponents keeps subnormal numbers, which are slow, out of the products.
_LEAST_EXPONENT = -30
# Added to each group's variance, which rounding errors could otherwise make negative.
_LEAST_VARIANCE = 1e-12
# The Jacobians of a large surface are built in pieces of about this many numbers.
_NUMBERS_AT_ONCE = 1 << 19
# Coupling reaches only a few groups far, and so need the messages.
_AIMING_SWEEPS = 3
# Rounding moves about two groups per device and slot. That hardly shows among more than this many each.
_FINE_GROUPS_PER_DEVICE = 32


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The surface near its present settings."""

    inverse_hessian: Floats  # (B, n, 2K, 2K): C
    g_0: Floats  # (B, n, 2K)
    settings: Callable[[Floats], Pattern]  # those that `g_d - g_0` leads to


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

    def linearised(self, settings: Floats, channels: Complexes, weights: Floats) -> Linearisation:
        """`C = J diag(1 / curvature) J'`, where J is dd/dphase. `weights` are the log gains' multipliers.

        A phase's curvature is the size of its group's term in `weights . d`. That is exact where the phase is
        at its best, and positive everywhere.
        """
        relative, reflections = 2j / channels, np.exp(1j * settings)
        curvature = np.abs((weights * relative) @ self._terms)
        curvature += curvature.sum(axis=-1, keepdims=True) * (_PHASE_DAMPING / self.size) + _TINY

        def inverse_hessian(relative: Complexes, scaled: Complexes) -> Floats:
            factor = _real_pairs(self._terms * scaled[..., None, :] * relative[..., None], axis=-2)
            return factor @ factor.mT

        def moved(g_d: Floats) -> Floats:
            turn = (((_complex(g_d).conj() * relative) @ self._terms) * reflections).real / curvature
            excess = np.sqrt(np.vecdot(turn, turn)[..., None] / (self.size * _LARGEST_TURN**2))
            return np.asarray(settings + (turn / np.maximum(1, excess)).clip(-np.pi / 2, np.pi / 2))

        matrices = _in_turn(inverse_hessian, self._terms.size, relative, reflections / np.sqrt(curvature))
        return Linearisation(matrices, np.zeros(matrices.shape[:-1]), moved)


class Mixtures:
    """Each group mixes its states, which relaxes a board to the convex hull of whatever table it has.

    A setting is (K,) complex weights eta, and group g takes state s with a probability proportional to
    `exp(Re(eta . terms[:, g, s]))`. This softmax is the best mixture when its entropy, times a temperature,
    is added to the objective. The temperature is set so that the exponents have an RMS of `sharpness`: the
    larger that is, the fewer groups stay undecided.
    """

    def __init__(self, controls: Controls, sharpness: float) -> None:
        self.sharpness = sharpness
        centres = controls.terms.mean(axis=2)
        self._fixed = controls.fixed + centres.sum(axis=1)
        terms = _real_pairs(controls.terms - centres[..., None], axis=0).swapaxes(0, 1)  # (G, 2K, S)
        # A group's states span R dimensions: 1 for one bit, 2 for any state table, and more only if learnt.
        spreads, axes = np.linalg.eigh(terms.mT @ terms)
        axes = axes[..., -max(1, int((spreads > _RANK_TOLERANCE * spreads[:, -1:]).sum(axis=1).max())) :]
        self._coordinates = np.ascontiguousarray(axes.T)  # (R, S, G)
        self._single_coordinates = self._coordinates.astype(np.float32)
        self._products = self._coordinates[:, None] * self._coordinates
        self._products += _LEAST_VARIANCE * np.eye(len(self._coordinates))[..., None, None]
        self._basis = np.ascontiguousarray((terms @ axes).transpose(1, 2, 0))  # (2K, R, G)
        self._flat = self._basis.reshape(len(self._basis), -1)
        self.size: int = terms.shape[0] * terms.shape[2]
        self._gram = self._flat @ self._flat.T / self.size
        self._last: tuple[Complexes, Floats, Floats] | None = None

    def sharpened(self, factor: float) -> "Mixtures":
        twin = copy.copy(self)
        twin.sharpness *= factor
        return twin

    def channels(self, settings: Complexes) -> Complexes:
        means = self._moments(settings)[1]
        return _off_null(self._fixed + _complex(means.reshape(*settings.shape[:2], -1) @ self._flat.T))

    def aim(self, weights: Complexes) -> Complexes:
        return weights * self.sharpness / self._rms(weights)

    def linearised(self, settings: Complexes, channels: Complexes, weights: Floats) -> Linearisation:
        """C is the covariance of d under the mixtures, over the temperature. -g_0 is the entropy's slope."""
        covariance = _in_turn(self._covariance, self._flat.size, *self._moments(settings))
        relative = 2 / channels
        for _side in range(2):
            covariance = _real_pairs(_complex(covariance) * relative[..., None, :]).mT
        temperature = self._rms(weights * relative) / self.sharpness

        def moved(g_d: Floats) -> Complexes:
            change = _complex(g_d).conj() * relative / temperature
            return settings + change / np.maximum(1, self._rms(change) / (_LARGEST_REMIX * self.sharpness))

        g_0 = temperature * _real_pairs((settings / relative).conj())
        return Linearisation(covariance / temperature[..., None], g_0, moved)

    def drawn(self, settings: Complexes, count: int, rng: np.random.Generator) -> Ints:
        """Real states, (count, B, n, G): first the likeliest, then draws from mixtures half as sharp."""
        exponents = np.log(self._probabilities(settings / 2))
        noise = rng.gumbel(size=(count, *exponents.shape))
        noise[0] = 0
        return np.asarray((exponents + noise).argmax(axis=-2))

    def _moments(self, settings: Complexes) -> tuple[Floats, Floats]:
        """Return the states' probabilities and each group's mean, (B, n, R, G). The last is cached."""
        if self._last is None or self._last[0] is not settings:
            probabilities = self._probabilities(settings)
            self._last = (
                settings,
                probabilities,
                np.einsum("bnsg,rsg->bnrg", probabilities, self._coordinates),
            )
        return self._last[1:]

    def _covariance(self, probabilities: Floats, means: Floats) -> Floats:
        """Return the covariance of the real and imaginary parts of h, (B, n, 2K, 2K)."""
        spreads = np.einsum("bnsg,qrsg->bnqrg", probabilities, self._products)
        spreads -= means[..., None, :] * means[..., None, :, :]
        half = np.einsum("kqg,bnqrg->bnkrg", self._basis, spreads)
        return np.asarray(half.reshape(*probabilities.shape[:2], *self._flat.shape) @ self._flat.T)

    def _probabilities(self, settings: Complexes) -> Floats:
        """(B, n, S, G)."""
        projections = (_real_pairs(settings.conj()) @ self._flat).astype(np.float32)
        projections = projections.reshape(*settings.shape[:2], *self._basis.shape[1:])
        # Single precision is twice as quick, and the mixtures only guide the rounding.
        probabilities = np.einsum("bnrg,rsg->bnsg", projections, self._single_coordinates)
        probabilities -= probabilities.max(axis=2, keepdims=True)
        np.exp(np.maximum(probabilities, _LEAST_EXPONENT, out=probabilities), out=probabilities)
        return np.asarray(probabilities / probabilities.sum(axis=2, keepdims=True, dtype=float))

    def _rms(self, weights: Complexes) -> Floats:
        pairs = _real_pairs(weights.conj())
        # Two devices' weights can cancel exactly. The floor then keeps the exponents finite.
        floor = _RANK_TOLERANCE * np.vecdot(pairs * self._gram.diagonal(), pairs)
        return np.asarray(np.sqrt(np.abs(np.vecdot(pairs @ self._gram, pairs)) + floor)[..., None] + _TINY)


class States:
    """A board's real states, which Newton's method leaves alone. A setting is (G,) state numbers."""

    size = 0

    def __init__(self, controls: Controls) -> None:
        self.controls, self._fixed, self.pairs = controls, controls.fixed, controls.pairs
        self.terms = np.ascontiguousarray(controls.terms.transpose(1, 2, 0))  # (G, S, K)

    @cached_property
    def uncoupled(self) -> "States":
        """The same board without its pair terms. It is much quicker to aim."""
        return self if self.pairs is None else States(self.controls.without_pairs())

    @cached_property
    def coarse(self) -> bool:
        """True if the mixtures' optimum may be a poor guide to that of the real states."""
        sizes = np.abs(self.terms - self.terms[:, :1]).sum(axis=1)
        # Groups of unequal size count as `(sum of sizes)^2 / sum of squares` equal ones.
        few = sizes.sum(axis=0) ** 2 < _FINE_GROUPS_PER_DEVICE * sizes.shape[1] * (sizes**2).sum(axis=0)
        return bool(few.any()) or self.pairs is not None

    def channels(self, settings: Ints) -> Complexes:
        groups, states, count = self.terms.shape
        chosen = np.zeros((settings.size, states))
        chosen[np.arange(settings.size), settings.ravel()] = 1
        flat = self.terms.reshape(-1, count).view(float)
        channels = self._fixed + (chosen.reshape(*settings.shape[:-1], groups * states) @ flat).view(complex)
        return _off_null(channels if self.pairs is None else channels + self.pairs.term(settings))

    def scores(self, settings: Ints, weights: Complexes) -> Floats:
        """`Re(weights . h)`, up to a constant a group, if one group alone took each state: (..., G, S)."""
        scores = self._own_scores(weights)
        if self.pairs is None:
            return scores
        return scores + (self.pairs.slopes(settings, weights)[..., None] * self.pairs.values).real

    def aim(self, weights: Complexes) -> Ints:
        """The setting that maximises `Re(weights . h)`, or comes near it where groups are coupled."""
        if self.pairs is None:
            return np.asarray(self._own_scores(weights).argmax(axis=-1))
        rows = weights.reshape(-1, weights.shape[-1])
        settings = maximised(self.terms.transpose(2, 0, 1), self.pairs, rows, _AIMING_SWEEPS)[0]
        return settings.reshape(*weights.shape[:-1], -1)

    def _own_scores(self, weights: Complexes) -> Floats:
        flat = self.terms.reshape(-1, self.terms.shape[2]).view(float)
        scores = np.ascontiguousarray(weights.conj()).view(float) @ flat.T
        return np.asarray(scores.reshape(*weights.shape[:-1], *self.terms.shape[:2]))


class AcrossBand:
    """Patterns on a channel that is not flat. Newton's method leaves them alone.

    `parts` models the same surface with F K devices: every device once in each part of the band.
    """

    size = 0

    def __init__(self, controls: Controls, devices: int) -> None:
        self.parts = States(controls) if controls.terms.ndim == 3 else Phases(controls)
        self._devices = devices

    def channels(self, settings: Pattern) -> Complexes:
        """Return the channels as (B, n, F, K)."""
        return self.parts.channels(settings).reshape(*settings.shape[:2], -1, self._devices)


FlatModel = Phases | Mixtures | States
SurfaceModel = FlatModel | AcrossBand


def _in_turn(function: Callable[..., Floats], numbers_per_slot: int, *arrays: Pattern) -> Floats:
    """Apply `function` to arrays of shape (B, n, ...), a few slots at a time if the surface is large."""
    batch, slots = arrays[0].shape[:2]
    size = max(1, _NUMBERS_AT_ONCE // (batch * numbers_per_slot))
    if size >= slots:
        return function(*arrays)
    parts = [
        function(*(array[:, first : first + size] for array in arrays)) for first in range(0, slots, size)
    ]
    return np.concatenate(parts, axis=1)


def _real_pairs(values: Complexes, axis: int = -1) -> Floats:
    """All the real parts, then all the imaginary parts."""
    return np.concatenate([values.real, values.imag], axis=axis)


def _complex(pairs: Floats) -> Complexes:
    half = pairs.shape[-1] // 2
    return np.asarray(pairs[..., :half] + 1j * pairs[..., half:])


def _off_null(channels: Complexes) -> Complexes:
    """A pattern may cancel a device exactly, and its log gain must still exist."""
    channels[channels == 0] = _NULL
    return channels
