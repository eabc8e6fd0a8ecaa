"""A block's X or Z: the caller's array, and what is done to it as it is read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from mmtr._utils.linalg import kronecker
from mmtr._utils.sums import add_up
from mmtr._utils.typing import Array, Factors, Index

from .low_rank import scaled_rows, stack

# Entries that are converted at a time, so that the copy stays in cache, and the most
# rows that one tile of a product has.
_CHUNK = 2**16
_TILE_ROWS = 128
# A product is corrected for the centre afterwards, unless that is this many divisors
# from 0 and would cancel too many digits, as a fill value of 1e20 does.
_FAR = 1e4


class Rotation(NamedTuple):
    """Orthogonal matrices (k, m, m) for k groups, whose rows are (k, m)."""

    rows: Index
    matrices: Array

    def subset(self, rows: Index) -> "Rotation":
        """For some whole groups' rows, which are ascending."""
        kept = np.isin(self.rows[:, 0], rows)
        return Rotation(np.searchsorted(rows, self.rows[kept]), self.matrices[kept])


@dataclass(frozen=True, eq=False, kw_only=True)
class Matrix:
    """An (m, P) matrix of float64, which need not be held as one.

    It is `stored` less `centre`, over `divisor`, with each row then multiplied by its
    `scale`, and each group then rotated. A step that is None or empty is left out. The
    last two steps act on rows, so they are applied to the narrow result of a product.

    Attributes
    ----------
    stored : (m, P), C-contiguous and of any real dtype. It is never written to.
    centre : (P,)
    divisors : (P_k,) for each mode. Their Kronecker product is `divisor`.
    scale : (m,)
    """

    stored: np.ndarray
    centre: Array | None = None
    divisors: tuple[Array, ...] = ()
    scale: Array | None = None
    rotations: tuple[Rotation, ...] = ()

    @property
    def width(self) -> int:
        """P."""
        return self.stored.shape[1]

    @property
    def precision(self) -> np.dtype:
        """The narrowest float that holds the stored values."""
        return np.result_type(self.stored, np.float32)

    @cached_property
    def divisor(self) -> Array:
        """Of shape (P,)."""
        return kronecker(self.divisors)

    @property
    def is_mixed(self) -> bool:
        """Whether a step acts on rows."""
        return self.scale is not None or bool(self.rotations)

    @property
    def has_steps(self) -> bool:
        return self.centre is not None or self.is_mixed

    @property
    def is_computed(self) -> bool:
        """Whether reading it costs nothing."""
        return self.stored.dtype == np.float64 and not self.has_steps

    def whole(self) -> Array:
        """All of it. This is `stored` itself if there is nothing to do."""
        return self.mix(self._standardized(self.stored))

    def take(self, columns: Index) -> Array:
        """Some columns, as a new array (m, len(columns))."""
        return self.mix(self._standardized(self.stored.take(columns, axis=1), columns))

    def chunks(self, is_small: bool = False) -> Iterator[tuple[slice, Array]]:
        """Runs of rows and their values, before `mix`.

        Values that need no converting come at once, unless each run `is_small`.
        """
        count = len(self.stored)
        is_ready = self.stored.dtype == np.float64 and self.centre is None
        step = count if is_ready and not is_small else max(_CHUNK // self.width, 1)
        for rows in _slices(count, step):
            yield rows, self._standardized(self.stored[rows])

    def map(self, function: Callable[[Array], Array]) -> Array:
        """The value (m, k) of a function that is linear, and acts on each row alone."""
        return self.mix(stack([function(chunk) for _, chunk in self.chunks()]))

    def times(self, B: Array) -> Array:
        """Its product with B, which is (P,) or (P, k)."""
        if self._is_far:
            return self.map(lambda A: A @ B)
        if self.centre is not None:
            B = (B.T / self.divisor).T
        if self.stored.dtype == np.float64:
            product = self.stored @ B
        else:
            product = np.zeros((len(self.stored), *B.shape[1:]))
            for rows, columns, tile in self._tiles():
                product[rows] += tile @ B[columns]
        if self.centre is not None:
            product -= self.centre @ B
        return self.mix(product)

    def transposed_times(self, A: Array) -> Array:
        """The product (P,) or (P, k) of its transpose with A, (m,) or (m, k)."""
        A = self.mix_transposed(A)
        if self._is_far:
            return add_up([chunk.T @ A[rows]] for rows, chunk in self.chunks())[0]
        if self.stored.dtype == np.float64:
            product = self.stored.T @ A
        else:
            product = np.zeros((self.width, *A.shape[1:]))
            for rows, columns, tile in self._tiles():
                product[columns] += tile.T @ A[rows]
        if self.centre is not None:
            product -= np.multiply.outer(self.centre, A.sum(axis=0))
            product = (product.T / self.divisor).T
        return product

    def project(self, factors: Factors, kernels: ModuleType) -> Array:
        """Its product with L_1 ⊗ ... ⊗ L_d: (m, product of the ranks)."""
        if self.centre is None or self._is_far:
            return self.map(lambda Z: kernels.project(Z, factors))
        factors = self._divided(factors)
        shift = kernels.project(self.centre[None], factors)
        raw = replace(self, centre=None)
        return raw.map(lambda Z: kernels.project(Z, factors) - shift)

    def project_gradient(
        self, dW: Array, factors: Factors, kernels: ModuleType
    ) -> Factors:
        """The gradient of ``sum(dW * project(factors))`` in each factor."""
        dW = self.mix_transposed(dW)
        if self._is_far:
            own = (
                kernels.project_gradient(Z, factors, dW[rows])
                for rows, Z in self.chunks()
            )
            return tuple(add_up(own))
        pieces = ((Z, dW[rows]) for rows, Z in replace(self, centre=None).chunks())
        shift = (
            [] if self.centre is None else [(self.centre[None], -dW.sum(axis=0)[None])]
        )
        factors = self._divided(factors)
        parts = (
            kernels.project_gradient(Z, factors, D) for Z, D in chain(pieces, shift)
        )
        return self._divided(tuple(add_up(parts)))

    def mix(self, A: Array) -> Array:
        """A, (m,) or (m, k), after the steps that act on rows."""
        return rotate(self.rotations, scaled_rows(A, self.scale))

    def mix_transposed(self, A: Array) -> Array:
        """The transpose of `mix`."""
        return scaled_rows(rotate(self.rotations, A, back=True), self.scale)

    # Other matrices.

    def subset(self, rows: Index) -> Self:
        """Some rows, ascending. A rotated group must be taken whole."""
        return replace(
            self,
            stored=self.stored[rows],
            scale=None if self.scale is None else self.scale[rows],
            rotations=tuple(rotation.subset(rows) for rotation in self.rotations),
        )

    def standardized(self, centre: Array, divisors: tuple[Array, ...]) -> Self:
        """With this `centre` and these `divisors`. It must have none yet."""
        assert self.centre is None
        return replace(self, centre=centre, divisors=divisors)

    def scaled(self, scale: Array) -> Self:
        """With each row times its entry of scale (m,)."""
        own = self.computed() if self.rotations else self
        return replace(own, scale=scaled_rows(scale, own.scale))

    def rotated(self, rotations: tuple[Rotation, ...]) -> Self:
        return replace(self.computed() if self.rotations else self, rotations=rotations)

    def computed(self) -> Self:
        """With every step done once and for all, and rounded to `precision`."""
        if not self.has_steps:
            return self
        return type(self)(stored=self.whole().astype(self.precision, copy=False))

    @cached_property
    def _is_far(self) -> bool:
        return self.centre is not None and bool(
            np.any(abs(self.centre) > _FAR * self.divisor)
        )

    def _standardized(self, A: np.ndarray, columns: Index | None = None) -> Array:
        if self.centre is None:
            return np.asarray(A, dtype=np.float64)
        own = slice(None) if columns is None else columns
        values = A.astype(np.float64)
        values -= self.centre[own]
        values *= 1 / self.divisor[own]
        return values

    def _divided(self, factors: Factors) -> Factors:
        if not self.divisors:
            return factors
        return tuple(
            L / d[:, None] for L, d in zip(factors, self.divisors, strict=True)
        )

    def _tiles(self) -> Iterator[tuple[slice, slice, Array]]:
        """Rectangles of `stored`, as float64."""
        count = len(self.stored)
        height = min(count, max(_TILE_ROWS, _CHUNK // self.width))
        for rows in _slices(count, height):
            for columns in _slices(self.width, _CHUNK // height):
                yield rows, columns, self.stored[rows, columns].astype(np.float64)


def rotate(rotations: tuple[Rotation, ...], A: Array, back: bool = False) -> Array:
    """Each group's rows of A, (m,) or (m, k), times its matrix, or the transpose."""
    if not rotations:
        return A
    table = A.reshape(len(A), -1)
    result = np.empty(table.shape)
    for rows, matrices in rotations:
        result[rows] = (matrices.swapaxes(1, 2) if back else matrices) @ table[rows]
    return result.reshape(A.shape)


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, count, step))
