"""Learning a kernel from a sample of the rows: its metric, and its landmarks.

The metric stretches X along the directions in which the fitted mean changes, as in
recursive feature machines (Radhakrishnan, Beaglehole, Pandit and Belkin 2024). Here it
is a Kronecker product of one matrix for each mode.
"""

import math
from dataclasses import replace

import numpy as np

from mmtr._model.errors import DensePrior
from mmtr._model.kernel import Kernel
from mmtr._utils.linalg import squared_distances
from mmtr._utils.typing import Array

# A landmark is the mean of this many rows, so that a model holds no single one.
ROWS_A_LANDMARK = 3
# The kernel's length scale, over the median distance between rows.
_LENGTH = 1.5
# Rows whose squared distance is under this share of the largest are the same.
_SAME = 1e-10
# A mode's metric is this power of the slopes' second moment. With the square root, the
# training rows of most studies are predicted a little worse.
_POWER = 0.75
# Every direction keeps this share of a mode's mean stretch.
_FLOOR = 0.02
# The distances from so many rows give their median well enough.
_MEDIAN_ROWS = 256
# A longer mode keeps its entries as they are: its metric would take seconds.
_LONGEST_MODE = 1024


def kernel_of(X: Array, metric: DensePrior) -> Kernel:
    """For a sample X (m, P) of centred rows, and a metric of any size."""
    points = metric.features(X, np.arange(X.shape[1]))
    squares = squared_distances(points, points)
    some = squares[:: 1 + len(squares) // _MEDIAN_ROWS]
    apart = some[some > _SAME * some.max()]
    unit = math.sqrt(3 / np.median(apart)) / _LENGTH if len(apart) else 1.0
    return Kernel.of(metric.scaled(unit), unit * _cluster_centres(points, squares))


def learnt_metric(slopes: Array, plain: DensePrior) -> DensePrior:
    """From the mean's slopes (m, P) at some rows. `plain` only standardises X."""
    standard = slopes / np.where(plain.scale > 0, plain.scale, np.inf)
    standard = standard.reshape(len(slopes), *plain.shape)
    roots = tuple(_mode_root(standard, axis) for axis in range(1, standard.ndim))
    return replace(plain, roots=roots)


def mean_metric(metrics: list[DensePrior]) -> DensePrior:
    """Mode by mode, of some that standardise X alike."""
    roots: list[Array | None] = []
    for of_mode in zip(*(metric.roots for metric in metrics), strict=True):
        squares = [root @ root.T for root in of_mode if root is not None]
        roots.append(np.linalg.cholesky(np.mean(squares, axis=0)) if squares else None)
    return replace(metrics[0], roots=tuple(roots))


def _mode_root(slopes: Array, axis: int) -> Array | None:
    """R, such that R R' is a power of the slopes' second moment along that axis."""
    size = slopes.shape[axis]
    if size > _LONGEST_MODE or not slopes.any():
        return None
    unfolded = slopes.swapaxes(0, axis).reshape(size, -1)
    values, vectors = np.linalg.eigh(unfolded @ unfolded.T)
    stretches = np.maximum(values, 0) ** _POWER
    return vectors * np.sqrt(stretches / stretches.mean() + _FLOOR)


def _cluster_centres(points: Array, squares: Array) -> Array:
    """The means of disjoint sets of near points (m, P), given their distances (m, m).

    Outlying points choose their neighbours first. k-means would leave them alone.
    """
    is_taken = np.zeros(len(points), dtype=bool)
    clusters: list[np.ndarray] = []
    for seed in np.argsort(-squares.sum(axis=1), kind="stable"):
        if not is_taken[seed] and len(clusters) < len(points) // ROWS_A_LANDMARK:
            own = np.where(is_taken, np.inf, squares[seed])
            clusters.append(np.argpartition(own, ROWS_A_LANDMARK - 1)[:ROWS_A_LANDMARK])
            is_taken[clusters[-1]] = True
    return points[np.array(clusters)].mean(axis=1)
