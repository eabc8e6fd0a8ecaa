"""CSV that a spreadsheet shows, and never runs."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from mmtr._utils.files import write_text

Columns: TypeAlias = dict[str, Sequence[str | float]]


def csv_text(columns: Columns) -> str:
    """Strings are quoted, and numbers keep all their digits."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_inert, columns))
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_inert, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def write_csv(path: Path, columns: Columns) -> None:
    text = csv_text(columns)
    # Without a byte-order mark, Excel takes UTF-8 for a code page.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _inert(cell: str | float) -> str | float:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    if not isinstance(cell, str) or re.fullmatch(r"-[\d.]+(e[+-]?\d+)?", cell):
        return cell
    # Where the list separator is not a comma, a cell can also begin inside a label.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])", r"\1'", cell)
