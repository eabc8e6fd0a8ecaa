"""X and Z of a whole study: from its files of data, or from files of their own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from mmtr._inputs.spelling import fold

from ..formats import eeg, images
from ..messages import count, listing, warn
from ..options import ReadOptions
from ..recipe import AxisLabels, MatrixRecipe, Recipe
from ..tables.array_file import ArrayFile
from ..tables.data_file import DataFile
from ..tables.long_table import TrialTable
from ..tables.sample_table import SampleTable
from ..tables.variable import is_vector
from . import axis_labels, epochs, pairing
from .entry_choice import SHARED, common_names
from .fields import Field, join
from .file_paths import parse_reference
from .matrix_reader import MatrixReader
from .opening import open_file
from .release import Release
from .resampling import Resampling
from .vectors import Vectors

if TYPE_CHECKING:
    import mne

_MOST_PAIRS_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Matrices:
    """A `field` of (N, *recipe.shape), with `notes` on the other `paths` it is from.

    `sensors` describes a file of epochs that has all its channels.
    """

    field: Field
    recipe: MatrixRecipe
    paths: list[Path]
    notes: list[str]
    sensors: "mne.Info | None" = None


@dataclass(frozen=True, kw_only=True)
class _Rows:
    """How many a file must have, if anything tells; and the names with other roles."""

    count: int | None
    counted_in: str
    taken: set[str]


def read_x_and_z(
    files: Sequence[DataFile],
    vectors: Vectors,
    options: ReadOptions,
    fitted: Recipe | None,
    resampling: Resampling,
    release: Release,
) -> tuple[Matrices, Matrices | None]:
    """X and Z. Z is read first, because X may be all the columns that are left."""
    first = files[0]
    x_reader = MatrixReader(
        options=options,
        letter="X",
        wanted=first.value if isinstance(first, TrialTable) else options.x,
        shape=options.shape,
        given_labels=axis_labels.from_options(options, first),
        resampling=resampling,
        fitted=fitted.x if fitted else None,
        owner="the model",
        is_fit=fitted is None,
        release=release,
        is_cut=fitted is not None and fitted.is_cut,
    )
    asked = options.z is not None or options.z_shape is not None
    if asked and fitted is not None and fitted.z is None:
        raise ValueError("The model was fitted without a Z of its own; leave out --z.")
    z = None
    taken = vectors.taken
    z_name = options.z
    if fitted is None and not asked:
        z_name = _default_z(first, options, taken[0])
    if asked or z_name or (fitted and fitted.z):
        z_reader = replace(
            x_reader,
            options=replace(options, pick=None, crop=None),
            letter="Z",
            wanted=z_name,
            shape=options.z_shape,
            given_labels=(),
            resampling=Resampling(),
            fitted=fitted.z if fitted else None,
        )
        z = _read(z_reader, files, vectors, taken)
        if not z.paths:
            pairs = zip(taken, z.field.pieces, strict=True)
            taken = [names.union(piece.names) for names, piece in pairs]
    return _read(x_reader, files, vectors, taken), z


def _default_z(file: DataFile, options: ReadOptions, taken: set[str]) -> str | None:
    """A variable Z at the top of an array file, or beside X."""
    if not isinstance(file, ArrayFile):
        return None
    found = file.of_study("Z", neighbours=[options.x or "X"])
    name = file.find(found[0]) if found else None
    if name is None or name in taken or name == file.find(options.x or "X"):
        return None
    values = file.values(name)
    if name.endswith("z") and not isinstance(values, list) and is_vector(values):
        warn(
            f"{file.describe(name)} is taken as Z, the covariate of the random "
            f"effects. Give --z {name} if that is meant; if not, rename it."
        )
    return name


def _read(
    reader: MatrixReader,
    files: Sequence[DataFile],
    vectors: Vectors,
    taken: list[set[str]],
) -> Matrices:
    """Other files are paired with the data's if they are as many; else joined."""
    tables = [file.path for file in files]
    rows = [
        _Rows(count=n, counted_in=str(table), taken=names)
        for n, table, names in zip(vectors.n_rows, tables, taken, strict=True)
    ]
    reference = parse_reference(reader.wanted, files[0]) if reader.wanted else None
    if reference is None:
        return _joined(reader, tables, files, rows)
    paths, name = reference
    reader = replace(reader, wanted=name)
    is_paired = len(paths) == len(tables)
    subjects = []
    if is_paired:
        paths = pairing.paired(paths, tables)
        rows = [replace(own, taken=set()) for own in rows]
    else:
        lengths = [] if None in vectors.n_rows else [n or 0 for n in vectors.n_rows]
        subjects = pairing.subjects_of_rows(paths, tables, vectors.groups, lengths)
        paths = pairing.in_order_of(paths, subjects)
        total = sum(lengths) or None
        # One file has all the rows, or each file has one, or nothing tells.
        each = total if len(paths) == 1 else 1 if total == len(paths) else None
        counted_in = listing([str(table) for table in tables])
        rows = [_Rows(count=each, counted_in=counted_in, taken=set())] * len(paths)
    matrices = _joined(reader, paths, (_open(path, reader) for path in paths), rows)
    pairing.check_subjects(matrices.field, subjects)
    note = _note(reader.letter, paths, tables if is_paired else [])
    return replace(matrices, paths=paths, notes=[note, *matrices.notes])


