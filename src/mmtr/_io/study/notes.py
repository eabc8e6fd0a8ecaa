"""What was read, in words, so that a wrong guess is seen before a long fit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..messages import count, listing, shape_text
from ..recipe import MatrixRecipe
from .resampling import Resampling

if TYPE_CHECKING:
    from .study import Study

_UNIT_WORDS = {"secs": "seconds", "mins": "minutes"}


def describe(study: Study) -> list[str]:
    recipe = study.recipe
    n_chosen = len(study.X) + study.n_dropped
    lines = [*study.notes, f"Read {count(n_chosen + study.n_unchosen, 'row')}."]
    if study.n_unchosen:
        lines.append(f"Chose {count(n_chosen, 'row')} by the conditions.")
    if study.n_dropped:
        lines.append(f"Dropped {count(study.n_dropped, 'row')} with a missing value.")
    lines += _matrix("X", recipe.x)
    if recipe.bin is not None:
        lines.append(f"X holds the means of bins of {shape_text(recipe.bin)}.")
    if recipe.scale != 1:
        lines.append(f"X is divided by {recipe.scale:g}.")
    if recipe.z is not None:
        lines += _matrix("Z", recipe.z)
    return lines


def describe_roles(study: Study) -> list[str]:
    """The rest of what a fit reads."""
    recipe = study.recipe
    if study.groups is None:
        lines = [f"y is {recipe.y!r}. There are no groups, so no random effects."]
    else:
        labels = np.unique(study.groups).tolist()
        origin = "the files make" if recipe.file_depth else f"{recipe.groups!r} has"
        lines = [
            f"y is {recipe.y!r}, and {origin} {count(len(labels), 'group')}: "
            f"{listing(labels)}."
        ]
    if recipe.successes:
        lines.append(f"y is read as successes out of {recipe.weights!r} trials.")
    if len(recipe.classes) > 2:
        lines.append(
            f"The {len(recipe.classes)} classes are {listing(recipe.classes)}."
        )
    elif recipe.classes:
        negative, positive = recipe.classes
        lines.append(f"The positive class is {positive!r}, against {negative!r}.")
    if study.extra_labels is not None:
        for name, column in zip(recipe.extra_groups, study.extra_labels.T, strict=True):
            lines.append(f"{name!r} has {count(len(set(column)), 'level')}.")
    if recipe.covariates:
        lines.append(f"The covariates are {listing(list(study.coded_covariates))}.")
    for name, unit in recipe.units.items():
        lines.append(f"{name!r} is a time, counted in {_UNIT_WORDS.get(unit, unit)}.")
    if recipe.weights:
        lines.append(f"The weights are {recipe.weights!r}.")
    if recipe.offset:
        lines.append(f"The offset is {recipe.offset!r}.")
    if recipe.time:
        lines.append(f"The rows' times are {recipe.time!r}.")
    return lines


def _matrix(letter: str, matrix: MatrixRecipe) -> list[str]:
    link = ". Row by row, it holds" if len(matrix.names) > 1 else " from"
    lines = [f"{letter} is {shape_text(matrix.shape)}{link} {listing(matrix.names)}."]
    if matrix.space is not None:
        lines.append(f"Its voxels are in {matrix.space.orientation} order.")
    for mode, places in enumerate(matrix.kept):
        if places is not None:
            length = matrix.stored_shape[mode]
            lines.append(
                f"Kept {len(places)} of the {length} along its axis {mode + 1}."
            )
    if len(matrix.names) == 1:
        labels = matrix.labels and Resampling(kept=matrix.kept).labels(
            matrix.labels, matrix.stored_shape
        )
        lines += [
            f"Its axis {mode} has {listing(names)}."
            for mode, names in enumerate(labels, start=1)
            if names
        ]
    if n_masked := sum(stop - start for start, stop in matrix.masked):
        lines.append(
            f"Left out {n_masked} of its {math.prod(matrix.shape)} entries: masked, or "
            "missing in every row."
        )
    return lines
