"""A model file with one more entry in its header: how the data was prepared."""

import dataclasses
from dataclasses import replace
from pathlib import Path

import mmtr
from mmtr._estimators.base import MixedModel, fitted
from mmtr._inputs.inputs import Layout
from mmtr._inputs.label_text import label_text
from mmtr._io.recipe import READER_VERSION, AxisLabels, MatrixRecipe, Recipe
from mmtr._io.study.axis_labels import numbered
from mmtr._io.study.masks import to_runs
from mmtr._io.study.recipe_json import decode_recipe
from mmtr._model_file import archive, state
from mmtr._results.fitted import FittedModel

_KEY = "command_line"


def save(model: MixedModel, recipe: Recipe, path: Path) -> None:
    header, arrays = state.describe(model)
    archive.write(path, header | {_KEY: dataclasses.asdict(recipe)}, arrays)


def load(path: Path) -> tuple[MixedModel, Recipe]:
    model = mmtr.load(path)
    header, _ = archive.read(path)
    if _KEY not in header:
        # Release 0.2, which read the files of versions 1 and 2, had the second reader.
        version = 2 if header["version"] <= 2 else READER_VERSION
        return model, replace(_default_recipe(fitted(model)), version=version)
    schema = fitted(model).schema
    try:
        if header[_KEY].get("version", 1) <= READER_VERSION:
            return model, decode_recipe(
                header[_KEY], x=schema.x.shape, z=schema.z_shape
            )
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"Cannot load {path}: its {_KEY} entry is damaged.") from error
    raise ValueError(f"{path} is from a later release of mmtr; upgrade to read it.")


def named_fit(model: MixedModel, recipe: Recipe) -> FittedModel:
    """The fit, with names along every mode: its own, the file's, or numbers from 1."""
    fit = fitted(model)
    schema = fit.schema
    z_labels = recipe.z.labels if recipe.z else ()
    z = None if schema.z is None else _named(schema.z, z_labels)
    return replace(fit, schema=replace(schema, x=_named(schema.x, ()), z=z))


def _named(layout: Layout, spare: AxisLabels) -> Layout:
    if len(spare) != len(layout.shape):
        spare = (None,) * len(layout.shape)
    labels = tuple(
        own or [*(other or numbered(length))]
        for own, other, length in zip(layout.labels, spare, layout.shape, strict=True)
    )
    return replace(layout, labels=labels)


def _default_recipe(fit: FittedModel) -> Recipe:
    """For a model saved from Python, whose data is taken as it stands."""
    schema = fit.schema
    classes = [] if fit.classes is None else fit.classes.tolist()
    covariates = schema.covariate_names or [
        f"covariates{j + 1}" for j in range(schema.n_covariates)
    ]
    return Recipe(
        x=_default_matrix(fit.feature_names or ["X"], schema.x),
        z=None if schema.z is None else _default_matrix(["Z"], schema.z),
        classes=[label_text(label) for label in classes],
        groups="groups" if len(fit.labels) else None,
        covariates=schema.categories or dict.fromkeys(covariates),
        may_fill=schema.x.imputer is not None,
        extra_groups=schema.extra_names
        or [f"extra_groups{j + 1}" for j in range(schema.n_extra)],
    )


def _default_matrix(names: list[str], entries: Layout) -> MatrixRecipe:
    return MatrixRecipe(
        names=names,
        shape=entries.shape,
        stored_shape=entries.shape,
        labels=tuple(
            None if axis is None else [label_text(label) for label in axis]
            for axis in entries.labels
        ),
        masked=to_runs(entries.mask),
    )
