"""A model file with one more entry in its header: how the data was prepared."""

import dataclasses
import math
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

import mmtr
from mmtr._io.layout import READER_VERSION, MatrixRecipe, Recipe
from mmtr._model_file import archive, state

_KEY = "command_line"


def save(model: Any, recipe: Recipe, path: Path) -> None:
    header, arrays = state.describe(model)
    archive.write(path, header | {_KEY: dataclasses.asdict(recipe)}, arrays)


def load(path: Path) -> tuple[Any, Recipe]:
    model = mmtr.load(path)
    header, _ = archive.read(path)
    if _KEY not in header:
        return model, _default_recipe(model)
    try:
        if header[_KEY].get("version", 1) <= READER_VERSION:
            return model, _decode(header[_KEY])
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"Cannot load {path}: its {_KEY} entry is damaged.") from error
    raise ValueError(f"{path} is from a later release of mmtr; upgrade to read it.")


def _default_recipe(model: Any) -> Recipe:
    """For a model saved from Python, whose data is taken as it stands."""
    x_shape, z_shape = model.coef_.shape, model.z_center_.shape
    names = model.covariate_names_ or [
        f"covariates{j + 1}" for j in range(len(model.covariate_coef_))
    ]
    return Recipe(
        MatrixRecipe(
            list(getattr(model, "feature_names_in_", ["X"])), x_shape, x_shape
        ),
        None
        if fitted(model).schema.z is None
        else MatrixRecipe(["Z"], z_shape, z_shape),
        covariates=dict.fromkeys(names),
    )


def _decode(entry: dict[str, Any]) -> Recipe:
    """The first version has no number, and lacks the fields that have defaults."""
    recipe = _typed({"version": 1} | entry, Recipe)
    if not 0 < recipe.scale < math.inf:
        raise ValueError(recipe.scale)
    for shape in (recipe.resize, recipe.bin):
        if shape is not None and min(shape) < 1:
            raise ValueError(shape)
    for matrix in filter(None, [recipe.x, recipe.z]):
        _check_matrix(matrix)
    return recipe


def _check_matrix(matrix: MatrixRecipe) -> None:
    if min(*matrix.shape, *matrix.stored_shape) < 1 or not matrix.names:
        raise ValueError(matrix.shape)
    for labels in filter(None, [matrix.labels, matrix.given_labels]):
        for names, length in zip(labels, matrix.stored_shape, strict=True):
            if names is not None and len(names) != length:
                raise ValueError(names)
    if matrix.space is not None and np.shape(matrix.space.affine) != (4, 4):
        raise ValueError(matrix.space)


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
