"""Excel's .xlsx workbooks, parsed by openpyxl."""

import contextlib
import datetime
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from mmtr._inputs.label_text import label_text
from mmtr._inputs.spelling import fold
from mmtr._utils.limits import check_memory
from mmtr._utils.optional import require

from ..guards import check_size, parsing
from ..messages import listing
from ..options import ReadOptions
from ..tables.header import Row, find_header
from ..tables.table import Table

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_MOST_ROWS = 2**20
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")


def read_excel(path: Path, expected: Collection[str], options: ReadOptions) -> Table:
    """The named sheet, or the only one whose header has the `expected` names."""
    openpyxl = require("openpyxl", "io")
    sheet = options.sheet
    with parsing(path, "an .xlsx workbook"):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_memory(2 * size, "Unpacking it", "save it as .npz")
        workbook = openpyxl.load_workbook(path, read_only=True, data_only=True)
        with contextlib.closing(workbook):
            titles = [page.title for page in workbook.worksheets]
            sheets = {
                page.title: _rows(page)
                for page in workbook.worksheets
                if sheet is None or fold(page.title) == fold(sheet)
            }
            merged = {title: _merged(path, workbook[title]) for title in sheets}
    if not sheets:
        raise ValueError(f"{path} has no sheet {sheet!r}. It has {listing(titles)}.")
    evidence = {
        title: find_header(rows, expected)[:2] for title, rows in sheets.items()
    }
    best = [title for title in sheets if evidence[title] == max(evidence.values())]
    best = [title for title in best if sheets[title]] or best[:1]
    if len(best) > 1:
        raise ValueError(
            f"{path} has tables in the sheets {listing(best)}; choose one with --sheet."
        )
    rows = sheets[best[0]]
    n_above = 0 if options.no_header else find_header(rows, expected).place + 1
    rows[n_above:] = _fill(rows[n_above:], merged[best[0]])
    return Table(path, rows, expected, options, point_is_usual=True)


def _merged(path: Path, sheet: "ReadOnlyWorksheet") -> list[tuple[int, int, int, int]]:
    """The left, top, right and bottom of each range, which read-only sheets omit."""
    boundaries = require("openpyxl.utils", "io").range_boundaries
    with zipfile.ZipFile(path) as archive:
        content = archive.read(sheet._worksheet_path)
    return [boundaries(text.decode()) for text in _MERGED.findall(content)]


def _fill(rows: list[Row], merged: list[tuple[int, int, int, int]]) -> list[Row]:
    """A merged range shows its first cell's value in all of its cells."""
    cells = {row.number: list(row.cells) for row in rows}
    for left, top, right, bottom in merged:
        if top not in cells or left > len(cells[top]):
            continue
        for number in range(top, min(bottom, rows[-1].number) + 1):
            row = cells.get(number, [])
            for column in range(left - 1, min(right, len(row))):
                row[column] = cells[top][left - 1]
    return [Row(number, row) for number, row in cells.items()]


def _rows(sheet: "ReadOnlyWorksheet") -> list[Row]:
    # Some programs declare a wrong extent, to which openpyxl would cut or pad.
    sheet.reset_dimensions()
    rows = {}
    width = 0
    for number, raw in enumerate(sheet.iter_rows(), start=1):
        if number > _MOST_ROWS:
            raise ValueError("it has more rows than Excel allows")
        cells = [_value(cell) for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows[number] = cells
            width = max(width, len(cells))
            check_size((len(rows), width))
    return [Row(n, cells + [""] * (width - len(cells))) for n, cells in rows.items()]


def _value(cell: "ReadOnlyCell") -> str | float:
    value = cell.value
    if cell.data_type == "e":  # an error, such as #N/A
        return ""
    if isinstance(value, float):
        return value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format):
        # The sheet shows 007, and would save that to CSV.
        return label_text(value).zfill(len(cell.number_format))
    return label_text(value)
