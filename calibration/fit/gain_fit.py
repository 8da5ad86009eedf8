"""The channel from complex gains under arbitrary patterns, by least squares."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...common.arrays import Bools, Complexes, Floats, States
from ..csi import Csi
from .pattern_fit import DeviceFit, fit_patterns
from .pattern_model import Matrix

_LEAST_SPARE = 8  # readings beyond the unknowns, below which the size of the errors is too vague to act on
_FALSE_ALARMS = 0.01  # good readings that are expected to be dropped from a table


def fit_gains(
    patterns: States, gains: Complexes, states: Complexes, *, devices: tuple[str, ...] | None = None
) -> Csi:
    """Fit `h`, (M, K) and NaN where not measured, under patterns of states, (M, N)."""
    csi = fit_patterns(patterns, gains, states, _fit_device, coherent=True, devices=devices)
    return replace(csi, provenance={"method": "least-squares", **csi.provenance})


def _solve(matrix: Matrix, gains: Complexes, kept: Bools, ridge: float) -> tuple[Complexes, Matrix, Floats]:
    """The coefficients, their covariance over that of a reading, and each row's leverage."""
    rows = matrix[kept]
    normal = rows.conj().T @ rows + np.diag(np.r_[0, np.full(matrix.shape[1] - 1, ridge)])
    inverse = cho_solve(cho_factor(normal), np.eye(len(normal)))
    leverage = np.einsum("mp,mp->m", matrix @ inverse, matrix.conj()).real
    return inverse @ (rows.conj().T @ gains[kept]), inverse, leverage


def _fit_device(matrix: Matrix, gains: Complexes) -> DeviceFit:
    count = matrix.shape[1]
    kept = np.ones(len(gains), dtype=bool)
    while True:
        coefficients, inverse, leverage = _solve(matrix, gains, kept, 0)
        squares = np.abs(gains - matrix @ coefficients) ** 2
        spare = np.count_nonzero(kept) - count
        # A reading that alone decides a coefficient fits exactly, so nothing can check it.
        checkable = kept & (leverage < 1 - 1e-6)
        if spare <= _LEAST_SPARE:
            break
        scores = np.divide(squares, 1 - leverage, out=np.zeros(len(gains)), where=checkable)
        typical = max(np.median(scores[checkable]) / np.log(2), 1e-12 * np.mean(np.abs(gains) ** 2))
        # The tail of Fisher's F, because `typical` is itself an estimate (a median: worth half the rows).
        limit = typical * spare / 2 * ((len(gains) / _FALSE_ALARMS) ** (2 / spare) - 1)
        if scores.max() <= limit:
            break
        # Only the worst go at once: they raise the others' residuals, and may not be spared together.
        worst = np.argsort(-scores)[: np.count_nonzero(scores > max(limit, scores.max() / 2))]
        kept[worst[: max(1, np.count_nonzero(np.cumsum(leverage[worst]) < 0.9))]] = False

    variance = float(squares[kept].sum() / spare) if spare else np.nan
    signal = np.mean(np.abs(coefficients[1:]) ** 2)
    if spare > _LEAST_SPARE and variance > 0:
        # Patterns that are much alike magnify noise. The evidence says how far to shrink against it.
        ridge = variance / signal
        for _ in range(4):
            coefficients, inverse, leverage = _solve(matrix, gains, kept, ridge)
            determined = count - 1 - ridge * inverse.diagonal()[1:].real.sum()
            used, ridge = ridge, variance * (determined + 0.1) / np.sum(np.abs(coefficients[1:]) ** 2)
            if abs(ridge - used) < 0.1 * used:
                break
    fitted = matrix @ coefficients
    # The exact leave-one-out prediction of a linear fit. A dropped reading was left out already.
    unseen = np.where(kept, np.nan, fitted)
    unseen[checkable] = gains[checkable] - (gains - fitted)[checkable] / (1 - leverage[checkable])
    return DeviceFit(
        coefficients=coefficients,
        covariance=np.asarray(variance * inverse, dtype=complex),
        unseen=unseen,
        unexplained_var=variance,
        outliers=~kept,
    )
