"""Lower the `Shortfall` of many patterns side by side. Each search ends on one of many peaks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ....common.arrays import Complexes, Floats, Ints
from ..clock import Clock
from ..problem import Pattern
from .closed_forms import Shortfall
from .newton.surfaces import FlatModel, States

# For each pattern that is wanted, there are up to this many climbs, and at most this many terms in them all.
_CLIMBS_PER_PATTERN, _TERMS_PER_PATTERN = 32, 15_000
# A climb has this many steps. Real states stop changing much sooner.
_CLIMBING_STEPS, _CLIMBING_STEPS_WITH_STATES = 24, 4
# A climb follows the slope of a smooth maximum of the shortfall's terms, which is this sharp.
_SHARPNESS = 50
# The slope is a difference over this change of log gain.
_NUDGE = 1e-4
# A device's log weight first moves by this step, which is also the largest.
# The step grows by the first factor while it keeps its direction, and shrinks by the second when it turns.
_FIRST_STEP, _GROWTH, _SHRINKAGE = 0.3, 1.2, 0.5
# A gain counts as at least this fraction of the device's best.
_LEAST_GAIN = 1e-9
# A tabu search has this many steps. A group that has switched keeps its state for up to this many.
_TABU_STEPS, _LONGEST_TABU = 50, 7
# A loss must fall by this much to be a new best, and not the same pattern with other rounding errors.
_CLEARLY_LOWER = 1e-5
# As `Clock` counts work: the tabu searches for each pattern that is wanted, and the calls of one step.
_TABU_WORK_PER_PATTERN, _STEP_WORK = 1e4, 100
# The work of each term that a climb adds up, and of each gain and each pair of gains in a shortfall.
_TERM_WORK, _GAIN_WORK, _PAIR_WORK = 0.005, 0.004, 0.001


@dataclass(frozen=True, eq=False)
class PeakSearch:
    surface: FlatModel
    shortfall: Shortfall
    best_gains: Floats
    rng: np.random.Generator
    clock: Clock

    def peaks(self, wanted: int) -> Pattern:
        """Return many settings, (P, 1, G), among which are `wanted` good ones. Some may be equal."""
        surface, devices = self.surface, len(self.best_gains)
        terms = surface.terms.size if isinstance(surface, States) else surface.size * devices
        # The number of peaks about doubles with each device.
        climbs = wanted * min(_CLIMBS_PER_PATTERN, max(1, _TERMS_PER_PATTERN // max(terms, 1)))
        if not isinstance(surface, States):
            climbs = min(climbs, wanted * 2**devices)
            return self._climbed(surface, climbs, _CLIMBING_STEPS, terms)
        settings = self._climbed(surface.uncoupled, climbs, _CLIMBING_STEPS_WITH_STATES, terms)
        work = terms * (_GAIN_WORK + _PAIR_WORK * devices)
        searches = max(1, int(wanted * _TABU_WORK_PER_PATTERN / (_TABU_STEPS * work)))
        losses = self.losses(surface.channels(settings)[:, 0] / np.sqrt(self.best_gains))
        return self._tabu_searched(surface, settings[losses.argsort()[:searches], 0], work)[:, None]

    def losses(self, channels: NDArray[np.complexfloating[Any, Any]]) -> Floats:
        """Return the shortfalls, (P,), for channels, (P, K), as fractions of each device's best amplitude."""
        return self._worst(np.abs(channels.T) ** 2)

    def _worst(self, gains: NDArray[Any]) -> Floats:
        return np.asarray(self.shortfall.terms(gains + _LEAST_GAIN).max(axis=0))

    def _climbed(self, surface: FlatModel, count: int, steps: int, terms: int) -> Pattern:
        """Return `count` settings, (count, 1, G), after a climb from random phases.

        Each step aims the pattern at a weighted sum of the channels, with the phases that they had before.
        A device's weight rises if the shortfall depends on that device more than its weight says.
        """
        scale, shape = np.sqrt(self.best_gains), (count, len(self.best_gains))
        phases, direction = self.rng.uniform(-np.pi, np.pi, shape), np.zeros(shape)
        weights, step = np.full(shape, 1 / len(scale)), np.full(shape, _FIRST_STEP)
        for _ in range(steps):
            settings: Pattern = surface.aim((weights / scale * np.exp(-1j * phases))[:, None])
            self.clock.count(_STEP_WORK + _TERM_WORK * terms * count)
            if self.clock.expired():
                break
            channels = surface.channels(settings)[:, 0] / scale
            phases, gains = np.angle(channels), np.abs(channels) ** 2 + _LEAST_GAIN
            needed = self._slopes(gains) / np.sqrt(gains)
            last, direction = direction, np.sign(needed - weights * needed.sum(axis=1, keepdims=True))
            step = np.minimum(step * np.where(last * direction < 0, _SHRINKAGE, _GROWTH), _FIRST_STEP)
            weights *= np.exp(step * direction)
            weights /= weights.sum(axis=1, keepdims=True)
        return settings

    def _slopes(self, gains: Floats) -> Floats:
        """Return how much each log gain, (P, K), lowers the smoothed shortfall, up to a common factor."""
        count, devices = gains.shape
        nudges = np.exp(_NUDGE * np.eye(devices, devices + 1, k=1))[..., None]
        terms = self.shortfall.terms((gains.T[:, None] * nudges).reshape(devices, -1))
        present, nudged = np.split(terms.reshape(-1, devices + 1, count), [1], axis=1)
        return np.asarray(((present - nudged) * softmax(_SHARPNESS * present, axis=0)).sum(axis=0).T.clip(0))

    def _tabu_searched(self, states: States, starts: Ints, work: float) -> Ints:
        """Return the best setting that a tabu search passes from each of `starts`, (P, G).

        Each step makes the best single switch, even if it loses. A group may not switch again soon,
        unless that gives a new best. So the search goes on where two devices need a switch each.
        """
        switches, (count, groups) = _Switches(states, starts, np.sqrt(self.best_gains)), starts.shape
        rows, free_from = np.arange(count), np.zeros((count, groups, 1))
        best, least = starts.copy(), self.losses(switches.channels.T)
        for step in range(_TABU_STEPS):
            gains = switches.gains()
            losses = self._worst(gains.reshape(len(gains), -1)).reshape(gains.shape[1:])
            losses[(free_from > step) & (losses > least[:, None, None] - _CLEARLY_LOWER)] = np.inf
            group, turn = np.divmod(losses.reshape(count, -1).argmin(axis=1), states.terms.shape[1] - 1)
            switches.make(group, turn)
            free_from[rows, group, 0] = step + 1 + self.rng.integers(1, _LONGEST_TABU + 1, count)
            better = losses[rows, group, turn] < least
            best[better], least[better] = switches.settings[better], losses[rows, group, turn][better]
            self.clock.count(_STEP_WORK + count * work)
            if self.clock.expired():
                break
        return best


