"""Names along the modes of X: reading them, and aligning new data by them."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from mmtr._utils.typing import Shape

from .spelling import text

# For each mode, its names or None.
AxisLabels: TypeAlias = tuple[list[Hashable] | None, ...]
AxisLabelsLike: TypeAlias = Sequence[Sequence[Hashable] | None]

_LISTED = 5


def own_labels(value: object, shape: Shape) -> AxisLabels:
    """An xarray's coordinates, or a table's text columns.

    Names that repeat are left out.
    """
    found: list[Sequence[Hashable] | None] = [None] * len(shape)
    if hasattr(value, "coords") and hasattr(value, "dims"):
        coords = value.coords
        found = [
            coords[dim].values if dim in coords else None for dim in value.dims[1:]
        ]
    elif hasattr(value, "columns") and all(isinstance(c, str) for c in value.columns):
        found = [value.columns]
    labels = [None if names is None else _plain(names) for names in found]
    return tuple(None if names and _repeated(names) else names for names in labels)


def in_milliseconds(seconds: np.ndarray) -> list[str]:
    """The names of these times, (T,), to the microsecond."""
    # Adding 0 turns -0 into 0.
    return [f"{round(1000 * time, 3) + 0:.10g} ms" for time in seconds.tolist()]


def checked_labels(axis_labels: AxisLabelsLike, shape: Shape) -> AxisLabels:
    """The argument of that name, for observations of this shape."""
    if not isinstance(axis_labels, list | tuple) or len(axis_labels) != len(shape):
        raise ValueError(
            f"axis_labels must be a list of {len(shape)}: a sequence of names, or "
            "None, for each mode of X."
        )
    labels = []
    for mode, (names, size) in enumerate(zip(axis_labels, shape, strict=True)):
        # In an array of text, every name would be as long as the longest.
        found = np.asarray(names, dtype=object).shape
        if names is not None and found != (size,):
            raise ValueError(
                f"axis_labels[{mode}] must hold {size} names, one for each entry along "
                f"that mode of X, got shape {found}."
            )
        plain = None if names is None else _plain(names)
        if plain and (repeated := _repeated(plain)):
            raise ValueError(f"axis_labels[{mode}] repeats {repeated[0]!r}.")
        labels.append(plain)
    return tuple(labels)


def aligned(
    name: str, array: np.ndarray, now: AxisLabels, then: AxisLabels
) -> np.ndarray:
    """Observations (N, ...) in the fit's order, along modes that both name."""
    if len(now) != len(then):
        return array
    for mode, (new, old) in enumerate(zip(now, then, strict=True)):
        if new is None or old is None or new == old:
            continue
        places = {_key(label): place for place, label in enumerate(new)}
        if missing := [label for label in old if _key(label) not in places]:
            raise ValueError(
                f"{name} lacks {', '.join(map(repr, missing[:_LISTED]))} along its "
                f"axis {mode + 1}, which the fit had. It has "
                f"{', '.join(map(repr, new[:_LISTED]))} there."
            )
        array = np.take(array, [places[_key(label)] for label in old], axis=mode + 1)
    return array


def _plain(names: Sequence[Hashable]) -> list[Hashable]:
    """Numbers and strings as Python's own; anything else as its text."""
    is_scalar = [isinstance(n, np.number | np.str_) for n in names]
    values = [
        np.asarray(n).item() if scalar else n
        for n, scalar in zip(names, is_scalar, strict=True)
    ]
    return [n if type(n) in (str, int, float) else text(n) for n in values]


def _key(label: Hashable) -> str:
    """A time in single precision is the same time in double."""
    is_fraction = isinstance(label, float) and not label.is_integer()
    return f"{label:.6g}" if is_fraction else text(label)


def _repeated(names: list[Hashable]) -> list[Hashable]:
    firsts = {_key(label): place for place, label in reversed(list(enumerate(names)))}
    return [label for place, label in enumerate(names) if firsts[_key(label)] != place]
