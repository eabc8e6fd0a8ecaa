"""R's .rds and .RData files. rdata parses them; no R code is evaluated."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmtr._utils.optional import require

from ..array_file import from_cells
from ..parsing import FormatError, check_size, inflate
from ..source import Value, Variables

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


def read_r(path: Path) -> Variables:
    """The variables of a workspace or a named list. A lone array is called X."""
    parser = require("rdata.parser", "io")
    with open(path, "rb") as file:
        opener = _OPENERS.get(file.read(2), open)
    with opener(path, "rb") as file:
        content = inflate(file)
    compact = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        compact[name] = partial(_sequence, parser)
    compact[b"deferred_string"] = partial(_strings, compact[b"deferred_string"])
    parsed = parser.parse_data(content, altrep_constructor_dict=compact)
    return dict(_Converter(parsed.extra.encoding or "utf-8").walk("", parsed.object))


class _Converter:
    """From rdata's parse tree to arrays.

    rdata's own conversion is of the whole file, and fails on many of the functions
    and fitted models that a workspace also holds.
    """

    def __init__(self, encoding: str) -> None:
        self._text = partial(
            require("rdata.conversion", "io").convert_char, default_encoding=encoding
        )

    def walk(self, name: str, node: Any) -> Iterator[tuple[str, Callable[[], Value]]]:
        """This object, and the members of a named list or a data frame."""
        kind, prefix = node.info.type.name, f"{name}/" if name else ""
        attributes = self._pairs(node.attributes)
        members = {}
        if kind == "LIST":
            members = self._pairs(node)
        elif kind == "VEC" and "names" in attributes:
            names = self._array(attributes["names"])
            members = dict(zip(names, node.value, strict=True))
        if kind != "NILVALUE" and (name or not members):
            yield name or "X", partial(self._value, node)
        for key, member in members.items():
            if key:
                yield from self.walk(f"{prefix}{key}", member)
        if kind in ("REAL", "INT", "LGL") and "dimnames" in attributes:
            dimnames = attributes["dimnames"].value
            if len(dimnames) == 2 and dimnames[1].info.type.name == "STR":
                for j, key in enumerate(self._array(dimnames[1])):
                    yield f"{prefix}{key}", partial(self._column, node, j)

    def _pairs(self, node: Any) -> dict[str, Any]:
        pairs = {}
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                pairs[self._text(symbol.value)] = node.value[0]
            node = node.value[1]
        return pairs

    def _classes(self, node: Any) -> list[str]:
        classes = self._pairs(node.attributes).get("class")
        return [] if classes is None else list(self._array(classes))

    def _value(self, node: Any) -> Value:
        if node.info.type.name != "VEC":
            return self._array(node)
        cells = from_cells([self._value(member) for member in node.value])
        if "data.frame" in self._classes(node):
            return np.column_stack(cells) if isinstance(cells, list) else cells[None]
        return cells

    def _column(self, node: Any, j: int) -> np.ndarray:
        return self._array(node)[:, j]

    def _array(self, node: Any) -> np.ndarray:
        kind, attributes = node.info.type.name, self._pairs(node.attributes)
        if kind == "STR":
            array = np.array([self._text(text) for text in node.value], dtype=object)
        elif kind in ("REAL", "INT", "LGL", "CPLX"):
            array = node.value
            if np.ma.isMaskedArray(array):
                array = np.ma.filled(array.astype(float), np.nan)
        else:
            raise FormatError("is not a vector, an array or a list of arrays.")
        classes = self._classes(node)
        if "factor" in classes:
            levels = dict(enumerate(self._array(attributes["levels"]), start=1))
            array = np.array(
                [levels[code] if code == code else None for code in array], dtype=object
            )
        elif "Date" in classes:
            array = array.astype("datetime64[D]")
        elif "integer64" in classes:
            raise FormatError("is integer64; use as.character() or as.numeric().")
        if "dim" in attributes:
            array = array.reshape(self._array(attributes["dim"]), order="F")
        return array


def _sequence(parser: Any, state: Any) -> tuple[Any, np.ndarray]:
    """R stores 1:n as three numbers. rdata checks no size, and cuts n:1 short."""
    length, start, step = map(int, state.value)
    check_size([length])
    info = parser.RObjectInfo(parser.RObjectType.INT, False, False, False, 0, 0)
    return info, np.arange(start, start + length * step, step)


def _strings(expand: Any, state: Any) -> tuple[Any, list[Any]]:
    """R stores as.character(numbers) as the numbers. rdata would spell out NA."""
    numbers = state.value[0].value = np.ma.filled(
        state.value[0].value.astype(float), np.nan
    )
    info, strings = expand(state)
    for index in np.flatnonzero(np.isnan(numbers)):
        strings[index].value = None
    return info, strings
