"""A matrix whose entries are columns of a table: which columns, and in what order."""

import fnmatch
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mmtr._utils.typing import Index

from .layout import Shape
from .parsing import shape_text
from .source import Source, fold, listing


def select(source: Source, wanted: str, flag: str) -> list[str]:
    """The names that one name, a pattern with * or a range FIRST:LAST stands for."""
    if name := source.find(wanted):
        return [name]
    if ":" in wanted:
        first, last = (
            source.names.index(source.need(end, flag)) for end in wanted.split(":", 1)
        )
        names = source.names[first : last + 1]
    else:
        pattern = fold(wanted).replace("[", "[[]")
        names = [
            name
            for name in source.names
            if fnmatch.fnmatchcase(fold(source.parts(name)[-1]), pattern)
        ]
    return names or [source.need(wanted, flag)]


def guess(source: Source, unused: Sequence[str], size: int, letter: str) -> list[str]:
    """The `size` columns whose names differ only in their digits; else all unused."""
    families = defaultdict(list)
    for name in unused:
        families[re.sub(r"\d+", "", fold(source.parts(name)[-1]))].append(name)
    fitting = {stem: names for stem, names in families.items() if len(names) == size}
    if len(fitting) > 1:
        fitting = {s: names for s, names in fitting.items() if s.strip("_.") == letter}
    return next(iter(fitting.values())) if len(fitting) == 1 else list(unused)


def arrange(
    names: Sequence[str], shape: Shape, order: str | None, may_assume: bool
) -> Index:
    """The place among `names` of each entry of the matrix, in row-major order."""
    places = np.arange(len(names))
    if order is not None or max(shape) == len(names):
        return places.reshape(shape, order="F" if order == "columns" else "C").ravel()
    if (by_name := _by_indices(names, shape)) is not None:
        return by_name
    matrix = f"{listing([names[0]])} to {listing([names[-1]])}"
    choice = "--order rows (as NumPy flattens) or --order columns (as R and MATLAB do)"
    if not may_assume:
        raise ValueError(
            f"The model does not know how {matrix} fill a {shape_text(shape)} matrix; "
            f"give {choice}."
        )
    warnings.warn(
        f"{matrix} are taken to fill the {shape_text(shape)} matrix row by row. Say "
        f"which is right with {choice}.",
        stacklevel=1,
    )
    return places


def _by_indices(names: Sequence[str], shape: Shape) -> Index | None:
    """From names such as x_2_1, if they number every entry, from 0 or from 1."""
    digits = [re.findall(r"\d{1,9}", name)[-len(shape) :] for name in names]
    if any(len(found) != len(shape) for found in digits):
        return None
    indices = np.array(digits).astype(np.intp)
    indices -= indices.min(axis=0)
    extent = tuple((indices.max(axis=0) + 1).tolist())
    if math.prod(extent) != len(names) or len(np.unique(indices, axis=0)) != len(names):
        return None
    if extent != shape:
        raise ValueError(
            f"The names {listing(names)} number a {shape_text(extent)} matrix, not "
            f"{shape_text(shape)}. Correct --shape, or give --order to ignore them."
        )
    return np.argsort(np.ravel_multi_index(tuple(indices.T), shape))
