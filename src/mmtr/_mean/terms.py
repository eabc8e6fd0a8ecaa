"""The mean as a sum of terms, each with its design and its prior."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from mmtr._model.block import Block
from mmtr._model.errors import CoefficientErrors, DensePrior
from mmtr._model.rows import Rows
from mmtr._utils.typing import Array, Index

# Under a weak prior, a typical value of a covariate moves eta with this standard
# deviation. Data swamp it, but a covariate that separates y stays finite (Gelman and
# others 2008).
_COVARIATE_SD = 10.0


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanTerm(ABC):
    """A part of the mean that is linear in k coefficients g.

    Attributes
    ----------
    precision : that of each g's normal prior, times tau2: a number or (k,). 0 is flat.
    is_random : whether that prior is part of the model, with a size to be estimated.
        If not, the likelihood counts it as flat, and it only keeps g finite.
    held_squares : what the part that is held adds to the penalised sum of squares.
    """

    precision: Array | float = 0.0
    is_random: bool = False
    held_squares: float = 0.0

    @abstractmethod
    def design(self, rows: Rows) -> tuple[Array, Array | float]:
        """That of g, (M, k), and the mean (M,) of any part that is held as it is."""

    @abstractmethod
    def coefficients(self, g: Array) -> Array:
        """The model's coefficients that g (k,) stands for; or g (k, C), for each."""


class Covariates(MeanTerm):
    """U a: the intercept and the covariates, which are never penalised."""

    @classmethod
    def weak(cls, rows: Rows, known_tau2: float | None) -> Self:
        """With a prior that keeps a finite, for a response whose tau2 is known."""
        squares = np.square(rows.U).mean(axis=0)
        return cls(precision=(known_tau2 or 0.0) * squares / _COVARIATE_SD**2)

    def design(self, rows: Rows) -> tuple[Array, float]:
        return rows.U, 0.0

    def coefficients(self, g: Array) -> Array:
        return g


@dataclass(frozen=True, eq=False, kw_only=True)
class Features(MeanTerm):
    """Columns (N, k) that were made for the observations, as a kernel's are.

    `held` (N,) is added to the mean as it is.
    """

    columns: Array
    held: Array | float = 0.0

    def design(self, rows: Rows) -> tuple[Array, Array | float]:
        return self.columns, self.held

    def coefficients(self, g: Array) -> Array:
        return g


