"""Holding BLAS to one thread while a fit runs.

The thread count of OpenBLAS belongs to the process, so overlapping fits share one
limit and the last to end lifts it. That of MKL, or of a BLAS built on OpenMP, may
belong to the calling thread, so each thread sets and lifts its own.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the one scan for it)
from threadpoolctl import LibController, ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its own threads only slow down small products.

    Holds may nest, overlap in several threads and end in any order.
    """
    hold = _Hold()
    try:
        _limit.acquire(hold)
        yield
    finally:
        _limit.release(hold)


def limit_pool_thread() -> None:
    """The initializer of a thread pool that lives inside `one_blas_thread`.

    It reaches a BLAS that counts by thread, and that limit ends with the thread.
    """
    for library in _libraries():
        if _count(library) > 1:
            _set_count(library, count=1)


@cache
def _libraries() -> list[LibController]:
    """The loaded BLAS libraries. The scan takes milliseconds."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _count(library: LibController) -> int:
    return library.get_num_threads() or 1


def _set_count(library: LibController, count: int) -> None:
    """Set the thread count, from any thread, without becoming its owner.

    In threadpoolctl 3.8, `set_num_threads` gives OpenBLAS to the first thread that
    calls it, and ignores the others. A fit could then not lift a limit that another
    had set, and a fit in a pool's thread would switch off the user's own limits.
    """
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@cache
def _is_process_wide(library: LibController) -> bool:
    """Whether another thread's limit reaches this one, whose count must be above 1.

    That depends on the library, its build and threadpoolctl's version, so it is tried.
    """
    other = threading.Thread(target=_set_count, args=(library, 1))
    with suppress(RuntimeError):  # no thread can start, so no fits overlap
        other.start()
        other.join()
    return _count(library) == 1


def _restore(counts: dict[LibController, int]) -> None:
    """Put the counts back, except where the user has since set another."""
    while counts:
        library, count = counts.popitem()
        if _count(library) == 1:
            _set_count(library, count=count)


class _Hold:
    """One use of `one_blas_thread`, with the counts that it took from its thread."""

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.counts: dict[LibController, int] = {}


class _Limit:
    """The holds now open, with the counts that they took from the process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holds: set[_Hold] = set()
        self._counts: dict[LibController, int] = {}

    def acquire(self, hold: _Hold) -> None:
        with self._lock:
            self._holds.add(hold)
            for library in _libraries():
                if (count := _count(library)) > 1:
                    counts = self._counts if _is_process_wide(library) else hold.counts
                    counts.setdefault(library, count)
                    _set_count(library, count=1)

    def release(self, hold: _Hold) -> None:
        with self._lock:
            self._holds.discard(hold)
            _restore(hold.counts)
            if not self._holds:
                _restore(self._counts)

    def forget_other_threads(self) -> None:
        """Only the forking thread lives on in a child: the others' holds never end."""
        self._lock = threading.Lock()
        survivor = threading.get_ident()
        self._holds = {hold for hold in self._holds if hold.thread == survivor}
        if not self._holds:
            _restore(self._counts)


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.forget_other_threads)


@dataclass(frozen=True, eq=False)
class Task:
    """A task for a worker: ``function(*inputs, *arguments)``, with BLAS on one thread.

    It hides the arguments from Dask, which would search them for tasks of its own.
    """

    function: Callable[..., object]
    arguments: tuple[object, ...]

    def __call__(self, *inputs: object) -> object:
        with one_blas_thread():
            return self.function(*inputs, *self.arguments)
