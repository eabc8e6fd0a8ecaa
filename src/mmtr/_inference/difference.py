"""The difference between two fits, whose units may be the same, others, or both.

A unit leaves both fits at once. With equal designs, that gives the paired t test of the
groups' own estimates, or Welch's test if no group is in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmtr._utils.typing import Array, Index

from .jackknife import Coefficients, Estimates, Jackknife, Moves


@dataclass(frozen=True, eq=False, kw_only=True)
class Difference(Jackknife):
    """The jackknife of the last fit's estimates less the first's.

    Attributes
    ----------
    weight : the last fit's share of the variance, on average over all estimates. One
        estimate's own would be too noisy, and tied to the statistic that is tested.
    """

    first: Moves
    last: Moves
    weight: float

    @classmethod
    def of(cls, first: Moves, last: Moves) -> Self:
        totals = first.variance + last.variance
        shares = last.variance[totals > 0] / totals[totals > 0]
        weight = float(shares.mean()) if len(shares) else 0.5
        return cls(first=first, last=last, weight=weight)

    @property
    def errors(self) -> Array:
        return self.last.errors - self.first.errors

    @property
    def dof(self) -> Array:
        """Welch and Satterthwaite's if the units differ, or else the fewer."""
        first = self.first
        last = self.last
        if (first.has_rows & last.has_rows).any():
            return np.minimum(first.dof, last.dof)
        total = self.variance
        share = last.variance / np.where(total > 0, total, 1)
        return 1 / (share**2 / last.dof + (1 - share) ** 2 / first.dof)

    @property
    def largest_loss(self) -> Array:
        return np.maximum(self.first.largest_loss, self.last.largest_loss)

    @property
    def shares(self) -> Array:
        return self.weight * self.last.shares + (1 - self.weight) * self.first.shares

    @property
    def strata(self) -> Index:
        """The units of the smaller fit are a set, unless most units are in both."""
        has_rows = np.array([self.first.has_rows, self.last.has_rows])
        if has_rows.all(axis=0).mean() >= 0.5:
            return super().strata
        return has_rows[has_rows.sum(axis=1).argmin()].astype(np.intp)

    def parts(self, values: Array) -> Array:
        """They are measured from the estimate that both fits would share."""
        last = self.last.parts(self.weight * values)
        return last - self.first.parts((self.weight - 1) * values)

    def pooled(self) -> Self:
        return replace(self, first=self.first.pooled(), last=self.last.pooled())

    def take(self, columns: Index) -> Self:
        return replace(
            self, first=self.first.take(columns), last=self.last.take(columns)
        )

    def beside(self, others: Sequence[Self]) -> Self:
        return self.of(
            first=self.first.beside([own.first for own in others]),
            last=self.last.beside([own.last for own in others]),
        )


def difference(first: Coefficients, last: Coefficients) -> Estimates:
    """The last less the first, of k coefficients each."""
    is_determined = first.is_determined & last.is_determined
    root = None
    if first.root is not None and last.root is not None:
        root = np.hstack([first.root, last.root])
    return Estimates(
        values=np.where(is_determined, last.values - first.values, 0),
        is_determined=is_determined,
        jackknives=list(map(Difference.of, first.jackknives, last.jackknives)),
        row_variance=first.row_variance + last.row_variance,
        root=root,
    )
