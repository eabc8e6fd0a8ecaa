"""Values joined over files, which remember the file and the row that each is from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtr._utils.typing import Mask

from ..tables.data_file import DataFile

_GAPS = {
    "text": np.array("", dtype=object),
    "dates": np.array("NaT", dtype="datetime64[us]"),
    "numbers": np.array(np.nan),
}


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive rows of a field, from a variable or from a column for each entry."""

    file: DataFile
    names: list[str]
    n_rows: int


@dataclass(frozen=True, eq=False)
class Field:
    """Numbers, dates or labels, (N, ...). A missing one is NaN, NaT or ""."""

    values: np.ndarray
    pieces: list[Piece]

    @classmethod
    def of(cls, file: DataFile, names: list[str], values: np.ndarray) -> "Field":
        return cls(values, [Piece(file, names, len(values))])

    def missing(self) -> Mask:
        values = self.values
        return values == "" if values.dtype == object else np.isnan(values)

    def describe(self) -> str:
        first = self.pieces[0]
        more = f" with {len(self.pieces) - 1} more files" if self.pieces[1:] else ""
        return first.file.describe(first.names[0]) + more

    def locate(self, bad: Mask) -> str:
        """The first of these values, as the user would look for it."""
        size = bad[0].size
        row, entry = divmod(int(bad.argmax()), size)
        is_whole_row = bad[row].all()
        for piece in self.pieces:
            if row < piece.n_rows:
                break
            row -= piece.n_rows
        name = piece.names[entry if len(piece.names) == size else 0]
        where = f"{piece.file.describe(name)}, {piece.file.row(row)}"
        if len(piece.names) == size or is_whole_row:
            return where
        index = np.unravel_index(entry, bad.shape[1:])
        return f"{where}, entry {[int(i) + 1 for i in index]}"


def join(fields: Sequence[Field]) -> Field:
    """One after another. A field with no value at all is of the others' kind."""
    if len(fields) == 1:
        return fields[0]
    first = next((field for field in fields if not field.missing().all()), fields[0])
    arrays = []
    for field in fields:
        if _content(field) == _content(first):
            arrays.append(field.values)
        elif field.missing().all():
            arrays.append(np.full(field.values.shape, _GAPS[_content(first)]))
        else:
            raise ValueError(
                f"{first.describe()} holds {_content(first)}, but {field.describe()} "
                f"holds {_content(field)}."
            )
    pieces = [piece for field in fields for piece in field.pieces]
    return Field(np.concatenate(arrays), pieces)


def _content(field: Field) -> str:
    return {"O": "text", "M": "dates"}.get(field.values.dtype.kind, "numbers")


def check_lengths(fields: Sequence[Field]) -> None:
    for field in fields:
        if len(field.values) != len(fields[0].values):
            raise ValueError(
                f"{field.describe()} has {len(field.values)} observations, but "
                f"{fields[0].describe()} has {len(fields[0].values)}."
            )
