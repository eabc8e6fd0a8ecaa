"""Files of named arrays, such as NumPy's, MATLAB's and R's."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from mmtr._utils.typing import Array

from ..guards import FormatError, parsing
from ..messages import shape_text
from .data_file import DataFile
from .variable import Value, Variable, Variables

# A column or a row of a matrix, as MATLAB and R write it: M(:,2), M[,2], M(2,:).
_SLICE = re.compile(
    r"(?P<matrix>.+)[(\[]"
    r"(?:[\s:]*,\s*(?P<column>\d{1,9})\s*|\s*(?P<row>\d{1,9})\s*,[\s:]*)[)\]]"
)


class ArrayFile(DataFile):
    """Variables are converted on demand, so that an odd one stops only its own use."""

    noun = "variable"
    has_arrays = True

    def __init__(
        self, path: Path, kind: str, read: Callable[[Path], Variables]
    ) -> None:
        with parsing(path, kind):
            variables = read(path)
        self._kind = kind
        self._loaders = {"/".join(parts): load for parts, load in variables.items()}
        self._parts = {"/".join(parts): list(parts) for parts in variables}
        self._loaded: dict[str, Variable] = {}
        super().__init__(path, list(self._loaders))

    def parts(self, name: str) -> list[str]:
        return self._parts[name]

    def find(self, wanted: str) -> str | None:
        """Also as R and MATLAB write it: a$b, a.b, a[[2]] or a(:,2)."""
        member = re.sub(r"(?<=[^/])(?=\[\[)", "/", wanted)
        if wanted.isdecimal():
            member = f"[[{wanted}]]"
        for spelling in (wanted, member.replace("$", "/"), member.replace(".", "/")):
            if name := super().find(spelling):
                return name
        match = _SLICE.fullmatch(wanted)
        matrix = self.find(match["matrix"]) if match else None
        if match is None or matrix is None:
            return None
        axis = 1 if match["column"] else 0
        number = int(match["column"] or match["row"])
        suffix = f"(:,{number})" if axis else f"({number},:)"
        *outer, inner = self.parts(matrix)
        self._parts[matrix + suffix] = [*outer, inner + suffix]
        load = partial(_slice, self.values(matrix), axis=axis, number=number)
        self._loaders[matrix + suffix] = load
        return matrix + suffix

    def variable(self, name: str) -> Variable:
        if name not in self._loaded:
            with parsing(self.path, self._kind):
                try:
                    variable = self._loaders[name]()
                except FormatError as error:
                    raise FormatError(f"{self.noun} {name!r} {error}") from error
            value = variable.values
            for array in value if isinstance(value, list) else [value]:
                if array.dtype.kind not in "biufUSOMm":
                    raise ValueError(
                        f"{self.describe(name)} holds {array.dtype}, not real numbers "
                        "or text."
                    )
                if array.size == 0:
                    raise ValueError(f"{self.describe(name)} is empty.")
            self._loaded[name] = variable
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


def _slice(matrix: Value, axis: int, number: int) -> Variable:
    """A row or a column of a matrix, counted from 1."""
    if isinstance(matrix, list) or matrix.ndim != 2:
        raise FormatError("does not exist, as that is not a matrix.")
    if not 1 <= number <= matrix.shape[axis]:
        raise FormatError(
            f"does not exist: the matrix is {shape_text(matrix.shape)}, and is counted "
            "from 1."
        )
    return Variable(matrix.take(number - 1, axis=axis))
