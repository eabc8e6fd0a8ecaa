"""The subject, session, run and task in a file's path, as columns of that file."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Array

from ..tables.data_file import DataFile
from ..tables.variable import Variable
from .file_names import occasions_of, owner_of, plain, subject_in, subject_of

_ENTITIES = ("subject", "session", "run", "task")


class WithPathColumns(DataFile):
    """A file with further columns, each of one label."""

    def __init__(self, file: DataFile, labels: dict[str, str], n_rows: int) -> None:
        self._file = file
        self._columns = {
            name: Variable(np.full(n_rows, label, dtype=object), levels=[label])
            for name, label in labels.items()
        }
        self.noun = file.noun
        self.has_arrays = file.has_arrays
        super().__init__(file.path, [*file.names, *labels])

    def is_from_path(self, name: str) -> bool:
        return name in self._columns

    def find(self, wanted: str) -> str | None:
        return (
            fold(wanted) if fold(wanted) in self._columns else self._file.find(wanted)
        )

    def parts(self, name: str) -> list[str]:
        return [name] if name in self._columns else self._file.parts(name)

    def variable(self, name: str) -> Variable:
        return self._columns.get(name) or self._file.variable(name)

    def categories(self, name: str) -> np.ndarray:
        return (
            self.labels(name) if name in self._columns else self._file.categories(name)
        )

    def numbers(self, name: str) -> Array:
        if name not in self._columns:
            return self._file.numbers(name)
        labels = self.labels(name)
        if not labels[0].isdecimal():
            raise ValueError(f"{self.path}: its {name} {labels[0]!r} is not a number.")
        return labels.astype(float)

    def is_text(self, name: str) -> bool:
        return name in self._columns or self._file.is_text(name)

    def row(self, index: int) -> str:
        return self._file.row(index)


def with_path_columns(
    file: DataFile,
    wanted: Iterable[str],
    *,
    counted_by: Sequence[str],
    is_nested: bool = False,
) -> DataFile:
    """With those of the `wanted` names that its path has, and it has not.

    One of the columns `counted_by` may tell the number of rows. If `is_nested`, each
    subject's sessions and runs have labels of their own.
    """
    names = set(map(fold, wanted))
    labels = {
        name: label
        for name, label in _entities(file.path, is_nested=is_nested).items()
        if name in names and file.find(name) is None
    }
    if not labels or (n_rows := _count_rows(file, counted_by)) is None:
        return file
    return WithPathColumns(file, labels, n_rows)


def bare_label(name: str, text: str) -> str:
    """What sub-01, 01 and 1 have in common, and so run-01 and 1."""
    prefix = {"session": "ses"}.get(name, name)
    return subject_in(text) or plain(text).removeprefix(f"{prefix}-")


def _entities(path: Path, *, is_nested: bool) -> dict[str, str]:
    found = {kind: own for kind, own in occasions_of(path).items() if kind in _ENTITIES}
    owner = owner_of(path)[-1]
    if is_nested:
        label = owner
        for kind, prefix in [("session", "ses"), ("task", "task"), ("run", "run")]:
            if kind in found:
                label += f"_{prefix}-{found[kind]}"
                if kind != "task":
                    found[kind] = label
    return found | ({"subject": owner} if subject_of(path) else {})


def _count_rows(file: DataFile, counted_by: Sequence[str]) -> int | None:
    if not file.has_arrays:
        return len(file.vector(file.names[0]))
    if name := next(filter(None, map(file.find, counted_by)), None):
        return len(file.vector(name))
    x = getattr(file, "value", None) or file.find("X")
    if x is None or file.variable(x).axis != 0:
        return None
    return len(file.values(x))
