"""Assessing a fit: best patterns, held-out error, unresponsive elements, and what it cannot identify."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammainccinv, softmax

from ...common.arrays import Complexes, Floats, Ints, States
from ..csi import Csi
from ..posterior import Posterior
from ..training import group_index
from ..uncertainty import Holdout

DIRECTIONS = 64  # of the gain's phase, that are tried for a best pattern; the nearest loses under 0.02 dB
# Over a group's mean swing. They end near zero, where each group simply takes its best state.
_TEMPERATURES = np.r_[np.geomspace(1, 0.05, 10), 1e-6, 1e-6]
_FALSE_MODEL_ERRORS = 0.02  # the chance that noise alone is taken for an error of the model
_BEST_MISS_SIGMAS = 3
_FALSE_RESPONSES = 1e-3  # the chance that noise alone passes for an element's response
_CLEAR_RESPONSE = 10  # times what noise can reach; below it, healthy elements would be flagged too
_NO_RESPONSE = (
    1000  # an element with this many times less power than is usual has none, however well measured
)
_FAINT_SNR = 3  # an element's power over its variance, below which the user is told
_MOST_LISTED = 20


def best_patterns(csi: Csi, states: Complexes) -> States:
    """A pattern for each device, (K, N), in which all groups reach one way.

    It is within 0.02 dB of the best. With coupling it is a local optimum, and usually as close.
    """
    response = csi.cascaded[:, :, None] * states if csi.response is None else csi.response
    group_of = group_index(response.shape[1], csi.groups, list(csi.dead))
    live, stuck = group_of >= 0, list(csi.dead.values())
    patterns = np.empty(csi.cascaded.shape, dtype=np.uint8)
    patterns[:, list(csi.dead)] = stuck
    turns = np.exp(-2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
    for k, parts in enumerate(response):
        terms = np.zeros((group_of.max() + 1, len(states)), dtype=complex)
        np.add.at(terms, group_of[live], parts[live])
        fixed = csi.direct[k] + parts[list(csi.dead), stuck].sum()
        if csi.coupling is None:
            settings = (turns[:, None, None] * terms).real.argmax(axis=2)
            gains = fixed + terms[np.arange(len(terms)), settings].sum(axis=1)
        else:
            graph = _PairGraph(csi, k, group_of, states)
            settings = graph.anneal(terms + graph.unary, turns)
            own = (terms + graph.unary)[np.arange(len(terms)), settings].sum(axis=1)
            gains = fixed + graph.constant + own + graph.between(states[settings])
        patterns[k, live] = settings[np.argmax(abs(gains))][group_of[live]]
    return patterns


class _PairGraph:
    """One device's coupling by group: `constant + sum_g unary[g, s_g] + c^T J c / 2`."""

    def __init__(self, csi: Csi, k: int, group_of: Ints, states: Complexes) -> None:
        assert csi.coupling is not None
        self._states = states
        count, gains = group_of.max() + 1, csi.coupling.gains[k]
        first, second = group_of[csi.coupling.pairs.T]
        # What each end of each pair reflects, (2, P, S), when its group is in each state.
        by_state = np.tile(states, (len(group_of), 1))
        by_state[list(csi.dead)] = states[list(csi.dead.values()), None]
        products = gains[:, None] * by_state[csi.coupling.pairs.T].prod(axis=0)
        binary = (first != second) & (first >= 0) & (second >= 0)
        sums = np.zeros((count + 1, len(states)), dtype=complex)  # the last row is for two dead elements
        np.add.at(sums, np.maximum(first, second)[~binary], products[~binary])
        self.unary, self.constant = sums[:-1], sums[-1, 0]
        half = csr_array((gains[binary], (first[binary], second[binary])), shape=(count, count))
        self._j = half + half.T

    def between(self, c: Complexes) -> Complexes:
        return np.asarray(np.sum(c * (c @ self._j), axis=1) / 2)

    def anneal(self, terms: Complexes, turns: Complexes) -> Ints:
        """States, (directions, G), that reach furthest each way, by mean-field annealing.

        Each group sees its neighbours' mean reflection, and prefers its best state ever more strongly.
        Groups that do not touch move together.
        """
        colours = np.zeros(len(terms), dtype=np.int64)
        for group, neighbours in enumerate(np.split(self._j.indices, self._j.indptr[1:-1])):
            taken = set(colours[neighbours[neighbours < group]].tolist())
            colours[group] = min(set(range(len(taken) + 1)) - taken)
        settings = np.zeros((len(turns), len(terms)), dtype=np.int64)
        c = np.full(settings.shape, self._states.mean())
        swing = np.std(terms, axis=1).mean() + np.finfo(float).tiny ** 0.5
        for temperature in _TEMPERATURES * swing:
            for colour in range(colours.max() + 1):
                moving = np.flatnonzero(colours == colour)
                field = (c @ self._j[:, moving])[:, :, None] * self._states
                reach = (turns[:, None, None] * (terms[moving] + field)).real
                c[:, moving] = softmax(reach / temperature, axis=2) @ self._states
                settings[:, moving] = reach.argmax(axis=2)
        return settings


