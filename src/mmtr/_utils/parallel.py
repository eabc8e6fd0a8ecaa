"""Independent fits on joblib's workers, which may be those of a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from mmtr._utils.typing import Mapper


@contextmanager
def sharing(shared: Any, n_jobs: int | None, ordered: bool = True) -> Iterator[Mapper]:
    """Give a map that calls `function(shared, item)`, and yields the results.

    Left to itself, joblib would put `shared` on one Dask worker for each map, and
    fail if that worker were lost. So it is sent to every worker, once.
    """
    client = getattr(get_active_backend()[0], "client", None)
    if client is not None and effective_n_jobs(n_jobs) > 1:
        (shared,) = client.scatter([shared], broadcast=True, hash=False)
    return_as = "generator" if ordered else "generator_unordered"
    with Parallel(n_jobs, return_as=return_as, batch_size=1) as parallel:

        def mapper(
            function: Callable[[Any, Any], Any], items: Iterable[Any]
        ) -> Iterator[Any]:
            return parallel(delayed(function)(shared, item) for item in items)

        yield mapper
