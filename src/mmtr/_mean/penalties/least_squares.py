"""A `Quadratic` written as a small least-squares problem in b alone."""

import math

import numpy as np
from scipy.linalg.lapack import dpstrf, dtrtrs

from mmtr._utils.typing import Array

from .base import Quadratic

# A column with less of its squared norm outside the others' span is dependent.
_DEPENDENT = 1e-13


class LeastSquares:
    """rss = |residual(b)|^2, with the unpenalised coefficients at their best for b.

    Attributes
    ----------
    G : the Gram matrix of b's columns, less what the unpenalised ones explain.
    A : a matrix with A'A = G. Its last row is zero, and stands for the part of y
        that no b can fit.
    norms : the norms of b's columns.
    curvature : their mean square.
    """

    def __init__(self, problem: Quadratic, floor: float) -> None:
        G, c, K = problem.G, problem.c, problem.n_free
        self.start, self.floor = problem.x[K:], floor
        self.norms = np.sqrt(G.diagonal()[K:])
        self.curvature = float(np.mean(self.norms**2)) or 1.0

        solved = np.linalg.solve(G[:K, :K], np.column_stack([c[:K], G[:K, K:]]))
        self._free, self._free_slopes = problem.x[:K] + solved[:, 0], solved[:, 1:]
        self.G = G[K:, K:] - G[K:, :K] @ self._free_slopes
        rss = problem.rss - float(c[:K] @ solved[:, 0])
        self.A, self._residual = _factor(
            self.G, c[K:] - G[K:, :K] @ solved[:, 0], self.norms
        )

        explained = float(self._residual @ self._residual)
        if explained - rss > 0.01 * problem.rss + floor**2:
            raise np.linalg.LinAlgError(
                "G, c and rss do not come from one least-squares problem"
            )
        if explained > rss > floor**2:
            # An old G is a little too flat. Steepening it leaves c and rss exact,
            # and with them the fixed point of repeated solves.
            self.A *= math.sqrt(explained / rss)
            self._residual /= math.sqrt(explained / rss)
        self._residual[-1] = math.sqrt(max(rss - explained, 0))

    def residual(self, b: Array) -> Array:
        return self._residual - self.A @ (b - self.start)

    def sigma(self, residual: Array) -> float:
        """The best sigma for a residual."""
        return max(math.sqrt(residual @ residual), self.floor)

    def complete(self, b: Array) -> tuple[Array, float]:
        """All coefficients, and their residual sum of squares."""
        free = self._free - self._free_slopes @ (b - self.start)
        residual = self.residual(b)
        return np.concatenate([free, b]), float(residual @ residual)


def _factor(G: Array, c: Array, norms: Array) -> tuple[Array, Array]:
    """A and r with A'A = G and A'r = c, by pivoted Cholesky; each ends in zeros."""
    units = np.where(norms > 0, norms, 1.0)
    unit = G / units / units[:, None]
    if unit.diagonal().max() <= _DEPENDENT:  # LAPACK takes any positive first pivot
        return np.zeros((1, len(c))), np.zeros(1)
    R, pivots, rank, info = dpstrf(unit.T, tol=_DEPENDENT, overwrite_a=True)
    order = pivots - 1
    A, r = np.zeros((rank + 1, len(c))), np.zeros(rank + 1)
    A[:rank] = np.triu(R[:rank]).take(np.argsort(order), axis=1) * units
    r[:rank], singular = dtrtrs(R[:rank, :rank], (c / units)[order[:rank]], trans=1)
    if info < 0 or singular:
        raise np.linalg.LinAlgError("the Gram matrix of X could not be factored")
    return A, r
