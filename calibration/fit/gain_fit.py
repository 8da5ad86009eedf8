"""The channel from complex gains `h`, (M,), under arbitrary patterns, by ridge regression.

    w = C A^H h,    C = (A^H A + diag(ridge))^-1,    leverage = diag(A C A^H)

A is the matrix of a `PatternModel`. The covariance of `w` is C times the variance of a reading, and a reading
that is left out of the fit misses by its residual over `1 - leverage`.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...common.arrays import Bools, Complexes, Floats, States
from ..csi import Csi
from .pattern_fit import DeviceFit, fit_patterns
from .pattern_model import Matrix

_LEAST_FREEDOM = 8  # readings beyond the unknowns; with fewer, the size of the errors is too vague to act on
_FALSE_ALARMS = 0.01  # good readings that are expected to be dropped from a table
_MOST_LEVERAGE = 1 - 1e-6  # a reading that alone decides a coefficient fits exactly, so nothing can check it
_MOST_LEVERAGE_DROPPED = 0.9  # in all, in one step: below 1, the other readings still determine the fit
_ROUNDING = 1e-12  # of the power: an error this small is arithmetic, and no outlier
_RIDGE_ROUNDS, _RIDGE_SETTLED = 4, 0.1  # a change of 10% in the ridge hardly moves the fit
_LEAST_DETERMINED = 0.1  # keeps the ridge above zero


def fit_gains(
    patterns: States, gains: Complexes, states: Complexes, *, devices: tuple[str, ...] | None = None
) -> Csi:
    """Fit `h`, (M, K) and NaN where not measured, under patterns of states, (M, N)."""
    csi = fit_patterns(patterns, gains, states, _fit_device, coherent=True, devices=devices)
    return replace(csi, provenance={"method": "least-squares", **csi.provenance})


def _solve(matrix: Matrix, gains: Complexes, kept: Bools, ridge: float) -> tuple[Complexes, Matrix, Floats]:
    """`w`, C and the leverage, from the rows that are kept. The mean gain has no ridge."""
    rows = matrix[kept]
    normal = rows.conj().T @ rows + np.diag(np.r_[0, np.full(matrix.shape[1] - 1, ridge)])
    inverse = cho_solve(cho_factor(normal), np.eye(len(normal)))
    leverage = np.einsum("mp,mp->m", matrix @ inverse, matrix.conj()).real
    return inverse @ (rows.conj().T @ gains[kept]), inverse, leverage


def _fit_device(matrix: Matrix, gains: Complexes) -> DeviceFit:
    kept = _without_outliers(matrix, gains)
    coefficients, inverse, leverage = _solve(matrix, gains, kept, 0)
    checkable = kept & (leverage < _MOST_LEVERAGE)
    freedom = np.count_nonzero(kept) - matrix.shape[1]
    squares = np.abs(gains - matrix @ coefficients) ** 2
    variance = float(squares[kept].sum() / freedom) if freedom else np.nan
    if freedom > _LEAST_FREEDOM and variance > 0:
        # Patterns that are much alike magnify noise. MacKay's evidence update says how far to shrink.
        ridge = variance / np.mean(np.abs(coefficients[1:]) ** 2)
        for _ in range(_RIDGE_ROUNDS):
            coefficients, inverse, leverage = _solve(matrix, gains, kept, ridge)
            determined = matrix.shape[1] - 1 - ridge * inverse.diagonal()[1:].real.sum()
            energy = np.sum(np.abs(coefficients[1:]) ** 2)
            used, ridge = ridge, variance * (determined + _LEAST_DETERMINED) / energy
            if abs(ridge - used) < _RIDGE_SETTLED * used:
                break
    fitted = matrix @ coefficients
    unseen = np.where(kept, np.nan, fitted)  # a dropped reading was left out already
    unseen[checkable] = gains[checkable] - (gains - fitted)[checkable] / (1 - leverage[checkable])
    return DeviceFit(
        coefficients=coefficients,
        covariance=np.asarray(variance * inverse, dtype=complex),
        unseen=unseen,
        unexplained_var=variance,
        outliers=~kept,
    )


def _without_outliers(matrix: Matrix, gains: Complexes) -> Bools:
    """The readings to keep, (M,): those whose studentised residual is not beyond chance."""
    kept = np.ones(len(gains), dtype=bool)
    while (freedom := np.count_nonzero(kept) - matrix.shape[1]) > _LEAST_FREEDOM:
        coefficients, _, leverage = _solve(matrix, gains, kept, 0)
        squares = np.abs(gains - matrix @ coefficients) ** 2
        checkable = kept & (leverage < _MOST_LEVERAGE)
        studentised = np.divide(squares, 1 - leverage, out=np.zeros(len(gains)), where=checkable)
        # The squares are exponential, with a median of log(2) times their mean.
        variance = np.median(studentised[checkable]) / np.log(2)
        variance = max(variance, _ROUNDING * np.mean(np.abs(gains) ** 2))
        # The tail of Fisher's F(2, freedom), since `variance` is itself an estimate, worth half of the rows.
        limit = variance * freedom / 2 * ((len(gains) / _FALSE_ALARMS) ** (2 / freedom) - 1)
        if studentised.max() <= limit:
            break
        # Only the worst go at once: they raise the others' residuals, and may not be spared together.
        count = np.count_nonzero(studentised > max(limit, studentised.max() / 2))
        worst = np.argsort(-studentised)[:count]
        can_go = np.count_nonzero(np.cumsum(leverage[worst]) < _MOST_LEVERAGE_DROPPED)
        kept[worst[: max(1, can_go)]] = False
    return kept
