"""Where kernels run: which backend, on how many threads, with BLAS on one."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from types import ModuleType
from typing import Self, TypeVar

from mmtr import _ext, _reference
from mmtr._utils.threads import limit_pool_thread, one_blas_thread

BACKENDS: dict[str, ModuleType] = {"compiled": _ext, "reference": _reference}

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """A context in which a backend's kernels are mapped over blocks of groups.

    `tick` is called whenever some work on blocks is done, to show progress.
    """

    def __init__(
        self,
        backend: str = "compiled",
        n_threads: int = 1,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        self.tick = tick
        self.kernels = BACKENDS[backend]
        self._backend = backend
        self._n_threads = n_threads
        self._pool: ThreadPoolExecutor | None = None
        self._held = ExitStack()

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        """Threads and ticks stay behind when rows are sent to a worker."""
        return type(self), (self._backend,)

    def __enter__(self) -> Self:
        self._held.enter_context(one_blas_thread())
        if self._n_threads > 1:
            self._pool = ThreadPoolExecutor(
                self._n_threads, initializer=limit_pool_thread
            )
            self._held.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool = None
        self._held.close()

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Results in order. Few are held at once, as each may be a large matrix."""
        for result in self._map(function, items):
            self.tick()
            yield result
            del result

    def _map(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        if self._pool is None or len(items) == 1:
            yield from map(function, items)
            return
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, item))
            if len(pending) >= 2 * self._n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
