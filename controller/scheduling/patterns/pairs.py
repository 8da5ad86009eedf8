"""Coupled groups: their terms, and the states that maximise a weighted sum of the channels.

With weights v, `Re(v . h)` is a sum of scores of single groups, `theta_g(s)`, and of pairs, `theta_q(s, t)`.
Maximising it is MAP inference in a Markov random field. `MessagePassing` solves the dual of its linear
relaxation by coordinate descent (max-product linear programming, MPLP). Each pair sends a message to each of
its groups, whose belief is its own score plus its messages. For any messages

    Re(v . h - v . fixed)  <=  sum_g max_s belief_g(s) + sum_q max_st (theta_q(s, t) - its two messages)

and a pair's update makes its own term zero. On a chain, such as a board of columns, the two sides converge.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....common.arrays import Complexes, Floats, Ints

# A polygon of this many sides about a circle overstates its radius squared by 1%.
_DIRECTIONS = 32
# Messages are passed for as many sweeps as this many scores allow, within these limits.
_SCORES, _SWEEPS = 2e6, (3, 20)
# Directions are taken in batches whose table of pair scores has about this many numbers.
_BATCH_SCORES = 1 << 21
# Rounds of single switches after decoding. Few groups are left undecided, so few rounds are needed.
_SWITCHING_ROUNDS = 6
# A switch must gain this share of the largest score, which rounding errors cannot.
_LEAST_GAIN = 1e-12


@dataclass(frozen=True, eq=False)
class PairTerms:
    """Adds `sum_q gains[k, q] * values[s_i] * values[s_j]` to device k's channel, `(i, j) = groups[q]`."""

    groups: Ints  # (Q, 2), each pair once
    gains: Complexes  # (K, Q)
    values: Complexes  # (S,)
    neighbours: Ints  # (G, D), padded with the group itself
    pair_of: Ints  # (G, D): the pair that joins a group to that neighbour, padded with -1
    matchings: tuple[Ints, ...]  # the pairs, in sets within which no two share a group

    @classmethod
    def of(cls, groups: Ints, gains: Complexes, values: Complexes, group_count: int) -> Self:
        degree = np.bincount(groups.ravel()).max()
        neighbours = np.tile(np.arange(group_count)[:, None], degree)
        pair_of = np.full((group_count, degree), -1)
        taken: list[set[int]] = [set() for _ in range(group_count)]
        colours = np.zeros(len(groups), dtype=int)
        for pair, (first, second) in enumerate(groups.tolist()):
            colours[pair] = colour = next(
                c for c in itertools.count() if c not in taken[first] | taken[second]
            )
            for group, other in ((first, second), (second, first)):
                neighbours[group, len(taken[group])], pair_of[group, len(taken[group])] = other, pair
                taken[group].add(colour)
        matchings = tuple(np.flatnonzero(colours == colour) for colour in range(colours.max() + 1))
        return cls(groups, gains, values, neighbours, pair_of, matchings)

    def of_devices(self, rows: Ints) -> Self:
        return replace(self, gains=self.gains[rows])

    def term(self, settings: Ints) -> Complexes:
        """What the pairs add to the channels, (..., K), under `settings`, (..., G)."""
        values = self.values[settings]
        return np.asarray((values[..., self.groups[:, 0]] * values[..., self.groups[:, 1]]) @ self.gains.T)

    def slopes(self, settings: Ints, weights: Complexes) -> Complexes:
        """`d (weights . h) / d value` of each group, (..., G), with its neighbours as they are."""
        gains = (weights @ self.gains)[..., self.pair_of] * (self.pair_of >= 0)
        return np.asarray((gains * self.values[settings][..., self.neighbours]).sum(axis=-1))


