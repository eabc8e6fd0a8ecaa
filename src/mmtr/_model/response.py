"""The response, and the weighted normal problem that stands for it near a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mmtr._utils.typing import Array, Index

from .families import Family, Newton
from .rows import Rows

# A saturated row keeps this much curvature, so that its working response is finite.
_LEAST_CURVATURE = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """y, its weights and its offset, each of shape (N,), and its law.

    Fits divide the rows' weights by `unit`. Outside the normal law, tau2 is then
    1 / unit, and a covariance relative to tau2 means the same for rare events as for
    large counts.
    """

    y: Array
    weights: Array
    offset: Array
    family: Family
    unit: float = 1.0

    @property
    def is_normal(self) -> bool:
        return self.family.is_normal

    @property
    def known_tau2(self) -> float | None:
        return None if self.is_normal else 1 / self.unit

    def least_nll(self, family: Family) -> float:
        """That of its own family, at any dispersion."""
        if family == self.family:
            return self._own_least_nll
        return family.least_nll(self.y, self.weights)

    @cached_property
    def _own_least_nll(self) -> float:
        return self.family.least_nll(self.y, self.weights)

    @cached_property
    def _relative_weights(self) -> Array:
        return self.weights / self.unit

    def deviances(self, predictor: Array, family: Family | None = None) -> Array:
        """Each row's (N,), times its weight, where eta is the offset plus this (N,)."""
        eta = self.offset + predictor
        return self.weights * (family or self.family).deviance(self.y, eta)

    def losses(
        self, predictor: Array, variances: Array | float, family: Family
    ) -> Array:
        """Likewise, of predicting y from a normal predictor. A perfect one has 0."""
        mean = family.averaged_mean(self.offset + predictor, np.asarray(variances))
        return self.weights * (family.loss(self.y, mean) - family.loss(self.y, self.y))

    def working_rows(
        self, rows: Rows, predictor: Array | float = 0.0, newton: Newton | None = None
    ) -> Rows:
        """The rows with the working response, less the offset, and its weights.

        Least squares on them is one Newton step from eta = offset + predictor (N,), as
        in iteratively reweighted least squares (Nelder and Wedderburn 1972). `newton`
        has the family's derivatives there, if they are at hand.
        """
        newton = newton or self.family.newton(self.y, self.offset + predictor)
        curvature = np.maximum(newton.curvature, _LEAST_CURVATURE)
        y = predictor + newton.score / curvature
        rows = replace(rows, y=y, known_tau2=self.known_tau2)
        return rows.weighted(self._relative_weights * curvature)

    def normalized(self) -> Self:
        """With the unit at the mean weight of a row, where eta is the offset."""
        curvature = self.family.newton(self.y, self.offset).curvature
        return replace(self, unit=float(np.mean(self.weights * curvature)))

    def is_constant_within(self, rows: Rows) -> bool:
        """Whether groups have several rows, but only one value of y each."""
        firsts = self.y[rows.starts[:-1]][rows.group_of_row]
        return rows.n_groups < rows.n_obs and bool((self.y == firsts).all())

    def subset(self, rows: Index) -> Self:
        return replace(
            self, y=self.y[rows], weights=self.weights[rows], offset=self.offset[rows]
        )
