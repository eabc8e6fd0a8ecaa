"""A model file with one more entry in its header: how the data was prepared."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import mmtr
from mmtr._estimators.base import fitted
from mmtr._io.layout import MatrixRecipe, Recipe, Shape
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
        return model, _decode(header[_KEY])
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"Cannot load {path}: its {_KEY} entry is damaged.") from error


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
    scale = float(entry["scale"])
    if not 0 < scale < math.inf:
        raise ValueError(scale)
    return Recipe(
        _matrix(entry["x"]),
        _matrix(entry["z"]) if entry["z"] else None,
        str(entry["y"]),
        str(entry["groups"]),
        {
            name: None if levels is None else list(map(str, levels))
            for name, levels in entry["covariates"].items()
        },
        _shape(entry["resize"]) if entry["resize"] else None,
        scale,
        float(entry["magnitude"]),
    )


def _matrix(entry: dict[str, Any]) -> MatrixRecipe:
    names = list(map(str, entry["names"]))
    return MatrixRecipe(names, _shape(entry["shape"]), _shape(entry["stored_shape"]))


def _shape(lengths: list[Any]) -> Shape:
    shape = tuple(map(int, lengths))
    if min(shape) < 1:
        raise ValueError(shape)
    return shape
