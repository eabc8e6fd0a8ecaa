"""CSV and TSV files, in the encodings and dialects that spreadsheets save."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from mmtr._utils.limits import check_memory

from ..parsing import parsing
from ..table import HEAD, Row, Table, find_header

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


def read_delimited(
    path: Path,
    expected: Collection[str],
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """`expected` holds names that the header is likely to have."""
    text = read_text(path, encoding)
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda d: _evidence(text, d, expected))
    rows = split_rows(path, text, delimiter)
    return Table(path, rows, expected, decimal, point_is_usual=delimiter != ";")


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


def _decode_unmarked(path: Path, content: bytes) -> str:
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 4:
        return content.decode("utf-16-le" if odd > even else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = len(content[: error.start + 1].splitlines())
    # Code pages agree on numbers, and keep different labels different.
    warnings.warn(
        f"{path} is not UTF-8 (line {line}), so Windows-1252 is assumed. If labels "
        "look wrong, give its --encoding.",
        stacklevel=1,
    )
    # Byte by byte, so that a table pasted from both has one spelling of each label.
    return content.decode(errors="surrogateescape").translate(_WINDOWS_1252)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Numbered as a spreadsheet would show them, without the blank ones."""
    lines = io.StringIO(text, newline=None).readlines()
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    reader, start, number = parse(lines), 0, 1
    try:
        for raw in reader:
            if reader.line_num > start + 1:
                # A cell may hold line breaks, but a stray quote must not swallow rows.
                next(parse(lines[start : reader.line_num], strict=True))
            if any(cells := [cell.strip() for cell in raw]):
                yield Row(number, cells)
            start, number = reader.line_num, number + 1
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
        rows.extend(itertools.islice(_rows(text[: 2**22], delimiter), HEAD))
    header = find_header(rows, expected)
    return header.n_expected, header.is_full, len(rows)
