"""Finding the covariates of a file, and reading each as numbers, times or labels."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from mmtr._inputs.dummy_coding import Categories
from mmtr._inputs.spelling import fold

from ..messages import listing, shape_text
from ..tables.data_file import DataFile
from ..tables.variable import is_vector
from .column_choice import select_columns
from .covariate_units import converted
from .release import CURRENT, Release

_UNNAMED = "covariates"
# A matrix's column or a list's member that has no name, or a repeated one.
_BY_PLACE = re.compile(r"(.*)\[\[(\d+)\]\]")


@dataclass(frozen=True, eq=False)
class Covariate:
    """Numbers or labels, (N,), and the variable or column that they are from."""

    name: str
    origin: str
    values: np.ndarray
    unit: str | None = None


@dataclass(frozen=True)
class Expected:
    """The covariates of a fitted model, or of the first of several files."""

    categories: Categories
    origins: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    means: dict[str, float] = field(default_factory=dict)
    release: Release = CURRENT


def read_covariates(
    file: DataFile,
    wanted: list[str] | None,
    expected: Expected | None,
    n_rows: int | None,
) -> list[Covariate]:
    """Those that are `expected` come in that order, under those names and units."""
    if expected is not None and not expected.categories and wanted is None:
        return []
    known = expected or Expected({})
    found: list[Covariate] = []
    for name in _names(file, wanted, known, n_rows):
        found += _split(file, name, known, n_rows)
    if expected is None:
        if len({covariate.name for covariate in found}) < len(found):
            raise ValueError("--covariates names one covariate twice.")
        return found
    fitted = expected.categories
    by_name = {fold(covariate.name): covariate for covariate in found}
    exact = {covariate.name: covariate for covariate in found}
    unnamed = any(re.fullmatch(rf"{_UNNAMED}\d*", n) for n in [*fitted, *by_name])
    if all(fold(name) in by_name for name in fitted):
        found = [exact.get(name, by_name[fold(name)]) for name in fitted]
    elif len(found) != len(fitted) or not (unnamed or wanted):
        raise ValueError(
            f"The model needs the covariates {listing(list(fitted)) or '(none)'}, but "
            f"{file.path} gives {listing([c.name for c in found]) or 'none'}; name "
            "them, in that order, with --covariates."
        )
    return [
        _in_unit(replace(covariate, name=name), expected)
        for name, covariate in zip(fitted, found, strict=True)
    ]


def _in_unit(covariate: Covariate, expected: Expected) -> Covariate:
    name = covariate.name
    if covariate.values.dtype == object or expected.categories[name] is not None:
        return covariate
    unit = expected.units.get(name)
    values = converted(
        covariate.values,
        name=name,
        unit=covariate.unit,
        fitted_unit=unit,
        fitted_mean=expected.means.get(name),
    )
    return replace(covariate, values=values, unit=unit)


def _names(
    file: DataFile, wanted: list[str] | None, known: Expected, n_rows: int | None
) -> list[str]:
    if wanted is None:
        if known.origins and all(map(file.find, known.origins)):
            return [file.need(name, "--covariates") for name in known.origins]
        if file.members(_UNNAMED) or file.find(_UNNAMED):
            wanted = [_UNNAMED]
        else:
            wanted = [name for name in known.categories if file.find(name)]
    names = []
    for part in wanted:
        members = file.members(part)
        # The named columns of a wide matrix may be the observations.
        if members and len(members) == n_rows != len(file.values(members[0])):
            members = []
        names += members or select_columns(file, part, "--covariates")
    return names


def _split(
    file: DataFile, origin: str, known: Expected, n_rows: int | None
) -> list[Covariate]:
    """One covariate, or one for each column of a matrix."""
    name = file.parts(origin)[-1]
    if place := _BY_PLACE.fullmatch(name):
        name = f"{place[1]}.{place[2]}" if place[1] else f"{_UNNAMED}{place[2]}"
    variable = file.variable(origin)
    values = variable.values
    if isinstance(values, list) or (
        is_vector(values) and n_rows in (None, values.size)
    ):
        return [_single(file, origin, name, known)]
    matrix = np.atleast_2d(values)
    headings = variable.labels[::-1] if len(variable.labels) == 2 else (None, None)
    if n_rows not in (None, len(matrix)):
        matrix = matrix.T
        headings = headings[::-1]
    if matrix.ndim > 2 or n_rows not in (None, len(matrix)) or file.is_text(origin):
        raise ValueError(
            f"{file.describe(origin)} must be a numeric matrix with a row for each "
            f"observation, but is {shape_text(values.shape)}."
        )
    stem = known.release.covariate_stem or name
    names = [f"{stem}{j + 1}" for j in range(matrix.shape[1])]
    if headings[0]:
        counts = Counter(headings[0])
        prefix = "" if fold(name) == _UNNAMED else name
        names = [
            prefix + heading if heading and counts[heading] == 1 else default
            for heading, default in zip(headings[0], names, strict=True)
        ]
    return [
        Covariate(heading, origin, column.astype(float))
        for heading, column in zip(names, matrix.T, strict=True)
    ]


def _single(file: DataFile, origin: str, name: str, known: Expected) -> Covariate:
    variable = file.variable(origin)
    was_categorical = any(
        categories and fold(key) == fold(name)
        for key, categories in known.categories.items()
    )
    if not was_categorical and not file.is_text(origin):
        return Covariate(name, origin, file.numbers(origin), unit=variable.unit)
    may_be_times = not was_categorical and variable.levels is None
    if may_be_times and (times := known.release.read_times(file, origin)):
        return Covariate(name, origin, values=times[0], unit=times[1])
    return Covariate(name, origin, known.release.spell_labels(file.categories(origin)))