class MessagePassing:
    """A batch of B weighted sums. The messages are kept, so a small change of weights needs few sweeps."""

    def __init__(self, terms: Complexes, pairs: PairTerms, count: int) -> None:
        """`terms` is (K, G, S)."""
        self._terms, self._pairs = terms, pairs
        # The batch is the last axis throughout, which makes a maximum over a few states quick.
        self._messages = np.zeros((2, terms.shape[2], len(pairs.groups), count))
        self._received = np.zeros((terms.shape[2], terms.shape[1], count))

    def maximise(self, weights: Complexes, sweeps: int) -> tuple[Ints, Floats]:
        """Good settings, (B, G), for weights (B, K), and a ceiling on each sum without its fixed part."""
        pairs = self._pairs
        own = (self._terms.T @ weights.T).real  # (S, G, B)
        products = np.outer(pairs.values, pairs.values)[..., None, None]
        gains = pairs.gains.T @ weights.T
        scores = [(products * gains[matching]).real.copy() for matching in pairs.matchings]  # (S, S, Q, B)
        beliefs = own + self._received
        for _ in range(sweeps):
            for matching, score in zip(pairs.matchings, scores, strict=True):
                ends = pairs.groups[matching].T
                without = [beliefs[:, ends[side]] - self._messages[side][:, matching] for side in (0, 1)]
                joint = score + without[0][:, None] + without[1]
                for side in (0, 1):
                    beliefs[:, ends[side]] = half = joint.max(axis=1 - side) / 2
                    self._messages[side][:, matching] = half - without[side]
        self._received = beliefs - own
        return self._switched(beliefs.argmax(axis=0).T, own.T, weights), beliefs.max(axis=0).sum(axis=0)

    def _switched(self, settings: Ints, own: Floats, weights: Complexes) -> Ints:
        """Switch each group that gains, and gains more than its neighbours would, so that the gains add."""
        pairs = self._pairs
        for _ in range(_SWITCHING_ROUNDS):
            scores = own + (pairs.slopes(settings, weights)[..., None] * pairs.values).real
            gains = scores.max(axis=-1) - np.take_along_axis(scores, settings[..., None], axis=-1)[..., 0]
            wanted = gains > _LEAST_GAIN * np.abs(scores).max()
            if not wanted.any():
                break
            rank = gains.argsort(axis=-1).argsort(axis=-1)
            leading = rank >= rank[..., pairs.neighbours].max(axis=-1)
            settings = np.where(wanted & leading, scores.argmax(axis=-1), settings)
        return settings


def best_coupled_states(fixed: complex, terms: Complexes, pairs: PairTerms) -> tuple[Ints, float, float]:
    """One device's best setting found, its gain, and a gain that no setting exceeds. `terms` is (G, S).

    Each direction gives a setting that reaches far that way, and a half-plane that holds every channel.
    """
    turns = np.exp(-2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
    scores = _DIRECTIONS * len(pairs.groups) * len(pairs.values) ** 2
    sweeps = int(np.clip(_SCORES / scores, *_SWEEPS))

    def maximised(weights: Complexes) -> tuple[Ints, Floats]:
        return MessagePassing(terms[None], pairs, len(weights)).maximise(weights[:, None], sweeps)

    def channels(settings: Ints) -> Complexes:
        own = terms[np.arange(len(terms)), settings].sum(axis=-1)
        return np.asarray(fixed + own + pairs.term(settings)[:, 0])

    batches = np.array_split(turns, min(_DIRECTIONS, math.ceil(scores / _BATCH_SCORES)))
    settings, reach = map(np.concatenate, zip(*map(maximised, batches), strict=True))
    found = channels(settings)
    # Aim once more, along the best channel so far.
    again = maximised(np.exp(-1j * np.angle(found[[np.abs(found).argmax()]])))[0]
    settings, gains = np.vstack([settings, again]), np.abs(np.r_[found, channels(again)]) ** 2

    # Two neighbouring half-planes, `step` apart, meet in a corner of the polygon that they bound.
    reach, step = reach + (turns * fixed).real, 2 * np.pi / _DIRECTIONS
    across = (np.roll(reach, -1) - reach * math.cos(step)) / math.sin(step)
    return settings[gains.argmax()], float(gains.max()), float(max((reach**2 + across**2).max(), gains.max()))
