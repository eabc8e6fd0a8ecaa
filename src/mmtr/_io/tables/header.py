"""Finding a table's header among the rows of titles and notes above it."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mmtr._inputs.spelling import fold

# The header is looked for among this many rows that are not blank.
HEADER_SEARCH_ROWS = 60


class Row(NamedTuple):
    """Trimmed cells. Only a spreadsheet has cells that are known to be numbers."""

    number: int
    cells: Sequence[str | float]


class Header(NamedTuple):
    """A row that may be the header, and the evidence that it is."""

    n_expected: int
    is_full: bool
    place: int


def find_header(rows: Sequence[Row], expected: Collection[str]) -> Header:
    """The row with most of the expected names; else the first that spans the table."""
    rows = rows[:HEADER_SEARCH_ROWS]
    names = set(map(fold, expected))
    filled = [{j for j, cell in enumerate(row.cells) if cell != ""} for row in rows]
    counts = Counter(j for columns in filled for j in columns)
    usual = sorted(j for j, count in counts.items() if 2 * count > len(rows))
    candidates = [
        Header(
            len(names.intersection(fold(str(cell)) for cell in row.cells)),
            # R and pandas leave the column of row names without a heading.
            len(usual) > 1 and columns.issuperset(usual[1:]),
            place,
        )
        for place, (row, columns) in enumerate(zip(rows, filled, strict=True))
    ]
    return max(candidates, key=lambda header: header[:2], default=Header(0, False, 0))
