"""The names along the axes of X: from --labels, from its columns, and for a model."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..formats.delimited import read_text
from ..options import ReadOptions, split_names
from ..recipe import AxisLabels, Recipe, Shape
from ..tables.array_file import ArrayFile
from ..tables.data_file import DataFile
from .resampling import Resampling

# A column's name is cut into words at underscores, at any separator, or at digits.
_WORDS = (r"[^_]+", r"[^_.\s:/]+", r"[^_.\s:/-]+", r"\d+|[^\W\d_]+")


def words_of(names: Sequence[str]) -> list[np.ndarray]:
    """Each way to cut all names into equally many words: (len(names), n_words)."""
    cuts = [[re.findall(pattern, name) for name in names] for pattern in _WORDS]
    return [np.array(cut) for cut in cuts if len(set(map(len, cut))) == 1 and cut[0]]


def from_columns(names: Sequence[str], shape: Shape) -> AxisLabels:
    """From the column of each entry, in row-major order, as Fz_alpha or x_2_3."""
    if len(shape) == 1:
        return (list(names),)
    for words in words_of(names):
        grid = words.reshape(*shape, -1)
        varies = np.array(
            [
                (grid != grid.take([0], axis=mode)).reshape(len(names), -1).any(axis=0)
                for mode in range(len(shape))
            ]
        )
        if varies.sum(axis=0).max() == 1:
            return tuple(
                _along(grid[..., varies[mode]], mode) for mode in range(len(shape))
            )
    return ()


def _along(grid: np.ndarray, mode: int) -> list[str] | None:
    if grid.size == 0:
        return None
    slices = np.moveaxis(grid, mode, 0).reshape(grid.shape[mode], -1, grid.shape[-1])
    return ["_".join(words) for words in slices[:, 0].tolist()]


def for_model(recipe: Recipe) -> list[list[str]]:
    """The names along each axis of the prepared X; else numbers, counted from 1."""
    pairs = zip(prepared(recipe), recipe.x.shape, strict=True)
    return [names or numbered(length) for names, length in pairs]


def prepared(recipe: Recipe) -> list[list[str] | None]:
    """The names along each axis of the prepared X. A cut one keeps its numbers."""
    x = recipe.x
    stored = list(as_stored(x.stored_shape, own=x.labels, given=x.given_labels))
    for axis, places in enumerate(x.kept):
        if places is not None:
            stored[axis] = stored[axis] or numbered(x.stored_shape[axis])
    resampling = Resampling(recipe.resize, recipe.bin, x.kept)
    final = resampling.labels(tuple(stored), x.stored_shape)
    return [
        names if names and len(set(names)) == length else None
        for names, length in zip(final, x.shape, strict=True)
    ]


def as_stored(shape: Shape, *, own: AxisLabels, given: AxisLabels) -> AxisLabels:
    """For each axis, the user's names; else the file's, if they are distinct."""
    blank = (None,) * len(shape)
    return tuple(
        first or (names if names and all(names) and _differ(names) else None)
        for first, names in zip(given or blank, own or blank, strict=True)
    )


def _differ(names: list[str]) -> bool:
    return len(set(names)) == len(names)


def numbered(length: int) -> list[str]:
    return [str(number) for number in range(1, length + 1)]


def from_options(options: ReadOptions, file: DataFile) -> AxisLabels:
    """Each --labels is -, a variable, a file with a name on each line, or a list."""
    given: list[list[str] | None] = []
    for text in options.labels or []:
        if text == "-":
            given.append(None)
            continue
        if isinstance(text, list):
            names = text
        elif isinstance(file, ArrayFile) and (name := file.find(text)):
            names = file.labels(name).tolist()
        elif text.lower().endswith((".txt", ".csv", ".tsv")):
            lines = read_text(Path(text), options.encoding).splitlines()
            names = [line.strip() for line in lines if line.strip()]
            names = split_names(names[0]) if len(names) == 1 else names
        else:
            names = split_names(text)
        if not all(names) or len(set(names)) < len(names):
            raise ValueError(f"--labels has an empty or a repeated name: {text}.")
        given.append(names)
    return tuple(given)
