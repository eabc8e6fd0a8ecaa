"""One array of a file, and what the file says about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mmtr._inputs.channels import Channels

from ..guards import FormatError
from ..recipe import AxisLabels, Shape, Space

if TYPE_CHECKING:
    import mne

# A list holds one array for each observation.
Value: TypeAlias = np.ndarray | list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Variable:
    """Values, and what the file says about them.

    `labels` is empty, or has an item for each axis; a list has `member_labels`.
    `axis` is that of the observations, where the format fixes it. `unit` is that of
    a time. `levels` are the categories of a factor, in its own order. Epochs, and
    nothing else, have `channels`, of which the good ones are in the values; those that
    MNE parsed have its `info`. The codes of events have `codes`, by their names.
    """

    values: Value
    labels: AxisLabels = ()
    member_labels: Sequence[AxisLabels] = ()
    axis: int | None = None
    space: Space | None = None
    unit: str | None = None
    levels: list[str] | None = None
    channels: Channels | None = None
    info: "mne.Info | None" = None
    codes: dict[str, int] = field(default_factory=dict)


# A loader for each variable, by the names that lead to it from the top of the file.
Variables: TypeAlias = dict[tuple[str, ...], Callable[[], Variable]]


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


def is_vector(array: np.ndarray) -> bool:
    """MATLAB has no vectors, only matrices of one row or column."""
    return len(squeezed(array.shape)) <= 1


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)