class _Switches:
    """P settings, and what each single switch would add to their channels, (K, P, G, S - 1).

    Turn j takes a group from state s to state s + j + 1, modulo S. The channels are divided by `scale`.
    They are in single precision, which is twice as quick.
    """

    def __init__(self, states: States, settings: Ints, scale: Floats) -> None:
        self.settings, self._pairs, self._scale = settings.copy(), states.pairs, scale
        self.channels = (states.channels(settings) / scale).astype(np.complex64).T
        self._terms = (states.terms / scale).transpose(2, 0, 1)
        self._rows = np.arange(len(settings))
        changes = self._changes(np.arange(settings.shape[1])[None])
        self._real, self._imag = (part.astype(np.float32, order="C") for part in (changes.real, changes.imag))

    def gains(self) -> NDArray[np.floating[Any]]:
        """Return the gains after each switch."""
        channels = self.channels[..., None, None]
        return (self._real + channels.real) ** 2 + (self._imag + channels.imag) ** 2

    def make(self, group: Ints, turn: Ints) -> None:
        """Make one switch in each setting."""
        rows = self._rows
        self.channels += self._real[:, rows, group, turn] + 1j * self._imag[:, rows, group, turn]
        self.settings[rows, group] = (self.settings[rows, group] + turn + 1) % self._terms.shape[2]
        affected = group[:, None]
        if self._pairs is not None:
            affected = np.hstack([affected, self._pairs.neighbours[group]])
        changes = self._changes(affected)
        self._real[:, rows[:, None], affected] = changes.real
        self._imag[:, rows[:, None], affected] = changes.imag

    def _changes(self, groups: Ints) -> Complexes:
        """Return the changes, (K, P, L, S - 1), for these groups of each setting, (P, L)."""
        rows, count, pairs = self._rows[:, None], self._terms.shape[2], self._pairs
        present = self.settings[rows, groups][..., None]
        others = (present + np.arange(1, count)) % count
        changes = self._terms[:, groups[..., None], others] - self._terms[:, groups[..., None], present]
        if pairs is not None:
            around = pairs.values[self.settings[rows[..., None], pairs.neighbours[groups]]]
            gains = pairs.gains[:, pairs.pair_of[groups]] * (pairs.pair_of[groups] >= 0)
            slopes = (gains * around).sum(axis=-1) / self._scale[:, None, None]
            changes += slopes[..., None] * (pairs.values[others] - pairs.values[present])
        return np.asarray(changes)
