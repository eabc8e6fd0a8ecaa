"""Checking and converting the caller's arrays, none of which is ever changed."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array, column_or_1d

from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array, Index, Mask, Shape

# Products of four such values still fit in a double.
_LARGEST = 1e60
_SMALLEST = 1e-60
# Entries that are copied at a time.
_CHUNK = 2**18
_IMPUTE = " To have such gaps filled, fit a model such as MMTRCV(missing='impute')."


def numeric(name: str, value: ArrayLike) -> np.ndarray:
    """A finite, real array with at least one entry, copied only if it has to be."""
    array = _real(name, value)
    _check_size(name, array, _largest(array))
    return array


def is_lazy(value: object) -> bool:
    """Whether it is a Dask array, which stays where it is."""
    return type(value).__module__.startswith("dask.array")


def check_unmasked(name: str, value: object) -> None:
    """Converting a masked array would turn its fill values into data."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(map(is_masked, parts)):
        raise ValueError(f"{name} has masked entries; drop those rows or fill them in.")


def is_masked(value: object) -> bool:
    if not is_lazy(value):
        return np.ma.is_masked(value)
    from dask.array import ma

    return bool(ma.getmaskarray(value).any().compute())


def _real(name: str, value: ArrayLike) -> np.ndarray:
    check_unmasked(name, value)
    try:
        array = check_array(
            value,
            dtype="numeric",
            ensure_2d=False,
            allow_nd=True,
            ensure_all_finite=False,
            ensure_min_samples=0,
            ensure_min_features=0,
            input_name=name,
        )
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (ValueError, OverflowError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"{name} is not an array of real numbers: {cause}") from error
    if array.dtype.kind not in "biuf" or array.ndim == 0:
        raise ValueError(
            f"{name} must be an array of real numbers, got {_describe(array)}."
        )
    if array.size == 0:
        what = "sample(s)" if len(array) == 0 else "feature(s)"
        raise ValueError(
            f"{name} has 0 {what} (shape={array.shape}) while a minimum of 1 is "
            "required."
        )
    if not array.flags.forc:  # a view may declare far more than it holds
        _check_copy(name, array)
    return array


def _largest(array: np.ndarray) -> float:
    ends = [array.min(), array.max()]
    if is_lazy(array):
        ends = np.stack(ends).compute()  # type: ignore[attr-defined]
    return max(-float(ends[0]), float(ends[1]))


def _check_size(
    name: str, array: np.ndarray, largest: float, remedy_for_nan: str = ""
) -> None:
    if not np.isfinite(largest):
        where = np.unravel_index(int(np.isfinite(array).argmin()), array.shape)
        kind = "NaN" if np.isnan(float(array[where])) else "infinity"
        remedy = remedy_for_nan if kind == "NaN" else ""
        raise ValueError(
            f"{name} contains {kind}, first at index {[int(i) for i in where]}.{remedy}"
        )
    if largest > _LARGEST or 0 < largest < _SMALLEST:
        raise ValueError(
            f"{name} has values of size {largest:.3g}; rescale it to between "
            f"{_SMALLEST:g} and {_LARGEST:g}."
        )


def observations(name: str, value: ArrayLike) -> np.ndarray:
    """One vector, matrix or array a row. `masked` checks its values."""
    inner = getattr(value, "data", None) if hasattr(value, "coords") else value
    array = cast("np.ndarray", inner)  # a Dask array passes for one
    if not is_lazy(array):
        array = _real(name, value)
    elif array.dtype.kind in "biuf" and array.size > 0 and array.ndim > 0:
        check_unmasked(name, array)
    else:
        raise ValueError(
            f"{name} must be an array of real numbers whose chunks have known sizes, "
            f"got dtype {array.dtype} and shape {array.shape}."
        )
    if array.ndim == 1:
        raise ValueError(
            f"{name} must hold a vector, matrix or array for each row, got shape "
            f"{array.shape}. Reshape your data with {name}[:, None] if it is one "
            "column."
        )
    return array


