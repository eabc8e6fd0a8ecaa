"""K classes as K - 1 normal responses that share one covariance.

Least squares on class scores is linear discriminant analysis (Hastie, Tibshirani and
Buja 1994, flexible discriminant analysis by optimal scoring). It costs one whitening.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import null_space

from mmtr._utils.typing import Array, Index

from .families import Family, Gaussian, Newton
from .response import Response
from .rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassScores(Response):
    """y (N, K - 1) has the scores of each row's class, and there is no offset.

    Its columns have the mean 0 and the variance 1, and are uncorrelated. Any other such
    scores are a rotation of these, which changes no fit.

    Attributes
    ----------
    codes : (N,), each row's class.
    shares, scores : (K,) and (K, K - 1), those of each class.
    """

    codes: Index
    shares: Array
    scores: Array

    @classmethod
    def of(cls, codes: Index, weights: Array) -> Self:
        """Every class has a row, and every row a positive weight."""
        shares = np.bincount(codes, weights) / weights.sum()
        roots = np.sqrt(shares)
        scores = null_space(roots[None]) / roots[:, None]
        return cls(
            y=scores[codes],
            weights=weights,
            offset=np.zeros(len(codes)),
            family=Gaussian(),
            codes=codes,
            shares=shares,
            scores=scores,
        )

    def losses(
        self, predictor: Array, variances: Array | float, family: Family
    ) -> Array:
        return self.weights * np.square(self.y - predictor).sum(axis=1)

    def working_rows(
        self, rows: Rows, predictor: Array | float = 0.0, newton: Newton | None = None
    ) -> Rows:
        return replace(rows, y=self.y).weighted(self._relative_weights)

    def normalized(self) -> Self:
        return replace(self, unit=float(self.weights.mean()))

    def subset(self, rows: Index) -> Self:
        return replace(super().subset(rows), codes=self.codes[rows])
