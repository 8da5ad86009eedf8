"""Better states for given multipliers: a few switches at a time, in every combination.

Switching one group at a time stalls, because it helps one device at another's expense. So each slot takes the
switches that cost least and tries them together. A combination's loss is that of alpha-fairness,

    sum_k weight_k * (gain_k / planned_gain_k) ** -alpha

where the weights are the gains' multipliers, and the planned gains are those that the durations and powers
were chosen for. A small alpha trusts the multipliers; a large one protects the worst-served device. Which is
right depends on how freely time and power can make up a loss, so each alpha makes a proposal of its own.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Complexes, Floats, Ints
from ..clock import Clock
from .newton.surfaces import States

# From nearly the weighted sum of log gains to nearly the worst device's.
_ALPHAS = (0.3, 2.0, 10.0, 50.0)
# Up to four switches among ten groups make 386 combinations a pass.
_LOOSE_GROUPS = 10
_MOST_SWITCHES = 4
_PASSES = 3
# Losses are worked out in single precision, which is twice as quick. These keep them finite near a null.
_LEAST_RATIO, _LARGEST_RATIO, _LARGEST_EXPONENT = 1e-30, 1e15, 60
# The work of one pass: its calls, and each gain that it works out.
_PASS_WORK, _GAIN_WORK = 500, 0.006


def proposals(
    states: States,
    starts: Ints,
    weights: Floats,
    planned: Complexes,
    clock: Clock,
    alphas: tuple[float, ...] = _ALPHAS,
) -> Ints:
    """The best setting that each slot reaches from any of its `starts`, (tries, B, n, G).

    The result is (alphas, B, n, G).
    """
    settings = np.stack([starts] * len(alphas))
    steepness = np.reshape(alphas, (-1, 1, 1, 1, 1, 1)).astype(np.float32)
    slopes = weights
    for done in range(_PASSES if states.coarse else 1):
        channels = states.channels(settings)
        loose, others, changes = _cheapest_switches(states, settings, channels, slopes)
        combinations = _combinations(loose.shape[-1], with_pairs=states.pairs is not None)
        # The combinations' first column, of ones, takes the channels as they are.
        ratios = np.concatenate([channels[..., None], changes.mT], axis=-1) / planned[..., None]
        ratios /= np.maximum(1, np.abs(ratios).max(axis=-1, keepdims=True) / _LARGEST_RATIO)
        real, imag = (part.astype(np.float32) @ combinations.T for part in (ratios.real, ratios.imag))
        exponents = -steepness * np.log(real * real + imag * imag + np.float32(_LEAST_RATIO))
        penalties = np.exp(exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        losses = (weights[..., None, :].astype(np.float32) @ penalties)[..., 0, :]
        clock.count(_PASS_WORK + _GAIN_WORK * penalties.size)
        chosen = losses.argmin(axis=-1)
        if done and not chosen.any():
            break
        present = np.take_along_axis(settings, loose, axis=-1)
        switches = combinations[chosen, 1 : 1 + loose.shape[-1]]
        np.put_along_axis(settings, loose, np.where(switches, others, present), axis=-1)
        # The next pass picks its switches by the slope of the loss, which favours the weakest devices.
        slopes = weights * np.take_along_axis(penalties, chosen[..., None, None], axis=-1)[..., 0]
    best = losses.min(axis=-1).argmin(axis=1)[:, None, ..., None]
    return np.take_along_axis(settings, best, axis=1)[:, 0]


def _cheapest_switches(
    states: States, settings: Ints, channels: Complexes, weights: Floats
) -> tuple[Ints, Ints, Complexes]:
    """The L groups of each slot that are nearest to switching, their best other states, and what those add.

    Groups are ranked by the slope of the weighted gains, which is one product however large the surface.
    With coupling, what each two switches add together follows the L single changes.
    """
    terms = states.terms
    scores = states.scores(settings, weights / channels)
    held = np.take_along_axis(scores, settings[..., None], axis=-1)[..., 0]
    np.put_along_axis(scores, settings[..., None], -np.inf, axis=-1)
    # A maximum along a short last axis is slow, so the states go first.
    loss = held - np.moveaxis(scores, -1, 0).copy().max(axis=0)
    width = min(_LOOSE_GROUPS, loss.shape[-1])
    loose = np.sort(loss.argpartition(width - 1, axis=-1)[..., :width], axis=-1)
    present = np.take_along_axis(settings, loose, axis=-1)

    if states.pairs is not None:
        others = np.take_along_axis(scores, loose[..., None], axis=-2).argmax(axis=-1)
        alone, together = states.pairs.changes(settings, loose, others)
        alone += terms[loose, others] - terms[loose, present]
        first, second = np.triu_indices(width, 1)
        return loose, others, np.concatenate([alone, together[..., first, second, :]], axis=-2)
    changes = terms[loose] - terms[loose, present][..., None, :]
    worth = np.vecdot(np.abs(1 + changes / channels[..., None, None, :]) ** 2, weights[..., None, None, :])
    np.put_along_axis(worth, present[..., None], -np.inf, axis=-1)
    others = worth.argmax(axis=-1)
    return loose, others, terms[loose, others] - terms[loose, present]


@cache
def _combinations(width: int, with_pairs: bool) -> NDArray[np.float32]:
    """A row for each few switches, the empty one first: a one, then which are made, then which pairs are."""
    rows = (np.arange(1 << width)[:, None] >> np.arange(width)) & 1
    rows = rows[rows.sum(axis=1) <= _MOST_SWITCHES]
    first, second = np.triu_indices(width if with_pairs else 0, 1)
    return np.column_stack([np.ones(len(rows)), rows, rows[:, first] * rows[:, second]]).astype(np.float32)
