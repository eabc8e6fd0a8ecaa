"""Blocks that stay on the workers of a Dask cluster.

Each block is a persisted task, so the scheduler remakes it from the array's source if
its worker is lost. A call sends a few numbers a row, and gets as many or a sum back.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Self

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from mmtr._utils.sums import Summands
from mmtr._utils.threads import Task
from mmtr._utils.typing import Array, Index

from .block import Block
from .executor import Executor
from .store import Arguments, Result, Store


@dataclass(frozen=True, eq=False)
class DaskStore(Store):
    blocks: list[Delayed]

    is_remote = True

    @classmethod
    def of(
        cls,
        X: np.ndarray,
        Z: np.ndarray,
        *,
        order: Index | None,
        block_starts: list[Index],
    ) -> Self:
        """The rows `order` of arrays (N, ...), rechunked into whole groups."""
        sizes = tuple(int(starts[-1]) for starts in block_starts)
        sources = [_pieces(A, order, sizes) for A in ([X] if Z is X else [X, Z])]
        blocks = [
            _task(partial(_block, starts=starts), *pieces)
            for starts, *pieces in zip(block_starts, *sources, strict=True)
        ]
        return cls(list(dask.persist(*blocks)))

    def map(
        self, executor: Executor, function: Callable[..., Result], arguments: Arguments
    ) -> Iterator[Result]:
        executor.tick()
        return iter(dask.compute(*self._calls(function, arguments)))

    def sum(
        self,
        executor: Executor,
        function: Callable[..., Summands],
        arguments: Arguments,
    ) -> list[Array]:
        """Added on the workers, in the blocks' order, so that only one sum travels."""
        executor.tick()
        total, *others = self._calls(function, arguments)
        for other in others:
            total = _task(_add, total, other)
        return [np.array(part) for part in total.compute()]

    def map_pairs(
        self,
        executor: Executor,
        function: Callable[[Block, Block], Result],
        pairs: Sequence[tuple[int, int]],
    ) -> Iterator[Result]:
        executor.tick()
        call = Task(function, ())
        tasks = [_task(call, self.blocks[i], self.blocks[j]) for i, j in pairs]
        return iter(dask.compute(*tasks))

    def derive(
        self,
        executor: Executor,
        function: Callable[..., tuple[Block, Result]],
        arguments: Arguments,
    ) -> tuple[Self, list[Result]]:
        executor.tick()
        pairs = self._calls(function, arguments)
        sides = [_task(itemgetter(side), pair) for side in (0, 1) for pair in pairs]
        parts = dask.persist(*sides)
        rests = dask.compute(*parts[len(pairs) :])
        return type(self)(list(parts[: len(pairs)])), list(rests)

    def select(self, blocks: Index) -> Self:
        return type(self)([self.blocks[i] for i in blocks])

    def _calls(
        self, function: Callable[..., object], arguments: Arguments
    ) -> list[Delayed]:
        return [
            _task(Task(function, own), block)
            for block, own in zip(self.blocks, arguments, strict=True)
        ]


def _task(function: Callable[..., object], *inputs: Delayed) -> Delayed:
    name = f"mmtr-{uuid.uuid4().hex}"
    return dask.delayed(function, name=name)(*inputs, dask_key_name=name)


def _pieces(
    array: np.ndarray, order: Index | None, sizes: tuple[int, ...]
) -> list[Delayed]:
    lazy = da.asarray(array)
    if order is not None:
        lazy = lazy[order]
    return lazy.rechunk((sizes, *lazy.shape[1:])).to_delayed().ravel().tolist()


def _block(X: np.ndarray, Z: np.ndarray | None = None, *, starts: Index) -> Block:
    X = np.ascontiguousarray(X).reshape(len(X), -1)
    Z = X if Z is None else np.ascontiguousarray(Z).reshape(len(Z), -1)
    return Block.of(X, Z, starts)


def _add(total: Summands, other: Summands) -> Summands:
    return [a + b for a, b in zip(total, other, strict=True)]
