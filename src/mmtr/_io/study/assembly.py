"""A study from files of any format, checked and ready to fit or predict."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmtr._inputs.dummy_coding import categories_of, encode
from mmtr._utils.typing import Mask

from ..lookalikes import warn_of_lookalikes
from ..messages import count, listing, warn
from ..options import ReadOptions
from ..recipe import MatrixRecipe, Recipe
from ..tables.data_file import DataFile
from ..tables.long_table import TrialTable
from . import masks
from .covariate_units import means_of
from .event_codes import agreed_codes
from .fields import Field, check_lengths
from .file_groups import file_labels, subject_groups
from .file_paths import expand_patterns
from .layouts import open_data
from .missing_values import complete_rows
from .release import CURRENT
from .release_0_1 import RELEASE_0_1
from .release_0_2 import RELEASE_0_2
from .resampling import Resampling
from .response import classes_of, proportions
from .study import Study
from .vectors import Vectors, read_vectors
from .x_and_z import Matrices, read_x_and_z

# Pixels from 0 to 255 must not pass for pixels from 0 to 1, nor the reverse.
_SUSPECT_RATIO = 50
_EARLIER_RELEASES = {1: RELEASE_0_1, 2: RELEASE_0_2}


def read_study(
    data: Path | Sequence[Path],
    options: ReadOptions,
    fitted: Recipe | None = None,
    *,
    reads_y: bool = False,
) -> Study:
    """Rows to fit; or rows to predict, prepared as the `fitted` ones were.

    Rows to predict need no groups, and their time is not read. With `reads_y`, their
    y is, if they have one.
    """
    paths = expand_patterns([data] if isinstance(data, Path) else data)
    if fitted is not None:
        options = _with_remembered(options, fitted)
    release = _EARLIER_RELEASES.get(fitted.version, CURRENT) if fitted else CURRENT
    files, long, samples = open_data(paths, options, fitted, release)
    vectors = read_vectors(
        files, options, fitted, release, reads_y=reads_y or fitted is None
    )
    event_codes = agreed_codes(vectors.fields(), fitted.event_codes if fitted else {})
    resampling = Resampling(size=options.resize, bins=options.bin)
    x, z = read_x_and_z(files, vectors, options, fitted, resampling, release)
    fields = [x.field, z and z.field, *vectors.fields(), vectors.chosen]
    check_lengths([field for field in fields if field])
    chosen = np.ones(len(x.field.values), dtype=bool)
    if vectors.chosen is not None:
        chosen = vectors.chosen.values
    fitted_rows = chosen if fitted is None else None
    resampling = replace(resampling, kept=x.recipe.kept)
    x = _masked(x, options.mask, files[0], resampling, fitted_rows=fitted_rows)
    if z is not None:
        z = _masked(z, None, files[0], Resampling(), fitted_rows=fitted_rows)
    matrices = [x, z] if z else [x]
    lengths = _lengths(vectors, x, len(files))

    keep = complete_rows(
        [(m.field, masks.from_runs(m.recipe.masked, m.recipe.shape)) for m in matrices]
        + [(field, None) for field in vectors.fields()],
        chosen=chosen,
        drop=options.drop_missing,
        may_fill=options.missing == "impute",
    )
    rows = slice(None) if keep.all() else keep

    def kept(field: Field | None) -> np.ndarray | None:
        if field is None:
            return None
        values = field.values[rows]
        return values.astype(str) if values.dtype == object else values

    for field in vectors.fields():
        if field.values.dtype == object:
            warn_of_lookalikes(field.pieces[0].names[0], field.values[rows])
    groups = kept(vectors.groups)
    subjects = fitted.subjects if fitted else {}
    if vectors.file_depth and lengths:
        if fitted is None:
            subjects = subject_groups(paths, vectors.file_depth)
        labels = file_labels(paths, vectors.file_depth, subjects)
        groups = np.repeat(labels, lengths)[rows]
    X = x.field.values[rows]
    if options.scale not in (None, 1):
        X = np.divide(X, options.scale, dtype=float)
    magnitude = max(float(np.nanmax(X)), -float(np.nanmin(X)))
    extra = {name: field.values[rows] for name, field in vectors.covariates.items()}
    if fitted is None:
        recipe = replace(
            _recipe(x, z, vectors, options),
            long=long,
            samples=samples,
            subjects=subjects,
            covariates=categories_of(extra),
            covariate_means=means_of(extra),
            event_codes=event_codes,
        )
        if options.takes_classes:
            classes = classes_of(kept(vectors.y), name=recipe.y, family=options.family)
            recipe = replace(recipe, classes=classes)
    else:
        _compare_scales(magnitude, fitted.magnitude)
        recipe = replace(fitted, x=_as_named(x), z=_as_named(z) if z else None)
    unseen = np.full(len(X), "")
    found = [kept(vectors.extra_groups.get(name)) for name in recipe.extra_groups]
    factors = [unseen if labels is None else labels for labels in found]
    y = kept(vectors.y)
    if recipe.successes and y is not None:
        y = proportions(y, kept(vectors.weights), name=recipe.y)
    return Study(
        X=X,
        y=y,
        groups=groups,
        Z=kept(z.field) if z else None,
        covariate_columns=extra,
        coded_covariates=encode(extra, recipe.covariates),
        weights=kept(vectors.weights),
        offset=kept(vectors.offset),
        time=kept(vectors.time),
        by=kept(vectors.by),
        extra_labels=np.column_stack(factors) if factors else None,
        rows=np.flatnonzero(keep),
        n_dropped=int(np.count_nonzero(chosen & ~keep)),
        n_unchosen=int(np.count_nonzero(~chosen)),
        sensors=x.sensors,
        recipe=replace(recipe, scale=options.scale or 1.0, magnitude=magnitude),
        paths=paths + [path for m in matrices for path in m.paths],
        notes=_notes(files, lengths) + [note for m in matrices for note in m.notes],
    )


def _with_remembered(options: ReadOptions, fitted: Recipe) -> ReadOptions:
    if options.pick or options.crop:
        warn("--pick and --crop are not used: new rows get the fitted rows' entries.")
    return replace(
        options,
        resize=options.resize or fitted.resize,
        bin=options.bin or fitted.bin,
        scale=options.scale or fitted.scale,
        no_header=options.no_header or fitted.no_header,
        missing="impute" if fitted.may_fill else options.missing,
        pick=None,
        crop=None,
    )


def _masked(
    matrices: Matrices,
    mask: str | None,
    beside: DataFile,
    resampling: Resampling,
    *,
    fitted_rows: Mask | None,
) -> Matrices:
    """With NaN in each masked entry: the model's, if no `fitted_rows` (N,) tell."""
    recipe = matrices.recipe
    values = matrices.field.values
    paths = matrices.paths
    masked = masks.from_runs(recipe.masked, recipe.shape)
    if fitted_rows is not None:
        masked = masks.never_given(values if fitted_rows.all() else values[fitted_rows])
        if mask is not None:
            outside, mask_paths = masks.read_mask(mask, beside, recipe, resampling)
            masked |= outside
            paths = paths + mask_paths
    if masked.all():
        raise ValueError(f"--mask {mask} keeps only entries that have no values.")
    if masked.any():
        values = np.where(masked, np.nan, values)
    return replace(
        matrices,
        field=replace(matrices.field, values=values),
        recipe=replace(recipe, masked=masks.to_runs(masked)),
        paths=paths,
    )


