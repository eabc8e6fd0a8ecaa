"""The posterior of coefficients under a normal prior, at any variance of that prior."""

import math
from typing import Self

import numpy as np

from mmtr._model.errors import CoefficientErrors, DensePrior
from mmtr._utils.typing import Array, Index

from .elimination import Elimination
from .spectrum import Spectrum, of_gram


class Ridge:
    """Least squares in b[columns], where b has the prior N(0, s tau2 K).

    `prior` gives K, as the covariance of b over tau2. One spectrum serves every
    variance s: that of the design of the prior's independent coordinates, less its
    regression on the unpenalised columns. `free` is that regression, for b and for y.

    Attributes
    ----------
    values : (r,), the eigenvalues, descending.
    """

    def __init__(
        self, spectrum: Spectrum, free: Elimination, prior: DensePrior, columns: Index
    ) -> None:
        self.free = free
        self.prior = prior
        self.columns = columns
        self.values, self._along, self._across, self._vectors, self._counts = spectrum

    @classmethod
    def of_gram(cls, G: Array, sds: Array) -> Self:
        """From the Gram matrix of [U, k other columns, y], and their prior sds (k,)."""
        n_free = len(G) - len(sds) - 1
        free = Elimination(G[:n_free])
        left = free.residual_gram(G[n_free:, n_free:])
        spectrum = of_gram(
            left[:-1, :-1] * np.outer(sds, sds),
            c=left[-1, :-1] * sds,
            squares=left[-1, -1],
            size=(G.diagonal()[n_free:-1] * sds**2).max(initial=0),
        )
        prior = DensePrior(shape=sds.shape, scale=sds, roots=(None,))
        return cls(spectrum, free, prior, columns=np.arange(len(sds)))

    def rss(self, s: float) -> float:
        """The residuals' and the prior's squares, at the posterior mean."""
        left = self._along / (1 + s * self.values)
        return self._across + float(np.vdot(self._along, left))

    def logdet(self, s: float) -> float:
        """What integrating b out adds to the log-determinant of the covariance."""
        return float(np.sum(self._counts * np.log1p(s * self.values)))

    def degrees_of_freedom(self, s: float) -> float:
        """The effective number of parameters in b."""
        return float(np.sum(self._counts * (1 - 1 / (1 + s * self.values))))

    def scores(self, s: float) -> Array:
        """The posterior mean (r,) along each of `directions`; or (C, r)."""
        return self._along * np.sqrt(s * self.values) / (1 + s * self.values)

    def directions(self, s: float, count: int) -> Array:
        """The leading eigenvectors, as b[columns] at one prior standard deviation.

        The shape is (len(columns), min(count, r)).
        """
        return self._entries(s, np.eye(min(count, len(self.values)))).T

    def mean(self, s: float) -> tuple[Array, Array]:
        """The posterior means of the unpenalised a (K,), and of b[columns].

        With C responses, both have C columns.
        """
        scores = self.scores(s)
        b = self._entries(s, np.atleast_2d(scores)).T
        of_x, of_y = np.hsplit(self.free.slopes, [len(self.columns)])
        a = of_y - of_x @ b
        return (a, b) if scores.ndim == 2 else (a[:, 0], b[:, 0])

    def errors(self, s: float, count: int) -> CoefficientErrors:
        """The posterior errors, with the data's say in the first `count` directions."""
        directions = self.directions(s, count)
        shrinkage = 1 / np.sqrt(1 + s * self.values[:count])
        directions *= shrinkage
        zeros = np.zeros((len(directions), self.free.root.shape[1]))
        free_errors = -self.free.slopes[:, : len(self.columns)] @ directions
        return CoefficientErrors(
            columns=self.columns,
            root=np.block([[self.free.root, free_errors], [zeros, directions]]),
            prior=self.prior.scaled(math.sqrt(s)),
            shrinkage=shrinkage,
        )

    def _entries(self, s: float, weights: Array) -> Array:
        """b[columns] for each of k combinations (k, count) of the eigenvectors."""
        g = self._vectors(weights)
        return self.prior.entries(g)[:, self.columns] * math.sqrt(s)
