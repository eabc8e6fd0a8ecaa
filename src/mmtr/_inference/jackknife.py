"""From how estimates move when units are left out, to their errors and p-values.

This is the cluster jackknife (MacKinnon, Nielsen and Webb 2023). Crossed factors add up
as in two-way clustering (Cameron, Gelbach and Miller 2011).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy.special import stdtr

from mmtr._utils.typing import Array, Index, Mask

# A unit alone determines a coefficient if less of its information is outside the unit.
ALONE = 1e-6


class Jackknife(ABC):
    """What leaving out each of n units says of k estimates."""

    @property
    @abstractmethod
    def errors(self) -> Array:
        """A root (n, k) of their covariance."""

    @property
    def variance(self) -> Array:
        """Of shape (k,)."""
        return np.square(self.errors).sum(axis=0)

    @property
    @abstractmethod
    def dof(self) -> Array:
        """The degrees of freedom (k,) of that variance."""

    @property
    @abstractmethod
    def largest_loss(self) -> Array:
        """The most (k,) of its precision that an estimate loses with one unit."""

    @property
    @abstractmethod
    def shares(self) -> Array:
        """How much (n, k) each unit counts in each estimate. A column adds up to 1."""

    @property
    def strata(self) -> Index:
        """Each unit's set (n,), if the estimates compare sets of units; else 0."""
        return np.zeros(len(self.shares), dtype=np.intp)

    @abstractmethod
    def parts(self, values: Array) -> Array:
        """Each unit's part (n, k) of the values (k,). Its mean is 0 if theirs is."""

    @abstractmethod
    def pooled(self) -> Self:
        """With one share for a unit in all estimates, so that their parts can mix."""

    @abstractmethod
    def take(self, columns: Index) -> Self:
        """That of some of the estimates."""

    @abstractmethod
    def beside(self, others: Sequence[Self]) -> Self:
        """That of these estimates and then of the others, which have the same units."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Moves(Jackknife):
    """The jackknife of one fit.

    Attributes
    ----------
    steps : (n, k), each estimate less the one without that unit.
    losses : (n, k), the share of its precision that goes with the unit; 1 for all.
    has_rows : (n,), whether the unit is in the fit. If not, its steps and losses are 0.
    """

    steps: Array
    losses: Array
    has_rows: Mask

    @property
    def errors(self) -> Array:
        return math.sqrt(1 - 1 / self.has_rows.sum()) * self.steps

    @property
    def dof(self) -> Array:
        """One less than the effective number of units: n - 1 if they are alike."""
        squares = np.square(self.shares).sum(axis=0)
        return np.maximum(1 / np.where(squares > 0, squares, 1) - 1, 1)

    @property
    def largest_loss(self) -> Array:
        return self.losses.max(axis=0)

    @property
    def shares(self) -> Array:
        totals = self.losses.sum(axis=0)
        return self.losses / np.where(totals > 0, totals, 1)

    def parts(self, values: Array) -> Array:
        """Where units have equal designs, a part is the unit's own estimate over n."""
        shares = self.shares
        deviations = (1 - shares) * self.steps
        return deviations + shares * (values - deviations.sum(axis=0))

    def pooled(self) -> Self:
        shares = self.shares.sum(axis=1, keepdims=True)
        return replace(self, losses=np.broadcast_to(shares, self.losses.shape))

    def take(self, columns: Index) -> Self:
        return replace(
            self, steps=self.steps[:, columns], losses=self.losses[:, columns]
        )

    def beside(self, others: Sequence[Self]) -> Self:
        return replace(
            self,
            steps=np.hstack([own.steps for own in (self, *others)]),
            losses=np.hstack([own.losses for own in (self, *others)]),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    """k coefficients, with a jackknife over the groups and over each crossed factor.

    Attributes
    ----------
    values : (k,), 0 where not `is_determined`.
    is_determined : (k,), whether the data tell a coefficient from the others.
    jackknives : that of the groups, and then of each crossed factor.
    row_variance : (k,), the jackknife's over single rows, which every factor's counts.
        It is 0 if there is no crossed factor.
    root : (k, rank), of the covariance that the values would have for independent rows.
        None if they come from separate fits.
    """

    values: Array
    is_determined: Mask
    jackknives: Sequence[Jackknife]
    row_variance: Array
    root: Array | None = None

    @cached_property
    def is_tested(self) -> Mask:
        """Whether it is still determined without any one unit: (k,)."""
        losses = np.max([own.largest_loss for own in self.jackknives], axis=0)
        return self.is_determined & (losses < 1 - ALONE)

    @cached_property
    def std(self) -> Array:
        """Of shape (k,); infinite where there is no test.

        Crossed factors' variances add up, with that of the rows counted once. The sum
        is never taken to be under one of its terms.
        """
        variances = np.array([own.variance for own in self.jackknives])
        total = variances.sum(axis=0) - (len(variances) - 1) * self.row_variance
        variance = np.maximum(total, variances.max(axis=0))
        return np.where(self.is_tested, np.sqrt(variance), np.inf)

    @cached_property
    def dof(self) -> Array:
        """The fewest (k,) that a factor has."""
        return np.min([own.dof for own in self.jackknives], axis=0)

    @cached_property
    def p_values(self) -> Array:
        """Two-sided, from Student's law: (k,)."""
        size = np.abs(self.values)
        std = np.maximum(self.std, np.finfo(float).eps * size)
        return 2 * stdtr(self.dof, -size / np.where(std > 0, std, 1))

    def take(self, columns: Index) -> Self:
        return replace(
            self,
            values=self.values[columns],
            is_determined=self.is_determined[columns],
            jackknives=[own.take(columns) for own in self.jackknives],
            row_variance=self.row_variance[columns],
            root=None if self.root is None else self.root[columns],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Coefficients(Estimates):
    """Estimates that are not differences."""

    jackknives: Sequence[Moves]


Kind = TypeVar("Kind", bound=Estimates)


def side_by_side(parts: list[Kind]) -> Kind:
    """Those of separate fits to the same units, as one."""
    factors = zip(*[part.jackknives for part in parts], strict=True)
    return replace(
        parts[0],
        values=np.concatenate([part.values for part in parts]),
        is_determined=np.concatenate([part.is_determined for part in parts]),
        jackknives=[first.beside(others) for first, *others in factors],
        row_variance=np.concatenate([part.row_variance for part in parts]),
        root=None,
    )
