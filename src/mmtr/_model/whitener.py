"""One covariance applied to one data set: whitening, and the normal likelihood.

Every fit reaches inv(Lambda) through this class. Lambda is undone in stages:

1. each row is scaled, for its weight and for any term that is diagonal;
2. the inner factor and then the group's own terms are whitened, group by group;
3. the crossed levels' conditional means are taken out, and appended as L more rows.

The squares of the result add up to the penalised residual sum of squares of lme4
(Bates, Mächler, Bolker and Walker 2015).
"""

import copy
import math
from dataclasses import replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse

from mmtr._utils.typing import Array, Index

from .block import Block
from .covariance import Covariance
from .crossed import Crossed
from .low_rank import BlockDiagonal, LowRank, row_products, scaled_rows
from .rows import Rows
from .segments import segment_sums, starts_of_runs
from .terms import Derivatives


class Whitener:
    """A T of shape (M + L, M) with T'T = inv(Lambda), for L crossed levels.

    Parameters
    ----------
    W : (M, R), the design of the terms that are not diagonal, if it is at hand.

    Attributes
    ----------
    logdet : that of Lambda, in rows that are multiplied by the roots of their weights.
    """

    def __init__(
        self, rows: Rows, covariance: Covariance, W: Array | None = None
    ) -> None:
        self.rows = rows
        self.covariance = covariance
        self.logdet = 0.0
        self._scale = None if rows.weights is None else np.sqrt(rows.weights)
        self._variances: Array | None = None
        diagonal, low_rank = covariance.split(rows)
        if diagonal is not None:
            self._variances = 1 + rows.row_weights * diagonal
            self._scale = np.sqrt(rows.row_weights / self._variances)
            self.logdet = float(np.log(self._variances).sum())
        self._blocks = self._factorize(low_rank, W)
        self.logdet += sum([part.logdet for part in self._blocks.parts])
        self._crossed = None
        if rows.levels is not None and rows.levels.crossed:
            self._crossed = Crossed(
                rows.levels,
                covariance.level_sds,
                scale=self._scale,
                blocks=self._blocks,
            )
            self.logdet += self._crossed.M.logdet

    def at(self, covariance: Covariance) -> "Whitener":
        """The same rows at another covariance."""
        return Whitener(self.rows, covariance)

    def with_response(self, y: Array) -> Self:
        """The same covariance, for rows with this y (M,)."""
        return self.on(replace(self.rows, y=y))

    def on(self, rows: Rows) -> Self:
        """The same covariance, for rows that differ from its own in X or y alone."""
        other = copy.copy(self)
        other.rows = rows
        return other

    def whiten(self, A: Array) -> Array:
        """T @ A, for A of shape (M,) or (M, c)."""
        A = scaled_rows(A, self._scale)
        if self._crossed is None:
            return self._blocks.apply(LowRank.whiten, A)
        S = self._crossed.S
        solved = self._blocks.apply(LowRank.solve, A).reshape(len(A), -1)
        latents = self._crossed.M.solve(S.T @ solved).reshape(-1, *A.shape[1:])
        white = self._blocks.apply(LowRank.whiten, A - S @ latents)
        return np.concatenate([white, latents])

    def finish_solve(self, white: Array) -> Array:
        """inv(Lambda) @ A, given whiten(A)."""
        own = self._blocks.apply(LowRank.whiten_transposed, white[: self.rows.n_rows])
        return scaled_rows(own, self._scale)

    def solve(self, A: Array) -> Array:
        """inv(Lambda) @ A, for A of shape (M,) or (M, c)."""
        return self.finish_solve(self.whiten(A))

    @property
    def inner_parts(self) -> list[LowRank | None]:
        """What whitens each block's scaled rows by the inner factor, if any."""
        return [part.inner for part in self._blocks.parts]

    def squared_norm(self, A: Array) -> float:
        """tr(A' inv(Lambda) A), for A of shape (M,) or (M, c)."""
        white = self.whiten(A).ravel()
        return float(white @ white)

    def nll(
        self, rss: float, tau2: float, *, n_flat: int = 0, logdet: float = 0.0
    ) -> float:
        """The negative log-likelihood of residuals with this whitened squared norm.

        It is the restricted one, as lme4 defines it, if coefficients are integrated
        out: `n_flat` of them have no prior, and their precision has this `logdet`.
        """
        logdet += self.logdet - self.rows.log_weight
        dof = self.rows.n_obs - n_flat
        return (dof * math.log(2 * math.pi * tau2) + logdet + rss / tau2) / 2

    def gram(self, columns: Index, r: Array) -> Array:
        """A' inv(Lambda) A for A = [rows.design(columns), r], with r of shape (M,)."""
        rows = self.rows
        parts = (self._blocks.parts, self._scale, rows.U, r)
        if rows.levels is None:
            return rows.sum(Block.gram, *parts, columns=columns, centre=rows.centre)[0]
        crossed = self._crossed
        S = sparse.csr_array((rows.n_rows, 0)) if crossed is None else crossed.S
        shares = [S[own] for own in rows.slices]
        gram, sums = rows.sum(
            _gram_and_level_sums, *parts, shares, columns=columns, centre=rows.centre
        )
        return gram if crossed is None else gram - sums.T @ crossed.M.solve(sums)

    def crossed_effects(self, A: Array) -> Array:
        """The crossed levels' conditional means (L, c), given each column of A."""
        if self._crossed is None:
            return np.empty((0, A.shape[1]))
        return self._crossed.sds[:, None] * self.whiten(A)[len(A) :]

    def crossed_variances(self) -> Array:
        """Their conditional variances over tau2: (L,)."""
        if self._crossed is None:
            return np.empty(0)
        return self._crossed.sds**2 * self._crossed.M.variances

    @cached_property
    def leverages(self) -> Array:
        """1 less the diagonal (M,) of inv(Lambda) over the rows' weights."""
        leverages = self._blocks.stack(LowRank.leverages)
        if self._crossed is not None:
            leverages += self._crossed.leverages()
        if self._variances is not None:
            leverages = 1 - (1 - leverages) / self._variances
        # Rounding can make that of a row with next to no weight negative.
        return np.maximum(leverages, 0)

    def derivatives(self, white: Array, less: Array | None = None) -> Derivatives:
        """Of (logdet + |T E|² - |T e|²) / 2, given white = T E and less = T e.

        Their shapes are (M + L, c) and (M + L, 1).
        """
        rows = self.rows
        if self._variances is not None:
            return self._derivatives_with_diagonal(self._variances, white, less)
        design = self._blocks.apply(LowRank.score, white[: rows.n_rows])
        if less is not None:
            design += self._blocks.apply(_lost_score, less[: rows.n_rows])
        lost = None if self._crossed is None else self._crossed.lost_score()
        design = scaled_rows(design if lost is None else design - lost, self._scale)
        if rows.levels is None:
            return Derivatives(design=design)
        levels = self._level_derivatives(*_signed(white, less), lost)
        return Derivatives(design=design, levels=levels)

    def size_derivatives(self, derivatives: Derivatives) -> Array:
        """From those in W, those (R,) in the log of each of its columns' sizes."""
        W = self._blocks.stack(lambda part: part.W)
        design = derivatives.design
        if self._scale is not None:
            design = design / self._scale[:, None]
        return np.einsum("jr,jr->r", design, W)

    def _derivatives_with_diagonal(
        self, variances: Array, white: Array, less: Array | None
    ) -> Derivatives:
        """Both kinds from the same two solves. Such rows have no further factors."""
        white, signs = _signed(white, less)
        blocks = self._blocks
        solved = blocks.apply(LowRank.whiten_transposed, white)
        solved_W = blocks.stack(lambda part: part.solve(part.W))
        W = blocks.stack(lambda part: part.W)
        signed = solved if less is None else solved * signs
        lost = self.rows.executor.kernels.within(signed, solved, W, self.rows.starts)
        left = 1 - row_products(W, solved_W) - row_products(signed, solved)
        return Derivatives(
            design=scaled_rows(solved_W - lost, self._scale),
            diagonal=left * self.rows.row_weights / (2 * variances),
        )

    def _level_derivatives(
        self, white: Array, signs: Array, lost_score: Array | None
    ) -> Array:
        """In the log of each further factor's standard deviation: (F,)."""
        levels = self.rows.levels
        assert levels is not None
        result = np.zeros(len(levels.sizes))
        # What the crossed factors have of tr(inv(Lambda) (Lambda - I)).
        crossed_trace = 0.0
        if self._crossed is not None:
            traces = 1 - self._crossed.M.variances
            crossed_trace = traces.sum()
            traces -= np.square(white[self.rows.n_rows :]) @ signs
            result += np.bincount(levels.factor_of_level, traces, len(result))
        if levels.inner is not None:
            W = self._blocks.stack(lambda part: part.W)
            solved = self._blocks.apply(LowRank.solve, W)
            if lost_score is not None:
                solved -= lost_score
            sums = segment_sums(self.finish_solve(white), levels.inner_starts)
            latents = self.covariance.level_sds[levels.inner] * sums
            trace = self.leverages.sum() - np.vdot(W, solved) - crossed_trace
            result[levels.inner] = trace - np.square(latents).sum(axis=0) @ signs
        return result

    def _factorize(self, covariance: Covariance, W: Array | None) -> BlockDiagonal:
        rows = self.rows
        inner_codes = None
        inner_sd = 0.0
        if rows.levels is not None and rows.levels.inner is not None:
            inner_codes = rows.levels.codes[:, rows.levels.inner]
            inner_sd = covariance.level_sds[rows.levels.inner]
        parts = rows.map(
            _factorize_block,
            W,
            self._scale,
            inner_codes,
            covariance=covariance,
            inner_sd=inner_sd,
            kernels=rows.executor.kernels,
        )
        return BlockDiagonal(list(parts), rows.slices, rows.executor)


