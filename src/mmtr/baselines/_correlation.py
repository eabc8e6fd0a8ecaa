"""Working correlations: moment estimates, and the Gram matrices that they whiten.

Each class holds the sufficient statistics of some groups of a table. Its parameter
is `rho`: a number for equal correlations, else the whole matrix.
"""

import copy
from typing import Self

import numpy as np

from mmtr._model.rows import Rows
from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array, Index, Mask

from ._least_squares import gram

# With more coefficients than groups, some contrast of a group's rows can be fitted
# exactly, and the estimates run towards a singular matrix. They stop here. The
# unstructured one is the noisier, and B suffers from every spuriously small value.
_LARGEST_CORRELATION = 0.99
_LEAST_EIGENVALUE = 0.1


def equicorrelation(squares: float, sums: Array, sizes: Index) -> float:
    """The mean product of two residuals of a group, over the mean square."""
    pairs = sizes @ (sizes - 1)
    if pairs == 0 or squares <= 0:
        return 0.0
    alpha = (sums @ sums / squares - 1) * sizes.sum() / pairs
    return min(max(float(alpha), 0.0), _LARGEST_CORRELATION)


def shared_effects(alpha: float, sums: Array, sizes: Index) -> Array:
    """The mean of a group's next residual, given the sum of its others."""
    return alpha * sums / (1 + (sizes - 1) * alpha)


class Equicorrelated:
    """R = (1 - rho) I + rho 11', for groups of any sizes."""

    start = 0.0

    def __init__(self, data: Rows, table: Array) -> None:
        self._data = data
        self._table = table
        self._sizes = data.counts
        self._sums = data.group_sums(table)
        self._gram = gram(table)

    def without(self, held: Mask) -> Self:
        """The statistics of the other groups."""
        rest = copy.copy(self)
        rest._sizes = self._sizes[~held]
        rest._sums = self._sums[~held]
        rest._gram = self._gram - gram(self._table[held[self._data.group_of_row]])
        return rest

    def gram(self, rho: Array | float) -> Array:
        # (1 - rho) inv(R) = I - 11' rho / (1 + (m - 1) rho)
        weights = np.sqrt(rho / (1 + (self._sizes - 1) * rho))
        return (self._gram - gram(weights[:, None] * self._sums)) / (1 - rho)

    def estimate(self, contrast: Array) -> Array | float:
        squares = float(contrast @ self._gram @ contrast)
        return equicorrelation(squares, self._sums @ contrast, self._sizes)


class Unstructured:
    """Any m x m correlation matrix, for groups that all have m rows."""

    def __init__(self, data: Rows, table: Array) -> None:
        sizes = data.counts
        m = int(sizes[0])
        width = table.shape[1]
        if (sizes != m).any():
            raise ValueError(
                "correlation='unstructured' needs groups of equal size, but these have "
                f"{sizes.min()} to {sizes.max()} rows; use 'equicorrelated'."
            )
        check_memory(
            8 * 2 * m * (m + 1) * width**2,
            f"An unstructured correlation of {m} rows",
            "use 'equicorrelated' or shrink X",
        )
        self.start = np.eye(m)
        self._pairs = np.triu_indices(m)
        self._groups = table.reshape(-1, m, width)
        self._products = self._pair_products(self._groups)

    def without(self, held: Mask) -> Self:
        """The statistics of the other groups."""
        rest = copy.copy(self)
        rest._groups = self._groups[~held]
        rest._products = self._products - self._pair_products(self._groups[held])
        return rest

    def gram(self, rho: Array | float) -> Array:
        weights = np.linalg.inv(rho)[self._pairs]
        return (weights @ self._products).reshape(self._groups.shape[2], -1)

    def estimate(self, contrast: Array) -> Array | float:
        """Mean products over one common variance, as in geepack."""
        R = gram(self._groups @ contrast)
        if (scale := R.trace() / len(R)) == 0:
            return self.start
        R /= scale
        np.fill_diagonal(R, 1.0)
        # That need not be positive definite. Shrinking keeps the diagonal at 1.
        least = np.linalg.eigvalsh(R)[0]
        if least < _LEAST_EIGENVALUE:
            R += (_LEAST_EIGENVALUE - least) / (1 - least) * (self.start - R)
        return R

    def _pair_products(self, groups: Array) -> Array:
        """For each j <= k, the flattened matrix that inv(R)[j, k] multiplies."""
        products = np.empty((len(self._pairs[0]), groups.shape[2] ** 2))
        for row, j, k in zip(products, *self._pairs, strict=True):
            C = groups[:, j].T @ groups[:, k]
            row[:] = (C if j == k else C + C.T).ravel()
        return products


Structure = Equicorrelated | Unstructured
STRUCTURES: dict[str, type[Structure]] = {
    "equicorrelated": Equicorrelated,
    "unstructured": Unstructured,
}
