"""Files of named arrays: NumPy's, MATLAB's and R's."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from mmtr._utils.typing import Array

from .parsing import FormatError, parsing
from .source import Source, Value, Variables


class ArrayFile(Source):
    """Variables are converted on demand, so that an odd one stops only its own use."""

    noun, has_arrays = "variable", True

    def __init__(
        self, path: Path, kind: str, read: Callable[[Path], Variables]
    ) -> None:
        with parsing(path, kind):
            self._variables = read(path)
        self._kind = kind
        self._loaded: dict[str, Value] = {}
        super().__init__(path, list(self._variables))

    def parts(self, name: str) -> list[str]:
        return name.split("/")

    def values(self, name: str) -> Value:
        if name not in self._loaded:
            with parsing(self.path, self._kind):
                try:
                    value = self._variables[name]()
                except FormatError as error:
                    raise FormatError(f"variable {name!r} {error}") from error
            for array in value if isinstance(value, list) else [value]:
                if array.dtype.kind not in "biufUSOM":
                    raise ValueError(
                        f"{self.describe(name)} holds {array.dtype}, not real numbers "
                        "or text."
                    )
                if array.size == 0:
                    raise ValueError(f"{self.describe(name)} is empty.")
            self._loaded[name] = value
        return self._loaded[name]

    def numbers(self, name: str) -> Array:
        if self.is_text(name):
            raise ValueError(f"{self.describe(name)} holds labels, not numbers.")
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return self.vector(name).astype(float)

    def is_text(self, name: str) -> bool:
        values = self.values(name)
        return not isinstance(values, list) and values.dtype.kind not in "biuf"

    def row(self, index: int) -> str:
        return f"observation {index + 1}"


def from_cells(cells: list[Value]) -> Value:
    """An R list or a MATLAB cell array: labels or numbers, or an array in each cell."""
    arrays = [cell for cell in cells if isinstance(cell, np.ndarray)]
    if len(arrays) == len(cells):
        if all(array.size <= 1 for array in arrays):
            items = [array.item() if array.size else np.nan for array in arrays]
            numeric = all(isinstance(item, int | float) for item in items)
            return np.array(items, dtype=None if numeric else object)
        if all(array.dtype.kind in "biuf" for array in arrays):
            return arrays
    raise FormatError("must hold one label, or one numeric array, in each element.")