def _factorize_block(
    block: Block,
    W: Array | None,
    scale: Array | None,
    inner_codes: Index | None,
    *,
    covariance: Covariance,
    inner_sd: float,
    kernels: ModuleType,
) -> LowRank:
    if W is None:
        W = covariance.block_design(block, kernels)
    inner = None
    if inner_codes is not None:
        design = scaled_rows(inner_sd * block.ones[:, None], scale)
        inner = LowRank(design, starts_of_runs(inner_codes), kernels)
    return LowRank(scaled_rows(W, scale), block.starts, kernels, inner=inner)


def _gram_and_level_sums(
    block: Block,
    part: LowRank,
    scale: Array | None,
    U: Array,
    r: Array,
    S: sparse.csr_array,
    *,
    columns: Index,
    centre: Array,
) -> tuple[Array, Array]:
    """A' inv(Lambda_0) A and S' inv(Lambda_0) A, for a block's rows of A and S."""
    A = np.column_stack([U, block.columns(columns=columns, centre=centre), r])
    white = part.whiten(scaled_rows(A, scale))
    return white.T @ white, S.T @ part.whiten_transposed(white)


def _signed(white: Array, less: Array | None) -> tuple[Array, Array]:
    """The two side by side, and the sign with which each column's squares count."""
    signs = np.ones(white.shape[1])
    if less is None:
        return white, signs
    return np.hstack([white, less]), np.append(signs, -1)


def _lost_score(part: LowRank, white: Array) -> Array:
    """What a whitened residual (m, 1) takes from `part.score`."""
    solved = part.whiten_transposed(white)
    return part.kernels.within(solved, solved, part.W, part.starts)
