"""The delay of a frame with one given pattern, in closed form, so that thousands of patterns can be ranked.

In a frame of length T, device k must send at the rate `l_k / T`, and can reach the SNR `cap_k`.

    I-TDMA   T is the sum of the devices' own shortest slots.
    I-NOMA   Device k needs the SNR `x_k = gamma_k prod_{j before k} (1 + gamma_j)`, where `gamma` is the SINR
             for a rate. The best order sorts the devices by `cap (1 + gamma) / gamma`.
    I-HMA    T is at least the subset bound of `bound.subsets`, and usually close to it.

The forms leave out residual interference and the cost of slots. Newton's method then includes them.
"""

import numpy as np

from ....common.arrays import Floats, Ints
from .newton.candidates import Demand, Structure

# T is sought up to this factor above the longest I-TDMA slot, by this many bisections of its logarithm.
LONGEST, _BISECTIONS = 1e3, 12
# The rate that an energy limit allows is found in this many fixed-point steps, and is at least this.
_RATE_STEPS, _LEAST_RATE = 8, 1e-6
# For a search, I-TDMA slots are tabulated at this many log gains, between these two.
_TABLE_SIZE, _LOWEST, _HIGHEST = 4096, -16.0, 0.5
# A slope is a difference over this change of a logarithm.
_NUDGE = 1e-3


class Shortfall:
    """How far patterns are from a delay of `goal_s`. A pattern reaches it if no term is positive.

    Near an energy limit, 1% more gain can shorten a frame by a third, and most patterns fit no delay at all.
    So the delay is a poor guide for a search. The shortfall is finite, and changes gently everywhere.

    I-NOMA has a term for each device, and I-HMA for each subset in the bound. Each is the logarithm of the
    factor by which the gains are too small. I-TDMA has one term: the fraction by which it is too long.
    Without an `order`, each pattern gets its best.
    """

    def __init__(
        self, demand: Demand, structure: Structure, goal_s: float | Floats, order: Ints | None
    ) -> None:
        self._structure, self._order, self._gap = structure, order, demand.link.snr_gap
        self._rates = _column(demand.nats) / goal_s
        highest_w = np.minimum(_column(demand.max_power_w), _column(demand.energy_j) / goal_s)
        self._caps = highest_w * _column(demand.best_gains)
        if structure.exclusive:
            self._slots = _slot_table(demand, float(goal_s))

    def terms(self, gains: Floats) -> Floats:
        """`gains` is (K, P), as fractions of each device's best. The result has their precision."""
        if self._structure.exclusive:
            return self._in_turn(gains)
        rates, caps = self._rates.astype(gains.dtype), gains * self._caps.astype(gains.dtype)
        if self._structure.slots > 1:
            chain = caps / rates
            needed = self._gap * np.expm1(_summed_up_to(chain, rates))
            return np.asarray(np.log(needed / _summed_up_to(chain, caps)))
        sinr = self._gap * np.expm1(rates)
        reach = np.log(caps * (1 + 1 / sinr))
        places = reach if self._order is None else _column(self._order.argsort())
        return _summed_up_to(places, np.log1p(sinr)) - reach

    def _in_turn(self, gains: Floats) -> Floats:
        place = (np.log(gains).clip(max=_HIGHEST) - _LOWEST) * ((_TABLE_SIZE - 1) / (_HIGHEST - _LOWEST))
        entry = place.clip(0, _TABLE_SIZE - 2).astype(np.intp)
        place -= entry
        entry += _TABLE_SIZE * np.arange(len(gains))[:, None]
        below = self._slots[entry]
        return np.asarray((below + place * (self._slots[entry + 1] - below)).sum(axis=0, keepdims=True) - 1)


def ranked(
    demand: Demand, structure: Structure, gains: Floats, order: Ints | None, count: int
) -> tuple[Ints, Floats, Ints]:
    """Rank patterns by their `gains`, (P, K). Return the best `count` rows, their delays and their orders.

    Without an `order`, each pattern gets its best. A pattern under which no delay fits gets infinity.
    """
    if structure.exclusive:
        assert order is not None
        delays_s = alone_s(demand, gains).sum(axis=1)
        rows = delays_s.argsort(kind="stable")[:count]
        return rows, delays_s[rows], np.tile(order, (len(rows), 1))
    rows, count = np.arange(len(gains)), min(count, len(gains))
    too_short_s, factor = np.full(len(gains), demand.alone_s.max()), LONGEST
    for _ in range(_BISECTIONS):
        factor **= 0.5
        fits = _worst(demand, structure, gains[rows], factor * too_short_s, order) <= 0
        too_short_s = np.where(fits, too_short_s, factor * too_short_s)
        if len(rows) > count:
            leading = too_short_s <= np.partition(too_short_s, count - 1)[count - 1]
            rows, too_short_s = rows[leading], too_short_s[leading]
    best = too_short_s.argsort(kind="stable")[:count]
    rows, delays_s = rows[best], factor * too_short_s[best]
    orders = _orders(*_caps_and_sinr(demand, gains[rows], delays_s), order)
    fits = _worst(demand, structure, gains[rows], delays_s * factor, order) <= 0
    return rows, np.where(fits, delays_s, np.inf), orders


