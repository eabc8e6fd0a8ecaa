"""X or Z, from one array, from a column for each entry, or from a file for each row."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmtr._inputs.label_text import MISSING_LABELS
from mmtr._inputs.spelling import fold

from ..guards import check_size
from ..messages import listing, shape_text
from ..options import ReadOptions
from ..recipe import AxisLabels, Kept, MatrixRecipe, Shape, Space
from ..tables.data_file import DataFile
from ..tables.variable import Variable, squeezed
from . import axis_labels, epochs
from .alignment import align
from .column_choice import guess_columns, select_columns
from .column_order import arrange_columns
from .entry_choice import kept_places
from .fields import Field
from .observation_axis import find_axis
from .observation_files import OBSERVATION_SUFFIXES, stack_observations
from .release import Release
from .resampling import Resampling, resize
from .voxel_grid import reorient, report_other_grid

# A column of paths is recognised by this many of its cells.
_CELLS_TO_LOOK_AT = 20
_NO_PATH = {"", "NA", *MISSING_LABELS}


@dataclass(frozen=True, eq=False)
class _Stored:
    """As the file holds them, but with the observations along the first axis."""

    array: np.ndarray
    names: list[str]
    labels: AxisLabels = ()
    space: Space | None = None
    remedies: Sequence[str] = ()
    is_epochs: bool = False


@dataclass(frozen=True, kw_only=True)
class MatrixReader:
    """`letter` is "X" or "Z"; `wanted`, `shape` and `given_labels` are its options.

    What is read is held to `fitted`: the recipe of the model, or in a fit that of the
    first file. `owner` names which. `shared` has the channels and times to which a
    fit's epochs are brought, and `common` the names that other arrays are cut to. For
    `is_cut`, see `Recipe`.
    """

    options: ReadOptions
    letter: str
    wanted: str | None
    shape: Shape | None
    given_labels: AxisLabels
    resampling: Resampling
    fitted: MatrixRecipe | None
    owner: str
    is_fit: bool
    release: Release
    shared: AxisLabels = ()
    common: AxisLabels = ()
    is_cut: bool = False

    def read(
        self, file: DataFile, taken: set[str], n_rows: int | None, counted_in: str
    ) -> tuple[Field, MatrixRecipe]:
        """(N, *shape), and its recipe. `taken` has the names with another role."""
        names = self._names(file, [n for n in file.names if n not in taken])
        if len(names) == 1 and file.is_text(names[0]):
            stored = self._from_files(file, names[0])
        elif len(names) == 1 and file.has_arrays:
            stored = self._from_variable(file, names[0], n_rows, counted_in)
        else:
            stored = self._from_columns(file, names)
        if self.common and len(names) == 1:
            stored = _cut_to(stored, self.common)
        given = self._check_labels(stored.array.shape[1:])
        if self.fitted is not None:
            stored = self._align(file, stored, given, self.fitted)
        kept = self.fitted.kept if self.fitted else self._choose(stored, given)
        array = stored.array
        if kept and self.fitted is not None:
            array = self._in_shape(file, array, self.fitted.stored_shape)
        array = replace(self.resampling, kept=kept).apply(array, self.letter)
        if self.fitted is None:
            recipe = MatrixRecipe(
                names=[file.short_name(name) for name in stored.names],
                shape=array.shape[1:],
                stored_shape=stored.array.shape[1:],
                labels=stored.labels,
                given_labels=given,
                space=stored.space,
                kept=kept,
            )
            return Field.of(file, stored.names, array), recipe
        array = self._in_shape(file, array, self.fitted.shape)
        return Field.of(file, stored.names, array), self.fitted

    def _in_shape(self, file: DataFile, array: np.ndarray, shape: Shape) -> np.ndarray:
        if squeezed(array.shape[1:]) != squeezed(shape):
            verb = "has" if self.is_fit else "was fitted to"
            raise ValueError(
                f"{file.path}: each {self.letter} is {shape_text(array.shape[1:])}, "
                f"but {self.owner} {verb} {shape_text(shape)}."
            )
        return array.reshape(len(array), *shape)

    def _choose(self, stored: _Stored, given: AxisLabels) -> Kept:
        """The places of --pick and --crop. Epochs have been cut already."""
        if stored.is_epochs and self.shared:
            return ()
        shape = stored.array.shape[1:]
        labels = axis_labels.as_stored(shape, own=stored.labels, given=given)
        kept = kept_places(self.options, labels, shape)
        if kept and (stored.space or self.resampling.size):
            raise ValueError(
                "--pick and --crop are not for volumes, nor for an X with --resize. "
                "Choose its entries with --mask."
            )
        return kept

    @property
    def _flag(self) -> str:
        return f"--{self.letter.lower()}"

    @property
    def _shape_flag(self) -> str:
        return "--shape" if self.letter == "X" else "--z-shape"

    @property
    def _stored_shape(self) -> Shape | None:
        return self.shape or (self.fitted.stored_shape if self.fitted else None)

    def _check_labels(self, shape: Shape) -> AxisLabels:
        given = self.given_labels
        if not given or (self.is_fit and self.fitted is not None):
            return ()
        given += (None,) * (len(shape) - len(given))
        for mode, names in enumerate(given):
            if mode >= len(shape) or (names and len(names) != shape[mode]):
                raise ValueError(
                    f"X is {shape_text(shape)}, but --labels has {len(names or [])} "
                    f"names for axis {mode + 1}. Give --labels the names of each axis "
                    "in turn, with - for one that has none."
                )
        return given

    def _align(
        self, file: DataFile, stored: _Stored, given: AxisLabels, fitted: MatrixRecipe
    ) -> _Stored:
        own = stored.labels or (None,) * len(given)
        labels = (
            tuple(a or b for a, b in zip(given, own, strict=True)) if given else own
        )
        is_chosen = len(stored.names) > 1 and self.wanted is not None and not given
        if is_chosen and stored.array.ndim == 2:  # the user has listed them in order
            return stored
        array = align(
            stored.array,
            labels,
            references=[fitted.labels, fitted.given_labels],
            what=f"{file.path}: {self.letter}",
            owner=self.owner,
            are_columns=len(stored.names) > 1 or len(fitted.names) > 1,
            remedies=stored.remedies,
        )
        return replace(stored, array=array)

    def _fitted_names(self, file: DataFile) -> list[str]:
        """The names that the model was fitted with, if this file has them all."""
        found = map(file.find, self.fitted.names if self.fitted else [])
        names = [name or "" for name in found]
        return names if all(names) else []

    def _names(self, file: DataFile, unused: list[str]) -> list[str]:
        if self.wanted is not None:
            names = select_columns(file, self.wanted, self._flag)
            return [name for name in names if name in unused] or names
        # R calls a column of row names X, so in a table a lone name proves nothing.
        names = self._fitted_names(file)
        if len(names) > 1 or (names and (file.has_arrays or holds_paths(file, *names))):
            return names
        if file.has_arrays and (name := file.find(self.letter)):
            return [name]
        if not file.has_arrays and self.shape is None:
            paths = [n for n in dict.fromkeys(unused) if holds_paths(file, n)]
            if len(paths) == 1:
                return paths
        if self._stored_shape is not None:
            self._refuse_part_of_fitted(file, unused)
            size = math.prod(self._stored_shape)
            return guess_columns(file, unused, size, self.letter.lower())
        if file.has_arrays:
            return [file.need(self.letter, self._flag)]
        raise ValueError(
            f"{file.path}: give {self._shape_flag} (such as 17x5) if {self.letter} "
            f"is in columns, or name its file or column of paths with {self._flag}. "
            "For a row for each entry, name the columns of its axes with --long."
        )

    def _refuse_part_of_fitted(self, file: DataFile, unused: list[str]) -> None:
        """No other column may fill in for one that the model was fitted with."""
        fitted = self.fitted.names if self.fitted else []
        free = set(unused)
        absent = [name for name in fitted if file.find(name) not in free]
        if len(fitted) > 1 and 0 < 2 * len(absent) <= len(fitted):
            raise ValueError(
                f"{file.path} has no {file.noun} {listing(absent)}, which "
                f"{self.owner} has in {self.letter}. Add what is absent, or name all "
                f"of them with {self._flag}."
            )

    def _from_files(self, file: DataFile, name: str) -> _Stored:
        """Paths are relative to the table's folder, and may be written for Windows."""
        texts = [cell if isinstance(cell, str) else "" for cell in file.vector(name)]
        rows = np.flatnonzero([text not in _NO_PATH for text in texts])
        paths = [file.path.parent / texts[i].replace("\\", "/") for i in rows]
        for index, path in zip(rows.tolist(), paths, strict=True):
            if not os.path.isfile(path):
                raise ValueError(
                    f"{file.describe(name)}, {file.row(index)}: there is no file "
                    f"{path}."
                )
        if not paths:
            raise ValueError(f"{file.describe(name)} holds no paths.")
        stack, space = stack_observations(
            paths,
            self.resampling.size,
            space=self.fitted.space if self.fitted else None,
            owner=self.owner,
            release=self.release,
        )
        if len(rows) < len(texts):
            array = np.full((len(texts), *stack.shape[1:]), np.nan)
            array[rows] = stack
            stack = array
        return _Stored(stack, [name], space=space)

    def _from_columns(self, file: DataFile, names: list[str]) -> _Stored:
        shape = self._stored_shape or (len(names),)
        if len(names) != math.prod(shape):
            raise ValueError(
                f"{file.path}: a {shape_text(shape)} {self.letter} needs "
                f"{math.prod(shape)} {file.noun}s, but there are {len(names)} "
                f"({listing(names)}). Check {self._shape_flag}, choose them with "
                f"{self._flag} FIRST:LAST, or give {self._flag} another file."
            )
        if set(known := self._fitted_names(file)) == set(names):
            if not self.is_fit:
                self._check_order(file, known, shape)
            names = known
        else:
            names = self.release.order_columns(names)
            places = arrange_columns(names, shape, self.options.order, self.is_fit)
            names = [names[place] for place in places]
        entries = [file.numbers(name) for name in names]
        if len(set(map(len, entries))) > 1:
            raise ValueError(f"{file.path}: {listing(names)} differ in length.")
        headings = [file.parts(name)[-1] for name in names]
        return _Stored(
            np.column_stack(entries).reshape(-1, *shape),
            names,
            labels=axis_labels.from_columns(headings, shape),
        )

    def _check_order(self, file: DataFile, known: list[str], shape: Shape) -> None:
        if self.options.order is None:
            return
        in_file = self.release.order_columns(sorted(known, key=file.names.index))
        places = arrange_columns(in_file, shape, self.options.order, may_assume=False)
        if [in_file[place] for place in places] != known:
            raise ValueError(
                f"--order {self.options.order} is not how the model arranged the "
                "columns of these names. Leave it out, or rename them."
            )

    def _from_variable(
        self, file: DataFile, name: str, n_rows: int | None, counted_in: str
    ) -> _Stored:
        variable = file.variable(name)
        if isinstance(variable.values, list):
            stored = self._stack(file, name, variable)
        elif variable.channels is not None:
            stored = self._from_epochs(file, name, variable)
        else:
            axis = variable.axis
            if axis is None:
                axis = find_axis(
                    np.atleast_1d(variable.values),
                    given=self.options.axis,
                    n_rows=n_rows,
                    shape=self._stored_shape,
                    what=file.describe(name),
                    counted_in=counted_in,
                )
            stored = _observations_first(name, variable, axis)
        if stored.space and self.fitted and self.fitted.space:
            array, difference = reorient(stored.array, stored.space, self.fitted.space)
            if difference:
                is_resized = self.resampling.size is not None
                report_other_grid(
                    file.path, self.owner, difference, is_resized=is_resized
                )
            stored = replace(stored, array=array)
        shape = self._stored_shape
        found = stored.array.shape[1:]
        if shape is not None and found == (math.prod(shape),) != shape:
            members = [m for m in file.names if file.parts(m)[:-1] == file.parts(name)]
            if stored.labels and stored.labels[0] and len(members) == found[0]:
                return self._from_columns(file, members)
            entries = [f"{self.letter}[{j + 1}]" for j in range(found[0])]
            places = arrange_columns(entries, shape, self.options.order, self.is_fit)
            return _Stored(stored.array[:, places].reshape(-1, *shape), [name])
        if self.shape is not None and squeezed(self.shape) != squeezed(found):
            raise ValueError(
                f"{file.describe(name)} has observations of {shape_text(found)}, but "
                f"{self._shape_flag} is {shape_text(self.shape)}."
            )
        return stored

    def _from_epochs(self, file: DataFile, name: str, variable: Variable) -> _Stored:
        wanted = self.shared
        if not wanted and self.fitted and not self.given_labels:
            wanted = self.fitted.labels
        channels, times = wanted if len(wanted) == 2 else (None, None)
        is_cut = bool(self.options.pick or self.options.crop or self.is_cut)
        if channels and self.options.missing == "impute":
            variable = epochs.with_gaps(variable, channels)
        elif channels and (self.shared or is_cut):
            variable = epochs.with_channels(variable, channels)
        variable = epochs.at_rate_of(variable, times, path=file.path)
        if times and is_cut:
            variable = epochs.with_times(variable, times)
        stored = _observations_first(name, variable, axis=0)
        return replace(stored, remedies=epochs.remedies(variable), is_epochs=True)

    def _stack(self, file: DataFile, name: str, variable: Variable) -> _Stored:
        """From a list of arrays, each lined up with the names of the first."""
        arrays = [array[None] for array in variable.values]
        labels = variable.member_labels
        for index, own in enumerate(labels):
            arrays[index] = align(
                arrays[index],
                own,
                references=labels[:1],
                what=f"{file.describe(name)}, {file.row(index)}",
                owner="the first",
            )
        if (size := self.resampling.size) is not None:
            check_size((len(arrays), *size))
            arrays = [resize(array, size, name) for array in arrays]
            labels = ()
        for index, array in enumerate(arrays):
            if array.shape != arrays[0].shape:
                raise ValueError(
                    f"{file.describe(name)}, {file.row(index)} is "
                    f"{shape_text(array.shape[1:])}, but the first is "
                    f"{shape_text(arrays[0].shape[1:])}."
                )
        return _Stored(np.concatenate(arrays), [name], labels[0] if labels else ())


def _cut_to(stored: _Stored, common: AxisLabels) -> _Stored:
    array = stored.array
    labels = list(stored.labels)
    for mode, (own, names) in enumerate(zip(stored.labels, common, strict=True)):
        if own and names:
            wanted = set(map(fold, names))
            places = [j for j, name in enumerate(own) if fold(name) in wanted]
            array = array.take(places, axis=mode + 1)
            labels[mode] = [own[j] for j in places]
    return replace(stored, array=array, labels=tuple(labels))


def holds_paths(file: DataFile, name: str) -> bool:
    cells = file.vector(name)[:_CELLS_TO_LOOK_AT]
    return any(str(cell).lower().endswith(OBSERVATION_SUFFIXES) for cell in cells)


def _observations_first(name: str, variable: Variable, axis: int | None) -> _Stored:
    array = np.atleast_1d(variable.values)
    array = array[None] if axis is None else np.moveaxis(array, axis, 0)
    if array.ndim == 1:
        return _Stored(array[:, None], [name])
    labels = tuple(names for a, names in enumerate(variable.labels) if a != axis)
    return _Stored(array, [name], labels=labels, space=variable.space)
