"""A certified ceiling on `sum_k w_k gamma_k(c)` over all patterns: one pattern cannot suit every device.

Stack the real and imaginary parts of the K channels into h in R^2K. Each element adds to h a point of an
ellipse `{A_n x : |x| <= 1}`, and so does the fixed part. By Cauchy-Schwarz, for any positive `d`,

    sum_k w_k |h_k|^2  <=  (sum_n d_n) * lambda_max(W^(1/2) (sum_n A_n A_n^T / d_n) W^(1/2)).

The best `d` gives the dual of the semidefinite relaxation. A poor `d` only loosens the ceiling, so its
validity rests on one 2K x 2K eigenvalue and on no solver's tolerance. A step costs O(K^2 N).
"""

import numpy as np

from ...common.arrays import Complexes, Floats
from .patterns.controls import Controls

# A direction that the iteration has let fade must be able to grow back when the weights change.
_REVIVAL = 1e-4
_NEGLIGIBLE = 1e-12


def _stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def enclosing_ellipses(controls: Controls) -> Floats:
    """The `A_n`, (2K, 2, ellipses), whose sum of ellipses holds the channels of every pattern."""
    if controls.terms.ndim == 2:
        radii = np.column_stack([controls.fixed, controls.terms])
        return np.stack([_stacked(radii), _stacked(1j * radii)], axis=1)
    centres = controls.terms.mean(axis=2)
    fixed = _stacked(controls.fixed + centres.sum(axis=1))
    points = _stacked(controls.terms - centres[:, :, None]).transpose(1, 0, 2)  # (G, 2K, S)
    axes, lengths, coordinates = np.linalg.svd(points, full_matrices=False)
    used = lengths > _NEGLIGIBLE * lengths[:, :1]
    # A table's states lie in one plane. A learnt response can leave it, and takes an ellipse per plane.
    ellipses = [np.stack([fixed, np.zeros_like(fixed)], axis=1)[:, :, None]]
    for first in range(0, int(used.sum(axis=1).max(initial=0)), 2):
        plane = slice(first, first + 2)
        reach = np.linalg.norm(coordinates[:, plane] * used[:, plane, None], axis=1).max(axis=1)
        scaled = axes[:, :, plane] * (lengths[:, plane] * reach[:, None])[:, None, :]
        ellipses.append(np.pad(scaled.transpose(1, 2, 0), [(0, 0), (0, 2 - scaled.shape[2]), (0, 0)]))
    if controls.pairs is not None:
        # Each pair is granted a disc of its own, as if its product could be chosen freely.
        radii = controls.pairs.gains * np.abs(controls.pairs.values).max() ** 2
        ellipses.append(np.stack([_stacked(radii), _stacked(1j * radii)], axis=1))
    return np.concatenate(ellipses, axis=2)


class JointGain:
    """The relaxation for one channel. Each call starts from where the last one ended."""

    def __init__(self, controls: Controls, scale: Floats) -> None:
        """Device k's gain is multiplied by `scale[k]`, so that the weights can be of one size."""
        ellipses = enclosing_ellipses(controls) * np.sqrt(np.tile(scale, 2))[:, None, None]
        self._axes = ellipses.reshape(len(ellipses), -1)
        self._moments = np.eye(len(ellipses))

    def gains(self, weights: Floats, steps: int) -> Floats:
        """Scaled gains, (K,), within the relaxation. With more steps, `weights @ gains` nears its maximum."""
        self._moments += _REVIVAL * np.eye(len(self._moments))
        for _ in range(steps):
            metric = self._metric(weights)
            shape, _ = self._shape(metric)
            self._moments = shape @ metric @ shape
        return np.asarray(np.diag(self._moments).reshape(2, -1).sum(axis=0))

    def ceiling(self, weights: Floats) -> float:
        """No pattern's weighted sum of scaled gains is above this. Tightest after `gains(weights, ...)`."""
        shape, total = self._shape(self._metric(weights))
        root = np.sqrt(np.concatenate([weights, weights]))
        return total * float(np.linalg.eigvalsh(root[:, None] * shape * root)[-1])

    def _metric(self, weights: Floats) -> Floats:
        both = np.concatenate([weights, weights])
        both = both / both.max() if both.any() else np.ones_like(both)
        return np.asarray(both[:, None] * self._moments * both)

    def _shape(self, metric: Floats) -> tuple[Floats, float]:
        """`sum_n A_n A_n^T / d_n` and `sum_n d_n`, where `d_n` is the size of `A_n` under the metric."""
        squares = np.einsum("ij,ij->j", metric @ self._axes, self._axes).reshape(2, -1).sum(axis=0)
        sizes = np.sqrt(np.maximum(squares, _NEGLIGIBLE * squares.max()))
        return (self._axes / np.concatenate([sizes, sizes])) @ self._axes.T, float(sizes.sum())
