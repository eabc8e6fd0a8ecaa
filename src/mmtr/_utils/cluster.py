"""Independent fits on a Dask cluster, any of whose workers may be lost at any time.

joblib's own tasks do not survive that. It scatters their arguments, which the scheduler
cannot remake, and with one worker left it runs them in the caller, without their data.
"""

import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from distributed import Future, as_completed
from joblib.parallel import ParallelBackendBase

from .threads import Task

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


class ClusterMapper(Generic[Shared]):
    """A `Mapper` on the client of joblib's Dask backend.

    `shared` is sent once, as the result of a task. So the scheduler keeps a copy, and
    can make it again if the workers that had it are gone.
    """

    def __init__(
        self, shared: Shared, *, backend: ParallelBackendBase, ordered: bool
    ) -> None:
        self._backend = backend
        self._ordered = ordered
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            self._shared = self._submit(_Constant(shared))

    def __call__(
        self, function: Callable[[Shared, Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]:
        calls = [Task(function, (item,)) for item in items]
        futures = [self._submit(call, self._shared) for call in calls]
        loop = self._backend.client.loop
        ready = futures if self._ordered else as_completed(futures, loop=loop)
        # A caller that is itself a task gives up its worker's thread while it waits.
        with self._backend.retrieval_context():
            for future in ready:
                yield future.result()

    def _submit(self, task: Callable[..., object], *inputs: Future) -> Future:
        key = f"mmtr-{uuid.uuid4().hex}"
        options = self._backend.submit_kwargs
        return self._backend.client.submit(task, *inputs, key=key, **options)


@dataclass(frozen=True, eq=False)
class _Constant:
    """Holds a value, which Dask would otherwise search for tasks of its own."""

    value: object

    def __call__(self) -> object:
        return self.value