def with_holdout(csi: Csi, patterns: States, measured: Complexes, variance: Floats) -> Csi:
    """Attach measurements of unseen patterns. A miss that is clearly more than expected is model error."""
    assert csi.uncertainty is not None
    predicted = csi.predict(patterns)
    # Half of a complex error lies along the gain, so magnitudes carry half as much evidence.
    squares = abs(measured - predicted) ** 2 if csi.coherent else 2 * (abs(measured) - abs(predicted)) ** 2
    freedom = len(patterns) if csi.coherent else len(patterns) / 2
    found, expected = squares.mean(axis=0), (Posterior(csi, patterns).variance + variance).mean(axis=0)
    excess = np.where(
        found > expected * gammainccinv(freedom, _FALSE_MODEL_ERRORS) / freedom, found - expected, 0
    )
    return replace(
        csi,
        holdout=Holdout(patterns=patterns, measured=measured, predicted=predicted),
        uncertainty=replace(csi.uncertainty, model_var=csi.uncertainty.model_var + excess),
    )


def with_best(csi: Csi, patterns: States, measured: Floats, variance: Floats) -> Csi:
    """Allow for how far each device's magnitude, (K,), under its best pattern missed, if beyond chance.

    Errors that grow with the gain, such as coupling between elements, hardly show under random patterns.
    """
    assert csi.uncertainty is not None
    posterior = Posterior(csi, patterns)
    expected = abs(posterior.mean.diagonal())
    squares = (measured - expected) ** 2
    real = squares > _BEST_MISS_SIGMAS**2 * (posterior.variance.diagonal() + variance) / 2
    return replace(csi, uncertainty=replace(csi.uncertainty, relative_var=real * squares / expected**2))


def _strengths(csi: Csi) -> tuple[Ints, Floats]:
    """The live elements, and each one's power over its variance, summed over the devices."""
    assert csi.uncertainty is not None
    live = np.setdiff1d(np.arange(csi.cascaded.shape[1]), list(csi.dead))
    variance = np.maximum(csi.uncertainty.cascaded_var[:, live], np.finfo(float).tiny ** 0.5)
    terms = csi.own_terms if csi.groups is None else csi.cascaded  # a group's pairs touch one element only
    return live, (np.abs(terms[:, live]) ** 2 / variance).sum(axis=0)


def unresponsive(csi: Csi) -> Ints:
    """The live elements whose switching no device can tell from noise, although that of most is clear."""
    live, strength = _strengths(csi)
    usual, noise = np.median(strength), gammainccinv(len(csi.direct), _FALSE_RESPONSES)
    return live[strength < max(noise, usual / _NO_RESPONSE)] if usual > _CLEAR_RESPONSE * noise else live[:0]


def limits_of(csi: Csi, flagged: Ints) -> list[str]:
    """What the measurements cannot identify, for the user."""
    mirrored = not csi.coherent and csi.states is not None and len(csi.states) == 2
    notes = [
        f"Each device's gains are known up to a common phase{' and a mirror image' if mirrored else ''}, "
        "which no schedule depends on.",
        "Only changes between states are measured, so the split into direct and cascaded rests on the "
        "state table. Predictions do not.",
    ]
    if np.median(_strengths(csi)[1]) < _FAINT_SNR * len(csi.direct):
        notes.append(
            "Most elements have no effect that stands out from the noise. Check the board's supply, and "
            "that the antennas face it; or switch elements in groups, with --group."
        )
    if csi.groups is not None:
        notes.append("Elements that switch together cannot be told apart, so they share their term equally.")
    if csi.dead:
        notes.append("What the dead elements reflect is counted as part of the direct path.")
    if len(flagged):
        shown = ", ".join(str(element + 1) for element in flagged[:_MOST_LISTED]) + (
            ", ..." if len(flagged) > _MOST_LISTED else ""
        )
        notes.append(
            f"No response from element{'s' * (len(flagged) > 1)} {shown} (counted from 1, in reading "
            "order): stuck, or in a null of the receiver."
        )
    return notes
