"""What has one value a row: y, the groups, weights, offset, time and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mmtr._inputs.dummy_coding import categories_of
from mmtr._inputs.label_text import respelled

from ..messages import listing, warn
from ..options import ReadOptions
from ..recipe import Recipe
from ..tables.data_file import DataFile
from ..tables.times import read_numbers_or_dates
from .column_choice import select_columns
from .covariate_units import means_of
from .covariates import Covariate, Expected, read_covariates
from .fields import Field, check_lengths, join
from .file_groups import telling_depth
from .path_columns import with_path_columns
from .release import Release
from .row_choice import chosen_rows


@dataclass(frozen=True, eq=False)
class Vectors:
    """Fields of shape (N,), joined over the files.

    `chosen` says which rows meet --where. For each file, `n_rows` has its number of
    rows, if anything tells it, and `taken` the names that have a role. For
    `file_depth`, see `Recipe`.
    """

    y: Field | None
    groups: Field | None
    weights: Field | None
    offset: Field | None
    time: Field | None
    by: Field | None
    chosen: Field | None
    extra_groups: dict[str, Field]
    covariates: dict[str, Field]
    covariate_origins: list[str]
    units: dict[str, str]
    file_depth: int
    n_rows: list[int | None]
    taken: list[set[str]]

    def fields(self) -> list[Field]:
        single = [self.y, self.groups, self.weights, self.offset, self.time, self.by]
        several = [*self.extra_groups.values(), *self.covariates.values()]
        return [field for field in single if field is not None] + several


def read_vectors(
    files: Sequence[DataFile],
    options: ReadOptions,
    fitted: Recipe | None,
    release: Release,
    *,
    reads_y: bool,
) -> Vectors:
    """For a `fitted` model, time is not read, and only an offset is required."""
    wanted, factors, counted_by = _wanted(options, fitted)
    nested = [
        with_path_columns(file, factors, counted_by=counted_by, is_nested=True)
        for file in files
    ]
    files = [with_path_columns(file, wanted, counted_by=counted_by) for file in files]
    labels = partial(_labels, files, release=release)
    y_names = [
        _name(file, "y", options.y, fitted.y if fitted else None) for file in files
    ]
    y = _response(files, y_names, options) if reads_y and any(y_names) else None
    groups_names = _groups_names(files, options, fitted)
    groups = labels(groups_names)
    weights = _optional(
        files, "weights", options.weights, fitted.weights if fitted else None
    )
    offset = _optional(
        files, "offset", options.offset, fitted.offset if fitted else None
    )
    if fitted and fitted.offset and offset is None:
        files[0].need(fitted.offset, "--offset")
    time = None if fitted else _time(files, options.time)
    extra_groups = {
        name: field
        for name, names in _extra_names(nested, options, fitted).items()
        if (field := _labels(nested, names, release)) is not None
    }
    by = labels([file.need(options.by, "--by") for file in files if options.by])
    single = (groups, y, weights, offset, time, by)
    known = [field for field in (*single, *extra_groups.values()) if field]
    n_rows = [known[0].pieces[k].n_rows if known else None for k in range(len(files))]
    covariates = _covariates(files, options, fitted, n_rows, release)
    by_name = {
        first.name: join(
            [
                Field.of(file, [found[j].origin], found[j].values)
                for file, found in zip(files, covariates, strict=True)
            ]
        )
        for j, first in enumerate(covariates[0])
    }
    taken = []
    for k, file in enumerate(files):
        pieces = [field.pieces[k] for field in [*known, *by_name.values()]]
        if len(files) > 1:
            check_lengths([Field(np.empty(p.n_rows), [p]) for p in pieces])
        taken.append({y_names[k] or "", *(piece.names[0] for piece in pieces)})
        if fitted is None and options.no_groups:
            taken[-1].add(file.find("groups") or "")
        if fitted and fitted.time:
            taken[-1].add(file.find(fitted.time) or "")
    file_depth = 0
    if groups is None and not options.no_groups:
        paths = [file.path for file in files]
        file_depth = fitted.file_depth if fitted else telling_depth(paths)
    origins = dict.fromkeys(covariate.origin for covariate in covariates[0])
    return Vectors(
        y=y,
        groups=groups,
        weights=weights,
        offset=offset,
        time=time,
        by=by,
        chosen=chosen_rows(files, options.where) if options.where else None,
        extra_groups=extra_groups,
        covariates=by_name,
        covariate_origins=[files[0].short_name(origin) for origin in origins],
        units={c.name: c.unit for c in covariates[0] if c.unit},
        file_depth=file_depth,
        n_rows=n_rows,
        taken=taken,
    )


def _wanted(
    options: ReadOptions, fitted: Recipe | None
) -> tuple[list[str], list[str], list[str]]:
    """The names that paths may supply, as plain and as further factors; and y's."""
    names = [options.y, options.groups, options.by, *(options.covariates or [])]
    names += [condition.name for condition in options.where or []]
    factors = options.extra_groups or []
    counted_by = [options.y or "y", options.groups or "groups"]
    if fitted is not None:
        names += [fitted.groups, *fitted.covariate_origins]
        factors = factors or fitted.extra_groups
        counted_by += [fitted.y, fitted.groups or "groups"]
    return [name for name in names if name], factors, counted_by


