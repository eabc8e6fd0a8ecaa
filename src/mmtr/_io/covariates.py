"""Covariates: numbers as they are, and categories as indicators."""

import re
from dataclasses import dataclass

import numpy as np

from mmtr._utils.typing import Array

from . import columns
from .labels import label_text, match_labels
from .parsing import shape_text
from .source import Source, fold, is_vector, listing

Levels = dict[str, list[str] | None]


@dataclass(frozen=True, eq=False)
class Covariate:
    """Numbers or labels, and the variable or column of the file that they are from."""

    name: str
    origin: str
    values: np.ndarray


def read_covariates(
    source: Source, wanted: list[str] | None, fitted: Levels | None, n_rows: int | None
) -> list[Covariate]:
    """For a fitted model, they come in its order and under its names."""
    if fitted == {} and wanted is None:
        return []
    found: list[Covariate] = []
    for name in _names(source, wanted, fitted):
        found += _split(source, name, fitted or {}, n_rows)
    if fitted is None:
        if len({covariate.name for covariate in found}) < len(found):
            raise ValueError("--covariates names one covariate twice.")
        return found
    by_name = {fold(covariate.name): covariate for covariate in found}
    unnamed = any(re.fullmatch(r"covariates\d*", n) for n in [*fitted, *by_name])
    if all(fold(name) in by_name for name in fitted):
        found = [by_name[fold(name)] for name in fitted]
    elif len(found) != len(fitted) or not (unnamed or wanted):
        raise ValueError(
            f"The model needs the covariates {listing(list(fitted)) or '(none)'}, but "
            f"{source.path} gives {listing([c.name for c in found]) or 'none'}; name "
            "them, in that order, with --covariates."
        )
    return [
        Covariate(name, covariate.origin, covariate.values)
        for name, covariate in zip(fitted, found, strict=True)
    ]


def levels_of(covariates: list[Covariate]) -> Levels:
    levels: Levels = {}
    for covariate in covariates:
        is_text = covariate.values.dtype == object
        levels[covariate.name] = sorted(set(covariate.values)) if is_text else None
    return levels


def encode(covariates: list[Covariate], levels: Levels) -> dict[str, Array]:
    """Each category but the first becomes a column of 0 and 1, named as ``sex=M``."""
    table = {}
    for covariate in covariates:
        name, values = covariate.name, covariate.values
        if (known := levels[name]) is None:
            if values.dtype == object:
                raise ValueError(
                    f"The covariate {name!r} holds text, but was fitted as a number."
                )
            table[name] = values
            continue
        texts = [label_text(value) for value in values]
        codes = np.array(match_labels(texts, known))
        if codes.min() < 0:
            raise ValueError(
                f"The covariate {name!r} has the category {texts[codes.argmin()]!r}, "
                f"but was fitted with {listing(known)}."
            )
        for code, level in enumerate(known[1:], start=1):
            table[f"{name}={level}"] = (codes == code).astype(float)
    return table


def _names(
    source: Source, wanted: list[str] | None, fitted: Levels | None
) -> list[str]:
    if wanted is None:
        if source.members("covariates") or source.find("covariates"):
            wanted = ["covariates"]
        else:
            wanted = [name for name in fitted or [] if source.find(name)]
    return [
        name
        for part in wanted
        for name in source.members(part) or columns.select(source, part, "--covariates")
    ]


def _split(
    source: Source, origin: str, fitted: Levels, n_rows: int | None
) -> list[Covariate]:
    """One covariate, or one for each column of a matrix."""
    name, values = source.parts(origin)[-1], source.values(origin)
    if isinstance(values, list) or (
        is_vector(values) and n_rows in (None, values.size)
    ):
        categories = {fold(key) for key, levels in fitted.items() if levels}
        if fold(name) not in categories and not source.is_text(origin):
            return [Covariate(name, origin, source.numbers(origin))]
        labels = source.labels(origin)
        if not source.has_arrays:
            # Unlike a subject, a category is not called NA: R writes that for missing.
            labels[labels == "NA"] = ""
        return [Covariate(name, origin, labels)]
    matrix = np.atleast_2d(values)
    if n_rows not in (None, len(matrix)):
        matrix = matrix.T
    if matrix.ndim > 2 or n_rows not in (None, len(matrix)) or source.is_text(origin):
        raise ValueError(
            f"{source.describe(origin)} must be a numeric matrix with a row for each "
            f"observation, but is {shape_text(values.shape)}."
        )
    return [
        Covariate(f"covariates{j}", origin, column.astype(float))
        for j, column in enumerate(matrix.T, start=1)
    ]
