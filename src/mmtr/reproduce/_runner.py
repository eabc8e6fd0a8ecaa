"""Running the replications that a target still lacks."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from joblib import parallel_config
from tqdm.auto import tqdm

from mmtr._utils.optional import require
from mmtr._utils.parallel import sharing

from . import _experiments
from ._experiments import Record, Setup, Task
from ._protocol import Study
from ._store import Store


def collect(
    study: Study, methods: list[str], reps: int, setup: Setup, out: Path, jobs: int
) -> dict[Task, Record]:
    """Every record of these methods, from the store or newly run, in a fixed order."""
    store = Store(out, study, setup)
    # Replications go outermost, so the pace is even and the time left is accurate.
    tasks = [
        Task(study, n, m, rep, method)
        for rep in range(reps)
        for n, m in study.scenarios
        for method in methods
    ]
    if missing := [task for task in tasks if not store.is_done(task)]:
        progress = tqdm(
            desc=study.name,
            total=len(tasks),
            initial=len(tasks) - len(missing),
            unit="fit",
            smoothing=0,
            mininterval=1,
            leave=False,
            disable=not sys.stderr.isatty(),
        )
        with progress, sharing(setup, jobs, ordered=False) as mapper:
            for task, record in mapper(_experiments.run, missing):
                store.add(task, record)
                progress.update()
    return {task: store.records[task] for task in tasks}


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at this address, if there is one."""
    if address is None:
        yield
        return
    with (
        require("distributed", "dask").Client(address, timeout=10),
        parallel_config("dask"),
    ):
        yield
