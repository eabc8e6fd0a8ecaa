"""M, the conditional precision of the L crossed levels: solves, and parts of inv(M)."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from mmtr._utils.typing import Array, Index

from .crosstab import Crosstab


class Downdate(NamedTuple):
    """The sum over a crosstab's segments of U_i V_i', for U and V of (cells, R)."""

    crosstab: Crosstab
    U: Array
    V: Array


class LevelPrecision(ABC):
    """M is I + S'S less some downdates, for the design S (N, L) of the levels."""

    logdet: float

    @abstractmethod
    def solve(self, A: Array) -> Array:
        """inv(M) @ A, for A of shape (L, c)."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """The diagonal (L,) of inv(M)."""

    @abstractmethod
    def covariances(self, levels: Index) -> Array:
        """The blocks (N, F, F) of inv(M), for each row's levels (N, F)."""

    @abstractmethod
    def solved_cells(self) -> list[Array]:
        """For each downdate, inv(M) V_i at segment i's own cells: (cells, R)."""


class Full(LevelPrecision):
    """Any M, from S'S (L, L), which is overwritten."""

    def __init__(self, squares: Array, downdates: list[Downdate]) -> None:
        M = squares
        M.flat[:: len(M) + 1] += 1
        for crosstab, U, V in downdates:
            crosstab.subtract_products(M, U, V)
        self._downdates = downdates
        self._cholesky = _Cholesky(M)
        self.logdet = self._cholesky.logdet

    def solve(self, A: Array) -> Array:
        return self._cholesky.solve(A)

    @property
    def variances(self) -> Array:
        return self._cholesky.inverse.diagonal()

    def covariances(self, levels: Index) -> Array:
        return self._cholesky.inverse[levels[:, :, None], levels[:, None]]

    def solved_cells(self) -> list[Array]:
        inverse = self._cholesky.inverse
        return [crosstab.apply(inverse, V) for crosstab, _, V in self._downdates]


class NearlyDiagonal(LevelPrecision):
    """The M of one factor that has more levels than the n groups have effects.

    Then D = I + S'S is diagonal, and M = D - U inv(P) U' for the block-diagonal
    precision P of those effects. So the levels are eliminated first, which leaves
    C = P - U' inv(D) U of order n R, and no L x L matrix is made.

    Parameters
    ----------
    squares : (L,), the diagonal of S'S.
    downdate : that of the groups, in which V_i = U_i inv(P_i).
    precisions : (n, R, R), the blocks of P.
    """

    def __init__(self, squares: Array, downdate: Downdate, precisions: Array) -> None:
        n, R, _ = precisions.shape
        self._shape = downdate.U.shape
        self._d = 1 + squares
        self._cells, self._order = downdate.crosstab.transposed(R)
        U = downdate.U.reshape(-1, 1)[self._order]
        # The cells of inv(D) U.
        self._slopes = U / self._d[self._cells.segments, None]
        self._matrix = self._cells.matrix(self._slopes[:, 0])
        C = np.zeros((n * R, n * R))
        C.reshape(n, R, n, R)[np.arange(n), :, np.arange(n)] = precisions
        self._cells.subtract_products(C, U, self._slopes)
        self._cholesky = _Cholesky(C)
        self.logdet = self._cholesky.logdet + float(np.log(self._d).sum())
        self.logdet -= float(np.linalg.slogdet(precisions)[1].sum())

    def solve(self, A: Array) -> Array:
        effects = self._cholesky.solve(self._matrix.T @ A)
        return A / self._d[:, None] + self._matrix @ effects

    @cached_property
    def variances(self) -> Array:
        products = (self._solved * self._slopes)[:, 0]
        return 1 / self._d + np.bincount(self._cells.segments, products, len(self._d))

    def covariances(self, levels: Index) -> Array:
        return self.variances[levels[:, :, None]]

    def solved_cells(self) -> list[Array]:
        solved = np.empty(self._solved.shape)
        solved[self._order] = self._solved
        return [solved.reshape(self._shape)]

    @cached_property
    def _solved(self) -> Array:
        """The cells of inv(D) U inv(C), which is inv(M) V."""
        return self._cells.apply(self._cholesky.inverse, self._slopes)


class _Cholesky:
    """A matrix (k, k), given by its lower triangle, and overwritten by its factor."""

    def __init__(self, matrix: Array) -> None:
        self._factor, info = dpotrf(matrix.T, overwrite_a=True)
        if info:
            raise np.linalg.LinAlgError("the crossed factors' covariance is singular")
        self.logdet = 2 * float(np.log(self._factor.diagonal()).sum())

    @cached_property
    def inverse(self) -> Array:
        upper = dpotri(self._factor)[0]
        inverse = np.add(upper.T, upper, order="C")
        inverse.flat[:: len(inverse) + 1] /= 2
        return inverse

    def solve(self, A: Array) -> Array:
        return dpotrs(self._factor, A)[0]
