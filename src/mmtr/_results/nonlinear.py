"""The nonlinear part of a fit, and the slopes that sum it up."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmtr._model.block import Block
from mmtr._model.errors import CoefficientErrors
from mmtr._model.estimate import Estimate
from mmtr._model.kernel import Kernel
from mmtr._utils.typing import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearPart:
    """How the mean departs from the plane of its mean slopes, in the caller's units.

    It is a function of the centred X, of P entries.

    Attributes
    ----------
    coef : (L,), that of the kernel's features.
    mean_slopes : (P,), those features' part of B.
    importance : (P,), the root mean square slope of the whole mean.
    slope_variances : (P,), those of the errors of the whole B, over tau2.
    origin : (L,), each feature's own plane where X is 0.
    """

    kernel: Kernel
    coef: Array
    mean_slopes: Array
    importance: Array
    slope_variances: Array
    origin: Array

    @classmethod
    def of(cls, estimate: Estimate, *, weights: Array, centre: Array) -> Self | None:
        """Over its rows, with these weights (N,). `centre` (P,) is the caller's X's."""
        if (kernel := estimate.kernel) is None:
            return None
        rows = estimate.residuals
        coef = estimate.a[-len(kernel.root) :]
        by_feature, squares = rows.sum(
            _slope_sums,
            weights / weights.sum(),
            kernel=kernel,
            coef=coef,
            b=estimate.b,
            centre=rows.centre,
        )
        unit = estimate.b_unit
        return cls(
            kernel=replace(kernel, metric=kernel.metric.scaled(unit)),
            coef=coef,
            mean_slopes=coef @ by_feature * unit,
            importance=np.sqrt(squares) * unit,
            slope_variances=_slope_variances(estimate.errors, by_feature) * unit**2,
            origin=-by_feature @ (unit * centre),
        )

    def departures(self, X: Array, features: Array) -> Array:
        """What it adds to that plane (m,), at a centred X (m, P) and its features."""
        return features @ self.coef - X @ self.mean_slopes

    def slopes(self, block: Block, centre: Array) -> Array:
        """What it adds to the mean slopes: (m, P)."""
        return self.kernel.slopes(block.centred(centre), self.coef) - self.mean_slopes


def _slope_sums(
    block: Block, shares: Array, *, kernel: Kernel, coef: Array, b: Array, centre: Array
) -> tuple[Array, Array]:
    """Of each feature's slopes (L, P), and of the squares of the mean's (P,)."""
    X = block.centred(centre)
    squares = shares @ np.square(b + kernel.slopes(X, coef))
    return kernel.summed_slopes(X, shares), squares


def _slope_variances(errors: CoefficientErrors, by_feature: Array) -> Array:
    """(P,). The features' coefficients are the last of the errors' free ones."""
    free, of_b = np.split(errors.root, [errors.n_free])
    moves = by_feature.T @ free[-len(by_feature) :]
    variances = np.square(moves).sum(axis=1)
    variances[errors.columns] += errors.variances()[errors.n_free :]
    variances[errors.columns] += 2 * (moves[errors.columns] * of_b).sum(axis=1)
    return np.maximum(variances, 0)
