"""Making each observation smaller: by choosing, by resizing, or by binning."""

from dataclasses import dataclass

import numpy as np

from ..guards import check_size
from ..messages import shape_text
from ..recipe import AxisLabels, Kept, Shape


@dataclass(frozen=True)
class Resampling:
    """First to the `kept` places, or to `size`; then in `bins` of these widths.

    A single width is that of the last axis.
    """

    size: Shape | None = None
    bins: Shape | None = None
    kept: Kept = ()

    def apply(self, stack: np.ndarray, what: str) -> np.ndarray:
        """From (N, *stored shape) to (N, *shape). A bin with a NaN in it is NaN."""
        for axis, places in enumerate(self.kept, start=1):
            if places is not None:
                stack = stack.take(places, axis=axis)
        if self.size is not None and self.size != stack.shape[1:]:
            stack = resize(stack, self.size, what)
        for axis, width in enumerate(self._widths(stack.shape[1:]), start=1):
            if width > 1:
                starts = np.arange(0, stack.shape[axis], width)
                counts = np.diff(starts, append=stack.shape[axis])
                with np.errstate(invalid="ignore"):
                    stack = np.add.reduceat(stack, starts, axis=axis, dtype=float)
                stack /= counts.reshape(-1, *[1] * (stack.ndim - axis - 1))
        return stack

    def shape(self, stored_shape: Shape) -> Shape:
        """That of one prepared observation."""
        shape = self._before_binning(stored_shape)
        pairs = zip(shape, self._widths(shape), strict=True)
        return tuple(-(-length // width) for length, width in pairs)

    def undo(self, array: np.ndarray, stored_shape: Shape) -> np.ndarray:
        """From one prepared observation back to `stored_shape`.

        Each place takes the bin of the nearest place that resizing kept.
        """
        check_size(stored_shape)
        shape = self.size or stored_shape
        places = []
        for n, m, width in zip(stored_shape, shape, self._widths(shape), strict=True):
            kept = _nearest(m, n)
            midpoints = (kept[:-1] + kept[1:]) / 2
            places.append(np.searchsorted(midpoints, np.arange(n)) // width)
        return array[np.ix_(*places)]

    def labels(self, labels: AxisLabels, stored_shape: Shape) -> AxisLabels:
        """The names along each axis afterwards. A bin is named by its two ends."""
        shape = self._before_binning(stored_shape)
        if self.kept:
            labels = tuple(
                [names[j] for j in places] if names and places else names
                for names, places in zip(labels, self.kept, strict=True)
            )
        result: list[list[str] | None] = []
        for names, length, width in zip(
            labels, shape, self._widths(shape), strict=True
        ):
            if names is None:
                result.append(None)
                continue
            kept = [names[place] for place in _nearest(length, len(names))]
            bins = [kept[start : start + width] for start in range(0, length, width)]
            result.append([f"{b[0]} to {b[-1]}" if b[1:] else b[0] for b in bins])
        return tuple(result)

    def _before_binning(self, stored_shape: Shape) -> Shape:
        if not self.kept:
            return self.size or stored_shape
        pairs = zip(stored_shape, self.kept, strict=True)
        return tuple(len(places) if places else length for length, places in pairs)

    def _widths(self, shape: Shape) -> Shape:
        bins = self.bins or (1,)
        widths = (1,) * (len(shape) - 1) + bins if len(bins) == 1 else bins
        if len(widths) != len(shape) or any(np.greater(widths, shape)):
            raise ValueError(
                f"X is {shape_text(shape)}, which has no bins of {shape_text(bins)}. "
                "Give --bin a width for each axis, or one for the last, that is at "
                "most its length."
            )
        return widths


def resize(stack: np.ndarray, size: Shape, what: str) -> np.ndarray:
    """From (N, ...) to (N, *size), by nearest neighbour."""
    if len(size) != stack.ndim - 1:
        raise ValueError(
            f"{what} is {shape_text(stack.shape[1:])}, which cannot be resized to "
            f"{shape_text(size)}: the numbers of axes differ."
        )
    check_size((len(stack), *size))
    return stack[np.ix_(np.arange(len(stack)), *map(_nearest, size, stack.shape[1:]))]


def _nearest(m: int, n: int) -> np.ndarray:
    """Entry i of m is entry floor(i n / m) of n."""
    return np.arange(m) * n // m
