"""A data set from a file of any format, checked and ready to fit or predict."""

import dataclasses
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mmtr._utils.typing import Array, Index

from . import covariates
from .array_file import ArrayFile
from .formats.delimited import read_delimited
from .formats.excel import read_excel
from .formats.matlab import read_mat
from .formats.numpy_files import read_npz
from .formats.r import read_r
from .layout import Layout, MatrixRecipe, Recipe
from .matrices import Matrices, MatrixReader
from .source import Source

_ARRAY_FORMATS = {
    ".npz": ("an .npz file", read_npz),
    ".mat": ("a MAT-file", read_mat),
    **dict.fromkeys([".rds", ".rdata", ".rda"], ("an R data file", read_r)),
}
_DELIMITED = (".csv", ".tsv", ".tab", ".txt")


@dataclass(frozen=True, eq=False)
class Dataset:
    """`rows` has each observation's place in the file, counting the dropped ones."""

    X: np.ndarray
    y: Array | None
    groups: np.ndarray | None
    Z: np.ndarray | None
    covariates: dict[str, Array]
    rows: Index
    n_dropped: int
    recipe: Recipe


def open_source(path: Path, layout: Layout, expected: list[str]) -> Source:
    suffix = path.suffix.lower()
    decimal = {"point": ".", "comma": ",", None: None}[layout.decimal]
    if suffix in _ARRAY_FORMATS:
        return ArrayFile(path, *_ARRAY_FORMATS[suffix])
    if suffix in _DELIMITED:
        return read_delimited(path, expected, layout.encoding, decimal)
    if suffix in (".xlsx", ".xlsm"):
        return read_excel(path, expected, layout.sheet, decimal)
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if path.is_dir():
        raise ValueError(
            f"{path} is a folder. Give a table with a row for each file in it: its "
            "path, y and group."
        )
    raise ValueError(
        f"{path} is not named as a known format: .npz, .mat, .rds, .RData, .csv, .tsv "
        "or .xlsx."
    )


def read_dataset(path: Path, layout: Layout, fitted: Recipe | None = None) -> Dataset:
    """Rows to fit; or rows to predict, prepared as the `fitted` ones were.

    Rows to predict need no groups, and their y is not read.
    """
    expected = [layout.y or "y", layout.groups or "groups", layout.x or "X"]
    if fitted is not None:
        expected += [fitted.y, fitted.groups, *fitted.x.names]
    source = open_source(path, layout, expected)

    y_name = _name(source, "y", layout.y, fitted.y if fitted else None)
    groups_name = _name(
        source, "groups", layout.groups, fitted.groups if fitted else None
    )
    y = source.numbers(y_name) if y_name and not fitted else None
    groups = source.labels(groups_name) if groups_name else None
    n_rows = None if groups is None else len(groups)
    extra = covariates.read_covariates(
        source, layout.covariates, fitted.covariates if fitted else None, n_rows
    )
    taken = {y_name or "", groups_name or "", *(c.origin for c in extra)}
    resize = layout.resize or (fitted.resize if fitted else None)
    x, z = _matrices(source, layout, fitted, resize, taken, n_rows)

    parts = [x, *([z] if z else [])]
    vectors = [
        (y_name, y),
        (groups_name, groups),
        *((c.origin, c.values) for c in extra),
    ]
    parts += [
        Matrices(values, [name], ())
        for name, values in vectors
        if name and values is not None
    ]
    keep = _complete_rows(source, parts, layout.drop_missing)
    rows = slice(None) if keep.all() else keep
    extra = [dataclasses.replace(c, values=c.values[rows]) for c in extra]
    scale = layout.scale or (fitted.scale if fitted else 1.0)
    X = x.array[rows] if scale == 1 else np.divide(x.array[rows], scale, dtype=float)
    magnitude = max(float(X.max()), -float(X.min()))
    recipe = Recipe(
        _recipe(source, x),
        _recipe(source, z) if z else None,
        source.parts(y_name or "y")[-1],
        source.parts(groups_name or "groups")[-1],
        fitted.covariates if fitted else covariates.levels_of(extra),
        resize,
        scale,
        magnitude,
    )
    if fitted is not None:
        _compare_scales(magnitude, fitted.magnitude)
    return Dataset(
        X,
        None if y is None else y[rows],
        None if groups is None else groups[rows].astype(str),
        z.array[rows] if z else None,
        covariates.encode(extra, recipe.covariates),
        np.flatnonzero(keep),
        int((~keep).sum()),
        recipe,
    )


