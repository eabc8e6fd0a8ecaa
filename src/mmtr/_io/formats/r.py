"""R's .rds and .RData files: from their objects to variables."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mmtr._inputs.label_text import label_text

from ..guards import FormatError
from ..recipe import AxisLabels
from ..tables.variable import Variable, Variables, from_cells
from .r_compression import unpacked
from .r_numbers import as_character
from .r_parser import Kind, Node, Speller, parse

# A longer list without names holds observations, and not variables.
_MOST_UNNAMED_MEMBERS = 20
# A dendrogram is a list of lists, as deep as it has leaves.
_DEEPEST = 32
# A few bytes can stand for any number of names, as those of as.character(1:1e9).
_MOST_NAMED_COLUMNS = 2**20
_Entries = Iterator[tuple[tuple[str, ...], Callable[[], Variable]]]


def _is_model_or_plot(node: Node) -> bool:
    """These hold copies of their data, which must not pass for the study's."""
    classes = _strings(node, "class")
    if not classes or "data.frame" in classes:
        return False
    keys = _keys(node)
    return "ggplot" in classes or "call" in keys or "terms" in keys


def _distinct(keys: list[str]) -> list[str]:
    """A member with no name, or with that of an earlier one, goes by its place."""
    distinct: dict[str, None] = {}
    for number, key in enumerate(keys, start=1):
        distinct[key if key and key not in distinct else f"{key}[[{number}]]"] = None
    return list(distinct)


def read_r(
    path: Path,
    *,
    is_opaque: Callable[[Node], bool] = _is_model_or_plot,
    name_members: Callable[[list[str]], list[str]] = _distinct,
    spell: Speller = as_character,
) -> Variables:
    """The variables of a workspace or a list. A lone array is called X.

    An object that `is_opaque` is not looked into. `name_members` takes R's names of a
    list's members or a matrix's columns to those of their variables. `spell` gives the
    text of a number that R left to be spelled when it is used.
    """

    def walk(name: tuple[str, ...], node: Node) -> _Entries:
        """This object, the members of a list, and the named columns of a matrix."""
        keys = _keys(node)
        if node.kind != Kind.NULL and (name or not any(keys)):
            yield name or ("X",), partial(_variable, node)
        if len(name) == _DEEPEST or (name and is_opaque(node)):
            return
        if node.kind in (Kind.LIST, Kind.PAIRS):
            if not keys and len(node.members) <= _MOST_UNNAMED_MEMBERS:
                keys = [""] * len(node.members)
            for key, member in zip(name_members(keys), node.members, strict=False):
                if key:
                    yield from walk((*name, key), member)
        elif node.kind in (Kind.REAL, Kind.INTEGER, Kind.LOGICAL):
            for place, key in enumerate(name_members(_column_names(node))):
                yield (*name, key), partial(_column, node, place)

    return dict(walk((), parse(unpacked(path), spell)))


def _keys(node: Node) -> list[str]:
    return (node.tags or _strings(node, "names")) if node.members else []


def _strings(node: Node, attribute: str) -> list[str]:
    found = node.attributes.get(attribute)
    if found is None or found.array is None:
        return []
    return [text or "" for text in found.array]


def _dimnames(node: Node) -> AxisLabels:
    if "dimnames" not in node.attributes:
        names = [label_text(name) for name in _strings(node, "names")]
        return (names,) if names and "dim" not in node.attributes else ()
    return tuple(map(_names_along, node.attributes["dimnames"].members))


def _names_along(axis: Node) -> list[str] | None:
    return None if axis.array is None else [label_text(name) for name in axis.array]


def _column_names(node: Node) -> list[str]:
    """Those of a matrix. Nothing else of it is read."""
    axes = node.attributes["dimnames"].members if "dimnames" in node.attributes else []
    if len(axes) != 2 or axes[1].length > _MOST_NAMED_COLUMNS:
        return []
    return _names_along(axes[1]) or []


def _column(node: Node, place: int) -> Variable:
    return Variable(np.asarray(_variable(node).values)[:, place])


def _variable(node: Node) -> Variable:
    classes = _strings(node, "class")
    if node.kind == Kind.S4 and "data" in node.attributes:  # as rTensor's Tensor
        return _variable(node.attributes["data"])
    if "POSIXlt" in classes:
        raise FormatError("is POSIXlt; convert it with as.POSIXct().")
    if "integer64" in classes:
        raise FormatError("is integer64; use as.character() or as.numeric().")
    if node.kind == Kind.LIST:
        return _list(node)
    array = node.array
    if array is None:
        raise FormatError(
            "is not a vector, an array or a list of arrays; convert it with as.array()."
        )
    levels = None
    if "factor" in classes:
        levels = _strings(node, "levels")
        by_code = dict(enumerate(levels, start=1))
        texts = [by_code[code] if code == code else None for code in array.tolist()]
        array = np.array(texts, dtype=object)
    elif "Date" in classes:
        array = array.astype("datetime64[D]")
    if "dim" in node.attributes:
        shape = np.asarray(node.attributes["dim"].array)
        array = array.reshape(shape, order="F")
    unit = None
    if "POSIXct" in classes:
        unit = "secs"
    elif "difftime" in classes:
        unit = _strings(node, "units")[0]
    return Variable(array, labels=_dimnames(node), unit=unit, levels=levels)


def _list(node: Node) -> Variable:
    members = [_variable(member) for member in node.members]
    cells = from_cells([member.values for member in members])
    if "data.frame" in _strings(node, "class"):
        table = np.column_stack(cells) if isinstance(cells, list) else cells[None]
        names = _strings(node, "names")
        is_flat = len(names) == table.shape[1]
        return Variable(table, labels=(None, names) if is_flat else ())
    return Variable(cells, member_labels=[member.labels for member in members])
