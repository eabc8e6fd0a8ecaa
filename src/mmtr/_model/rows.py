"""Rows sorted by group, and cut into the blocks that threads work on."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmtr._utils.typing import Array, Index

# A block holds about this many entries of X or Z. The cut depends on the data
# alone, so sums are taken in the same order for any number of threads.
_BLOCK_ENTRIES = 2**20
_MAX_BLOCKS = 32


class Block(NamedTuple):
    """Whole groups: their rows, and where each starts within those rows."""

    rows: slice
    starts: Index


@dataclass(frozen=True, eq=False)
class GroupedData:
    """A checked data set. Arrays are C-contiguous float64, and never written to.

    The mean is U a + (X - centre) b. X and Z hold one flattened array a row, and
    may be the same object. Group i has the rows starts[i]:starts[i + 1].
    """

    y: Array
    X: Array
    x_shape: tuple[int, ...]
    centre: Array
    U: Array
    Z: Array
    z_shape: tuple[int, ...]
    starts: Index

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def n_groups(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def group_of_row(self) -> Index:
        return np.repeat(np.arange(self.n_groups), np.diff(self.starts))

    @cached_property
    def noise_floor(self) -> float:
        """The residual norm below which y counts as fitted exactly."""
        spread = np.linalg.norm(self.y - self.y.mean())
        return float(max(1e-7 * spread, 1e-14 * np.linalg.norm(self.y)) or 1e-14)

    def is_exact(self, rss: float) -> bool:
        """Whether a fit with this residual sum of squares leaves no noise."""
        return bool(rss <= self.noise_floor**2)

    def floored(self, rss: float) -> float:
        """A residual sum of squares that is safe to divide by."""
        return max(rss, self.noise_floor**2)

    @cached_property
    def blocks(self) -> list[Block]:
        entries = max(self.X.size, self.Z.size)
        count = min(
            2 ** (max(entries // _BLOCK_ENTRIES, 1).bit_length() - 1), _MAX_BLOCKS
        )
        targets = np.linspace(0, self.n_rows, count + 1)
        cuts = np.unique(np.searchsorted(self.starts, targets))
        return [
            Block(
                slice(self.starts[a], self.starts[b]),
                self.starts[a : b + 1] - self.starts[a],
            )
            for a, b in pairwise(cuts)
        ]

    def group_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    def design(self, columns: Index, rows: slice = slice(None)) -> Array:
        """[U, (X - centre)[:, columns]], or some of its rows."""
        design = np.hstack([self.U[rows], self.X[rows].take(columns, axis=1)])
        design[:, self.U.shape[1] :] -= self.centre[columns]
        return design

    def without_X(self) -> "GroupedData":
        return replace(
            self, X=np.empty((self.n_rows, 0)), x_shape=(0,), centre=np.empty(0)
        )

    def subset(self, rows: Index) -> "GroupedData":
        """A copy of the given rows, which are in ascending order."""
        X = self.X[rows]
        return replace(
            self,
            y=self.y[rows],
            X=X,
            U=self.U[rows],
            Z=X if self.Z is self.X else self.Z[rows],
            starts=group_starts(self.group_of_row[rows]),
        )


def group_starts(codes: Index) -> Index:
    """Where each run of equal codes starts, and then the number of codes."""
    changes = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    return np.concatenate([[0], changes, [len(codes)]]).astype(np.intp)


def column_means(A: Array) -> Array:
    """The means, exact for a constant column so that centring leaves no noise."""
    return np.where(A.min(axis=0) == A.max(axis=0), A[0], A.mean(axis=0))
