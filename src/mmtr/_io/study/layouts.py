"""Opening the files of data, so that each has a row for each observation."""

from pathlib import Path
from typing import NamedTuple

from ..options import ReadOptions
from ..recipe import LongRecipe, Recipe, SampleRecipe
from ..tables.data_file import DataFile
from ..tables.long_table import long_table
from ..tables.sample_table import SampleTable, is_sample_table
from .column_choice import select_columns
from .matrix_reader import holds_paths
from .opening import open_file
from .release import Release


class Opened(NamedTuple):
    """The files, and their layout if a trial takes several rows."""

    files: list[DataFile]
    long: LongRecipe | None
    samples: SampleRecipe | None


def open_data(
    paths: list[Path], options: ReadOptions, fitted: Recipe | None, release: Release
) -> Opened:
    """A model from one layout takes files of the others too."""
    long = _long_recipe(options, fitted)
    groups = options.groups or (fitted.groups if fitted else None) or "groups"
    expected = _expected(options, fitted, long)
    files = []
    found = None
    for path in paths:
        file = open_file(path, options, expected, release)
        if long and (options.long or all(map(file.find, [*long.modes, long.value]))):
            file = long_table(file, long, groups=file.find(groups))
        elif samples := _sample_recipe(file, options, fitted):
            found = samples
            file = _sample_table(file, samples, options, fitted, groups=groups)
        files.append(file)
    return Opened(files, long=long, samples=found)


def _long_recipe(options: ReadOptions, fitted: Recipe | None) -> LongRecipe | None:
    if options.long is None:
        if options.value:
            raise ValueError("--value goes with --long.")
        is_remembered = options.x is None and options.samples is None
        return fitted.long if fitted and is_remembered else None
    if options.x is not None:
        raise ValueError("With --long, X is in the column --value; leave out --x.")
    if options.samples is not None:
        raise ValueError("--long and --samples are two layouts; give one of them.")
    return LongRecipe(
        modes=options.long, value=options.value or "value", trial=options.trial
    )


def _expected(
    options: ReadOptions, fitted: Recipe | None, long: LongRecipe | None
) -> list[str]:
    """The names that a table's header is likely to have."""
    names = [options.y or "y", options.groups or "groups", options.x or "X"]
    if fitted is not None:
        names += [fitted.y, fitted.groups or "groups", *fitted.x.names]
        names += [fitted.samples.time] if fitted.samples else []
    if long is not None:
        names += [*long.modes, long.value]
    return names + ([options.samples] if options.samples else [])


def _sample_recipe(
    file: DataFile, options: ReadOptions, fitted: Recipe | None
) -> SampleRecipe | None:
    """As the options say, or the model's; else MNE's, if nothing else could be X."""
    if options.samples is not None:
        return SampleRecipe(time=options.samples, trial=options.trial)
    has_x = bool(options.shape or (file.has_arrays and file.find("X")))
    if fitted and fitted.samples and not has_x and file.find(fitted.samples.time):
        trial = options.trial or fitted.samples.trial
        return SampleRecipe(time=fitted.samples.time, trial=trial)
    if not has_x and options.x is None and _is_from_mne(file, fitted):
        return SampleRecipe(time="time", trial=options.trial)
    if options.trial:
        raise ValueError("--trial goes with --long or --samples.")
    return None


def _is_from_mne(file: DataFile, fitted: Recipe | None) -> bool:
    """A table with a row for each trial may have a time and an epoch too."""
    if not is_sample_table(file):
        return False
    if fitted is not None:
        return any(map(file.find, _channels(fitted)))
    return not any(holds_paths(file, name) for name in file.names if file.is_text(name))


def _channels(fitted: Recipe | None) -> list[str]:
    labels = fitted.x.labels if fitted else ()
    return (labels[0] or []) if len(labels) == 2 else []


def _sample_table(
    file: DataFile,
    recipe: SampleRecipe,
    options: ReadOptions,
    fitted: Recipe | None,
    *,
    groups: str,
) -> SampleTable:
    roles = [
        options.y or (fitted.y if fitted else "y"),
        options.weights,
        options.offset,
    ]
    roles += [options.time, options.by, *(options.covariates or [])]
    roles += options.extra_groups or []
    return SampleTable(
        file,
        recipe,
        groups=file.find(groups),
        chosen=select_columns(file, options.x, "--x") if options.x else None,
        known=_channels(fitted),
        taken={file.find(name) or "" for name in roles if name},
    )
