"""The response of a Laplace fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mmtr._utils.typing import Array, Index

from .families import Family, Gaussian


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
        return isinstance(self.family, Gaussian)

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

    def normalized(self) -> Self:
        """With the unit at the mean weight of a row, where eta is the offset."""
        curvature = self.family.newton(self.y, self.offset).curvature
        return replace(self, unit=float(np.mean(self.weights * curvature)))

    def subset(self, rows: Index) -> Self:
        return replace(
            self, y=self.y[rows], weights=self.weights[rows], offset=self.offset[rows]
        )