def _name(
    file: DataFile, role: str, given: str | None, fitted: str | None
) -> str | None:
    if given is not None or fitted is None:
        return file.need(given or role, f"--{role}")
    return file.find(fitted) or file.find(role)


def _in_all(files: Sequence[DataFile], names: list[str | None]) -> list[str]:
    """The name in each file, or none; it must not be in some only."""
    found = [name for name in names if name is not None]
    if found and None in names:
        having = files[names.index(found[0])]
        raise ValueError(
            f"{having.path} has {found[0]!r}, but {files[names.index(None)].path} "
            "has not."
        )
    return found


def _groups_names(
    files: Sequence[DataFile], options: ReadOptions, fitted: Recipe | None
) -> list[str]:
    if options.no_groups or (fitted and fitted.groups is None):
        return []
    if options.groups is not None:
        return [file.need(options.groups, "--groups") for file in files]
    usual = (fitted.groups if fitted else None) or "groups"
    names = _in_all(files, [_name(s, "groups", None, usual) for s in files])
    if not names and fitted is None and len(files) == 1:
        files[0].need("groups", "--groups, or give --no-groups")
    return names


def _labels(
    files: Sequence[DataFile], names: list[str], release: Release
) -> Field | None:
    fields = []
    for file, name in zip(files, names, strict=False):
        labels = release.spell_labels(file.labels(name))
        fields.append(Field.of(file, [name], labels))
    return join(fields) if fields else None


def _optional(
    files: Sequence[DataFile], role: str, given: str | None, fitted: str | None
) -> Field | None:
    if given is not None:
        names: list[str | None] = [s.need(given, f"--{role}") for s in files]
    else:
        names = [file.find(fitted) if fitted else None for file in files]
    fields = [
        Field.of(file, [name], file.numbers(name))
        for file, name in zip(files, _in_all(files, names), strict=False)
    ]
    return join(fields) if fields else None


def _time(files: Sequence[DataFile], given: str | None) -> Field | None:
    if given is None:
        return None
    fields = []
    for file in files:
        name = file.need(given, "--time")
        fields.append(Field.of(file, [name], read_numbers_or_dates(file, name)))
    return join(fields)


def _response(
    files: Sequence[DataFile], y_names: list[str | None], options: ReadOptions
) -> Field:
    """Numbers; or classes, if there is no family or it takes them."""
    pairs = list(zip(files, _in_all(files, y_names), strict=True))
    fields = []
    for file, name in pairs:
        if options.family is None and not options.successes:
            if file.is_text(name):
                fields.append(Field.of(file, [name], respelled(file.categories(name))))
                continue
        elif options.takes_classes:
            classes = respelled(file.categories(name))
            is_logical = {text.upper() for text in classes} <= {"TRUE", "FALSE", ""}
            if is_logical:
                classes = np.array([text.upper() for text in classes], dtype=object)
            if is_logical or file.is_text(name):
                fields.append(Field.of(file, [name], classes))
                continue
        elif file.is_text(name):
            found = sorted(set(respelled(file.categories(name))) - {""})
            family = "binomial" if len(found) == 2 else "multinomial"
            advice = "" if options.successes else f"; give --family {family}"
            raise ValueError(
                f"{file.describe(name)} holds labels, not numbers: "
                f"{listing(found)}{advice}."
            )
        fields.append(Field.of(file, [name], file.numbers(name)))
    return join(fields)


def _extra_names(
    files: Sequence[DataFile], options: ReadOptions, fitted: Recipe | None
) -> dict[str, list[str]]:
    """For each further grouping factor, its name in each file."""
    if options.extra_groups is None:
        factors = {
            name: _in_all(files, [file.find(name) for file in files])
            for name in (fitted.extra_groups if fitted else [])
        }
        if absent := [name for name, names in factors.items() if not names]:
            warn(
                f"{files[0].path} has no {listing(absent)} (see --extra-groups), so "
                "all of those levels count as unseen."
            )
        return factors
    wanted = ",".join(options.extra_groups)
    found = [select_columns(file, wanted, "--extra-groups") for file in files]
    names = [files[0].short_name(name) for name in found[0]]
    if fitted is not None and set(names) != set(fitted.extra_groups):
        names = fitted.extra_groups
    if any(len(own) != len(names) for own in found):
        raise ValueError(
            f"--extra-groups must name {len(names)} factors: "
            f"{listing(names) or 'the model has none'}."
        )
    return {name: [own[j] for own in found] for j, name in enumerate(names)}


def _covariates(
    files: Sequence[DataFile],
    options: ReadOptions,
    fitted: Recipe | None,
    n_rows: list[int | None],
    release: Release,
) -> list[list[Covariate]]:
    """Those of each file. In a fit, the first file says which there are."""
    expected = None
    if fitted is not None:
        expected = Expected(
            categories=fitted.covariates,
            origins=fitted.covariate_origins,
            units=fitted.units,
            means=fitted.covariate_means,
            release=release,
        )
    found = []
    for file, length in zip(files, n_rows, strict=True):
        wanted = options.covariates
        if wanted is None and expected is None:
            wanted = file.of_study(
                "covariates",
                [options.x or "X", options.y or "y", options.groups or "groups"],
            )
        found.append(read_covariates(file, wanted, expected, length))
        if expected is None:
            first = {c.name: c.values for c in found[0]}
            expected = Expected(
                categories=categories_of(first),
                units={c.name: c.unit for c in found[0] if c.unit},
                means=means_of(first),
            )
    return found
