"""Least squares on all entries of X, and its spectrum under a dense prior."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from mmtr._model.errors import DensePrior
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array

from . import spectrum
from .elimination import Elimination
from .solver import MeanSolver
from .spectrum import Spectrum

# An eigendecomposition of this size takes about as long as the Lanczos method does.
MAX_EXACT = 2048
# Columns of a product with a wide X. Each block's share of more would be large.
_PANEL = 32


class DenseProblem:
    """The problem at one covariance, with the unpenalised columns eliminated.

    A prior writes b in terms of independent coordinates g, and F is their whitened
    design. x_sd (P,) is the standard deviation of each entry of X. A `solver` of the
    same rows lends its Gram matrix, if it has one.

    Attributes
    ----------
    free : the regression of the entries that vary, and then of y, on those columns.
    scale : (P,), the unit of each entry of b; 0 for one that does not vary.
    """

    def __init__(
        self, whitener: Whitener, x_sd: Array, solver: MeanSolver | None = None
    ) -> None:
        self.whitener = whitener
        self._rows = rows = whitener.rows
        self.scale = np.zeros(rows.n_entries)
        self.scale[rows.entries] = 1 / x_sd[rows.entries]
        self._solver = solver
        U = whitener.whiten(rows.U)
        y = whitener.whiten(rows.y)
        with_X = _correlations(whitener, U.T)
        self.free = Elimination(np.column_stack([U.T @ U, with_X, U.T @ y]))
        self._basis = U @ self.free.root
        self._r = self._eliminated(y)
        self._squares = float(np.vdot(self._r, self._r))
        self._c = _correlations(whitener, np.atleast_2d(self._r.T))

    def is_exact(self, prior: DensePrior) -> bool:
        """Whether F is small enough, on one side, for `spectrum`."""
        return min(prior.width, self._rows.n_rows) <= MAX_EXACT

    def spectrum(self, prior: DensePrior) -> Spectrum:
        """That of F'F or of F F', whichever is smaller."""
        if prior.width >= self._rows.n_rows:
            return self._spectrum_of_kernel(prior)
        G = self._gram(prior)
        explained = self._features(
            self.free.explained[:, : len(self._rows.entries)], prior
        )
        return spectrum.of_gram(
            G - explained.T @ explained,
            c=self._products_with_y(prior),
            squares=self._squares,
            size=G.diagonal().max(initial=0),
        )

    def estimates(
        self, prior: DensePrior, width: int
    ) -> Iterator[Callable[[], Spectrum]]:
        """Of the spectrum at any size. Each takes a product with `width` columns."""

        def times_G(g: Array) -> Array:
            white = self.whitener.whiten(self._rows.times(prior.entries(g).T))
            products = _correlations(self.whitener, self._eliminated(white).T)
            return self._features(products, prior)

        return spectrum.of_products(
            times_G,
            c=self._products_with_y(prior),
            squares=self._squares,
            probes=np.random.default_rng(0).choice([-1.0, 1], (width - 1, prior.width)),
        )

    def _spectrum_of_kernel(self, prior: DensePrior) -> Spectrum:
        whitener = self._on_features(prior)
        half = whitener.whiten(whitener.rows.row_products())
        H = whitener.whiten(np.ascontiguousarray(half.T))
        left = self._eliminated(self._eliminated(H).T)
        times_F = partial(_correlations, whitener)
        return spectrum.of_kernel(left, self._r.T, times_F, size=H.diagonal().max())

    def _gram(self, prior: DensePrior) -> Array:
        """F'F, before the elimination."""
        K = self._rows.n_free
        if len(self._rows.entries) <= min(MAX_EXACT, self._rows.n_rows):
            half = self._features(self._gram_of_entries[K:, K:], prior)
            return self._features(half.T, prior)
        whitener = self._on_features(prior)
        return whitener.gram(whitener.rows.entries, self._rows.ones)[K:-1, K:-1]

    @cached_property
    def _gram_of_entries(self) -> Array:
        """That of the whitened [U, entries that vary], which serves every prior."""
        entries = self._rows.entries
        if self._solver is not None:
            return self._solver.gram(self.whitener, entries)
        return self.whitener.gram(entries, self._rows.ones)[:-1, :-1]

    def _products_with_y(self, prior: DensePrior) -> Array:
        """F'r: (p,), or (C, p) for C responses."""
        return self._features(self._c, prior).reshape(*self._rows.y.shape[1:], -1)

    def _eliminated(self, white: Array) -> Array:
        """Whitened columns (M + L, c), less their regression on U."""
        return white - self._basis @ (self._basis.T @ white)

    def _on_features(self, prior: DensePrior) -> Whitener:
        """The same covariance, for rows whose X is the design of g."""
        features = partial(prior.features, columns=np.arange(len(self.scale)))
        return self.whitener.on(self._rows.with_features(features))

    def _features(self, A: Array, prior: DensePrior) -> Array:
        return prior.features(A, self._rows.entries)


def _correlations(whitener: Whitener, white: Array) -> Array:
    """Whitened vectors (c, M + L) times the whitened entries of X that vary: (c, s)."""
    rows = whitener.rows
    solved = whitener.finish_solve(np.ascontiguousarray(white.T))
    panels = np.split(solved, range(_PANEL, len(white), _PANEL), axis=1)
    return np.vstack([rows.correlations(panel)[rows.entries].T for panel in panels])