def _name(
    source: Source, role: str, given: str | None, fitted: str | None
) -> str | None:
    if given is not None or fitted is None:
        return source.need(given or role, f"--{role}")
    return source.find(fitted) or source.find(role)


def _matrices(
    source: Source,
    layout: Layout,
    fitted: Recipe | None,
    resize: tuple[int, ...] | None,
    taken: set[str],
    n_rows: int | None,
) -> tuple[Matrices, Matrices | None]:
    """X and Z. Z is read first, because X may be all the columns that are left."""
    asked = layout.z is not None or layout.z_shape is not None
    if fitted is None:
        has_z = asked or (source.has_arrays and source.find("Z") not in {None, *taken})
    elif asked and fitted.z is None:
        raise ValueError("The model was fitted without a Z of its own; leave out --z.")
    else:
        has_z = fitted.z is not None
    z = None
    if has_z:
        z = MatrixReader(
            source,
            layout,
            "Z",
            layout.z,
            layout.z_shape,
            None,
            fitted.z if fitted else None,
        ).read(taken, n_rows)
        taken = taken.union(z.names)
    x = MatrixReader(
        source,
        layout,
        "X",
        layout.x,
        layout.shape,
        resize,
        fitted.x if fitted else None,
    ).read(taken, n_rows)
    return x, z


def _complete_rows(
    source: Source, parts: list[Matrices], drop: bool
) -> NDArray[np.bool_]:
    """Which rows have every value. Unless `drop`, all must."""
    n_rows = len(parts[0].array)
    keep = np.ones(n_rows, dtype=bool)
    for part in parts:
        if len(part.array) != n_rows:
            raise ValueError(
                f"{source.describe(part.names[0])} has {len(part.array)} observations, "
                f"but {parts[0].names[0]!r} has {n_rows}."
            )
        is_text = part.array.dtype == object
        missing = part.array == "" if is_text else np.isnan(part.array)
        if not is_text:
            _refuse(source, part, np.isinf(part.array), "the value is infinite.")
        if not drop:
            problem = "a value is missing; --drop-missing leaves out such rows."
            _refuse(source, part, missing, problem)
        keep &= ~missing.reshape(n_rows, -1).any(axis=1)
    if not keep.any():
        raise ValueError(f"{source.path}: every row has a missing value.")
    return keep


def _refuse(source: Source, part: Matrices, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        row, entry = divmod(int(bad.argmax()), bad[0].size)
        where = f"{source.describe(part.name_of(entry))}, {source.row(row)}"
        if len(part.names) < bad[0].size and not bad[row].all():
            index = np.unravel_index(entry, bad.shape[1:])
            where += f", entry {[int(i) + 1 for i in index]}"
        raise ValueError(f"{where}: {problem}")


def _recipe(source: Source, matrices: Matrices) -> MatrixRecipe:
    names = [source.parts(name)[-1] for name in matrices.names]
    return MatrixRecipe(names, matrices.array.shape[1:], matrices.stored_shape)


def _compare_scales(new: float, fitted: float | None) -> None:
    """Pixels from 0 to 255 must not pass for pixels from 0 to 1, nor the reverse."""
    if new and fitted and not 1 / 50 < new / fitted < 50:
        warnings.warn(
            f"X reaches {new:.3g} here, but {fitted:.3g} in the fitted data. If it is "
            "in other units, give the --scale to divide it by.",
            stacklevel=1,
        )
