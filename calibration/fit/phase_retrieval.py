"""One device's coefficients `w` from magnitudes alone: `y = sqrt(|A w|^2 + floor) + error`.

The problem has false minima, so many starts are searched at once by relaxed averaged alternating
reflections (RAAR), and the best is refined. Nothing is tuned by hand: the ridge follows from the evidence,
and the size, the tails and the level dependence of the error from the likelihood of the residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize
from scipy.special import gammaln

from ...common.arrays import Bools, Complexes, Floats
from .pattern_model import Matrix

_TAILS = np.array([2.0, 4.0, 10.0, 100.0])  # Student's degrees of freedom; 100 is as good as Gaussian
_SHARES = np.array([0.0, 0.5, 0.9, 0.99])  # of the error's variance that grows with the power
_LEAST_VARIANCE = 1e-12
_OUTLIER_SCALES = 6.0
_FLOOR_SIGMAS = 2.5  # a floor is kept only if it stands this far above zero


@dataclass(frozen=True, eq=False)
class Retrieved:
    coefficients: Complexes  # (P,)
    covariance: Complexes  # (P, P): E[e e^H], with the common phase left out
    floor: float  # power that no pattern changes
    error_var: float  # of a magnitude, leaving the outliers aside
    outliers: Bools  # (M,)

    def magnitudes(self, matrix: Matrix) -> Floats:
        return np.asarray(np.sqrt(np.abs(matrix @ self.coefficients) ** 2 + self.floor))


@dataclass(frozen=True, eq=False)
class _Model:
    """What is assumed about the errors and the coefficients, for magnitudes of unit mean square."""

    variance: Floats  # (M,): the square of Student's scale
    tails: float
    precision: Floats  # (P,): of the real and of the imaginary part of each coefficient

    def cost(self, residuals: Floats, coefficients: Complexes) -> Floats:
        """The negative log posterior of each column."""
        misfit = np.log1p(residuals**2 / (self.tails * self.variance[:, None])).sum(axis=0)
        return np.asarray(((self.tails + 1) * misfit + self.precision @ np.abs(coefficients) ** 2) / 2)

    def weights(self, residuals: Floats) -> Floats:
        return (self.tails + 1) / (self.tails * self.variance + residuals**2)


def retrieve(
    matrix: Matrix, magnitudes: Floats, rng: np.random.Generator, guesses: Sequence[Complexes] = ()
) -> Retrieved:
    """Fit `magnitudes`, (M,). The first column of `matrix`, (M, P), is all ones, and the rest are centred."""
    unit = float(np.sqrt(np.mean(magnitudes**2)))
    y = magnitudes / unit
    count = matrix.shape[1]
    model = _Model(
        np.full(len(y), (0.1 * np.median(y[y > 0])) ** 2), 2.0, np.r_[1.0, np.full(count - 1, count)]
    )
    found = np.column_stack([_search(matrix, y, model, np.ones(len(y)), rng), *(g / unit for g in guesses)])
    start = found[:, np.argmin(model.cost(y[:, None] - np.abs(matrix @ found), found))]
    fit, model = _refine(matrix, y, start, model)

    # Now that the outliers and the ridge are known, another minimum may turn out to be the better one.
    bare = np.sqrt(np.maximum(y**2 - fit.floor, 0))
    weights = model.weights(y - fit.magnitudes(matrix))
    found = np.column_stack([fit.coefficients, _search(matrix, bare, model, weights * model.variance, rng)])
    costs = model.cost(y[:, None] - np.sqrt(np.abs(matrix @ found) ** 2 + fit.floor), found)
    if costs.min() < costs[0] - 0.5:
        fit, model = _refine(matrix, y, found[:, np.argmin(costs)], model)
    return replace(
        fit,
        coefficients=fit.coefficients * unit,
        covariance=fit.covariance * unit**2,
        floor=fit.floor * unit**2,
        error_var=fit.error_var * unit**2,
    )


def _times(matrix: Matrix, vectors: Complexes) -> Complexes:
    """`matrix @ vectors`, without the complex copy that NumPy makes of a real matrix."""
    if np.iscomplexobj(matrix):
        return np.asarray(matrix @ vectors)
    pairs = np.ascontiguousarray(vectors).reshape(len(vectors), -1).view(matrix.dtype)
    return np.asarray((matrix @ pairs).view(vectors.dtype).reshape(len(matrix), *vectors.shape[1:]))


def _search(matrix: Matrix, y: Floats, model: _Model, trust: Floats, rng: np.random.Generator) -> Complexes:
    """Local minima, (P, starts). Row m counts with the weight `trust[m] / model.variance[m]`."""
    starts = int(np.clip(2e6 / matrix.size, 6, 32))
    root = np.sqrt(trust / model.variance)[:, None]
    single = np.complex64 if np.iscomplexobj(matrix) else np.float32
    weighted = root * matrix
    normal = weighted.conj().T @ weighted + np.diag(model.precision)
    inverse = cho_solve(cho_factor(normal), weighted.conj().T)
    forward, backward = weighted.astype(single), np.ascontiguousarray(inverse, dtype=single)

    # Half of the starts do not believe the largest readings, which would otherwise rule the fit.
    caps = np.where(np.arange(starts) % 2, 3 * np.median(y), np.inf)
    target = (root * np.minimum(y[:, None], caps)).astype(np.float32)
    # A strong direct path keeps all phases close together, and a weak one scatters them.
    phases = np.geomspace(0.1, 4, starts) * rng.standard_normal(target.shape)
    point = (target * np.exp(1j * phases)).astype(np.complex64)
    for relaxation in np.linspace(1, 0.7, 150).tolist():
        sized = point * (target / (np.abs(point) + 1e-12))
        mirrored = _times(forward, _times(backward, 2 * sized - point))
        point = relaxation * (mirrored + point - sized) + (1 - relaxation) * sized

    # Settle by plain projections, each reading's pull limited as in Huber's loss.
    point = _times(forward, _times(backward, sized))
    target = (root * y[:, None]).astype(np.float32)
    for step in range(40):
        size = np.abs(point) + 1e-12
        if step % 10 == 0:
            reach = 3 * np.median(np.abs(target - size), axis=0)
        found = _times(backward, point * (1 + np.clip(target - size, -reach, reach) / size))
        point = _times(forward, found)
    return found.astype(np.complex128)


def _refine(matrix: Matrix, y: Floats, start: Complexes, model: _Model) -> tuple[Retrieved, _Model]:
    """Alternate between the model and the fit. The unknowns are `[Re w, Im w, sqrt(floor)]`."""
    count = len(start)
    unknowns = np.r_[start.real, start.imag, 0.5 * np.quantile(y, 0.02)]
    for round_ in range(10):
        previous = model
        whitener, model = _learn(matrix, y, unknowns, model)
        unknowns = _descend(matrix, y, unknowns, model, whitener)
        change = np.abs(np.log(model.variance / previous.variance)).mean()
        if round_ and change < 0.1:
            break
    # The floor is the square of the last unknown, so its relative error is twice as large.
    if abs(unknowns[-1]) < 2 * _FLOOR_SIGMAS * np.linalg.norm(whitener[-1]):
        unknowns[-1] = 0
        whitener = _whitener(_linearise(matrix, y, unknowns, model)[0], model)
        unknowns = _descend(matrix, y, unknowns, model, whitener)
    coefficients = _coefficients(unknowns)
    errors = whitener[:count] + 1j * whitener[count:-1]
    turn = 1j * coefficients / np.linalg.norm(coefficients)
    errors -= np.outer(turn, (turn.conj() @ errors).real)
    squares = (y - _evaluate(matrix, unknowns)[1]) ** 2
    outliers = squares > _OUTLIER_SCALES**2 * model.variance
    spare = np.count_nonzero(~outliers) - np.sum(1 - _precision(model) * np.sum(whitener**2, axis=1))
    error_var = squares[~outliers].sum() / max(spare, 1)
    return Retrieved(coefficients, errors @ errors.conj().T, unknowns[-1] ** 2, error_var, outliers), model


def _coefficients(unknowns: Floats) -> Complexes:
    real, imaginary = unknowns[:-1].reshape(2, -1)
    return np.asarray(real + 1j * imaginary)


def _precision(model: _Model) -> Floats:
    return np.concatenate([model.precision, model.precision, [1.0]])


def _evaluate(matrix: Matrix, unknowns: Floats) -> tuple[Complexes, Floats]:
    gains = _times(matrix, _coefficients(unknowns))
    return gains, np.sqrt(np.abs(gains) ** 2 + unknowns[-1] ** 2 + 1e-30)


def _linearise(matrix: Matrix, y: Floats, unknowns: Floats, model: _Model) -> tuple[Floats, Floats]:
    """The Jacobian of the magnitudes, each row scaled by the root of its weight; and the magnitudes."""
    gains, fitted = _evaluate(matrix, unknowns)
    scale = np.sqrt(model.weights(y - fitted)) / fitted
    turned = (scale * gains.conj())[:, None] * matrix
    return np.column_stack([turned.real, -turned.imag, scale * unknowns[-1]]), fitted


def _whitener(jacobian: Floats, model: _Model) -> Floats:
    """`W` such that `W W^T` is the posterior covariance."""
    normal = jacobian.T @ jacobian
    normal += np.diag(_precision(model) + 1e-12 * normal.diagonal())
    return np.asarray(dtrtri(cholesky(normal))[0])


def _learn(matrix: Matrix, y: Floats, unknowns: Floats, model: _Model) -> tuple[Floats, _Model]:
    """The model that best explains the present fit, and a whitener for it."""
    jacobian, fitted = _linearise(matrix, y, unknowns, model)
    whitener = _whitener(jacobian, model)
    leverage = np.sum((jacobian @ whitener) ** 2, axis=1)
    # A fit bends towards its own readings, so residuals understate the errors by this factor.
    squares = (y - fitted) ** 2 / np.maximum(1 - leverage, 1e-3) + _LEAST_VARIANCE
    variance, tails = _error_model(squares, fitted**2)

    # MacKay's update: the number of well-determined coefficients over their energy.
    determined = 1 - _precision(model) * np.sum(whitener**2, axis=1)
    well = determined[:-1].reshape(2, -1)[:, 1:].sum()
    energy = np.sum(np.abs(_coefficients(unknowns)[1:]) ** 2)
    precision = np.r_[1.0, np.full(len(model.precision) - 1, (well + 0.1) / (energy + _LEAST_VARIANCE))]
    return whitener, _Model(variance, tails, precision)


def _error_model(squares: Floats, powers: Floats) -> tuple[Floats, float]:
    """The likeliest Student's t for these squared errors: its squared scale in each row, and its tails."""
    tails = _TAILS[:, None, None]
    shapes = 1 - _SHARES[:, None] + _SHARES[:, None] * powers / powers.mean()
    ratios = squares / shapes
    level = 2 * np.median(ratios, axis=-1, keepdims=True)
    for _ in range(8):
        weights = 1 / (tails + ratios / level)
        level = np.sum(weights * ratios, axis=-1, keepdims=True) / weights.sum(axis=-1, keepdims=True)
    density = gammaln((tails + 1) / 2) - gammaln(tails / 2) - np.log(tails * level * shapes) / 2
    likelihood = np.sum(density - (tails + 1) / 2 * np.log1p(ratios / (tails * level)), axis=-1)
    best = np.unravel_index(np.argmax(likelihood), likelihood.shape)
    return (level * shapes)[best], float(_TAILS[best[0]])


def _descend(matrix: Matrix, y: Floats, start: Floats, model: _Model, whitener: Floats) -> Floats:
    """Minimise the cost in coordinates where it is nearly round, so that few steps are needed."""
    precision = _precision(model)

    def cost(step: Floats) -> tuple[float, Floats]:
        unknowns = start + whitener @ step
        gains, fitted = _evaluate(matrix, unknowns)
        residuals = y - fitted
        pull = model.weights(residuals) * residuals / fitted
        back = _times(matrix.T, pull * gains.conj())
        gradient = precision * unknowns - np.concatenate([back.real, -back.imag, [pull.sum() * unknowns[-1]]])
        value = model.cost(residuals[:, None], _coefficients(unknowns)[:, None])[0] + unknowns[-1] ** 2 / 2
        return value, whitener.T @ gradient

    options = {"maxiter": 50, "gtol": 0.01, "ftol": 0}
    step = minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options).x
    return np.asarray(start + whitener @ step)
