"""The argument `covariates`: numbers as they are, and categories as indicators."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array
from mmtr._utils.warnings import warn_caller
from mmtr._utils.wording import listing

from . import arrays
from .dummy_coding import Categories, categories_of, coded_names, encode
from .label_text import label_text, respelled
from .labels import is_missing, label_array
from .spelling import lookalikes

# As pandas and polars name them.
_CATEGORICAL = ("category", "Categorical", "Enum")
_AS_CATEGORIES = "for an indicator of each level, use .astype('category')"


class CovariateTable(NamedTuple):
    """Coded columns (N, K), and their names if the table had any.

    `categories` has each column of the caller's table; none, if all are numbers.
    """

    values: Array
    names: list[str] | None
    categories: Categories


def covariate_table(
    covariates: ArrayLike | None, n_rows: int, fitted: Categories | None
) -> CovariateTable:
    """New rows are coded by the `fitted` categories."""
    if covariates is None:
        return CovariateTable(np.empty((n_rows, 0)), names=None, categories={})
    columns = _columns(covariates)
    if fitted and [name for name, _ in columns] != coded_names(fitted):
        if columns:
            return _coded(_as_fitted(columns, n_rows, fitted), fitted)
        table = _numbers(covariates, n_rows)
        _check_coded(table, fitted)
        return CovariateTable(table, names=None, categories={})
    are_numbers = fitted is not None or all(_is_numeric(own) for _, own in columns)
    if are_numbers and not (columns and isinstance(covariates, Mapping)):
        table = _numbers(covariates, n_rows)
        names = arrays.column_names(covariates)
        # An xarray has one name for all its columns.
        is_named = names is not None and len(names) == table.shape[1]
        return CovariateTable(table, names if is_named else None, categories={})
    read = {name: _read(name, column, n_rows) for name, column in columns}
    if not read or len(read) < len(columns):
        raise ValueError("covariates must have columns, each with a name of its own.")
    categories = categories_of(read)
    for name, levels in categories.items():
        if levels is not None and fitted is None:
            _check_levels(name, levels)
    return _coded(read, categories if fitted is None else dict.fromkeys(read))


def _columns(table: ArrayLike) -> list[tuple[str, ArrayLike]]:
    """Of a DataFrame, a Series or a dict. An array has none."""
    if hasattr(table, "name") and len(getattr(table, "shape", ())) == 1:
        return [("covariates" if table.name in (None, "") else str(table.name), table)]
    if hasattr(table, "items") and not sparse.issparse(table):
        return [(str(name), column) for name, column in table.items()]
    if hasattr(table, "get_columns"):
        return [(column.name, column) for column in table.get_columns()]
    return [("covariates", table)] if _is_categorical(table) else []


def _is_categorical(column: object) -> bool:
    return str(getattr(column, "dtype", "")).startswith(_CATEGORICAL)


def _is_numeric(column: ArrayLike) -> bool:
    return not _is_categorical(column) and np.asarray(column).dtype.kind in "biuf"


def _numbers(covariates: ArrayLike, n_rows: int) -> Array:
    table = arrays.numeric("covariates", covariates)
    if table.ndim > 2:
        raise ValueError(
            f"covariates must be a table of N rows, got shape {table.shape}."
        )
    arrays.check_length("covariates", table.shape, n_rows, "X")
    return table.reshape(n_rows, -1).astype(float)


def _read(name: str, column: ArrayLike, n_rows: int) -> np.ndarray:
    """(N,) numbers, or texts as objects. As in a file, one number makes it numeric."""
    what = f"covariates[{name!r}]"
    if _is_numeric(column):
        return arrays.per_row(what, column, n_rows, default=0.0)
    texts = _texts(what, column, n_rows)
    if _is_categorical(column):
        return texts
    values = label_array(column, n_rows, what)
    if values.dtype.kind in "Mm" or hasattr(values[0], "isoformat"):
        raise ValueError(
            f"{what} holds dates or durations. For a slope, turn them into numbers, "
            f"such as days; {_AS_CATEGORIES}."
        )
    is_number = np.array([_is_number(value) for value in values.tolist()])
    if not is_number.any():
        return texts
    if not is_number.all():
        raise ValueError(
            f"{what} holds numbers, such as {texts[is_number.argmax()]!r}, and text, "
            f"such as {texts[is_number.argmin()]!r}. Correct it, or {_AS_CATEGORIES}."
        )
    if isinstance(values[0], str):
        warn_caller(
            f"{what} holds numbers as text, and gets one slope. If that is meant, use "
            f".astype(float); {_AS_CATEGORIES}."
        )
    return arrays.per_row(what, values.astype(float), n_rows, default=0.0)


def _is_number(value: object) -> bool:
    try:
        float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    # Python reads 1_2 as 12.
    return "_" not in str(value)


def _texts(what: str, column: ArrayLike, n_rows: int) -> np.ndarray:
    """(N,) objects, spelled as a file's are."""
    values = label_array(column, n_rows, what)
    texts = ["" if is_missing(value) else label_text(value) for value in values]
    spelled = respelled(np.array(texts, dtype=object))
    if (absent := spelled == "").any():
        raise ValueError(
            f"{what} has a missing value, first at row {absent.argmax()}; drop those "
            "rows or fill them in."
        )
    return spelled


def _check_levels(name: str, levels: list[str]) -> None:
    if len(levels) == 1:
        raise ValueError(f"The covariate {name!r} has one category only; drop it.")
    if finding := lookalikes(f"covariates[{name!r}]", levels):
        warn_caller(finding)


def _as_fitted(
    columns: list[tuple[str, ArrayLike]], n_rows: int, fitted: Categories
) -> dict[str, np.ndarray]:
    names = [name for name, _ in columns]
    if sorted(names) != sorted(fitted):
        raise ValueError(
            f"covariates has the columns {listing(names)}, but the fit had "
            f"{listing(list(fitted))}."
        )
    by_name = dict(columns)
    return {
        name: _read(name, by_name[name], n_rows)
        if levels is None
        else _texts(f"covariates[{name!r}]", by_name[name], n_rows)
        for name, levels in fitted.items()
    }


def _coded(columns: dict[str, np.ndarray], categories: Categories) -> CovariateTable:
    names = coded_names(categories)
    if len(set(names)) < len(names):
        raise ValueError(
            "covariates has a column that is named like the indicator of a category, "
            "as sex=M is; rename it."
        )
    n_rows = len(next(iter(columns.values())))
    check_memory(
        2 * 8 * n_rows * len(names),
        f"Coding covariates as {len(names)} columns",
        "drop the one that has the most categories",
    )
    return CovariateTable(
        values=np.column_stack(list(encode(columns, categories).values())),
        names=names,
        categories=categories if any(categories.values()) else {},
    )


def _check_coded(table: Array, fitted: Categories) -> None:
    """An array has no names, so it must be the indicators beyond doubt."""
    names = coded_names(fitted)
    indicators = [k for k, name in enumerate(names) if name not in fitted]
    # With the levels 1 and 2, a 1 could be the first level or the second's indicator.
    is_clear = all(
        levels is None or len(levels) > 2 or (levels[0] != "1" and levels[1] != "0")
        for levels in fitted.values()
    )
    if not (
        is_clear
        and table.shape[1] == len(names)
        and np.isin(table[:, indicators], [0, 1]).all()
    ):
        raise ValueError(
            "covariates must be a DataFrame with the columns "
            f"{listing(list(fitted))}, as the fit had categories."
        )
