"""A data set sorted by group, as the algorithms see it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement, pairwise
from typing import Self, TypeAlias

import numpy as np

from mmtr._utils.linalg import kronecker
from mmtr._utils.sums import Summands
from mmtr._utils.typing import Array, Factors, Index, Mask, Shape

from .block import Block, Ranges
from .executor import Executor
from .levels import Levels
from .low_rank import stack
from .segments import segment_of_row, segment_sums, starts_of_runs, starts_of_sizes
from .store import Arguments, Result, Store

# An array with a row for each row, a list with an item for each block, or nothing.
ByBlock: TypeAlias = np.ndarray | list | None

# A group is compressed if it has this many times the rows that would be left.
_WORTH_COMPRESSING = 1.5
# X and Z are rotated once, and not each time they are read, if they have at most this
# many numbers, or would in float32 be no larger than the rotations that are kept.
_WORTH_COPYING = 2**24


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """M rows that stand for N observations in n groups.

    A row is any linear combination of its group's observations that leaves the noise
    independent. Its mean is U a + (X - outer(ones, centre)) b.

    Attributes
    ----------
    y : (M,), or (M, C) for C responses that share one covariance.
    ones : (M,), what those combinations make of a column of ones.
    U : (M, K), the columns that are never penalised.
    starts : (n + 1,), where each group's rows start.
    counts : (n,), each group's observations.
    store, cuts : X and Z by block, and the (blocks + 1,) groups at which they start.
    centre : (P,)
    entries : the columns of the centred X that are not zero, ascending.
    weights : (M,), tau2 over each row's noise variance; None if that is 1 for all.
    levels : the further factors, if there are any. The rows are then the observations.
    noise_floor : the residual norm below which y counts as fitted exactly.
    absorbed_log_weight : the sum of the logs of the weights that `absorbed` took in.
    known_tau2 : the noise variance, if it is not to be estimated.
    least_tau2 : a lower bound on its estimate, for a fold that could be fitted exactly.
    spectrum : (M,), the diagonal of Z_i Z_i' / Q, once `rotated` has made that all.
    isotropic_width : the columns of isotropic slopes' design, unless those are Z's.
    """

    y: Array
    U: Array
    ones: Array
    starts: Index
    counts: Index
    store: Store
    cuts: Index
    x_shape: Shape
    z_shape: Shape
    z_is_x: bool
    centre: Array
    entries: Index
    weights: Array | None = None
    levels: Levels | None = None
    noise_floor: float = 0.0
    absorbed_log_weight: float = 0.0
    known_tau2: float | None = None
    least_tau2: float = 0.0
    spectrum: Array | None = None
    isotropic_width: int | None = None
    executor: Executor = field(default_factory=Executor)

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @cached_property
    def n_obs(self) -> int:
        return int(self.counts.sum())

    @property
    def n_groups(self) -> int:
        return len(self.counts)

    @property
    def n_responses(self) -> int:
        """C."""
        return math.prod(self.y.shape[1:])

    @property
    def n_free(self) -> int:
        """K, the number of unpenalised columns."""
        return self.U.shape[1]

    @property
    def n_entries(self) -> int:
        """P, the number of entries of X."""
        return len(self.centre)

    @cached_property
    def group_of_row(self) -> Index:
        return segment_of_row(self.starts)

    @property
    def row_weights(self) -> Array | float:
        """`weights`, or 1."""
        return 1.0 if self.weights is None else self.weights

    @cached_property
    def log_weight(self) -> float:
        """The sum of the logs of all observations' weights."""
        own = 0.0 if self.weights is None else float(np.log(self.weights).sum())
        return self.absorbed_log_weight + own

    def group_sums(self, values: Array) -> Array:
        """The sums (n, ...) of values (M, ...)."""
        return segment_sums(values, self.starts)

    @cached_property
    def y_variance(self) -> float:
        level = (self.y @ self.ones) / (self.ones @ self.ones)
        return float(np.square(self.y - level * self.ones).sum()) / self.n_obs

    @property
    def universal_level(self) -> float:
        """The lambda_b that keeps out standardised entries that are only noise.

        It is the universal threshold of Donoho and Johnstone (1994).
        """
        return math.sqrt(2 * math.log(max(len(self.entries), 1) + 1) / self.n_obs)

    def is_exact(self, rss: float) -> bool:
        """Whether a fit with this residual sum of squares leaves no noise."""
        return bool(rss <= self.noise_floor**2)

    def floored(self, rss: float) -> float:
        """A residual sum of squares that is safe to divide by."""
        return max(rss, self.noise_floor**2)

    def tau2(self, rss: float, dof: int) -> float:
        """The noise variance, given residuals with these degrees of freedom."""
        return self.known_tau2 or max(self.floored(rss) / max(dof, 1), self.least_tau2)

    def misfit(self, rss: float, dof: int) -> float:
        """What they add to the nll at that variance, up to a constant."""
        tau2 = self.tau2(rss, dof)
        return (max(dof, 1) * math.log(tau2) + rss / tau2) / 2

    # Work on the blocks.

    @cached_property
    def slices(self) -> list[slice]:
        """Each block's rows."""
        return [slice(a, b) for a, b in pairwise(self.starts[self.cuts].tolist())]

    def map(
        self, function: Callable[..., Result], *parts: ByBlock, **shared: object
    ) -> Iterator[Result]:
        """``function(block, *its share of the parts, **shared)`` for each block."""
        return self.store.map(
            self.executor, partial(function, **shared), self._arguments(parts)
        )

    def stack(
        self, function: Callable[..., Array], *parts: ByBlock, **shared: object
    ) -> Array:
        """The results of `map`, one under the other."""
        return stack(list(self.map(function, *parts, **shared)))

    def sum(
        self, function: Callable[..., Summands], *parts: ByBlock, **shared: object
    ) -> list[Array]:
        """The results of `map`, which are tuples, added part by part."""
        return self.store.sum(
            self.executor, partial(function, **shared), self._arguments(parts)
        )

    def times(self, b: Array) -> Array:
        """The centred X times b (P,) or (P, k): (M,) or (M, k)."""
        return self.stack(Block.times, b=b, centre=self.centre)

    def residuals(self, a: Array, b: Array) -> Array:
        """y less its mean (M,), for a (K,) and b (P,); or (M, c), for c such means.

        C responses have one mean each.
        """
        return (self.y.T - (self.U @ a).T).T - self.times(b)

    def correlations(self, u: Array) -> Array:
        """The products (P,) or (P, k) of the centred X with u, (M,) or (M, k)."""
        return self.sum(Block.correlations, u, centre=self.centre)[0]

    def columns(self, columns: Index) -> Array:
        """Some columns of the centred X: (M, len(columns))."""
        return self.stack(Block.columns, columns=columns, centre=self.centre)

    def design(self, columns: Index) -> Array:
        """U, then some columns of the centred X: (M, K + len(columns))."""
        return np.hstack([self.U, self.columns(columns)])

    def combine(self, columns: Index, weights: Array) -> Array:
        """Some columns of the centred X, times weights (len(columns), k): (M, k)."""
        return self.stack(
            Block.combine, columns=columns, centre=self.centre, weights=weights
        )

    def row_products(self) -> Array:
        """X X', of shape (M, M), with no centring."""
        products = np.empty((self.n_rows, self.n_rows))
        pairs = list(combinations_with_replacement(range(len(self.slices)), 2))
        parts = self.store.map_pairs(self.executor, Block.row_products, pairs)
        for (i, j), part in zip(pairs, parts, strict=True):
            products[self.slices[i], self.slices[j]] = part
            products[self.slices[j], self.slices[i]] = part.T
        return products

    def ranges(self, weights: Array, *, of_z: bool) -> Ranges:
        """Of the columns of X, or of Z, with these weights (M,)."""
        parts = list(self.map(Block.ranges, weights, of_z=of_z))
        return Ranges(
            least=np.min([part.least for part in parts], axis=0),
            greatest=np.max([part.greatest for part in parts], axis=0),
            total=np.sum([part.total for part in parts], axis=0),
        )

    def means(self, weights: Array, of_z: bool = False) -> tuple[Array, Mask]:
        """The means of the columns of X or Z under weights (M,), and which vary.

        A constant column's mean is exact, so that centring leaves no noise.
        """
        least, greatest, total = self.ranges(weights, of_z=of_z)
        varies = least != greatest
        return np.where(varies, total / weights.sum(), least), varies

    # Other rows.

    def subset(self, rows: Index) -> Self:
        """Some rows, ascending. Compressed or rotated groups must be taken whole."""
        groups = self.group_of_row[rows]
        starts = starts_of_runs(groups)
        kept = groups[starts[:-1]]
        is_whole = np.diff(starts) == np.diff(self.starts)[kept]
        shares = np.split(rows, np.searchsorted(groups, self.cuts[1:-1]))
        blocks = np.flatnonzero([len(share) for share in shares])
        store, _ = self.store.select(blocks).derive(
            self.executor,
            Block.subset,
            [(shares[i] - self.slices[i].start,) for i in blocks],
        )
        return replace(
            self,
            y=self.y[rows],
            U=self.U[rows],
            ones=self.ones[rows],
            starts=starts,
            counts=np.where(is_whole, self.counts[kept], np.diff(starts)),
            store=store,
            cuts=np.unique(np.searchsorted(kept, self.cuts)),
            weights=None if self.weights is None else self.weights[rows],
            levels=self.levels and self.levels.subset(rows, starts),
            spectrum=None if self.spectrum is None else self.spectrum[rows],
        )

    def weighted(self, weights: Array) -> Self:
        """With each row's weight times its entry of these (M,). X is not copied."""
        if (weights == 1).all():
            return self
        return replace(
            self,
            weights=self.row_weights * weights,
            noise_floor=self.noise_floor * math.sqrt(weights.mean()),
        )

    def absorbed(self) -> Self:
        """The same likelihood from rows without weights, each times the root of its."""
        if self.weights is None:
            return self
        scale = np.sqrt(self.weights)
        store, _ = self._derive(Block.scaled, scale)
        return replace(
            self,
            y=(self.y.T * scale).T,
            U=self.U * scale[:, None],
            ones=self.ones * scale,
            store=store,
            weights=None,
            absorbed_log_weight=self.log_weight,
        )

    def standardized(self, centre: Array, divisors: tuple[Array, ...]) -> Self:
        """With Z less centre (Q,), and over divisors (Q_k,) by mode; as is X = Z."""
        store, _ = self._derive(Block.standardized, centre=centre, divisors=divisors)
        if not self.z_is_x:
            return replace(self, store=store)
        own = (self.centre - centre) / kronecker(divisors)
        return replace(self, store=store, centre=own)

    def with_features(self, function: Callable[[Array], Array]) -> Self:
        """With a linear function, from (m, P) to (m, k), of the centred X in its place.

        The result is held at the precision of the caller's X.
        """
        _, width = function(np.zeros((1, self.n_entries))).shape
        store, _ = self._derive(
            Block.with_features, function=function, centre=self.centre
        )
        return replace(
            self,
            store=store,
            x_shape=(width,),
            z_is_x=False,
            centre=np.zeros(width),
            entries=np.arange(width),
        )

    def projected(self, bases: Factors) -> Self:
        """With Z in these bases, (Q_k, w_k) for each mode. Isotropic slopes stay."""
        kernels = self.executor.kernels
        store, _ = self._derive(Block.projected, bases=bases, kernels=kernels)
        return replace(
            self,
            store=store,
            z_shape=tuple(basis.shape[1] for basis in bases),
            z_is_x=False,
            isotropic_width=self.isotropic_width or math.prod(self.z_shape),
        )

    def with_z_root(self) -> Self:
        """The same likelihood, with fewer isotropic slopes if the groups are short.

        It sees those only through Z_i Z_i', whose root is as wide as the group is long.
        """
        width = int(np.diff(self.starts).max())
        if _WORTH_COMPRESSING * width > math.prod(self.z_shape):
            return self
        store, _ = self._derive(Block.with_z_root, width=width)
        return replace(self, store=store, isotropic_width=width)

    def without_z_root(self) -> Self:
        """With an isotropic slope for each entry of Z."""
        if self.isotropic_width is None:
            return self
        store, _ = self.store.derive(
            self.executor, partial(Block.with_z_root, width=None), self._arguments(())
        )
        return replace(self, store=store, isotropic_width=None)

    def compressed(self) -> Self:
        """The same likelihood from rows without weights, and fewer if groups are long.

        It sees a group only through the Gram matrix of [ones, X, Z, U, y]. That does
        not hold with further factors, so such rows are left as they are.
        """
        if self.levels is not None:
            return self
        rows = self.absorbed()
        thin = np.column_stack([rows.U, rows.y])
        width = 1 + thin.shape[1] + self.n_entries
        width += 0 if self.z_is_x else math.prod(self.z_shape)
        sizes = np.diff(self.starts)
        is_long = sizes > _WORTH_COMPRESSING * width
        if not is_long.any():
            return rows
        sizes[is_long] = width
        store, pieces = rows._derive(
            Block.compressed, thin, np.split(sizes, self.cuts[1:-1]), centre=self.centre
        )
        rows = rows._with_thin(store, stack(pieces))
        return replace(rows, starts=starts_of_sizes(sizes))

    def rotated(self) -> Self:
        """The same likelihood from rows in which isotropic slopes are independent.

        As in FaST-LMM (Lippert and others 2011), but group by group. Rows with further
        factors are left as they are.
        """
        if self.levels is not None:
            return self
        rows = self.absorbed()
        thin = np.column_stack([rows.U, rows.y])
        store, pieces = rows._derive(Block.rotated, thin)
        thin = stack(pieces)
        numbers = self.n_rows * max(self.n_entries, math.prod(self.z_shape))
        if numbers <= max(_WORTH_COPYING, 2 * np.square(np.diff(self.starts)).sum()):
            store, _ = store.derive(self.executor, Block.computed, self._arguments(()))
        rows = rows._with_thin(store, thin[:, :-1])
        spectrum = thin[:, -1] / math.prod(self.z_shape)
        return replace(rows, spectrum=spectrum, isotropic_width=None)

    def _with_thin(self, store: Store, thin: Array) -> Self:
        """With these blocks, and with [U, y] from `thin`."""
        ones = stack(list(store.map(self.executor, _ones, self._arguments(()))))
        return replace(
            self,
            U=thin[:, : self.n_free].copy(),
            y=thin[:, self.n_free :].reshape(len(thin), *self.y.shape[1:]).copy(),
            ones=ones,
            store=store,
        )

    def _derive(
        self,
        function: Callable[..., tuple[Block, Result]],
        /,
        *parts: ByBlock,
        **shared: object,
    ) -> tuple[Store, list[Result]]:
        """Blocks keep the caller's arrays and a recipe, unless there is only one."""
        store, results = self.store.derive(
            self.executor, partial(function, **shared), self._arguments(parts)
        )
        if len(self.slices) == 1:
            store, _ = store.derive(self.executor, Block.computed, [()])
        return store, results

    def _arguments(self, parts: Sequence[ByBlock]) -> Arguments:
        if len(self.cuts) == 2:  # one block, as for every small fit
            return [tuple([p[0] if type(p) is list else p for p in parts])]
        return [
            tuple([_share(part, block, rows) for part in parts])
            for block, rows in enumerate(self.slices)
        ]


def _share(part: ByBlock, block: int, rows: slice) -> object:
    if part is None:
        return None
    return part[rows] if isinstance(part, np.ndarray) else part[block]


def _ones(block: Block) -> Array:
    return block.ones
