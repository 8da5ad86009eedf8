"""From blends to a board's real states."""

import time
from dataclasses import replace

import numpy as np

from .frames import Demand, Frames
from .newton import Descent, descend
from .starts import loosened
from .surfaces import P, Blends, States


def proposals(states: States, settings, worth, anchor, cautions, width):
    """settings (B, n, G) -> (B, C, n, G)"""
    terms = states.terms
    groups = np.arange(len(terms))
    channels = states.channels(settings)
    now = terms[groups, settings]
    weights = worth / np.abs(channels) ** 2
    rest = (channels[..., None, :] - now).conj() * weights[..., None, :]
    flat = rest.reshape(-1, *rest.shape[2:]).transpose(1, 2, 0)
    score = 2 * (terms @ flat).real.transpose(2, 0, 1).reshape(*settings.shape, -1) + (
        weights @ (np.abs(terms) ** 2).reshape(-1, terms.shape[2]).T
    ).reshape(*settings.shape, -1)
    score -= np.take_along_axis(score, settings[..., None], axis=-1)
    np.put_along_axis(score, settings[..., None], -np.inf, axis=-1)
    width = min(width, len(terms))
    loose = np.argsort(-score.max(axis=-1), axis=-1, kind="stable")[..., :width]
    other = np.take_along_axis(score.argmax(axis=-1), loose, axis=-1)
    present = np.take_along_axis(settings, loose, axis=-1)
    change = terms[loose, other] - terms[loose, present]
    subsets = (np.arange(1 << width)[:, None] >> np.arange(width)) & 1
    subsets = subsets[subsets.sum(1) <= P["flips"]]
    scale = 1 / np.abs(anchor)
    real = (channels.real * scale)[..., None] + (change.real.mT * scale[..., None]) @ subsets.T
    imag = (channels.imag * scale)[..., None] + (change.imag.mT * scale[..., None]) @ subsets.T
    logs = np.log(real * real + imag * imag + 1e-30)
    found = []
    for caution in cautions:
        loss = (worth[..., None, :] @ np.exp(np.minimum(-caution * logs, 200)))[..., 0, :]
        switched = subsets[loss.argmin(axis=-1)].astype(bool)
        new = settings.copy()
        np.put_along_axis(new, loose, np.where(switched, other, present), axis=-1)
        found.append(new)
    return np.stack(found, axis=1)


def worth_of(frames):
    worth = frames.gain_prices
    if frames.settings.shape[1] == 1:
        worth = (worth * frames.durations_s[..., None]).sum(axis=1, keepdims=True)
    return worth + 1e-30


def tried(demand, layout, states, frames, settings, seen, deadline):
    count = settings.shape[1]
    frames = replace(
        frames[np.repeat(np.arange(len(frames)), count)], settings=settings.reshape(-1, *settings.shape[2:])
    )
    new = []
    for index in range(len(frames)):
        key = (
            frames.orders[index].tobytes()
            + frames.settings[index].tobytes()
            + (frames.durations_s[index] > 0).tobytes()
        )
        if key not in seen:
            seen.add(key)
            new.append(index)
    if not new:
        return frames[:0]
    return descend(
        demand,
        states,
        loosened(demand, layout, frames[np.array(new)], P["dslack"]),
        Descent(*P["alloc"]),
        deadline,
    )


def distinct(pool, count):
    pool = pool.best(len(pool))
    fresh = np.r_[True, pool.cost_s[1:] > pool.cost_s[:-1] * (1 + P["same"])]
    return pool[fresh][:count]


def rounded(demand, layout, blends, pool, budget, deadline):
    states = States(demand.controls)
    pool = distinct(pool, budget.roundings)
    pool = pool[~(pool.cost_s > pool.cost_s[0] * 1.03)]
    for factor in P["anneal"]:
        blends = Blends(demand.controls, blends.sharpness * factor)
        pool = descend(
            demand,
            blends,
            loosened(demand, layout, replace(pool, settings=pool.settings * factor ** P["pre"]), P["dslack"]),
            Descent(*P["sharpen"]),
            deadline,
        )
    if P.get("r"):
        print("relaxed", pool.cost_s)
    settings = blends.exponents(pool.settings).argmax(axis=2)
    settings = proposals(
        states, settings, worth_of(pool), blends.channels(pool.settings), P["cautions"], P["width"]
    )
    seen = set()
    return switched(
        demand, layout, tried(demand, layout, states, pool, settings, seen, deadline), budget, seen, deadline
    )


def switched(demand, layout, pool, budget, seen, deadline):
    states = States(demand.controls)
    for _ in range(P["srounds"] if budget.rounds else 1):
        if time.perf_counter() > deadline:
            break
        leaders = pool.best(max(1, budget.roundings // 2))
        if P.get("r"):
            print("states", leaders.cost_s)
        settings = proposals(
            states,
            leaders.settings,
            worth_of(leaders),
            states.channels(leaders.settings),
            P["cautions"],
            P["width"],
        )
        pool = Frames.join([leaders, tried(demand, layout, states, leaders, settings, seen, deadline)])
        if not pool.cost_s.min() < leaders.cost_s[0] * (1 - 1e-5):
            break
    return pool.best()
