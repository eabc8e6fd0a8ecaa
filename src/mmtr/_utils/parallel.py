"""Independent fits on joblib's workers, which may be those of a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.externals.loky import reusable_executor
from joblib.parallel import LokyBackend, ThreadingBackend, get_active_backend

from mmtr._utils.threads import one_blas_thread

Shared = TypeVar("Shared")
Shared_co = TypeVar("Shared_co", covariant=True)
Item = TypeVar("Item")
Result = TypeVar("Result")


class Mapper(Protocol[Shared_co]):
    """Yields `function(shared, item)` for each item; `shared` is already bound.

    The calls may run in other processes, so `function` must be importable by name.
    Use up one map's results before starting the next.
    """

    def __call__(
        self, function: Callable[[Shared_co, Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]: ...


@contextmanager
def sharing(
    shared: Shared, n_jobs: int | None, *, ordered: bool = True, is_remote: bool = False
) -> Iterator[Mapper[Shared]]:
    """Give a `Mapper` over `shared`, whose every call runs with BLAS on one thread.

    `n_jobs` is read as joblib reads it, under the active `parallel_config`. Unless
    `ordered`, results may come as they are ready. If `is_remote`, `shared` refers to
    Dask's data, which other processes cannot reach. Threads then make the calls, and
    Dask does their work on that data.
    """
    n_jobs = effective_n_jobs(n_jobs)
    if n_jobs == 1:
        yield _Mapper(shared)
        return

    backend, _ = get_active_backend()
    if is_remote or (isinstance(backend, LokyBackend) and _loky_would_hang()):
        backend = ThreadingBackend(nesting_level=backend.nesting_level)
    elif hasattr(backend, "client"):
        from .cluster import ClusterMapper

        yield ClusterMapper(shared, backend=backend, ordered=ordered)
        return

    if not backend.supports_return_generator:
        return_as = "list"
    elif ordered:
        return_as = "generator"
    else:
        return_as = "generator_unordered"

    with Parallel(
        n_jobs=n_jobs,
        backend=backend,
        return_as=return_as,
        batch_size=1,
    ) as parallel:
        yield _Mapper(shared, parallel=parallel)


def _loky_would_hang() -> bool:
    """Whether this process cannot use joblib's default pool of processes.

    A child of `multiprocessing` cannot exit until that pool's idle workers time out,
    after five minutes. And a fork inherits its parent's pool without the threads that
    serve it. The pool itself is asked, as the fork may precede this module's import.
    """
    if multiprocessing.parent_process() is not None:
        return True
    pool = getattr(reusable_executor, "_executor", None)
    queue = getattr(pool, "_call_queue", None)
    return getattr(queue, "_opid", os.getpid()) != os.getpid()


@dataclass(frozen=True)
class _Mapper(Generic[Shared]):
    """Maps on joblib's workers or, without any, in the calling thread."""

    shared: Shared
    parallel: Parallel | None = None

    def __call__(
        self, function: Callable[[Shared, Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]:
        if self.parallel is None:
            return (_run(function, self.shared, item) for item in items)
        tasks = (delayed(_run)(function, self.shared, item) for item in items)
        return iter(self.parallel(tasks))


def _run(
    function: Callable[[Shared, Item], Result], shared: Shared, item: Item
) -> Result:
    with one_blas_thread():
        return function(shared, item)


def thread_count(n_jobs: int | None) -> int:
    """The threads that `n_jobs` asks for, which are never more than the cores."""
    return 1 if n_jobs is None else min(effective_n_jobs(n_jobs), cpu_count())
