"""Where the blocks of a data set are kept, and how work is sent to them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from mmtr._utils.sums import Summands, add_up
from mmtr._utils.typing import Array, Index

from .block import Block
from .executor import Executor

Result = TypeVar("Result")
# One tuple for each block: what follows it in a call.
Arguments: TypeAlias = Sequence[tuple[object, ...]]

# A block holds about this many entries of X or Z. The cut depends on the data
# alone, so sums are taken in the same order for any number of threads.
_BLOCK_ENTRIES = 2**20
_MAX_BLOCKS = 32


def cut(starts: Index, width: int) -> Index:
    """The first group of each block, and then n, for rows of `width` entries."""
    wanted = max(int(starts[-1]) * width // _BLOCK_ENTRIES, 1)
    count = min(2 ** int(math.log2(wanted)), _MAX_BLOCKS)
    return np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)))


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
    def map_pairs(
        self,
        executor: Executor,
        function: Callable[[Block, Block], Result],
        pairs: Sequence[tuple[int, int]],
    ) -> Iterator[Result]:
        """The results for these pairs of blocks, in order."""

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

    def map_pairs(
        self,
        executor: Executor,
        function: Callable[[Block, Block], Result],
        pairs: Sequence[tuple[int, int]],
    ) -> Iterator[Result]:
        blocks = [(self.blocks[i], self.blocks[j]) for i, j in pairs]
        return executor.map(lambda pair: function(*pair), blocks)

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