@dataclass(frozen=True, eq=False, kw_only=True)
class Subspace(MeanTerm):
    """X b, with b[columns] = held + directions @ g and 0 elsewhere.

    A penalty enters a likelihood as the subspace that it selects, and a dense prior as
    its leading directions.

    Attributes
    ----------
    n_entries : P.
    columns : (s,)
    directions : (s, k); None for the identity.
    held : (s,), a part of b that stays as it is, to keep k small; or None.
        For C responses it is (s, C).
    held_directions : (s, c), which span that part, and have the prior of the others.
    prior : the dense prior, if these are its leading directions.
    """

    n_entries: int
    columns: Index
    directions: Array | None = None
    held: Array | None = None
    held_directions: Array | None = None
    prior: DensePrior | None = None

    @classmethod
    def of_support(cls, b: Array, x_sd: Array, limit: int) -> Self:
        """The `limit` largest entries of b * x_sd (P,), and the rest as one.

        b may be (P, C), and the rest is then one direction for each response.
        """
        sizes = np.linalg.norm(b.reshape(len(b), -1), axis=1) * x_sd
        columns = np.flatnonzero(sizes)
        if len(columns) <= limit:
            return cls(n_entries=len(b), columns=columns)
        largest = np.argsort(-sizes[columns], kind="stable")[:limit]
        rest = b[columns]
        rest[largest] = 0
        units = np.eye(len(columns))[:, np.sort(largest)]
        directions = np.column_stack([units, rest])
        return cls(n_entries=len(b), columns=columns, directions=directions)

    def design(self, rows: Rows) -> tuple[Array, Array | float]:
        if self.directions is None:
            return rows.columns(self.columns), 0.0
        if self.held is None:
            return rows.combine(self.columns, self.directions), 0.0
        both = rows.combine(self.columns, np.column_stack([self.directions, self.held]))
        design, held = np.hsplit(both, [self.directions.shape[1]])
        return design, held.reshape(len(held), *self.held.shape[1:])

    def coefficients(self, g: Array) -> Array:
        own = g if self.directions is None else self.directions @ g
        b = np.zeros((self.n_entries, *g.shape[1:]))
        b[self.columns] = own if self.held is None else own + self.held
        return b

    def errors(self, root: Array, n_free: int) -> CoefficientErrors:
        """Those of a and b, from a root (K + k, q) of the covariance of a and g."""
        if self.directions is not None:
            root = block_diag(np.eye(n_free), self.directions) @ root
        return CoefficientErrors(columns=self.columns, root=root)

    def unseen_variances(self, rows: Rows) -> Array | float:
        """What its dense prior adds to each row (M,) in the other directions."""
        if self.prior is None:
            return 0.0
        return rows.stack(self._unseen_in_block, centre=rows.centre)

    def _unseen_in_block(self, block: Block, centre: Array) -> Array:
        assert self.prior is not None
        assert self.directions is not None
        X = block.columns(columns=self.columns, centre=centre)
        whole = np.square(self.prior.features(X, self.columns)).sum(axis=1)
        return np.maximum(whole - np.square(X @ self.directions).sum(axis=1), 0)

    def released(self) -> Self:
        """With the part that is held as more directions, under the same prior."""
        free = replace(self, held=None, held_directions=None, held_squares=0.0)
        if self.held_directions is None or self.directions is None:
            return free
        directions = np.column_stack([self.directions, self.held_directions])
        return replace(free, directions=directions)

    def scaled(self, factor: float) -> Self:
        """With a prior this many times as wide."""
        assert self.directions is not None
        prior = None if self.prior is None else self.prior.scaled(factor)
        return replace(self, directions=self.directions * factor, prior=prior)


class Mean:
    """A sum of T terms on M rows, with k coefficients in all.

    Attributes
    ----------
    design : (M, k)
    held : (M,), (M, C) for C responses, or 0.
    term_of_column, precision, is_random : (k,)
    """

    def __init__(self, rows: Rows, *terms: MeanTerm) -> None:
        self.terms = terms
        parts = [term.design(rows) for term in terms]
        designs = [design for design, _ in parts]
        self.design = np.hstack([np.empty((rows.n_rows, 0)), *designs])
        self.held: Array | float = sum([held for _, held in parts], 0.0)
        self.held_squares = sum([term.held_squares for term in terms])
        sizes = [design.shape[1] for design in designs]
        self.term_of_column = np.repeat(np.arange(len(terms)), sizes)
        self.precision = np.zeros(sum(sizes))
        self.is_random = np.zeros(sum(sizes), dtype=bool)
        for t, term in enumerate(terms):
            self.precision[self.term_of_column == t] = term.precision
            self.is_random[self.term_of_column == t] = term.is_random
        self.n_random = int(self.is_random.sum())

    def subset(self, rows: Index) -> Self:
        """The same terms, on some of its rows."""
        other = copy.copy(self)
        other.design = self.design[rows]
        other.held = self.held[rows] if isinstance(self.held, np.ndarray) else self.held
        return other

    def scaled_precision(self, scales: Array | float) -> Array:
        """`precision`, with each random term's prior this many (T,) times as wide."""
        if isinstance(scales, np.ndarray):
            scales = scales[self.term_of_column]
        elif scales == 1:
            return self.precision
        return np.where(self.is_random, self.precision / scales**2, self.precision)

    def coefficients(self, x: Array) -> list[Array]:
        """Each term's, from those of the design, (k,) or (k, C)."""
        return [
            term.coefficients(x[self.term_of_column == t])
            for t, term in enumerate(self.terms)
        ]
