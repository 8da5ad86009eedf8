"""Assessing a fit: best patterns, held-out error, unresponsive elements, and what it cannot identify."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from ...common.arrays import Complexes, Floats, Ints, States
from ..csi import Csi
from ..posterior import Posterior
from ..training import group_index
from ..uncertainty import Holdout

DIRECTIONS = 64  # of the gain's phase, that are tried for a best pattern; the nearest loses under 0.02 dB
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
    """A pattern for each device, (K, N), within 0.02 dB of its best: all groups reach one way."""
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
        settings = (turns[:, None, None] * terms).real.argmax(axis=2)
        gains = fixed + terms[np.arange(len(terms)), settings].sum(axis=1)
        patterns[k, live] = settings[np.argmax(abs(gains))][group_of[live]]
    return patterns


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
    return live, (np.abs(csi.cascaded[:, live]) ** 2 / variance).sum(axis=0)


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
