"""The channel from received power alone."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...common.arrays import Complexes, Floats, Ints, States
from ...common.errors import InputError
from ..csi import Csi
from .pattern_fit import DeviceFit, fit_patterns
from .pattern_model import Matrix
from .phase_retrieval import retrieve

_FOLDS = 10
_ENOUGH_HELD_OUT = 150  # pins the error to about 0.5 dB, so the remaining folds are not worth their time


def fit_power(
    patterns: Ints | States,
    power: Floats,
    states: Complexes,
    *,
    devices: tuple[str, ...] | None = None,
    noise_var: Floats | float = 0.0,
    cross_validate: bool = True,
) -> Csi:
    """Fit `|h|^2`, (M, K) and NaN where not measured, under patterns of states, (M, N).

    Groups and elements that never switch are found from the patterns. `noise_var`, (K,), is the variance
    of one reading's complex gain, where known; it is then not counted as an error of the model. Without
    `cross_validate` there is no `holdout`, and the caller must check the fit on patterns of its own.
    """
    if (
        (power < 0).any()
        or np.isinf(power).any()
        or ((power > 0).sum(axis=0) <= (power == 0).sum(axis=0)).any()
    ):
        raise InputError("A received power is negative or infinite, or most of a device's are zero.")
    csi = fit_patterns(
        patterns.astype(np.uint8, copy=False),
        np.sqrt(power).astype(complex),
        states,
        partial(_fit_magnitudes, folds=_FOLDS if cross_validate else 0),
        coherent=False,
        devices=devices,
        noise_var=noise_var,
    )
    return replace(csi, provenance={"method": "power-only", **csi.provenance})


def _fit_magnitudes(matrix: Matrix, readings: Complexes, folds: int) -> DeviceFit:
    rng = np.random.default_rng(0)
    magnitudes = readings.real
    unseen = np.full(len(magnitudes), np.nan)
    guesses = []
    fold_of = rng.permutation(len(magnitudes)) % _FOLDS
    for fold in range(min(folds, len(magnitudes))):
        if np.count_nonzero(fold_of < fold) >= _ENOUGH_HELD_OUT:
            break
        # Each fold starts afresh: a start from the full fit would carry in what it is tested on.
        held = fold_of == fold
        partial_fit = retrieve(matrix[~held], magnitudes[~held], rng)
        unseen[held] = partial_fit.magnitudes(matrix[held])
        guesses.append(partial_fit.coefficients)
    fit = retrieve(matrix, magnitudes, rng, guesses)

    # Errors are taken as circular: as large across the gain, where power cannot see them, as along it.
    unexplained_var = 2 * fit.error_var
    if folds:
        squares = (magnitudes - unseen)[~np.isnan(unseen) & ~fit.outliers] ** 2
        explained_var = np.sum((matrix @ fit.covariance) * matrix.conj()).real / len(matrix)
        unexplained_var = max(unexplained_var, 2 * squares.mean() - explained_var)
    return DeviceFit(
        coefficients=fit.coefficients,
        covariance=fit.covariance,
        unseen=unseen.astype(complex),
        unexplained_var=unexplained_var,
        outliers=fit.outliers,
        floor=fit.floor,
    )
