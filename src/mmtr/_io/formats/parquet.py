"""Parquet tables, parsed by pyarrow. A column is read only if it is used."""

import contextlib
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mmtr._utils.optional import require

from ..guards import FormatError, check_size
from ..tables.array_file import ArrayFile
from ..tables.variable import Variable, Variables

if TYPE_CHECKING:
    import pyarrow

SUFFIXES = (".parquet", ".pq")
# Past this, a double no longer holds every whole number.
_LARGEST_EXACT = 2**53


class ParquetTable(ArrayFile):
    """Its columns have types, and one of lists holds an array for each row."""

    noun = "column"

    def __init__(self, path: Path) -> None:
        super().__init__(path, "a Parquet file", _read_parquet)


def _open(path: Path) -> "contextlib.closing[pyarrow.parquet.ParquetFile]":
    parquet = require("pyarrow.parquet", "io")
    return contextlib.closing(
        parquet.ParquetFile(path, page_checksum_verification=True)
    )


def _read_parquet(path: Path) -> Variables:
    with _open(path) as file:
        schema = file.schema_arrow
        n_rows = file.metadata.num_rows
        check_size([n_rows])
    if repeated := [name for name, n in Counter(schema.names).items() if n > 1]:
        raise FormatError(f"the column {repeated[0]!r} appears more than once.")
    # Only pandas' own note tells its categories from the numbers that name them.
    notes = schema.pandas_metadata or {}
    factors = {
        own["field_name"]
        for own in notes.get("columns", [])
        if own["pandas_type"] == "categorical"
    }
    # An index in even steps is stored in that note alone. Another program may have
    # dropped rows and kept the note.
    ranges: Variables = {
        (own["name"],): partial(_range, own["start"], own["step"], n_rows)
        for own in notes.get("index_columns", [])
        if isinstance(own, dict) and isinstance(own["name"], str)
        if len(range(own["start"], own["stop"], own["step"])) == n_rows
    }
    return ranges | {
        (name,): partial(_column, path, name, is_factor=name in factors)
        for name in schema.names
        if not name.startswith("__index_level_")
    }


def _range(start: int, step: int, count: int) -> Variable:
    return Variable(start + step * np.arange(count))


def _column(path: Path, name: str, *, is_factor: bool) -> Variable:
    types = require("pyarrow.types", "io")
    with _open(path) as file:
        column = file.read(columns=[name], use_threads=False)[name].combine_chunks()
    kind = column.type
    if is_factor or types.is_dictionary(kind):
        levels = column.dictionary.to_pylist() if types.is_dictionary(kind) else None
        return Variable(_objects(column), levels=levels and list(map(str, levels)))
    if types.is_duration(kind):
        seconds = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return Variable(seconds, unit="secs")
    if types.is_nested(kind) or hasattr(kind, "storage_type"):
        return Variable(_arrays(column), axis=0)
    if types.is_integer(kind) and not column.null_count:
        return Variable(column.to_numpy())
    if not _are_numbers(kind):
        return Variable(_objects(column))
    if types.is_boolean(kind) and not column.null_count:
        return Variable(column.to_numpy(zero_copy_only=False))
    numbers = _floats(column)
    is_inexact = types.is_integer(kind) and (np.abs(numbers) >= _LARGEST_EXACT).any()
    return Variable(_objects(column) if is_inexact else numbers)


def _are_numbers(kind: "pyarrow.DataType") -> bool:
    types = require("pyarrow.types", "io")
    tests = ("integer", "floating", "decimal", "boolean", "null")
    return any(getattr(types, f"is_{test}")(kind) for test in tests)


def _floats(column: "pyarrow.Array") -> np.ndarray:
    return column.cast("float64", safe=False).to_numpy(zero_copy_only=False)


def _objects(column: "pyarrow.Array") -> np.ndarray:
    return np.fromiter(column.to_pylist(), dtype=object, count=len(column))


def _arrays(column: "pyarrow.Array") -> np.ndarray:
    """(N, ...), from lists of numbers, or lists of such lists."""
    compute = require("pyarrow.compute", "io")
    if hasattr(column, "to_numpy_ndarray"):  # Arrow's own type for tensors
        return column.to_numpy_ndarray()
    shape = [len(column)]
    while hasattr(column.type, "value_type") and not column.null_count:
        lengths = compute.list_value_length(column).unique().to_pylist()
        if len(lengths) != 1:
            break
        shape += lengths
        column = column.flatten()
    if not _are_numbers(column.type):
        raise FormatError("must hold numbers, in lists of one length, in every row.")
    return _floats(column).reshape(shape)
