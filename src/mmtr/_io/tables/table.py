"""A table with a header and a row for each observation."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from mmtr._inputs.label_text import label_text
from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Array

from ..messages import warn
from ..options import ReadOptions
from .data_file import DataFile
from .header import HEADER_SEARCH_ROWS, Row, find_header
from .numbers import decimal_marks, is_number, is_numeral, parse_number, parse_plain
from .variable import Variable

_TOTALS = {"total", "totals", "grand_total", "sum", "mean", "average"}


class Table(DataFile):
    """Cells stay text until a column is asked for as numbers.

    `point_is_usual` says to read 1.234 as a fraction when neither the options nor the
    table tell.
    """

    noun = "column"
    has_arrays = False

    def __init__(
        self,
        path: Path,
        rows: Sequence[Row],
        expected: Collection[str],
        options: ReadOptions,
        *,
        point_is_usual: bool,
    ) -> None:
        if rows and options.no_header and "V1" not in rows[0].cells:
            expected = [f"V{j + 1}" for j in range(len(rows[0].cells))]
            rows = [Row(rows[0].number, expected), *rows]
        header = find_header(rows, expected)
        if len(rows) < header.place + 2:
            raise ValueError(f"{path} needs a header and at least one row below it.")
        names = [label_text(cell) for cell in rows[header.place].cells]
        if not header.n_expected and all(is_number(name) for name in names):
            raise ValueError(
                f"{path} has no header row that names its columns. With --no-header "
                "they are called V1, V2 and so on."
            )
        self._rows = rows[header.place + 1 :]
        self._decimal = options.decimal_mark
        self._point_is_usual = point_is_usual
        self._places = {name: j for j, name in enumerate(names) if name}
        self._repeated = {name for name, n in Counter(names).items() if n > 1}
        super().__init__(path, [name for name in names if name])
        least = max(self._places.values()) + 1
        for number, cells in self._rows:
            if len(cells) < least or any(cell != "" for cell in cells[len(names) :]):
                raise ValueError(
                    f"{path}: row {number} has {len(cells)} cells, but the header in "
                    f"row {rows[header.place].number} has {len(names)}."
                )
        number, cells = self._rows[-1]
        first = next(str(cell) for cell in cells if cell != "")
        if fold(first.rstrip(":")) in _TOTALS:
            warn(
                f"{path}: row {number} begins with {first!r}. Delete it if it is not "
                "an observation."
            )

    def variable(self, name: str) -> Variable:
        return Variable(self._cells(name))

    def _cells(self, name: str) -> np.ndarray:
        if name in self._repeated:
            raise ValueError(f"{self.describe(name)} appears more than once.")
        j = self._places[name]
        return np.array([row.cells[j] for row in self._rows], dtype=object)

    def numbers(self, name: str) -> Array:
        cells = self._cells(name)
        rows = np.flatnonzero([isinstance(cell, str) for cell in cells])
        texts = cells[rows].tolist()
        mark = self._decimal or next(iter(decimal_marks(texts)), None)
        mark = mark or self._decimal_elsewhere or self._assume_decimal(name, cells)
        if (plain := parse_plain(texts, mark)) is not None:
            cells[rows] = plain
            return cells.astype(float)
        for index, text in zip(rows.tolist(), texts, strict=True):
            cells[index] = parse_number(text, mark)
            if cells[index] is None:
                hint = f" with the decimal mark {mark!r}" if is_number(text) else ""
                raise ValueError(
                    f"{self.describe(name)}, {self.row(index)}: {text[:40]!r} is not a "
                    f"number{hint}."
                )
        return cells.astype(float)

    def is_text(self, name: str) -> bool:
        """A column with any number in it is numeric, so that a typo is an error."""
        has_text = False
        for cell in self._cells(name):
            if not isinstance(cell, str) or is_numeral(cell):
                return False
            has_text |= not is_number(cell)
        return has_text

    def row(self, index: int) -> str:
        return f"row {self._rows[index].number}"

    @cached_property
    def _decimal_elsewhere(self) -> str | None:
        texts = (
            c
            for row in self._rows[:HEADER_SEARCH_ROWS]
            for c in row.cells
            if isinstance(c, str)
        )
        marks = set(decimal_marks(texts))
        return marks.pop() if len(marks) == 1 else None

    def _assume_decimal(self, name: str, cells: np.ndarray) -> str:
        for index, cell in enumerate(cells):
            if not isinstance(cell, str) or cell == "." or not is_number(cell):
                continue
            if "," in cell or ("." in cell and not self._point_is_usual):
                raise ValueError(
                    f"{self.describe(name)}, {self.row(index)}: {cell!r} may have a "
                    "decimal mark or a thousands separator; give --decimal point or "
                    "--decimal comma."
                )
        return "."
