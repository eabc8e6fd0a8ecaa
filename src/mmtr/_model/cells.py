"""Products with a sparse table, each of whose segments meets a few of its columns."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from mmtr._utils.typing import Array, Index

from .segments import by_size, segment_of_row

# Picking out one entry of a matrix takes as long as this many of BLAS's multiply-adds.
_PICK_COST = 200
# No segment picks out more than this share of a matrix.
_MOST_PICKED = 1 / 4
# The entries of a batch: those that are picked stay in cache, and dense ones in memory.
_PICKED_ENTRIES = 2**16
_DENSE_ENTRIES = 2**22
# Rows of a triangle that are multiplied at a time.
_PANEL = 192
# A table with this share of its cells is multiplied faster as a dense array.
_DENSE_SHARE = 1 / 8


class Cells:
    """The cells that are not empty, in a table of n segments by L columns.

    An array of shape (cells, R) stands for a matrix V_i (L, R) for each segment, which
    is zero outside that segment's cells.

    Parameters
    ----------
    starts : (n + 1,), where each segment's cells start.
    columns : (cells,), distinct within a segment.
    """

    def __init__(self, *, starts: Index, columns: Index, n_columns: int) -> None:
        self.starts = starts
        self.columns = columns
        self.n_columns = n_columns
        self.segments = segment_of_row(starts)
        self._batches: dict[int, list[_Batch]] = {}

    def matrix(self, values: Array) -> Array | sparse.csr_array:
        """The table (n, L) with these values (cells,)."""
        shape = (len(self.starts) - 1, self.n_columns)
        table = sparse.csr_array((values, self.columns, self.starts), shape=shape)
        is_dense = len(values) >= _DENSE_SHARE * math.prod(shape)
        return table.toarray() if is_dense else table

    def subtract_products(self, M: Array, U: Array, V: Array) -> None:
        """M -= sum of U_i V_i', for a C-contiguous M (L, L) and U, V of (cells, R).

        That sum is symmetric, and only the lower triangle of M is sure to get it.
        """
        for batch in self._batched(U.shape[1]):
            batch.subtract_products(M, U[batch.cells], V[batch.cells])

    def apply(self, M: Array, V: Array) -> Array:
        """M (L, L) times each segment's V_i, at its own cells: (cells, R)."""
        result = np.empty(V.shape)
        for batch in self._batched(V.shape[1]):
            result[batch.cells] = batch.apply(M, V[batch.cells])
        return result

    def _batched(self, width: int) -> "list[_Batch]":
        if width not in self._batches:
            self._batches[width] = self._cut(width) if width else []
        return self._batches[width]

    def _cut(self, width: int) -> "list[_Batch]":
        """Each segment goes the way that is cheaper for its number of cells."""
        L = self.n_columns
        most = L * math.sqrt(min(width / _PICK_COST, _MOST_PICKED))
        batches: list[_Batch] = []
        for _, cells in by_size(self.starts):
            count, size = cells.shape
            if 0 < size <= most:
                step = max(_PICKED_ENTRIES // size**2, 1)
                for part in np.split(cells, range(step, count, step)):
                    batches.append(_Picked(self, cells=part))
        long = np.flatnonzero(np.diff(self.starts) > most)
        step = max(_DENSE_ENTRIES // (L * width), 1)
        for start in range(0, len(long), step):
            batches.append(_Dense(self, segments=long[start : start + step]))
        return batches


class _Batch(ABC):
    """Segments that are multiplied together. U and V are taken at their `cells`."""

    cells: Index

    @abstractmethod
    def subtract_products(self, M: Array, U: Array, V: Array) -> None:
        """Their share of `Cells.subtract_products`."""

    @abstractmethod
    def apply(self, M: Array, V: Array) -> Array:
        """Their share of `Cells.apply`, in the shape of V."""


class _Picked(_Batch):
    """k segments of m cells (k, m), each of which touches m x m entries of M."""

    def __init__(self, table: Cells, *, cells: Index) -> None:
        self.cells = cells
        self._columns = table.columns[cells]

    def subtract_products(self, M: Array, U: Array, V: Array) -> None:
        products = U @ V.swapaxes(1, 2)
        np.subtract.at(M.ravel(), self._places(len(M)).ravel(), products.ravel())

    def apply(self, M: Array, V: Array) -> Array:
        return M.take(self._places(len(M))) @ V

    def _places(self, n_columns: int) -> Index:
        """Those entries (k, m, m) of the flattened M."""
        return n_columns * self._columns[:, :, None] + self._columns[:, None]


class _Dense(_Batch):
    """k segments, ascending, as one matrix (L, k R) with its zeros."""

    def __init__(self, table: Cells, *, segments: Index) -> None:
        self.cells = np.flatnonzero(np.isin(table.segments, segments))
        self._shape = (table.n_columns, len(segments))
        own = np.searchsorted(segments, table.segments[self.cells])
        self._places = table.columns[self.cells] * len(segments) + own

    def subtract_products(self, M: Array, U: Array, V: Array) -> None:
        left = self._spread(U)
        right = self._spread(V)
        for start in range(0, len(M), _PANEL):
            own = slice(start, start + _PANEL)
            M[own, : own.stop] -= left[own] @ right[: own.stop].T

    def apply(self, M: Array, V: Array) -> Array:
        return (M @ self._spread(V)).reshape(-1, V.shape[1])[self._places]

    def _spread(self, V: Array) -> Array:
        result = np.zeros((math.prod(self._shape), V.shape[1]))
        result[self._places] = V
        return result.reshape(self._shape[0], -1)