def _lengths(vectors: Vectors, x: Matrices, n_files: int) -> list[int]:
    """The number of rows in each file of data; none, if nothing tells."""
    if None not in vectors.n_rows:
        return [n_rows or 0 for n_rows in vectors.n_rows]
    if n_files == 1:
        return [len(x.field.values)]
    pieces = x.field.pieces
    return [piece.n_rows for piece in pieces] if len(pieces) == n_files else []


def _name(field: Field | None) -> str | None:
    if field is None:
        return None
    return field.pieces[0].file.short_name(field.pieces[0].names[0])


def _as_named(matrices: Matrices) -> MatrixRecipe:
    """The model's recipe, under the names that these rows have."""
    piece = matrices.field.pieces[0]
    return replace(matrices.recipe, names=list(map(piece.file.short_name, piece.names)))


def _recipe(
    x: Matrices,
    z: Matrices | None,
    vectors: Vectors,
    options: ReadOptions,
) -> Recipe:
    return Recipe(
        x=x.recipe,
        z=z.recipe if z else None,
        y=_name(vectors.y) or "y",
        groups=None if options.no_groups else _name(vectors.groups) or "groups",
        file_depth=vectors.file_depth,
        covariate_origins=vectors.covariate_origins,
        units=vectors.units,
        weights=_name(vectors.weights),
        successes=options.successes,
        offset=_name(vectors.offset),
        time=_name(vectors.time),
        extra_groups=list(vectors.extra_groups),
        is_cut=bool(options.pick or options.crop),
        may_fill=options.missing == "impute",
        no_header=options.no_header,
        resize=options.resize,
        bin=options.bin,
    )


def _notes(files: Sequence[DataFile], lengths: list[int]) -> list[str]:
    notes = [file.note() for file in files[:1] if isinstance(file, TrialTable)]
    if len(files) > 1:
        each = ""
        if lengths:
            fewest = f"{min(lengths)} to " if min(lengths) < max(lengths) else ""
            each = f" of {fewest}{count(max(lengths), 'row')}"
        names = listing([str(file.path)[-40:] for file in files])
        notes.append(f"Joined {count(len(files), 'file')}{each}: {names}.")
    return notes


def _compare_scales(new: float, fitted: float | None) -> None:
    if new and fitted and not 1 / _SUSPECT_RATIO < new / fitted < _SUSPECT_RATIO:
        warn(
            f"X reaches {new:.3g} here, but {fitted:.3g} in the fitted data. If it is "
            "in other units, give the --scale to divide it by."
        )
