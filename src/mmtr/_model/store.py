"""Where the blocks of a data set are kept, and how work is sent to them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from mmtr._utils.typing import Array, Index

from .block import Block
from .executor import Executor

Result = TypeVar("Result")
# One tuple for each block: what follows it in a call.
Arguments: TypeAlias = Sequence[tuple[object, ...]]
Summands: TypeAlias = Sequence[Array | float]

# A block holds about this many entries of X or Z. The cut depends on the data
# alone, so sums are taken in the same order for any number of threads.
_BLOCK_ENTRIES = 2**20
_MAX_BLOCKS = 32


def cut(starts: Index, width: int) -> Index:
    """The first group of each block, and then n, for rows of `width` entries."""
    wanted = max(int(starts[-1]) * width // _BLOCK_ENTRIES, 1)
    count = min(2 ** int(math.log2(wanted)), _MAX_BLOCKS)
    return np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)))


def add_up(results: Iterable[Summands]) -> list[Array]:
    """Sum tuples part by part, in order, holding few of them at a time."""
    remaining = iter(results)
    totals = [np.asarray(part) for part in next(remaining)]
    for result in remaining:
        for total, part in zip(totals, result, strict=True):
            total += part
        del result, part
    return totals


class Store(ABC):
    """Blocks, in order. Each method calls ``function(block, *its arguments)``."""

    # Whether they may be on a cluster, which only this process can ask for them.
    is_remote: ClassVar[bool] = False

    @abstractmethod
    def map(
        self, executor: Executor, function: Callable[..., Result], arguments: Arguments
    ) -> Iterator[Result]:
        """The results, in order."""

    def sum(
        self,
        executor: Executor,
        function: Callable[..., Summands],
        arguments: Arguments,
    ) -> list[Array]:
        """The sums of the tuples that the function returns."""
        return add_up(self.map(executor, function, arguments))

    @abstractmethod
    def derive(
        self,
        executor: Executor,
        function: Callable[..., tuple[Block, Result]],
        arguments: Arguments,
    ) -> tuple[Self, list[Result]]:
        """A store of the blocks that the function returns, and its other results."""

    @abstractmethod
    def select(self, blocks: Index) -> Self:
        """A store of some of the blocks."""


@dataclass(frozen=True, eq=False)
class MemoryStore(Store):
    """Blocks in this process, worked on by the executor's threads."""

    blocks: list[Block]

    def map(
        self, executor: Executor, function: Callable[..., Result], arguments: Arguments
    ) -> Iterator[Result]:
        if len(self.blocks) == 1:
            return iter([function(self.blocks[0], *arguments[0])])
        return executor.map(
            lambda i: function(self.blocks[i], *arguments[i]), range(len(self.blocks))
        )

    def derive(
        self,
        executor: Executor,
        function: Callable[..., tuple[Block, Result]],
        arguments: Arguments,
    ) -> tuple[Self, list[Result]]:
        pairs = list(self.map(executor, function, arguments))
        return type(self)([block for block, _ in pairs]), [rest for _, rest in pairs]

    def select(self, blocks: Index) -> Self:
        return type(self)([self.blocks[i] for i in blocks])
