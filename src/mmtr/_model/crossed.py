"""What crossed factors add to a covariance that is block-diagonal without them.

With Lambda = Lambda_0 + S S' for the design S of the L crossed levels, the Woodbury
identity gives

    inv(Lambda) = inv(Lambda_0) - inv(Lambda_0) S inv(M) S' inv(Lambda_0),

where M = I + S' inv(Lambda_0) S is L x L. So no N x N matrix is made.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmtr._utils.typing import Array, Index

from .crosstab import Crosstab
from .level_precision import Downdate, Full, LevelPrecision, NearlyDiagonal
from .levels import Levels
from .low_rank import BlockDiagonal, LowRank, row_products, scaled_rows
from .segments import by_size


class _Stage(NamedTuple):
    """The inner factor, or the groups: it takes U V' from inv(Lambda_0), by segment.

    U (N, R) is its design times the inverse before it. V is that times the inverse
    after it, and their products with S are what it takes from M.
    """

    blocks: BlockDiagonal
    U: Array
    downdate: Downdate


class Crossed:
    """The crossed factors of N rows, each of which is multiplied by its `scale` (N,).

    sds (F,) are the further factors' standard deviations, and `blocks` is Lambda_0.
    """

    def __init__(
        self, levels: Levels, sds: Array, *, scale: Array | None, blocks: BlockDiagonal
    ) -> None:
        self._levels = levels
        self._scale = scale
        self.sds = sds[levels.factor_of_level]
        self.S = S = levels.indicators.copy()
        S.data *= self.sds[S.indices]
        if scale is not None:
            S.data *= np.repeat(scale, np.diff(S.indptr))
        self._stages = [self._stage(blocks, levels.group_crosstab)]
        if levels.inner is not None:
            self._stages.append(self._stage(blocks.inner, levels.inner_crosstab))
        self.M = self._precision()

    def leverages(self) -> Array:
        """What they take from the diagonal (N,) of the inverse."""
        leverages = self._variances()
        for stage, Y in zip(self._stages, self._covariances, strict=True):
            before = stage.blocks.apply(LowRank.solve_inner, Y)
            after = stage.blocks.apply(LowRank.solve, Y)
            leverages -= row_products(stage.U, before + after)
        return leverages

    def lost_score(self) -> Array:
        """What they take from each group's inv(Lambda)_ii W_i: (N, R)."""
        return self._stages[0].blocks.apply(LowRank.solve, self._covariances[0])

    def _stage(self, blocks: BlockDiagonal, crosstab: Crosstab) -> _Stage:
        U = blocks.stack(lambda part: part.solve_inner(part.W))
        V = blocks.stack(lambda part: part.solve(part.W))
        sds = self.sds[crosstab.columns, None]
        SU, SV = (crosstab.gather(scaled_rows(A, self._scale)) * sds for A in (U, V))
        return _Stage(blocks=blocks, U=U, downdate=Downdate(crosstab, U=SU, V=SV))

    def _precision(self) -> LevelPrecision:
        S = self.S
        groups = self._stages[0]
        starts = self._levels.starts
        n_effects = (len(starts) - 1) * groups.U.shape[1]
        if len(self._levels.sizes) == 1 and 0 < n_effects < len(self.sds):
            return NearlyDiagonal(
                squares=S.power(2).sum(axis=0),
                downdate=groups.downdate,
                precisions=_effect_precisions(groups.U, starts),
            )
        return Full(
            squares=(S.T @ S).toarray(order="C"),
            downdates=[stage.downdate for stage in self._stages],
        )

    @cached_property
    def _covariances(self) -> list[Array]:
        """For each stage, the segments' blocks of S inv(M) S' times its V: (N, R)."""
        results = []
        for stage, solved in zip(self._stages, self.M.solved_cells(), strict=True):
            crosstab = stage.downdate.crosstab
            product = crosstab.scatter(solved * self.sds[crosstab.columns, None])
            results.append(scaled_rows(product, self._scale))
        return results

    def _variances(self) -> Array:
        """The diagonal (N,) of S inv(M) S'."""
        S = self.S.tocoo()
        shape = self._levels.codes.shape
        places = (S.row, self._levels.factor_of_level[S.col])
        levels = np.zeros(shape, dtype=np.intp)
        levels[places] = S.col
        values = np.zeros(shape)
        values[places] = S.data
        return np.einsum("jf,jfg,jg->j", values, self.M.covariances(levels), values)


def _effect_precisions(W: Array, starts: Index) -> Array:
    """Each group's I + W_i' W_i, for W of shape (N, R): (n, R, R)."""
    precisions = np.tile(np.eye(W.shape[1]), (len(starts) - 1, 1, 1))
    for groups, rows in by_size(starts):
        own = W[rows]
        precisions[groups] += own.swapaxes(1, 2) @ own
    return precisions
