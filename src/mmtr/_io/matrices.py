"""X or Z, from one array, from a column for each entry, or from a file for each row."""

import math
import os
from dataclasses import dataclass

import numpy as np

from . import columns, images
from .layout import Layout, MatrixRecipe, Shape
from .parsing import check_size, shape_text
from .source import Source, is_vector, listing


@dataclass(frozen=True, eq=False)
class Matrices:
    """The observations along the first axis, with NaN where a value is missing."""

    array: np.ndarray
    names: list[str]
    stored_shape: Shape

    def name_of(self, entry: int) -> str:
        """The column or variable that holds this entry of a flattened observation."""
        return self.names[entry if len(self.names) == self.array[:1].size else 0]


@dataclass(frozen=True)
class MatrixReader:
    """`letter` is "X" or "Z"; `wanted` and `shape` are the user's options for it."""

    source: Source
    layout: Layout
    letter: str
    wanted: str | None
    shape: Shape | None
    resize: Shape | None
    fitted: MatrixRecipe | None

    def read(self, taken: set[str], n_rows: int | None) -> Matrices:
        """`taken` holds the names that have another role."""
        names = self._names([name for name in self.source.names if name not in taken])
        if len(names) == 1 and self.source.is_text(names[0]):
            array = self._from_files(names[0])
        elif len(names) == 1 and self.source.has_arrays:
            array = self._from_variable(names[0], n_rows)
        else:
            array, names = self._from_columns(names)
        stored_shape = array.shape[1:]
        if self.resize is not None and self.resize != stored_shape:
            array = images.resize(array, self.resize, self.letter)
        if self.fitted is not None:
            expected = self.fitted.shape
            if _squeezed(array.shape[1:]) != _squeezed(expected):
                raise ValueError(
                    f"{self.source.path}: each {self.letter} is "
                    f"{shape_text(array.shape[1:])}, but the model was fitted to "
                    f"{shape_text(expected)}."
                )
            array = array.reshape(len(array), *expected)
        return Matrices(array, names, stored_shape)

    @property
    def _flag(self) -> str:
        return f"--{self.letter.lower()}"

    @property
    def _shape_flag(self) -> str:
        return "--shape" if self.letter == "X" else "--z-shape"

    @property
    def _stored_shape(self) -> Shape | None:
        return self.shape or (self.fitted.stored_shape if self.fitted else None)

    def _fitted_names(self) -> list[str]:
        """The names that the model was fitted with, if this file has them all."""
        found = map(self.source.find, self.fitted.names if self.fitted else [])
        names = [name or "" for name in found]
        return names if all(names) else []

    def _names(self, unused: list[str]) -> list[str]:
        source = self.source
        if self.wanted is not None:
            names = columns.select(source, self.wanted, self._flag)
            return [name for name in names if name in unused] or names
        # R calls a column of row names X, so in a table a lone name proves nothing.
        names = self._fitted_names()
        if len(names) > 1 or (
            names and (source.has_arrays or self._holds_paths(*names))
        ):
            return names
        if source.has_arrays and (name := source.find(self.letter)):
            return [name]
        if not source.has_arrays and self.shape is None:
            paths = [name for name in dict.fromkeys(unused) if self._holds_paths(name)]
            if len(paths) == 1:
                return paths
        if self._stored_shape is not None:
            size = math.prod(self._stored_shape)
            return columns.guess(source, unused, size, self.letter.lower())
        if source.has_arrays:
            return [source.need(self.letter, self._flag)]
        raise ValueError(
            f"{source.path}: give {self._shape_flag} (such as 17x5) if {self.letter} "
            f"is in columns, or name its column of file paths with {self._flag}."
        )

    def _holds_paths(self, name: str) -> bool:
        cells = self.source.vector(name)[:20]
        return any(str(cell).lower().endswith(images.SUFFIXES) for cell in cells)

    def _from_files(self, name: str) -> np.ndarray:
        """Paths are relative to the table's folder, and may be written for Windows."""
        texts = [
            cell if isinstance(cell, str) else "" for cell in self.source.vector(name)
        ]
        rows = np.flatnonzero([text not in ("", "NA") for text in texts])
        paths = [self.source.path.parent / texts[i].replace("\\", "/") for i in rows]
        for index, path in zip(rows.tolist(), paths, strict=True):
            if not os.path.isfile(path):
                raise ValueError(
                    f"{self.source.describe(name)}, {self.source.row(index)}: there "
                    f"is no file {path}."
                )
        if not paths:
            raise ValueError(f"{self.source.describe(name)} holds no paths.")
        stack = images.read_files(paths, self.resize)
        if len(rows) == len(texts):
            return stack
        array = np.full((len(texts), *stack.shape[1:]), np.nan)
        array[rows] = stack
        return array

    def _from_columns(self, names: list[str]) -> tuple[np.ndarray, list[str]]:
        shape = self._stored_shape or (len(names),)
        if len(names) != math.prod(shape):
            raise ValueError(
                f"{self.source.path}: a {shape_text(shape)} {self.letter} needs "
                f"{math.prod(shape)} {self.source.noun}s, but there are {len(names)} "
                f"({listing(names)}). Check {self._shape_flag}, or choose them with "
                f"{self._flag} FIRST:LAST."
            )
        if set(known := self._fitted_names()) == set(names):
            self._check_order(known, shape)
            names = known
        else:
            places = columns.arrange(names, shape, self.layout.order, not self.fitted)
            names = [names[place] for place in places]
        entries = [self.source.numbers(name) for name in names]
        if len(set(map(len, entries))) > 1:
            raise ValueError(f"{self.source.path}: {listing(names)} differ in length.")
        return np.column_stack(entries).reshape(-1, *shape), names

    def _check_order(self, known: list[str], shape: Shape) -> None:
        if self.layout.order is None:
            return
        in_file = sorted(known, key=self.source.names.index)
        places = columns.arrange(in_file, shape, self.layout.order, False)
        if [in_file[place] for place in places] != known:
            raise ValueError(
                f"--order {self.layout.order} is not how the model arranged the "
                "columns of these names. Leave it out, or rename them."
            )

    def _from_variable(self, name: str, n_rows: int | None) -> np.ndarray:
        values = self.source.values(name)
        if isinstance(values, list):
            array = self._stack(name, values)
        else:
            array = self._observations_first(name, values, n_rows)
        shape = self._stored_shape
        if shape is not None and array.shape[1:] == (math.prod(shape),) != shape:
            entries = [f"{self.letter}[{j + 1}]" for j in range(array.shape[1])]
            places = columns.arrange(entries, shape, self.layout.order, not self.fitted)
            array = array[:, places].reshape(-1, *shape)
        if self.shape is not None and _squeezed(self.shape) != _squeezed(
            array.shape[1:]
        ):
            raise ValueError(
                f"{self.source.describe(name)} has observations of "
                f"{shape_text(array.shape[1:])}, but {self._shape_flag} is "
                f"{shape_text(self.shape)}."
            )
        return array

    def _stack(self, name: str, arrays: list[np.ndarray]) -> np.ndarray:
        if self.resize is not None:
            check_size((len(arrays), *self.resize))
            arrays = [images.resize(a[None], self.resize, name)[0] for a in arrays]
        for index, array in enumerate(arrays):
            if array.shape != arrays[0].shape:
                raise ValueError(
                    f"{self.source.describe(name)}, {self.source.row(index)} is "
                    f"{shape_text(array.shape)}, but the first is "
                    f"{shape_text(arrays[0].shape)}."
                )
        return np.stack(arrays)

    def _observations_first(
        self, name: str, array: np.ndarray, n_rows: int | None
    ) -> np.ndarray:
        """Find the observation axis from the number of rows and the model's shape."""
        array = np.atleast_1d(array)
        readings = {"first": array, "last": np.moveaxis(array, -1, 0)}
        if self.layout.axis is not None:
            readings = {self.layout.axis: readings[self.layout.axis]}
        # R and MATLAB drop the last axis when there is only one observation.
        options = [*readings.values(), array[None]]
        options = [option for option in options if n_rows in (None, len(option))]
        if (shape := self._stored_shape) is not None:
            shapes = (_squeezed(shape), (math.prod(shape),))
            options = [
                o for o in options if _squeezed(o.shape[1:]) in shapes
            ] or options
        if not options:
            raise ValueError(
                f"{self.source.describe(name)} is {shape_text(array.shape)}, but its "
                f"{' or '.join(readings)} axis must have the {n_rows} observations."
            )
        if not is_vector(array) and sum(o.ndim == array.ndim for o in options) > 1:
            raise ValueError(
                f"{self.source.describe(name)} is {shape_text(array.shape)}, so the "
                "observations could be along either end; give --axis first or --axis "
                "last."
            )
        return options[0] if options[0].ndim > 1 else options[0][:, None]


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)
