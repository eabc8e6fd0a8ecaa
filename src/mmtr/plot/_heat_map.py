"""An array of any number of modes as one picture, with names along its sides."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from mmtr._inputs.arrays import as_matrix_shape
from mmtr._inputs.inputs import Layout
from mmtr._utils.typing import Array, Mask, Shape

from ._axes import PLAIN, colour_bar, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import XAxis, YAxis

Labels: TypeAlias = Iterable[object] | None

_MAX_CAPTIONS = 16
_MAX_NAMES = 25
_MAX_NUMBERS = 10
# Cells are square, unless that makes one side this many times as long as the other.
_MAX_ELONGATION = 3
_MASK_GREY = 0.75


@dataclass(frozen=True, eq=False, kw_only=True)
class HeatMap:
    """How to draw arrays of one shape, a vector being a matrix of one column.

    Attributes
    ----------
    names : for each mode, its names or None.
    mask : in that shape, the entries that are drawn grey.
    """

    names: list[list[str] | None]
    mask: Mask
    has_classes: bool = False

    @classmethod
    def of(cls, layout: Layout, *, has_classes: bool = False) -> Self:
        """Any classes are the first axis of an array, and the last of its picture."""
        if has_classes:
            labels = (*layout.labels[1:], layout.labels[0])
            turned = Layout(labels=labels, mask=np.moveaxis(layout.mask, 0, -1))
            return replace(cls.of(turned), has_classes=True)
        mask = layout.mask.reshape(as_matrix_shape(layout.shape))
        names = [list(map(_text, own)) if own else None for own in layout.labels]
        return cls(names=names + [None] * (mask.ndim - len(names)), mask=mask)

    @classmethod
    def plain(cls, shape: Shape) -> Self:
        return cls.of(Layout(labels=(), mask=np.zeros(shape, dtype=bool)))

    def renamed(self, mode: int, labels: Labels, argument: str) -> Self:
        """With the caller's labels along a mode, unless they are None."""
        if labels is None:
            return self
        is_sequence = isinstance(labels, Iterable) and not isinstance(labels, str)
        given = [_text(label) for label in labels] if is_sequence else []
        length = self.mask.shape[mode]
        if len(given) != length:
            raise ValueError(f"{argument} must be a sequence of {length} names.")
        return replace(self, names=[*self.names[:mode], given, *self.names[mode + 1 :]])

    def with_sides(self, row_labels: Labels, column_labels: Labels) -> Self:
        """With the caller's labels along the first two modes."""
        picture = self.renamed(0, row_labels, argument="row_labels")
        return picture.renamed(1, column_labels, argument="column_labels")

    def draw(self, ax: Axes, array: Array, *, is_signed: bool = True) -> None:
        """On a colour scale that is centred on 0, or else starts there."""
        values = np.where(self.mask, np.nan, self._arranged(array))
        mosaic = self._mosaic(values)
        limit = np.nanmax(np.abs(values)) or 1.0
        elongation = max(mosaic.shape) / min(mosaic.shape)
        image = ax.imshow(
            mosaic,
            cmap="RdBu_r" if is_signed else "Reds",
            vmin=-limit if is_signed else 0,
            vmax=limit,
            aspect="equal" if elongation <= _MAX_ELONGATION else "auto",
            interpolation="none",
        )
        colour_bar(ax, image)
        if self.mask.any():
            grey = self._mosaic(np.where(self.mask, _MASK_GREY, np.nan))
            aspect = ax.get_aspect()
            ax.imshow(grey, "gray", vmin=0, vmax=1, aspect=aspect, interpolation="none")
        ax.set_frame_on(self.mask.ndim == 2)
        self._label(ax)

    def outline(self, ax: Axes, entries: Mask) -> None:
        """Draw a line around each region of these entries."""
        inside = np.pad(self._mosaic(self._arranged(entries)) == 1, 1)
        limits = ax.axis()
        rows, columns = np.nonzero(np.diff(inside[:, 1:-1], axis=0))
        ax.hlines(rows - 0.5, columns - 0.5, columns + 0.5, "black", clip_on=False)
        rows, columns = np.nonzero(np.diff(inside[1:-1], axis=1))
        ax.vlines(columns - 0.5, rows - 0.5, rows + 0.5, "black", clip_on=False)
        ax.axis(limits)

    def _arranged(self, array: np.ndarray) -> np.ndarray:
        turned = np.moveaxis(array, 0, -1) if self.has_classes else array
        return turned.reshape(self.mask.shape)

    def _corners(self) -> dict[Shape, tuple[int, int]]:
        """The top and left of each slice ``[:, :, *index]``, in reading order."""
        height, width, *others = self.mask.shape
        count = math.prod(others)
        across = others[-1] if len(others) > 1 else math.ceil(math.sqrt(count))
        # Each slice has a strip above it for its caption.
        gap = max(height // 3, 1) if others else 0
        return {
            index: (gap + (height + gap) * (k // across), (width + 1) * (k % across))
            for k, index in enumerate(np.ndindex(*others))
        }

    def _mosaic(self, array: np.ndarray) -> Array:
        """All the slices in one matrix, with NaN between them."""
        height, width = array.shape[:2]
        slices = np.moveaxis(array, [0, 1], [-2, -1])
        corners = self._corners()
        size = np.max(list(corners.values()), axis=0) + array.shape[:2]
        mosaic = np.full(size, np.nan)
        for index, (top, left) in corners.items():
            mosaic[top : top + height, left : left + width] = slices[index]
        return mosaic

    def _label(self, ax: Axes) -> None:
        corners = self._corners()
        tops, lefts = zip(*corners.values(), strict=True)
        self._ticks(ax.yaxis, mode=0, starts=set(tops))
        self._ticks(ax.xaxis, mode=1, starts=set(lefts))
        is_by_class = self.has_classes and self.mask.ndim == 3
        if self.mask.ndim == 2 or (len(corners) > _MAX_CAPTIONS and not is_by_class):
            return
        for index, (top, left) in corners.items():
            names = [self._along(mode)[j] for mode, j in enumerate(index, start=2)]
            caption = (
                ", ".join(names) if self.has_classes else f"[:, :, {', '.join(names)}]"
            )
            ax.text(
                left - 0.5, top - 0.6, caption, size="x-small", va="bottom", **PLAIN
            )

    def _ticks(self, axis: XAxis | YAxis, mode: int, starts: set[int]) -> None:
        """Mark the first slice only, with as many ticks as its share has room for."""
        names = self._along(mode)
        are_numbers = all(name.isdecimal() for name in names)
        most = (_MAX_NUMBERS if are_numbers else _MAX_NAMES) // len(starts)
        places = range(min(starts), min(starts) + len(names))
        name_ticks(axis, places, names, most=max(most, 1))

    def _along(self, mode: int) -> list[str]:
        return self.names[mode] or [str(j) for j in range(self.mask.shape[mode])]


def _text(label: object) -> str:
    return f"{label:.6g}" if isinstance(label, float) else str(label)
