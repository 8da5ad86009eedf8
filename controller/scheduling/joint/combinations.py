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

from ....common.arrays import Complexes, Floats, Ints
from .surfaces import States

# From nearly the weighted sum of log gains to nearly the worst device's.
_ALPHAS = (0.3, 2.0, 10.0, 50.0)
# Up to four switches among ten groups make 386 combinations a pass.
_LOOSE_GROUPS = 10
_MOST_SWITCHES = 4
_PASSES = 3
# Keep the logarithm of a null, and the loss of a deep fade, finite.
_LEAST_RATIO, _LARGEST_EXPONENT = 1e-30, 200


def proposals(states: States, starts: Ints, weights: Floats, planned: Complexes) -> Ints:
    """The best setting that each slot reaches from any of its `starts`, (tries, B, n, G).

    The result is (alphas, B, n, G).
    """
    settings = np.stack([starts] * len(_ALPHAS))
    alphas = np.reshape(_ALPHAS, (-1, 1, 1, 1, 1, 1))
    slopes = weights
    for done in range(_PASSES):
        channels = states.channels(settings)
        loose, others, changes = _cheapest_switches(states, settings, channels, slopes)
        combinations = _combinations(loose.shape[-1])
        ratios, changes = (channels / planned)[..., None], changes.mT / planned[..., None]
        real = ratios.real + changes.real @ combinations.T
        imag = ratios.imag + changes.imag @ combinations.T
        penalties = np.exp(
            (-alphas * np.log(real * real + imag * imag + _LEAST_RATIO)).clip(
                -_LARGEST_EXPONENT, _LARGEST_EXPONENT
            )
        )
        losses = (weights[..., None, :] @ penalties)[..., 0, :]
        chosen = losses.argmin(axis=-1)
        if done and not chosen.any():
            break
        present = np.take_along_axis(settings, loose, axis=-1)
        np.put_along_axis(settings, loose, np.where(combinations[chosen], others, present), axis=-1)
        # The next pass picks its switches by the slope of the loss, which favours whoever is still short.
        slopes = weights * np.take_along_axis(penalties, chosen[..., None, None], axis=-1)[..., 0]
    best = losses.min(axis=-1).argmin(axis=1)[:, None, ..., None]
    return np.take_along_axis(settings, best, axis=1)[:, 0]


def _cheapest_switches(
    states: States, settings: Ints, channels: Complexes, weights: Floats
) -> tuple[Ints, Ints, Complexes]:
    """The L groups of each slot that are nearest to switching, their best other states, and what those add.

    Groups are ranked by the slope of the weighted gains, which is one product however large the surface.
    """
    terms = states.terms
    slope = ((weights / channels) @ terms.reshape(-1, terms.shape[2]).T).real.reshape(*settings.shape, -1)
    held = np.take_along_axis(slope, settings[..., None], axis=-1)[..., 0]
    np.put_along_axis(slope, settings[..., None], -np.inf, axis=-1)
    loose = (held - slope.max(axis=-1)).argsort(axis=-1, kind="stable")[..., :_LOOSE_GROUPS]

    present = np.take_along_axis(settings, loose, axis=-1)
    changes = terms[loose] - terms[loose, present][..., None, :]
    worth = np.vecdot(np.abs(1 + changes / channels[..., None, None, :]) ** 2, weights[..., None, None, :])
    np.put_along_axis(worth, present[..., None], -np.inf, axis=-1)
    others = worth.argmax(axis=-1)
    return loose, others, terms[loose, others] - terms[loose, present]


@cache
def _combinations(width: int) -> Floats:
    """Rows of 0 and 1 with few ones, the empty one first."""
    rows = (np.arange(1 << width)[:, None] >> np.arange(width)) & 1
    return np.asarray(rows[rows.sum(axis=1) <= _MOST_SWITCHES], dtype=float)
