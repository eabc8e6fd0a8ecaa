"""A covariance: a list of terms."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Self

import numpy as np

from mmtr._utils.typing import Array, Factors, Shape

from .block import Block
from .low_rank import row_products
from .rows import Rows
from .terms import TERMS, Intercept, Kronecker, Prior, Term


@dataclass(frozen=True, eq=False)
class Covariance:
    """Lambda, the covariance of the rows over tau2.

    In group i it is I + W_i W_i', plus what the further factors add. W holds each
    term's columns in turn. There is at most one term of a kind, and the first is the
    matrix effect, if only of rank 0.
    """

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, factors: Factors, intercept_sd: float | None = None) -> Self:
        """A matrix effect, and a random intercept unless its size is None."""
        intercept = () if intercept_sd is None else (Intercept(intercept_sd),)
        return cls((Kronecker(factors), *intercept))

    @classmethod
    def zero(cls, shape: Shape, intercept_sd: float | None = None) -> Self:
        """No matrix effect, for a Z of this shape."""
        return cls.of(Kronecker.zero(shape).factors, intercept_sd)

    # Other covariances.

    def with_term(self, term: Term) -> Self:
        """With this term added, or in place of the one of its kind."""
        terms = [other for other in self.terms if type(other) is not type(term)]
        terms.append(term)
        terms.sort(key=lambda other: TERMS.index(type(other)))
        return type(self)(tuple(terms))

    def without(self, kind: type[Term]) -> Self:
        if kind is Kronecker:
            return self.with_term(Kronecker.zero(self.z_shape))
        return type(self)(tuple(term for term in self.terms if type(term) is not kind))

    def without_slopes(self) -> Self:
        """Where Z is 0. The intercept keeps the variance that it shares with slopes."""
        sd = float(np.linalg.norm(self.intercept_design))
        others = [term for term in self.terms[1:] if not term.has_slopes]
        terms = (Kronecker.zero(self.z_shape), *others)
        return type(self)(terms).with_term(Intercept(sd))

    def with_factors(self, factors: Factors) -> Self:
        matrix = Kronecker(factors=factors, loadings=self.matrix.loadings)
        return type(self)((matrix, *self.terms[1:]))

    def with_factor(self, mode: int, L: Array) -> Self:
        return self.with_factors((*self.factors[:mode], L, *self.factors[mode + 1 :]))

    def scaled(self, factor: float) -> Self:
        """With all effects this many times as large."""
        return type(self)(tuple(term.scaled(factor) for term in self.terms))

    def at_least(self, sd: float) -> Self:
        """With each term that has one size far enough from zero to grow."""
        return type(self)(tuple(term.at_least(sd) for term in self.terms))

    # What it holds.

    @property
    def matrix(self) -> Kronecker:
        matrix = self.terms[0]
        assert isinstance(matrix, Kronecker)
        return matrix

    @property
    def factors(self) -> Factors:
        return self.matrix.factors

    @property
    def ranks(self) -> Shape:
        return self.matrix.ranks

    @property
    def rank(self) -> int:
        return self.matrix.rank

    @property
    def z_shape(self) -> Shape:
        return tuple([len(L) for L in self.factors])

    @property
    def intercept_sd(self) -> float | None:
        """That of the intercept's independent part; None if there is no such term."""
        for term in self.terms:
            if isinstance(term, Intercept):
                return term.sd
        return None

    @property
    def level_sds(self) -> Array:
        """Those of the further factors' intercepts: (F,)."""
        return np.concatenate([term.level_sds for term in self.terms])

    @property
    def is_zero(self) -> bool:
        return self.rank == 0 and len(self.terms) == 1

    @property
    def has_slopes(self) -> bool:
        """Whether the random effects depend on Z."""
        return any(term.has_slopes for term in self.terms)

    @property
    def is_full_rank(self) -> bool:
        """Whether every entry of Z has a random slope of its own."""
        return any(term.is_full_rank for term in self.terms)

    @property
    def entry_variance(self) -> float:
        """The variance of the slope that each entry of Z has independently."""
        Q = math.prod(self.z_shape)
        return sum(term.entry_variance(Q) for term in self.terms)

    def penalty(self, prior: Prior) -> float:
        return sum([term.penalty(prior) for term in self.terms])

    # A group's latent vector, of length R.

    def columns(self, rows: Rows | None = None) -> list[slice]:
        """Where each term is in it and in W; nowhere, if it is diagonal in `rows`."""
        Q = (rows and rows.isotropic_width) or math.prod(self.z_shape)
        places = []
        start = 0
        for term in self.terms:
            is_diagonal = rows is not None and term.diagonal(rows) is not None
            places.append(slice(start, start + (0 if is_diagonal else term.width(Q))))
            start = places[-1].stop
        return places

    @property
    def width(self) -> int:
        """R."""
        return self.columns()[-1].stop

    @property
    def intercept_design(self) -> Array:
        """The row (R,) of W where Z is 0: what gives a group's intercept."""
        Q = math.prod(self.z_shape)
        return np.concatenate([term.intercepts(Q) for term in self.terms])

    def slopes(self, latents: Array) -> Array:
        """The random matrices, flattened (k, Q), of k latent vectors (k, R)."""
        slopes = np.zeros((len(latents), math.prod(self.z_shape)))
        for term, columns in zip(self.terms, self.columns(), strict=True):
            slopes += term.slopes(latents[:, columns])
        return slopes

    # Its design.

    def block_design(self, block: Block, kernels: ModuleType) -> Array:
        """W, of shape (m, R)."""
        designs = [term.design(block, kernels) for term in self.terms]
        return designs[0] if len(designs) == 1 else np.concatenate(designs, axis=1)

    def design(self, rows: Rows) -> Array:
        """W, of shape (M, R)."""
        return rows.stack(self.block_design, kernels=rows.executor.kernels)

    def size(self, rows: Rows) -> float:
        """The sum over the rows of the squares of W, times their weights."""
        kernels = rows.executor.kernels
        return float(rows.sum(self._block_size, rows.weights, kernels=kernels)[0])

    def _block_size(
        self, block: Block, weights: Array | None, kernels: ModuleType
    ) -> tuple[float]:
        W = self.block_design(block, kernels)
        squares = row_products(W, W)
        return (float(squares.sum() if weights is None else squares @ weights),)

    def split(self, rows: Rows) -> tuple[Array | None, Self]:
        """What the diagonal terms add to each row's variance (M,), and the others."""
        total = None
        others = []
        for term in self.terms:
            if (diagonal := term.diagonal(rows)) is None:
                others.append(term)
            else:
                total = diagonal if total is None else total + diagonal
        return total, self if total is None else type(self)(tuple(others))
