"""Which crossed levels occur in which groups."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmtr._utils.typing import Array, Index

from .cells import Cells
from .segments import segment_of_row, starts_of_sizes


class Transposed(NamedTuple):
    """A table of the L levels by the n R effects of the segments.

    Its cells are the entries `order` of a flattened array of shape (cells, R).
    """

    cells: Cells
    order: Index


class Crosstab(Cells):
    """The table of segments of rows by crossed levels.

    Products of S with a block-diagonal matrix of low rank pass through its cells, so
    their cost does not grow with the segments that a level never meets.
    """

    def __init__(self, indicators: sparse.csr_array, starts: Index) -> None:
        n_rows, n_levels = indicators.shape
        rows, levels = indicators.nonzero()
        keys = segment_of_row(starts)[rows] * n_levels + levels
        pairs, cell = np.unique(keys, return_inverse=True)
        segments, columns = np.divmod(pairs, n_levels)
        super().__init__(
            starts=starts_of_sizes(np.bincount(segments, minlength=len(starts) - 1)),
            columns=columns,
            n_columns=n_levels,
        )
        self._sums = sparse.csr_array(
            (np.ones(len(rows)), (cell, rows)), shape=(len(pairs), n_rows)
        )
        self._transposed: dict[int, Transposed] = {}

    def gather(self, A: Array) -> Array:
        """The sums (cells, R) of A (N, R) over each cell's rows."""
        return self._sums @ A

    def scatter(self, A: Array) -> Array:
        """The transpose of `gather`."""
        return self._sums.T @ A

    def transposed(self, width: int) -> Transposed:
        """For segments that have R = width effects each."""
        if width not in self._transposed:
            levels = np.repeat(self.columns, width)
            effects = (width * self.segments[:, None] + np.arange(width)).ravel()
            order = np.argsort(levels, kind="stable")
            cells = Cells(
                starts=starts_of_sizes(np.bincount(levels, minlength=self.n_columns)),
                columns=effects[order],
                n_columns=width * (len(self.starts) - 1),
            )
            self._transposed[width] = Transposed(cells=cells, order=order)
        return self._transposed[width]
