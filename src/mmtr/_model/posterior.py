"""What a fit knows about its random effects, for prediction.

Each effect is normal given the coefficients. Its mean moves by -tau * coupling @ e when
the first q of their standardised errors are e; see `CoefficientErrors`. Variances are
over tau2.
"""

from dataclasses import dataclass, fields, replace
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from mmtr._utils.limits import check_memory
from mmtr._utils.linalg import stacked_svd
from mmtr._utils.typing import Array, Index

from .block import Block
from .covariance import Covariance
from .low_rank import LowRank, scaled_rows
from .rows import Rows
from .segments import by_size, segment_sums, starts_of_runs, starts_of_sizes
from .whitener import Whitener

# The columns of the table that effects are conditioned on.
_RESIDUAL = 0
_COUPLING = slice(1, None)
# Past this many numbers in all, a group keeps only the directions that its data inform
# best. The others keep their prior variance, so intervals err on the wide side.
_MAX_AXES = 2**23


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupEffects:
    """The latent vectors of n groups, of length R, with the prior N(0, I).

    A group's data inform at most as many directions as it has rows. Only those are
    kept, so a wide Z needs no R x R matrix for each group.

    Attributes
    ----------
    modes, means : (n, R). They differ only outside the normal family.
    sizes : (n,), each group's number of directions. They add up to D.
    axes : (D, R), orthonormal within a group, or 0 where the data say nothing.
    variances : (D,), along them.
    coupling : (D, q), along them.
    """

    modes: Array
    means: Array
    sizes: Index
    axes: Array
    variances: Array
    coupling: Array

    @classmethod
    def none(cls, width: int, coupled: int) -> Self:
        """Of no groups, for R = width and q = coupled."""
        table = np.empty((0, 1 + coupled))
        return cls.given(np.empty((0, width)), table, np.zeros(1, int), most=width)

    @classmethod
    def given(cls, W: Array, table: Array, starts: Index, most: int) -> Self:
        """For rows with the design W (M, R), white noise and a table (M, 1 + q).

        A group keeps the `most` directions that its data inform best.
        """
        R = W.shape[1]
        sizes = np.minimum(np.diff(starts), min(R, most))
        firsts = starts_of_sizes(sizes)
        means = np.zeros((len(sizes), R))
        axes = np.empty((firsts[-1], R))
        variances = np.empty(firsts[-1])
        coupling = np.empty((firsts[-1], table.shape[1] - 1))
        for groups, rows in by_size(starts) if R else ():
            U, D, Vt = stacked_svd(W[rows])
            along = (U * (D / (1 + D**2))[:, None]).swapaxes(1, 2) @ table[rows]
            means[groups] = (along[:, None, :, _RESIDUAL] @ Vt)[:, 0]
            places = firsts[groups, None] + np.arange(sizes[groups[0]])
            axes[places] = Vt[:, :most]
            variances[places] = 1 / (1 + D[:, :most] ** 2)
            coupling[places] = along[:, :most, _COUPLING]
        return cls(
            modes=means,
            means=means,
            sizes=sizes,
            axes=axes,
            variances=variances,
            coupling=coupling,
        )

    def covariance(self, group: int, A: Array) -> Array:
        """That of A' c for one group's latent vector c, with A of shape (R, k)."""
        own = slice(*starts_of_sizes(self.sizes)[group : group + 2])
        along = self.axes[own] @ A
        covariance = (along.T * self.variances[own]) @ along
        if self.sizes[group] < len(A):
            across = A - self.axes[own].T @ along
            covariance += across.T @ across
        return covariance

    def variance_along(self, w: Array) -> Array:
        """Each group's variance (n,) of w'c, for w of shape (R,)."""
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        along = (self.axes @ w) ** 2
        seen = np.bincount(group, along, len(self.sizes))
        across = np.where(self.sizes < len(w), np.maximum(w @ w - seen, 0), 0.0)
        np.add.at(across, group, along * self.variances)
        return across

    def uncertainty(self, W: Array, codes: Index) -> tuple[Array, Array]:
        """The variance (m,) and the coupling (m, q) of W_j c, for W of shape (m, R).

        codes (m,) has each row's group, or -1 for one that is not known.
        """
        variance = np.einsum("jr,jr->j", W, W)
        coupling = np.zeros((len(W), self.coupling.shape[1]))
        known = np.flatnonzero(codes >= 0)
        if len(known) == 0 or W.shape[1] == 0:
            return variance, coupling
        known = known[np.argsort(codes[known], kind="stable")]
        firsts = starts_of_sizes(self.sizes)
        for rows in np.split(known, starts_of_runs(codes[known])[1:-1]):
            group = codes[rows[0]]
            own = slice(firsts[group], firsts[group + 1])
            along = W[rows] @ self.axes[own].T
            across = 0.0
            if self.sizes[group] < W.shape[1]:
                across = np.maximum(variance[rows] - (along**2).sum(axis=1), 0)
            variance[rows] = along**2 @ self.variances[own] + across
            coupling[rows] = along @ self.coupling[own]
        return variance, coupling


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelEffects:
    """The intercepts of one further factor's L levels.

    Attributes
    ----------
    modes, means, variances : (L,)
    coupling : (L, q)
    owners : (L,), the group within which a level was solved, or -1 if it is crossed.
    owner_coupling : (L, R). Such a level's variance is given that group's latent
        vector, and its mean falls by this times an error in it. A crossed level counts
        as independent of the groups.
    """

    modes: Array
    means: Array
    variances: Array
    coupling: Array
    owners: Index
    owner_coupling: Array

    @classmethod
    def zero(cls, count: int, coupled: int) -> Self:
        """Of a model with no random effects, for L = count and q = coupled."""
        return cls(
            modes=np.zeros(count),
            means=np.zeros(count),
            variances=np.zeros(count),
            coupling=np.zeros((count, coupled)),
            owners=np.full(count, -1),
            owner_coupling=np.zeros((count, 0)),
        )


