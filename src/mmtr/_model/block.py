"""X and Z for some whole groups. No other class touches them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgeqrt

from mmtr._utils.linalg import mode_moments
from mmtr._utils.sums import add_up
from mmtr._utils.typing import Array, Factors, Index, Shape

from .low_rank import LowRank
from .matrix import Matrix, Rotation, rotate
from .segments import by_size, segment_of_row, starts_of_runs, starts_of_sizes

# Columns that the QR factorisation takes at a time.
_PANEL = 32
# A product with under this share of the columns picks them out first.
_FEW_COLUMNS = 1 / 16
# A slice has a size of its own if it has this many entries.
_LEAST_SLICE = 3


def n_sizes(shape: Shape) -> int:
    """How many sizes an observation of this shape has."""
    return 1 + sum(shape[mode] for mode in _sliced_modes(shape))


def _sliced_modes(shape: Shape) -> list[int]:
    most = math.prod(shape) // _LEAST_SLICE
    return [mode for mode, size in enumerate(shape) if 1 < size <= most]


class Ranges(NamedTuple):
    """Each column's least value, greatest value and weighted sum."""

    least: Array
    greatest: Array
    total: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """m rows, each some linear combination of one group's observations.

    Attributes
    ----------
    X : (m, P)
    Z : (m, Q). It may be the same object as X.
    ones : (m,), the same combinations of a column of ones. A centred X is
        ``X - outer(ones, centre)``.
    starts : (groups + 1,)
    z_size : the number of entries of the caller's Z.
    z_root : a matrix R with R_i R_i' = Z_i Z_i' in each group, for the caller's Z. If
        there is one, it stands for Z in isotropic slopes.

    A method that makes new rows is given `thin`, the (m, c) columns that live outside
    the block, and returns those of the new rows beside the new block.
    """

    X: Matrix
    Z: Matrix
    ones: Array
    starts: Index
    z_size: int
    z_root: Matrix | None = None

    @classmethod
    def of(cls, X: np.ndarray, Z: np.ndarray, starts: Index) -> Self:
        """Of observations. X (m, P) and Z (m, Q) are as `Matrix.stored`."""
        x = Matrix(stored=X)
        z = x if Z is X else Matrix(stored=Z)
        return cls(X=x, Z=z, ones=np.ones(len(X)), starts=starts, z_size=z.width)

    def __sizeof__(self) -> int:
        """Tells a cluster's scheduler to send the work to the block."""
        return self.X.stored.nbytes + (0 if self.Z is self.X else self.Z.stored.nbytes)

    # Products with X.

    def times(self, *, b: Array, centre: Array) -> Array:
        """The centred X times b, which is (P,) or (P, k)."""
        if np.count_nonzero(b) < _FEW_COLUMNS * len(b):
            columns = np.flatnonzero(b.reshape(len(b), -1).any(axis=1))
            return self.columns(columns=columns, centre=centre) @ b[columns]
        product = self.X.times(b)
        product -= np.multiply.outer(self.ones, centre @ b)
        return product

    def correlations(self, u: Array, *, centre: Array) -> tuple[Array]:
        """The products (P,) or (P, k) of the centred X with u, (m,) or (m, k)."""
        product = self.X.transposed_times(u)
        product -= np.multiply.outer(centre, self.ones @ u)
        return (product,)

    def columns(self, *, columns: Index, centre: Array, of_z: bool = False) -> Array:
        """Some columns of the centred X, or Z: (m, len(columns))."""
        taken = (self.Z if of_z else self.X).take(columns)
        if centre.any():
            taken -= self.ones[:, None] * centre[columns]
        return taken

    def centred(self, centre: Array) -> Array:
        """All of them: (m, P)."""
        return self.X.whole() - np.outer(self.ones, centre)

    def combine(self, *, columns: Index, centre: Array, weights: Array) -> Array:
        """Those columns times weights (len(columns), k): (m, k)."""
        if len(columns) == self.X.width:
            return self.times(b=weights, centre=centre)
        return self.columns(columns=columns, centre=centre) @ weights

    def gram(
        self,
        low_rank: LowRank,
        scale: Array | None,
        U: Array,
        r: Array,
        *,
        columns: Index,
        centre: Array,
    ) -> tuple[Array]:
        """The whitened Gram matrix of [U (m, K), centred X[:, columns], r (m,)]."""
        if len(columns) == self.X.width or self.X.is_computed:
            X = self.X.whole()
        else:
            X = self.X.take(columns)
            centre = centre[columns]
            columns = np.arange(len(columns))
        gram = low_rank.kernels.gram(
            low_rank.white_W,
            low_rank.roots,
            self.starts,
            U=U,
            X=X,
            ones=self.ones,
            centre=centre,
            columns=columns,
            r=r,
            scale=scale,
        )
        return (gram,)

    def row_products(self, other: Self) -> Array:
        """Its X, not centred, times the transpose of the other's."""
        own = self.X.whole()
        return own @ (own if other is self else other.X.whole()).T

    # Summaries of the columns.

    def ranges(self, weights: Array, *, of_z: bool) -> Ranges:
        """Of the columns of X, or of Z, with these weights (m,)."""
        A = self.Z if of_z else self.X
        values = A.whole() if A.has_steps else A.stored
        return Ranges(
            least=values.min(axis=0).astype(np.float64),
            greatest=values.max(axis=0).astype(np.float64),
            total=A.transposed_times(weights),
        )

    def squares(self, weights: Array, *, centre: Array, of_z: bool) -> list[Array]:
        """Each centred column's sum of squares, with these weights (m,)."""
        chunks = self._squared(self.Z if of_z else self.X, centre)
        return add_up([weights[rows] @ squares] for rows, squares in chunks)

    def row_squares(self, *, centre: Array, weights: Array) -> Array:
        """Each centred row of X's sum of squares (m,), with these weights (P,)."""
        chunks = self._squared(self.X, centre)
        return np.concatenate([squares @ weights for _, squares in chunks])

    def count_at_ends(self, *, least: Array, greatest: Array) -> list[Array]:
        """How many observations have each column of X at one of two values: (P,)."""
        chunks = self.X.chunks(is_small=True)
        return add_up([((least == X) | (greatest == X)).sum(axis=0)] for _, X in chunks)

    def sizes(self, *, centre: Array, scale: Array) -> Array:
        """Root mean squares of the centred X times `scale`, which has its shape.

        They are those of each row, and then of its slices: (m, n_sizes(shape)).
        """
        modes = _sliced_modes(scale.shape)
        squares = scale**2

        def sums(table: Array) -> Array:
            axes = range(1, table.ndim)
            others = [tuple(k for k in axes if k != 1 + mode) for mode in modes]
            parts = [table.sum(axis=own) for own in others]
            whole = (parts[0] if parts else table).reshape(len(table), -1).sum(axis=1)
            return np.column_stack([whole, *parts])

        chunks = self._squared(self.X, centre)
        totals = [sums(own.reshape(-1, *scale.shape) * squares) for _, own in chunks]
        return np.sqrt(np.vstack(totals) / np.maximum(sums(np.sign(scale[None])), 1))

    # Products with Z.

    def isotropic_design(self, sd: float) -> Array:
        """sd Z / sqrt(Q), or the same of `z_root`, as a new array."""
        return (self.z_root or self.Z).whole() * (sd / math.sqrt(self.z_size))

    def project(self, factors: Factors, kernels: ModuleType) -> Array:
        """Z (L_1 ⊗ ... ⊗ L_d): (m, product of the ranks)."""
        return self.Z.project(factors, kernels)

    def project_gradient(
        self, dW: Array, *, factors: Factors, kernels: ModuleType
    ) -> Factors:
        """The gradient of ``sum(dW * project(factors))`` in each factor."""
        return self.Z.project_gradient(dW, factors, kernels)

    def e_step(
        self,
        E: Array,
        *,
        factors: Factors,
        mode: int,
        intercept_sd: float,
        tau2: float,
        kernels: ModuleType,
    ) -> tuple[Array, Array, Array]:
        """The kernel of that name, for the residuals E (m, c)."""
        return kernels.e_step(
            self.Z.whole(),
            self.ones,
            self.starts,
            E=E,
            factors=factors,
            mode=mode,
            intercept_sd=intercept_sd,
            tau2=tau2,
        )

    def z_moments(self, *, shape: Shape) -> list[Array]:
        """For each mode, the (Q_k, Q_k) second moment of the rows of Z."""
        # A rotation would not change them.
        Z = replace(self.Z, rotations=()).whole()
        return mode_moments(Z, shape)

    def slope_moments(self, u: Array, *, shape: Shape) -> list[Array]:
        """The same of each group's Z_i' u_i, for u of shape (m,)."""
        weights = (self.Z.mix_transposed(u), np.arange(len(u)), self.starts)
        sums = (
            sparse.csr_array(weights)
            @ replace(self.Z, scale=None, rotations=()).whole()
        )
        return mode_moments(sums, shape)

    def z_square(self) -> tuple[float]:
        """The sum of the squares of Z."""
        Z = self.Z.whole()
        return (float(np.vdot(Z, Z)),)

    # Other blocks.

    def computed(self) -> tuple[Self, None]:
        """With X and Z held as they are read."""
        return self._with_each(Matrix.computed, self.ones), None

    def subset(self, rows: Index) -> tuple[Self, None]:
        """Some rows, in ascending order."""
        if len(rows) == len(self.ones):
            return self, None
        block = self._with_each(lambda A: A.subset(rows), ones=self.ones[rows])
        starts = starts_of_runs(segment_of_row(self.starts)[rows])
        return replace(block, starts=starts), None

    def scaled(self, scale: Array) -> tuple[Self, None]:
        """Each row times its entry of scale (m,)."""
        return self._with_each(lambda A: A.scaled(scale), ones=self.ones * scale), None

    def standardized(
        self, *, centre: Array, divisors: tuple[Array, ...]
    ) -> tuple[Self, None]:
        """Observations whose Z is less centre (Q,), and over divisors (Q_k,) by mode.

        So is X, if it is Z.
        """
        Z = self.Z.standardized(centre, divisors)
        return replace(self, X=Z if self.Z is self.X else self.X, Z=Z), None

    def with_features(
        self, *, function: Callable[[Array], Array], centre: Array
    ) -> tuple[Self, None]:
        """With a linear function of the centred X in its place, at X's precision."""
        features = self.X.map(function)
        features -= np.outer(self.ones, function(centre[None]))
        return replace(
            self, X=Matrix(stored=features.astype(self.X.precision, copy=False))
        ), None

    def projected(self, *, bases: Factors, kernels: ModuleType) -> tuple[Self, None]:
        """With Z (U_1 ⊗ ... ⊗ U_d) in place of Z. Isotropic slopes stay as they are."""
        Z = Matrix(stored=self.project(bases, kernels))
        return replace(self, Z=Z, z_root=self.z_root or self.Z), None

    def with_z_root(self, *, width: int | None) -> tuple[Self, None]:
        """With a `z_root` of this width, at least the longest group's; or with none."""
        if width is None:
            return replace(self, z_root=None), None
        root = np.zeros((len(self.ones), width))
        for rows, values, vectors in self._eigenpairs():
            root[rows, : rows.shape[1]] = vectors * np.sqrt(values)[:, None]
        return replace(self, z_root=Matrix(stored=root)), None

    def compressed(
        self, thin: Array, sizes: Index, *, centre: Array
    ) -> tuple[Self, Array]:
        """Groups cut to these sizes: a long one becomes the R of its QR."""
        if sizes.sum() == len(self.ones):
            return self, thin
        pieces = []
        for (start, stop), size in zip(pairwise(self.starts), sizes, strict=True):
            piece = self._table(thin, centre, rows=np.arange(start, stop))
            if size < stop - start:
                factored, _, _ = dgeqrt(min(_PANEL, size), piece)
                piece = np.triu(factored[:size])
            pieces.append(piece)
        return self._from_table(np.vstack(pieces), centre, starts_of_sizes(sizes))

    def rotated(self, thin: Array) -> tuple[Self, Array]:
        """Turned so that each Z_i Z_i' is diagonal. That is `thin`'s last column."""
        spectrum = np.empty(len(thin))
        found = []
        for rows, values, vectors in self._eigenpairs():
            spectrum[rows] = values
            found.append(Rotation(rows=rows, matrices=vectors.swapaxes(1, 2)))
        rotations = tuple(found)
        block = replace(self, z_root=None)._with_each(
            lambda A: A.rotated(rotations), ones=rotate(rotations, self.ones)
        )
        return block, np.column_stack([rotate(rotations, thin), spectrum])

    def _with_each(self, change: Callable[[Matrix], Matrix], ones: Array) -> Self:
        X = change(self.X)
        Z = X if self.Z is self.X else change(self.Z)
        z_root = self.z_root and change(self.z_root)
        return replace(self, X=X, Z=Z, z_root=z_root, ones=ones)

    def _eigenpairs(self) -> Iterator[tuple[Index, Array, Array]]:
        """For the k groups of each size m: their rows, and those of Z_i Z_i'."""
        design = (self.z_root or self.Z).whole()
        for _, rows in by_size(self.starts):
            own = design[rows]
            values, vectors = np.linalg.eigh(own @ own.swapaxes(1, 2))
            yield rows, np.maximum(values, 0), vectors

    def _squared(self, A: Matrix, centre: Array) -> Iterator[tuple[slice, Array]]:
        """Runs of rows, and the squares of their centred values."""
        A = Matrix(stored=A.whole()) if A.is_mixed else A
        for rows, values in A.chunks(is_small=True):
            centred = np.outer(self.ones[rows], centre)
            centred -= values
            yield rows, np.square(centred, out=centred)

    def _table(self, thin: Array, centre: Array, rows: Index) -> Array:
        """[ones, centred X, Z unless it is X, thin]. Centring keeps X's digits."""
        ones = self.ones[rows]
        X = self.X.subset(rows).whole() - np.outer(ones, centre)
        Z = [] if self.Z is self.X else [self.Z.subset(rows).whole()]
        return np.column_stack([ones, X, *Z, thin[rows]])

    def _from_table(
        self, table: Array, centre: Array, starts: Index
    ) -> tuple[Self, Array]:
        ones = table[:, 0].copy()
        end = 1 + len(centre)
        X = Z = np.ascontiguousarray(table[:, 1:end] + np.outer(ones, centre))
        if self.Z is not self.X:
            Z = np.array(table[:, end : end + self.Z.width], order="C")
            end += self.Z.width
        return replace(self.of(X, Z, starts), ones=ones), table[:, end:].copy()
