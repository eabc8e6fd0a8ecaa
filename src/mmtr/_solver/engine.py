"""Where kernels run: which backend, on how many threads, with BLAS on one."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, Self, TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

from mmtr import _ext, _reference

BACKENDS = {"compiled": _ext, "reference": _reference}

Item = TypeVar("Item")
Result = TypeVar("Result")
# Calls function(shared, item) for each item, maybe elsewhere; `shared` is bound.
Mapper: TypeAlias = Callable[[Callable[[Any, Any], Any], Iterable[Any]], Iterator[Any]]


class Engine:
    """A context in which a backend's kernels are mapped over blocks of groups."""

    def __init__(self, backend: str = "compiled", n_threads: int = 1) -> None:
        self.kernels: Any = BACKENDS[backend]
        self._n_threads = n_threads
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        _blas_limit.acquire()
        if self._n_threads > 1:
            self._pool = ThreadPoolExecutor(self._n_threads)
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
        finally:
            self._pool = None
            _blas_limit.release()

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Results in order. Few are held at once, as each may be a large matrix."""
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

    def sum(
        self, function: Callable[[Item], Sequence[Any]], items: Sequence[Item]
    ) -> list[Any]:
        """Add up, in order and part by part, the tuples that `function` returns."""
        results = self.map(function, items)
        totals = list(next(results))
        for result in results:
            for i, part in enumerate(result):
                totals[i] += part
            del result, part
        return totals


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its own threads only slow down small products."""
    _blas_limit.acquire()
    try:
        yield
    finally:
        _blas_limit.release()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # scans the loaded libraries, in milliseconds


class _BlasLimit:
    """The limit is process-wide, so overlapping fits share it; the last lifts it."""

    def __init__(self) -> None:
        self._holders = 0
        self._limit: Any = None
        self._renew_lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    def acquire(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()


_blas_limit = _BlasLimit()