class Effects(NamedTuple):
    """Those of the groups, and those of each further factor."""

    groups: GroupEffects
    levels: tuple[LevelEffects, ...]

    def joined(self, other: "Effects") -> "Effects":
        """These, and then those of more groups and levels."""
        count = len(self.groups.sizes)
        levels = []
        for old, new in zip(self.levels, other.levels, strict=True):
            joined = _concatenated([old, new])
            joined["owners"][len(old.owners) :] += count * (new.owners >= 0)
            levels.append(LevelEffects(**joined))
        groups = GroupEffects(**_concatenated([self.groups, other.groups]))
        return Effects(groups=groups, levels=tuple(levels))


def condition(
    residuals: Rows, covariance: Covariance, *, errors: Array, at_mode: Rows | None
) -> Effects:
    """The effects, given rows whose y is the residual of the mean.

    An error e of the coefficients adds errors (M, q) @ e to that mean. `at_mode` is as
    `Estimate.residuals_at_mode`.
    """
    effects = _condition(residuals, covariance, errors)
    if at_mode is None:
        return effects
    modes = _condition(at_mode, covariance, errors[:, :0])
    pairs = zip(effects.levels, modes.levels, strict=True)
    return Effects(
        groups=replace(effects.groups, modes=modes.groups.modes),
        levels=tuple(replace(own, modes=other.modes) for own, other in pairs),
    )


def _condition(rows: Rows, covariance: Covariance, errors: Array) -> Effects:
    table = np.column_stack([rows.y, errors])
    whitener = Whitener(rows, covariance)
    levels = rows.levels
    crossed = whitener.crossed_effects(table)
    if levels is not None:
        table -= levels.indicators @ crossed
    rows = rows.without_z_root()
    most = max(
        _MAX_AXES // max(rows.n_groups * covariance.width, 1), covariance.rank + 1
    )
    check_memory(
        2 * 8 * min(rows.n_rows, most * rows.n_groups) * covariance.width,
        f"The conditional law of {covariance.width} random effects a group",
        "lower max_rank, or pass isotropic=False",
    )
    parts = rows.map(
        _of_block,
        table,
        None if rows.weights is None else np.sqrt(rows.weights),
        whitener.inner_parts,
        covariance=covariance,
        most=most,
        kernels=rows.executor.kernels,
    )
    groups = GroupEffects(**_concatenated(list(parts)))
    if levels is None:
        return Effects(groups=groups, levels=())

    variances = whitener.crossed_variances()
    found = []
    for factor, sd in enumerate(covariance.level_sds):
        if factor == levels.inner:
            W = covariance.design(rows)
            found.append(_inner(rows, sd, W=W, table=table, groups=groups))
            continue
        own = levels.factor_of_level == factor
        found.append(
            LevelEffects(
                modes=crossed[own, _RESIDUAL],
                means=crossed[own, _RESIDUAL],
                variances=variances[own],
                coupling=crossed[own, _COUPLING],
                owners=np.full(own.sum(), -1),
                owner_coupling=np.zeros((own.sum(), covariance.width)),
            )
        )
    return Effects(groups=groups, levels=tuple(found))


def _of_block(
    block: Block,
    table: Array,
    scale: Array | None,
    inner: LowRank | None,
    *,
    covariance: Covariance,
    most: int,
    kernels: ModuleType,
) -> GroupEffects:
    W = scaled_rows(covariance.block_design(block, kernels), scale)
    table = scaled_rows(table, scale)
    if inner is not None:
        W = inner.whiten(W)
        table = inner.whiten(table)
    return GroupEffects.given(W, table, block.starts, most)


def _inner(
    rows: Rows, sd: float, *, W: Array, table: Array, groups: GroupEffects
) -> LevelEffects:
    """The inner factor's effects, given the groups'."""
    assert rows.levels is not None
    starts = rows.levels.inner_starts
    # The rows meet the levels in another order than that of their codes.
    order = np.argsort(rows.levels.codes[starts[:-1], rows.levels.inner])
    weights = (rows.ones if rows.weights is None else rows.weights)[:, None]
    variances = sd**2 / (1 + sd**2 * segment_sums(weights, starts)[order])
    given_table = variances * segment_sums(weights * table, starts)[order]
    given_W = variances * segment_sums(weights * W, starts)[order]
    owners = rows.group_of_row[starts[:-1]][order]
    means = given_table[:, _RESIDUAL] - (given_W * groups.means[owners]).sum(axis=1)
    return LevelEffects(
        modes=means,
        means=means,
        variances=variances[:, 0],
        coupling=given_table[:, _COUPLING].copy(),
        owners=owners,
        owner_coupling=given_W,
    )


def _concatenated(
    parts: list[GroupEffects] | list[LevelEffects],
) -> dict[str, np.ndarray]:
    return {
        field.name: np.concatenate([getattr(part, field.name) for part in parts])
        for field in fields(parts[0])
    }