def _joined(
    reader: MatrixReader,
    paths: list[Path],
    files: Iterable[DataFile],
    rows: list[_Rows],
) -> Matrices:
    """The `files` at these `paths`, which are all open at once only if they must be."""
    notes = []
    sensors = None
    if _are_epochs(reader, paths, files):
        files = list(files)
        signals = {file.path: file.variable("X") for file in files}
        notes = epochs.notes(signals.values())
        if reader.is_fit:
            reader = replace(reader, shared=epochs.shared_axes(signals, reader.options))
        labels = reader.shared or (reader.fitted.labels if reader.fitted else ())
        if labels and labels[0]:
            sensors = epochs.sensors(signals.values(), labels[0])
    elif reader.is_fit and SHARED in (reader.options.pick or []):
        files = list(files)
        reader = replace(reader, common=_common_names(reader, files, rows))
    fields = []
    for file, own in zip(files, rows, strict=True):
        field, recipe = reader.read(file, own.taken, own.count, own.counted_in)
        if len(rows) > 1 and own.count not in (None, len(field.values)):
            raise ValueError(
                f"{field.describe()} has {len(field.values)} observations, but "
                f"{own.counted_in} has {own.count}."
            )
        fields.append(field)
        if reader.fitted is None:
            reader = replace(reader, fitted=recipe, owner=str(file.path))
    return Matrices(join(fields), recipe, paths=[], notes=notes, sensors=sensors)


def _are_epochs(
    reader: MatrixReader, paths: list[Path], files: Iterable[DataFile]
) -> bool:
    opened = files if isinstance(files, Sequence) else []
    tables = {file.path for file in opened if isinstance(file, SampleTable)}
    return fold(reader.wanted or reader.letter) == "x" and all(
        path in tables or path.name.lower().endswith(eeg.SUFFIXES) for path in paths
    )


def _common_names(
    reader: MatrixReader, files: list[DataFile], rows: list[_Rows]
) -> AxisLabels:
    plain = replace(
        reader,
        options=replace(reader.options, pick=None, crop=None),
        given_labels=(),
        resampling=Resampling(),
    )
    recipes = [
        plain.read(file, own.taken, own.count, own.counted_in)[1]
        for file, own in zip(files, rows, strict=True)
    ]
    return common_names([recipe.labels for recipe in recipes])


def _open(path: Path, reader: MatrixReader) -> DataFile:
    if path.name.lower().endswith(images.SUFFIXES):
        raise ValueError(
            f"{path} is one image. Give the table a column with each row's path, and "
            f"name that with --{reader.letter.lower()}."
        )
    expected = [reader.wanted or reader.letter]
    expected += reader.fitted.names if reader.fitted else []
    return open_file(path, reader.options, expected, reader.release)


def _note(letter: str, paths: list[Path], partners: list[Path]) -> str:
    if len(paths) == 1:
        return f"{letter} is from {paths[0]}, matched to the rows by their order."
    if not partners:
        return (
            f"{letter} is from {count(len(paths), 'file')}, one after another: "
            f"{listing([path.name for path in paths])}."
        )
    pairs = [
        f"{path} with {other}" for path, other in zip(paths, partners, strict=True)
    ]
    if len(pairs) > _MOST_PAIRS_SHOWN:
        pairs[_MOST_PAIRS_SHOWN - 1 : -1] = ["..."]
    return f"{letter} is from {len(paths)} files, paired: {'; '.join(pairs)}."
