"""Silencing warnings from tasks that may run on several threads of one process."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class _Silence:
    """The filters belong to the process, so the first task in sets them for all.

    With a `catch_warnings` each, the first task out would expose the others' warnings,
    and the last would put back a filter that ignores everything.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._filters = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._tasks == 0:
                self._filters.enter_context(warnings.catch_warnings(action="ignore"))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if self._tasks == 0:
                    self._filters.close()


no_warnings = _Silence().held
