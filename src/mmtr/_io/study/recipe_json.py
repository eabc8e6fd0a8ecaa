"""A recipe from the JSON of a model file, which may be damaged."""

import dataclasses
import itertools
import math
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from ..recipe import MatrixRecipe, Recipe, Shape
from ..tables.times import SECONDS_IN
from .resampling import Resampling


def decode_recipe(entry: dict[str, Any], x: Shape, z: Shape) -> Recipe:
    """That of a model whose X and Z have these shapes, to which its sizes are held.

    The first version has no number, and lacks the fields that have defaults.
    """
    recipe = _typed({"version": 1} | entry, Recipe)
    if not 0 < recipe.scale < math.inf:
        raise ValueError(recipe.scale)
    if len(recipe.classes) == 1 or not set(recipe.units.values()) <= set(SECONDS_IN):
        raise ValueError(recipe)
    for shape in (recipe.resize, recipe.bin):
        if shape is not None and min(shape) < 1:
            raise ValueError(shape)
    _check_matrix(recipe.x, x, Resampling(recipe.resize, recipe.bin, recipe.x.kept))
    if recipe.z is not None:
        _check_matrix(recipe.z, z, Resampling())
    return recipe


def _check_matrix(matrix: MatrixRecipe, shape: Shape, resampling: Resampling) -> None:
    stored = matrix.stored_shape
    for places, length in zip(matrix.kept, stored, strict=bool(matrix.kept)):
        if places is not None and not 0 <= min(places) <= max(places) < length:
            raise ValueError(places)
    if min(stored) < 1 or not matrix.shape == resampling.shape(stored) == shape:
        raise ValueError(matrix.shape)
    if len(matrix.names) not in (1, math.prod(stored)):
        raise ValueError(matrix.names)
    edges = [0, *itertools.chain(*matrix.masked), math.prod(matrix.shape)]
    if edges != sorted(edges):
        raise ValueError(matrix.masked)
    for labels in filter(None, [matrix.labels, matrix.given_labels]):
        for names, length in zip(labels, matrix.stored_shape, strict=True):
            if names is not None and len(names) != length:
                raise ValueError(names)
    if (space := matrix.space) is not None:
        # Volumes in a file each are resized before they are stored.
        is_grid = stored == resampling.size or space.grid == (*stored, 1, 1)[:3]
        if np.shape(space.affine) != (4, 4) or len(space.grid) != 3 or not is_grid:
            raise ValueError(space)


def _typed(entry: Any, kind: Any) -> Any:
    """From JSON to the annotated type: a dataclass, a container or a plain value."""
    origin = get_origin(kind)
    items = get_args(kind)
    if origin is UnionType:
        return None if entry is None else _typed(entry, items[0])
    if origin is dict:
        return {key: _typed(value, items[1]) for key, value in entry.items()}
    if origin in (list, tuple):
        if not isinstance(entry, list):
            raise TypeError(entry)
        if origin is tuple and items[-1] is not ...:
            return tuple(_typed(*pair) for pair in zip(entry, items, strict=True))
        return origin(_typed(value, items[0]) for value in entry)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        fields = get_type_hints(kind)
        return kind(**{key: _typed(value, fields[key]) for key, value in entry.items()})
    return kind(entry)
