"""Better states for given prices: a few switches at a time, in every combination.

Switching one group at a time stalls, because it helps one device at another's expense. So each slot takes the
switches that cost least and tries them together. A combination's loss is

    sum_k price_k * (gain_k / anchor_k) ** -caution

where the anchors are the gains that the durations and powers were chosen for. Little caution trusts the
prices; much protects the worst-served device. Which is right depends on how freely time and power can make
up a loss, so each caution makes a proposal of its own.
"""

from functools import cache

import numpy as np

from ....common.arrays import Complexes, Floats, Ints
from .surfaces import States

_CAUTIONS = (0.3, 2.0, 10.0, 50.0)
_LOOSE_GROUPS = 10
_MOST_SWITCHES = 4
_PASSES = 3


def proposals(states: States, starts: Ints, prices: Floats, anchors: Complexes) -> Ints:
    """The best setting that each slot reaches from any of its `starts`, (tries, B, n, G).

    The result is (cautions, B, n, G).
    """
    settings = np.stack([starts] * len(_CAUTIONS))
    cautions = np.reshape(_CAUTIONS, (-1, 1, 1, 1, 1, 1))
    pull = prices
    for done in range(_PASSES):
        channels = states.channels(settings)
        loose, others, changes = _cheapest_switches(states, settings, channels, pull)
        combinations = _combinations(loose.shape[-1])
        ratios, changes = (channels / anchors)[..., None], changes.mT / anchors[..., None]
        real = ratios.real + changes.real @ combinations.T
        imag = ratios.imag + changes.imag @ combinations.T
        penalties = np.exp((-cautions * np.log(real * real + imag * imag + 1e-30)).clip(-200, 200))
        losses = (prices[..., None, :] @ penalties)[..., 0, :]
        chosen = losses.argmin(axis=-1)
        if done and not chosen.any():
            break
        present = np.take_along_axis(settings, loose, axis=-1)
        np.put_along_axis(settings, loose, np.where(combinations[chosen], others, present), axis=-1)
        # The next pass picks its switches by the slope of the loss, which favours whoever is still short.
        pull = prices * np.take_along_axis(penalties, chosen[..., None, None], axis=-1)[..., 0]
    best = losses.min(axis=-1).argmin(axis=1)[:, None, ..., None]
    return np.take_along_axis(settings, best, axis=1)[:, 0]


def _cheapest_switches(
    states: States, settings: Ints, channels: Complexes, prices: Floats
) -> tuple[Ints, Ints, Complexes]:
    """The L groups of each slot that are nearest to switching, their best other states, and what those add.

    Groups are ranked by the slope of the priced gains, which is one product however large the surface.
    """
    terms = states.terms
    slope = ((prices / channels) @ terms.reshape(-1, terms.shape[2]).T).real.reshape(*settings.shape, -1)
    held = np.take_along_axis(slope, settings[..., None], axis=-1)[..., 0]
    np.put_along_axis(slope, settings[..., None], -np.inf, axis=-1)
    loose = (held - slope.max(axis=-1)).argsort(axis=-1, kind="stable")[..., :_LOOSE_GROUPS]

    present = np.take_along_axis(settings, loose, axis=-1)
    changes = terms[loose] - terms[loose, present][..., None, :]
    worth = np.vecdot(np.abs(1 + changes / channels[..., None, None, :]) ** 2, prices[..., None, None, :])
    np.put_along_axis(worth, present[..., None], -np.inf, axis=-1)
    others = worth.argmax(axis=-1)
    return loose, others, terms[loose, others] - terms[loose, present]


@cache
def _combinations(width: int) -> Floats:
    """Rows of 0 and 1 with few ones, the empty one first."""
    rows = (np.arange(1 << width)[:, None] >> np.arange(width)) & 1
    return np.asarray(rows[rows.sum(axis=1) <= _MOST_SWITCHES], dtype=float)
