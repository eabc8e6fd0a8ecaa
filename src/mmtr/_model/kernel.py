"""The nonlinear part of the mean: a Gaussian process, by its values at landmarks.

At the distance s, the kernel is (1 + s) exp(-s), which is Matérn's of order 3/2. The
landmarks make it a linear model with a few hundred features (Williams and Seeger 2001).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from mmtr._utils.linalg import multiply_in_place, squared_distances
from mmtr._utils.typing import Array

from .block import Block
from .errors import DensePrior
from .rows import Rows

# Rows that are taken at a time, so that their distances stay in cache.
_CHUNK = 256
# This is added to the landmarks' own variances, as some may coincide.
_JITTER = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel:
    """L features of a centred X of P entries, whose coefficients are independent.

    Attributes
    ----------
    metric : distances are those between its `features`.
    landmarks : (L, P), among those.
    root : (L, L), upper triangular. The features are the kernel's values times this,
        less `means` (L,).
    """

    metric: DensePrior
    landmarks: Array
    root: Array
    means: Array

    @classmethod
    def of(cls, metric: DensePrior, landmarks: Array) -> Self:
        s = np.sqrt(squared_distances(landmarks, landmarks))
        values = (1 + s) * np.exp(-s) + _JITTER * np.eye(len(s))
        root, _ = dtrtri(cholesky(values, check_finite=False))
        return cls(
            metric=metric, landmarks=landmarks, root=root, means=np.zeros(len(s))
        )

    def centred(self, rows: Rows, weights: Array) -> tuple[Self, Array]:
        """With features of mean 0 under these weights (N,), and those: (N, L)."""
        features = rows.stack(self.block_features, centre=rows.centre)
        shift = weights @ features / weights.sum()
        features -= shift
        return replace(self, means=self.means + shift), features

    def block_features(self, block: Block, centre: Array) -> Array:
        return self.features(block.centred(centre))

    def features(self, X: Array) -> Array:
        """(m, L), of a centred X (m, P)."""
        values = np.empty((len(X), len(self.landmarks)))
        for rows, _, s in self._distances(X):
            np.multiply(1 + s, np.exp(-s), out=values[rows])
        features = multiply_in_place(values, self.root)
        features -= self.means
        return features

    def slopes(self, X: Array, g: Array) -> Array:
        """The gradient (m, P) of ``features(X) @ g``, for g of shape (L,)."""
        weights = self.root @ g
        slopes = np.empty(X.shape)
        for rows, points, s in self._distances(X):
            pulls = np.exp(-s) * weights
            own = pulls @ self.landmarks - pulls.sum(axis=1)[:, None] * points
            slopes[rows] = self.metric.entries(own)
        return slopes

    def summed_slopes(self, X: Array, weights: Array) -> Array:
        """Each feature's gradient (L, P), added up over rows with weights (m,)."""
        total = np.zeros(self.landmarks.shape)
        for rows, points, s in self._distances(X):
            pulls = np.exp(-s).T * weights[rows]
            total += pulls.sum(axis=1)[:, None] * self.landmarks - pulls @ points
        return self.root.T @ self.metric.entries(total)

    def _distances(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of rows, their points under the metric, and those's distances."""
        columns = np.arange(X.shape[1])
        squares = np.square(self.landmarks).sum(axis=1)
        for start in range(0, len(X), _CHUNK):
            rows = slice(start, start + _CHUNK)
            points = self.metric.features(X[rows], columns)
            squared = squared_distances(points, self.landmarks, squares)
            yield rows, points, np.sqrt(squared, out=squared)
