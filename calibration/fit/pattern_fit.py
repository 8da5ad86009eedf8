"""From readings under arbitrary patterns to a `Csi`: the steps that complex and power-only fits share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Bools, Complexes, Floats, Ints, States
from ...common.errors import InputError
from ..csi import Csi
from ..training import Grouping
from ..uncertainty import Holdout, Uncertainty
from .pattern_model import Matrix, PatternModel, Terms, distinct_rows, find_grouping, listed

MAX_FIT_CELLS = 1 << 23  # distinct patterns times groups
MAX_FIT_GROUPS = 2048
_GOOD_OVER_FEWEST = 3  # with this many times the fewest patterns, false minima are rare
_ALIKE = 10.0  # the `PatternModel.likeness` that earns a warning
_LEARNT_ERROR = 0.95  # learnt states must beat the table by more than chance would


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceFit:
    coefficients: Complexes  # (P,)
    covariance: Complexes  # (P, P); NaN if no reading is left over to show the size of the errors
    unseen: Complexes  # (M,): each reading as predicted without it; NaN if it never was
    unexplained_var: float  # of a reading's complex error, beyond that of the coefficients
    outliers: Bools  # (M,)
    floor: float = 0.0


_FitDevice = Callable[[Matrix, Complexes], DeviceFit]


@dataclass(frozen=True, eq=False)
class _Result:
    fit: DeviceFit
    terms: Terms
    error: float  # the mean size of the errors on unseen patterns
    flat_error: float  # the same, if the patterns are ignored
    likeness: float
    learnt: bool


def fit_patterns(
    patterns: States,
    readings: Complexes,
    states: Complexes,
    fit_device: _FitDevice,
    *,
    coherent: bool,
    devices: tuple[str, ...] | None,
    noise_var: Floats | float = 0.0,
) -> Csi:
    """`readings`, (M, K), are gains or their magnitudes, and NaN where a device was not measured."""
    firsts, labels = distinct_rows(patterns)
    patterns, readings = patterns[firsts], _pool_repeats(readings, labels)
    grouping = find_grouping(patterns, states)
    count = readings.shape[1]
    whose = [f"Device {name}: " for name in devices or range(1, count + 1)] if count > 1 else [""]
    measured = ~np.isnan(readings.T)
    unseen = np.full(readings.shape, np.nan, dtype=complex)
    results = []
    for k, rows in enumerate(measured):
        try:
            results.append(_fit_best(grouping, patterns[rows], readings[rows, k], fit_device, coherent))
        except InputError as error:
            raise InputError(f"{whose[k]}{error}") from None
        unseen[rows, k] = results[k].fit.unseen

    held = ~np.isnan(unseen)
    rows = held.any(axis=1)
    holdout = Holdout(
        patterns=patterns[rows], measured=np.where(held, readings, np.nan)[rows], predicted=unseen[rows]
    )
    terms = [result.terms for result in results]
    unexplained_var = np.array([result.fit.unexplained_var for result in results])
    uncertainty = Uncertainty(
        direct_var=np.array([term.direct_var for term in terms]),
        cascaded_var=grouping.share(np.sqrt([term.cascaded_var for term in terms])).real ** 2,
        model_var=np.maximum(unexplained_var - noise_var, 0),
    )
    learnt = any(result.learnt for result in results)
    floor = np.array([result.fit.floor for result in results])
    notes = [*_layout_notes(grouping, coherent)]
    for prefix, result in zip(whose, results, strict=True):
        notes += [prefix + note for note in _device_notes(result)]
    return Csi(
        direct=np.array([term.direct for term in terms]),
        cascaded=grouping.share(np.array([term.cascaded for term in terms])),
        noise_w=None,
        devices=devices,
        states=states,
        response=grouping.share(np.array([term.response for term in terms])) if learnt else None,
        groups=grouping.surface.groups if _is_grouped(grouping) else None,
        dead=grouping.surface.dead,
        coherent=coherent,
        floor=floor if floor.any() else None,
        uncertainty=None if np.isnan(unexplained_var).any() else uncertainty,
        holdout=holdout if held.any(axis=0).all() else None,
        notes=tuple(notes),
        provenance={"patterns": len(patterns), "groups": grouping.groups},
    )


def _pool_repeats(readings: Complexes, labels: Ints) -> Complexes:
    """One row for each distinct pattern, so that a repeat is never both fitted and held out.

    Repeats share the model's error, so they do not add up to more weight; their median drops a bad one.
    """
    pooled = np.full((labels.max() + 1, readings.shape[1]), np.nan, dtype=complex)
    for k, column in enumerate(readings.T):
        taken = ~np.isnan(column)
        present, starts, counts = np.unique(np.sort(labels[taken]), return_index=True, return_counts=True)
        middle = np.array([starts + (counts - 1) // 2, starts + counts // 2])
        real, imaginary = (
            part[np.lexsort((part, labels[taken]))][middle].mean(axis=0)
            for part in (column[taken].real, column[taken].imag)
        )
        pooled[present, k] = real + 1j * imaginary
    return pooled


def _fit_best(
    grouping: Grouping, patterns: States, readings: Complexes, fit_device: _FitDevice, coherent: bool
) -> _Result:
    """Fit against the state table; and state by state too, if there are patterns enough to judge it."""
    count = len(patterns)
    per_unknown = 1 if coherent else 2  # a magnitude is one real number, and an unknown is two
    fewest = per_unknown * (grouping.groups + 1)
    advice = (
        f"Measure about {_GOOD_OVER_FEWEST * fewest} random patterns, or switch elements in larger groups."
    )
    too_few = (
        f"Too few patterns: {count} distinct ones cannot determine the direct path and {grouping.groups} "
        f"separately switched elements or groups{'' if coherent else ' from power alone'}"
    )
    if count < fewest:
        raise InputError(f"{too_few}, which takes at least {fewest}. {advice}")
    if not _small_enough(count, grouping.groups):
        raise InputError(
            f"Too large to fit: {count} distinct patterns of {grouping.groups} groups. The limits are "
            f"{MAX_FIT_GROUPS} groups, and {MAX_FIT_CELLS} for patterns times groups."
        )
    model = PatternModel(grouping, patterns, learn=False)
    if len(model.confused):
        raise InputError(
            f"These patterns cannot determine the model: elements {listed(model.confused + 1)} are never "
            f"switched independently of one another, so their effects cannot be identified. {advice}"
        )
    best = _fit_model(model, readings, fit_device)

    terms = grouping.groups * (len(grouping.surface.states) - 1)
    if terms > grouping.groups and count >= 2 * per_unknown * (terms + 1) and _small_enough(count, terms):
        model = PatternModel(grouping, patterns, learn=True)
        if not len(model.confused):
            rival = _fit_model(model, readings, fit_device)
            best = rival if rival.error < _LEARNT_ERROR * best.error else best
    if not coherent and best.error >= best.flat_error and count < _GOOD_OVER_FEWEST * fewest:
        raise InputError(f"{too_few}. The fit predicts unseen patterns no better than a constant. {advice}")
    return best


def _small_enough(patterns: int, terms: int) -> bool:
    return terms <= MAX_FIT_GROUPS and patterns * terms <= MAX_FIT_CELLS


def _fit_model(model: PatternModel, readings: Complexes, fit_device: _FitDevice) -> _Result:
    fit = fit_device(model.matrix, readings)
    held = ~np.isnan(fit.unseen)
    centre = np.median(readings.real) + 1j * np.median(readings.imag)
    error, flat_error = (
        float(np.abs(readings - guess)[held].mean()) if held.any() else np.nan
        for guess in (fit.unseen, centre)
    )
    terms = model.terms(fit.coefficients, fit.covariance)
    return _Result(fit, terms, error, flat_error, model.likeness, model.learn)


def _is_grouped(grouping: Grouping) -> bool:
    return grouping.groups < grouping.surface.elements - len(grouping.surface.dead)


def _layout_notes(grouping: Grouping, coherent: bool) -> Iterator[str]:
    two_states = len(grouping.surface.states) == 2
    if _is_grouped(grouping):
        yield (
            f"The elements were switched in {grouping.groups} groups. Only each group's sum can be "
            "identified, so schedules and predictions keep to these groups."
        )
    if still := [element + 1 for element in grouping.surface.dead]:
        yield (
            f"Elements {listed(still)} were never switched. They cannot be told from the direct path, "
            "so schedules leave them as they were."
        )
    if two_states:
        yield (
            "With two states, the split between `direct` and `cascaded` is only as good as the state table. "
            "Predictions do not depend on it."
        )
    if not coherent:
        yield (
            "Power alone cannot identify a device's common phase"
            + (", nor tell its channel from the mirror image" if two_states else "")
            + ". Received powers on these states do not depend on that."
        )


def _device_notes(result: _Result) -> Sequence[str]:
    outliers = np.count_nonzero(result.fit.outliers)
    remarks = {
        "Each state's response was learnt, which predicts better than the state table does.": result.learnt,
        f"Readings far from the fit were given little or no weight: {outliers} of them.": outliers,
        "No pattern is left over to check the fit, so its error is unknown. Measure more patterns.": (
            np.isnan(result.fit.unexplained_var)
        ),
        "The fit predicts unseen patterns no better than a constant does, so do not rely on it. The surface "
        "has little effect, or something else changed during the measurement.": (
            result.error >= result.flat_error
        ),
        f"The patterns are much alike. On a random pattern, the fit's own error is about "
        f"{np.sqrt(result.likeness):.0f} times that on these. Add random patterns.": result.likeness > _ALIKE,
    }
    return [remark for remark, applies in remarks.items() if applies]
