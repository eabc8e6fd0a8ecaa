"""Finished replications on disk, so that a run can resume and tables can share fits."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import cast

from ._experiments import Record, Setup, Task
from ._protocol import Study


def software() -> dict[str, str]:
    return {name: version(name) for name in ("mmtr", "numpy", "scipy", "scikit-learn")}


class Store:
    """One study's records: a JSON line each, in a file named after its settings.

    Other settings, data or versions give another file, so they are never mixed in.
    """

    def __init__(self, out: Path, study: Study, setup: Setup) -> None:
        settings: dict[str, int | str] = {
            "seed": setup.seed,
            "exact": setup.exact,
            **software(),
        }
        if setup.faces is not None:
            settings["data"] = setup.faces.digest
        key = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        self._path = out / "replications" / f"{study.name}-{key[:12]}.jsonl"
        self.records: dict[Task, Record] = {}
        lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        for line in lines:
            try:
                task, record = json.loads(line)
                self.records[Task(study, *task)] = cast(Record, dict(record))
            except (ValueError, TypeError):
                continue  # cut short by an interruption; the task runs again

    def is_done(self, task: Task) -> bool:
        """Failures are kept for the table, but tried again by the next run."""
        return task in self.records and "error" not in self.records[task]

    def add(self, task: Task, record: Record) -> None:
        self.records[task] = record
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a", encoding="utf-8") as file:
            # The newline comes first, to end any line that an interruption cut short.
            file.write("\n" + json.dumps([task[1:], record]))