def masked(
    name: str, array: np.ndarray, mask: Mask | None, *, allow_nan: bool
) -> tuple[np.ndarray, Mask]:
    """Finite observations (N, ...), with 0 in the entries that are left out; and those.

    Without a `mask`, they are the entries that are NaN in every row. Any other NaN is
    an error, or with `allow_nan` stays.
    """
    largest = _largest(array)
    if mask is None:
        mask = np.zeros(array.shape[1:], dtype=bool)
        if np.isnan(largest) and len(array) > 1:
            mask = np.asarray(np.isnan(array).all(axis=0))
        if mask.all():
            raise ValueError(f"{name} contains NaN in every entry of every row.")
    if mask.any():
        array = np.where(mask.reshape(array.shape[1:]), array.dtype.type(0), array)
        largest = _largest(array)
    checked = array
    if allow_nan and np.isnan(largest):
        checked = np.where(np.isnan(array), array.dtype.type(0), array)
        largest = _largest(checked)
    _check_size(name, checked, largest, remedy_for_nan=_IMPUTE)
    return array, mask


def per_row(name: str, value: ArrayLike | None, n_rows: int, default: float) -> Array:
    """One number for each row: (n_rows,)."""
    if value is None:
        return np.full(n_rows, default)
    array = numeric(name, value)
    if array.shape[1:] not in [(), (1,)]:
        raise ValueError(
            f"{name} must hold one number for each row, got shape {array.shape}."
        )
    check_length(name, array.shape, n_rows, "X")
    return array.astype(float).ravel()


def weights(value: ArrayLike | None, n_rows: int) -> Array:
    """Precision weights (n_rows,), none negative."""
    array = per_row("weights", value, n_rows, default=1.0)
    if (array < 0).any():
        row = int(np.argmax(array < 0))
        raise ValueError(
            f"weights must not be negative, but row {row} is {array[row]:g}."
        )
    if not array.any():
        raise ValueError("weights are all zero, which leaves no row.")
    return array


def required(y: ArrayLike | None) -> ArrayLike:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    return y


def response(y: ArrayLike | None, X: np.ndarray) -> Array:
    """One number (N,) for each row of X."""
    y = numeric("y", required(y))
    if y.shape[1:] not in [(), (1,)]:
        raise ValueError(f"y must hold one number for each row, got shape {y.shape}.")
    check_length("X", X.shape, len(y), "y")
    return column_or_1d(y, warn=True).astype(float)


def column_names(table: object) -> list[str] | None:
    names = getattr(table, "columns", [getattr(table, "name", None)])
    return list(names) if all(isinstance(name, str) for name in names) else None


def check_length(name: str, shape: Shape, n_rows: int, other: str) -> None:
    if shape[0] != n_rows:
        hint = ""
        if shape[-1] == n_rows:
            hint = f" The observation axis comes first: try np.moveaxis({name}, -1, 0)."
        raise ValueError(f"{name} has {shape[0]} rows, but {other} has {n_rows}.{hint}")


def check_shape(name: str, array: np.ndarray, expected: Shape, estimator: str) -> None:
    """Refuse observations of another shape than at fit, guessing at the mistake."""
    got = array.shape[1:]
    if got == expected or as_matrix_shape(got) == as_matrix_shape(expected):
        return
    if len(got) == len(expected) == 1:
        raise ValueError(
            f"{name} has {got[0]} features, but {estimator} is expecting {expected[0]} "
            "features as input."
        )
    hint = ""
    if array.shape == expected:
        hint = f" For a single observation, pass {name}[None]."
    elif got == expected[::-1]:
        hint = " They look transposed."
    elif array.shape[:-1] == expected:
        hint = " The observation axis comes first."
    raise ValueError(
        f"{name} has observations of shape {got}, but {estimator} was fitted to "
        f"{expected}.{hint}"
    )


def as_matrix_shape(shape: Shape) -> Shape:
    """A vector is a matrix of one column."""
    return (*shape, 1) if len(shape) == 1 else shape


def flat_rows(name: str, array: np.ndarray, order: Index | None = None) -> np.ndarray:
    """Those rows, flattened and C-contiguous, in at most one copy of their dtype."""
    if order is None and array.flags.c_contiguous and array.flags.aligned:
        return np.asarray(array).reshape(len(array), -1)
    _check_copy(name, array)
    count = len(array if order is None else order)
    result = np.empty((count, *array.shape[1:]), dtype=array.dtype)
    step = max(_CHUNK * len(array) // array.size, 1)
    for start in range(0, count, step):
        rows = slice(start, start + step)
        result[rows] = array[rows if order is None else order[rows]]
    return result.reshape(count, -1)


def _check_copy(name: str, array: np.ndarray) -> None:
    check_memory(
        array.itemsize * array.size, f"A {array.dtype} copy of {name}", f"shrink {name}"
    )


def _describe(array: np.ndarray) -> str:
    return "a scalar" if array.ndim == 0 else f"dtype {array.dtype}"
