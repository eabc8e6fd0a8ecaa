"""Runs of consecutive rows. Segment i has the rows starts[i]:starts[i + 1]."""

from collections.abc import Iterator

import numpy as np

from mmtr._utils.typing import Array, Index


def starts_of_runs(codes: Index) -> Index:
    """Where each run of equal codes (N,) starts, and then N."""
    changes = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    return np.concatenate([[0], changes, [len(codes)]]).astype(np.intp)


def starts_of_sizes(sizes: Index) -> Index:
    """The starts (n + 1,) of segments with these sizes (n,)."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp)


def segment_of_row(starts: Index) -> Index:
    """Each row's segment, of shape (N,)."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def segment_sums(values: Array, starts: Index) -> Array:
    """The sums (n, ...) of values (N, ...)."""
    return np.add.reduceat(values, starts[:-1], axis=0)


def by_size(starts: Index) -> Iterator[tuple[Index, Index]]:
    """The k segments of each size m, and their rows (k, m), for stacked algebra."""
    sizes = np.diff(starts)
    for size in np.unique(sizes):
        segments = np.flatnonzero(sizes == size)
        yield segments, starts[segments, None] + np.arange(size)