def elasticities(demand: Demand, structure: Structure, gains: Floats, delays_s: Floats) -> Floats:
    """Return the percentage by which each delay falls, (P,), if all the gains rise by 1%."""
    if structure.exclusive:
        before_s, after_s = (alone_s(demand, gains * np.exp(each)).sum(axis=1) for each in (0, _NUDGE))
        return np.asarray(np.log(before_s / after_s) / _NUDGE)
    before, after = (_worst(demand, structure, gains, delays_s * np.exp(each), None) for each in (0, _NUDGE))
    return np.asarray(_NUDGE / np.maximum(before - after, _NUDGE / LONGEST))


def one_slot_powers_w(demand: Demand, gains: Floats, delays_s: Floats, orders: Ints) -> Floats:
    """Return the least powers, (P, K), with which I-NOMA frames of these delays carry their payloads."""
    sinr = np.take_along_axis(_caps_and_sinr(demand, gains, delays_s)[1], orders, axis=1)
    return np.asarray(np.take_along_axis(_needed_snr(sinr), orders.argsort(axis=1), axis=1) / gains)


def alone_s(demand: Demand, gains: Floats) -> Floats:
    """Return each device's I-TDMA slot, (P, K), as `single.tdma_duration` does for one."""
    usable = gains / demand.link.snr_gap
    rate = np.minimum(np.log1p(demand.max_power_w * usable), demand.max_rate)
    limited = np.isfinite(demand.energy_j)
    surplus = (demand.energy_j * usable / demand.nats)[:, limited]
    affordable = 2 * np.log(np.maximum(surplus, 1))
    for _ in range(_RATE_STEPS):
        affordable = np.log1p(surplus * affordable)
    rate[:, limited] = np.minimum(rate[:, limited], affordable)
    return np.asarray(np.maximum(demand.nats / np.maximum(rate, _LEAST_RATE), demand.link.min_slot_s))


def _caps_and_sinr(demand: Demand, gains: Floats, delays_s: Floats) -> tuple[Floats, Floats]:
    caps = gains * np.minimum(demand.max_power_w, demand.energy_j / delays_s[:, None])
    return caps, demand.link.snr_gap * np.expm1(demand.nats / delays_s[:, None])


def _orders(caps: Floats, sinr: Floats, order: Ints | None) -> Ints:
    return (caps * (1 + 1 / sinr)).argsort(axis=1) if order is None else np.tile(order, (len(caps), 1))


def _needed_snr(sinr: Floats) -> Floats:
    """Return the SNRs that give these SINRs. Both are listed with the device that is decoded last first."""
    return np.asarray(np.cumprod(1 + sinr, axis=1) * sinr / (1 + sinr))


def _worst(
    demand: Demand, structure: Structure, gains: Floats, delays_s: Floats, order: Ints | None
) -> Floats:
    """Return each pattern's shortfall at its own delay, (P,)."""
    terms = Shortfall(demand, structure, delays_s, order).terms((gains / demand.best_gains).T.copy())
    return np.asarray(terms.max(axis=0))


def _slot_table(demand: Demand, goal_s: float) -> Floats:
    """Return each device's slot in turn, as a fraction of the goal. Above 1, it continues as a line."""
    gains = np.exp(np.linspace(_LOWEST, _HIGHEST, _TABLE_SIZE))[:, None] * demand.best_gains
    table = alone_s(demand, gains).T / goal_s
    for slots in table:
        first = min(int((slots > 1).sum()), _TABLE_SIZE - 2)
        slots[:first] = slots[first] + (slots[first] - slots[first + 1]) * np.arange(first, 0, -1)
    return table.ravel()


def _summed_up_to(places: Floats, values: Floats) -> Floats:
    """For each device, sum the values of the devices whose place is not above its own. No sort is needed."""
    total = (places >= places[0]) * values[0]
    for place, value in zip(places[1:], values[1:], strict=True):
        total += (places >= place) * value
    return np.asarray(total)


def _column(values: Floats | Ints) -> Floats:
    return np.asarray(values, dtype=float)[:, None]
