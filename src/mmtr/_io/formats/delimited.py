"""Text tables, in the encodings and dialects that spreadsheets and R save."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from mmtr._inputs.spelling import fold
from mmtr._utils.limits import check_memory

from ..guards import parsing
from ..messages import warn
from ..options import ReadOptions
from ..tables.header import HEADER_SEARCH_ROWS, Row, find_header
from ..tables.table import Table

# UTF-32's little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}
# On equal evidence the first wins, because commas also appear inside numbers.
_DELIMITERS = "\t;|,"
_ESCAPED_LINE = re.compile(r'(?:[^"]|"(?:\\"|[^"])*+"(?!\w))*+')
# The encoding and the delimiter are judged by the start of the file.
_ENCODING_SAMPLE = 2000
_DELIMITER_SAMPLE = 2**22


def read_delimited(
    path: Path, expected: Collection[str], options: ReadOptions
) -> Table:
    """`expected` holds names that the header is likely to have."""
    text = read_text(path, options.encoding)
    text, delimiter = find_delimiter(path, text, expected)
    text = double_escaped_quotes(text)
    rows = split_rows(path, text, delimiter)
    if not options.no_header:
        rows = name_row_names(path, text, rows, expected)
    return Table(path, rows, expected, options, point_is_usual=delimiter != ";")


def read_text(path: Path, encoding: str | None = None) -> str:
    with parsing(path, "a table"):
        # Each cell becomes a Python string.
        check_memory(10 * path.stat().st_size, "Reading it", "save it as .npz")
        content = path.read_bytes()
    marks = _BYTE_ORDER_MARKS.items()
    encoding = next(
        (name for mark, name in marks if content.startswith(mark)), encoding
    )
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(path, content)
    except UnicodeError as error:
        raise ValueError(f"{path} is not text; check --encoding ({error}).") from error
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known encoding.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{path} is not text: line {line} has a NUL character.")
    # DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def split_rows(path: Path, text: str, delimiter: str) -> list[Row]:
    try:
        return list(_rows(text, delimiter))
    except csv.Error as error:
        raise ValueError(f"{path}: {error}.") from error


def find_delimiter(path: Path, text: str, expected: Collection[str]) -> tuple[str, str]:
    """The text without any line that declares the delimiter, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return text[declared.end() - 1 :], declared[1]
    evidence = {mark: _evidence(text, mark, expected) for mark in _DELIMITERS + " "}
    best = max(_DELIMITERS, key=evidence.__getitem__)
    # Labels and paths have spaces too, so those need better evidence than the rest.
    n_clues = 1 if path.suffix.lower() == ".csv" else 2
    return text, " " if evidence[" "][:n_clues] > evidence[best][:n_clues] else best


def double_escaped_quotes(text: str) -> str:
    """R's write.table puts a backslash before a quotation mark inside a cell."""
    if not text.startswith('"') or '\\"' not in text:
        return text
    return "\n".join(
        line.replace('\\"', '""') if _ESCAPED_LINE.fullmatch(line) else line
        for line in text.split("\n")
    )


def name_row_names(
    path: Path, text: str, rows: list[Row], expected: Collection[str]
) -> list[Row]:
    """R's write.table begins each row with its name, and gives those no heading."""
    place = find_header(rows, expected).place
    body = rows[place + 1 :]
    if not body:
        return rows
    number, names = rows[place]
    firsts = [str(row.cells[0]) for row in body]
    is_one_longer = all(len(row.cells) == len(names) + 1 for row in body)
    if not is_one_longer or len(set(firsts)) < len(firsts):
        return rows
    is_quoted = text.rstrip().rpartition("\n")[2].startswith('"')
    if not is_quoted and any(re.fullmatch(r"-?\d*[.,]\d+|", cell) for cell in firsts):
        return rows
    ends_empty = all(row.cells[-1] == "" for row in body)
    if ends_empty and not text.rstrip("\r\n").endswith('""'):
        # The last column is empty, or else each row ends with a delimiter.
        problem = (
            f"{path}: the rows have one cell more than the header, and end with an "
            "empty one. If they begin with row names, give those a heading"
        )
        numbered = firsts == [str(k + 1) for k in range(len(body))]
        if numbered and fold(str(names[0])) in map(fold, expected):
            raise ValueError(f"{problem}; if not, delete the last delimiters.")
        warn(f"{problem}, as the columns are otherwise shifted.")
        return rows
    return [*rows[:place], Row(number, ["", *names]), *body]


def _decode_unmarked(path: Path, content: bytes) -> str:
    sample = content[:_ENCODING_SAMPLE]
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4:
        return content.decode("utf-16-le" if odd > even else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
    # Code pages agree on numbers, and keep different labels different.
    warn(
        f"{path} is not UTF-8 (line {line}), so Windows-1252 is assumed. If labels "
        "look wrong, give its --encoding."
    )
    # Byte by byte, so that a table pasted from both has one spelling of each label.
    return content.decode(errors="surrogateescape").translate(_WINDOWS_1252)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Numbered as a spreadsheet would show them, without the blank ones."""
    lines = io.StringIO(text, newline=None).readlines()
    if delimiter == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    reader = parse(lines)
    start = 0
    number = 1
    try:
        for raw in reader:
            if reader.line_num > start + 1:
                # A cell may hold line breaks, but a stray quote must not swallow rows.
                next(parse(lines[start : reader.line_num], strict=True))
            if any(cells := [cell.strip() for cell in raw]):
                yield Row(number, cells)
            start = reader.line_num
            number += 1
    except csv.Error as error:
        raise csv.Error(
            f"row {number} has an unclosed quotation mark, or too long a cell"
        ) from error


def _evidence(
    text: str, delimiter: str, expected: Collection[str]
) -> tuple[int, bool, int]:
    """For this delimiter: how like a header its best row is, and how far it parses."""
    rows: list[Row] = []
    with contextlib.suppress(csv.Error):
        rows.extend(
            itertools.islice(
                _rows(text[:_DELIMITER_SAMPLE], delimiter), HEADER_SEARCH_ROWS
            )
        )
    header = find_header(rows, expected)
    return header.n_expected, header.is_full, len(rows)
