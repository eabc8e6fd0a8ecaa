"""What every plot does with its axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict

from mmtr._utils.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import XAxis, YAxis
    from matplotlib.colorbar import Colorbar
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from matplotlib.lines import Line2D


class _Parsing(TypedDict):
    parse_math: bool
    usetex: bool


# Whatever the rcParams say, a label is not parsed.
PLAIN = _Parsing(parse_math=False, usetex=False)
_LONGEST_LEVEL_NAME = 3


def new_figure(inches: tuple[float, float] | None = None) -> Figure:
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.figure(layout="constrained", figsize=inches)


def labelled(ax: Axes | None, title: str, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or the axes of a new figure, with these texts."""
    if ax is None:
        ax = new_figure().add_subplot()
    ax.set_title(title, **PLAIN)
    ax.set_xlabel(xlabel, **PLAIN)
    ax.set_ylabel(ylabel, **PLAIN)
    return ax


def relabelled(ax: Axes, xlabel: str | None, ylabel: str | None) -> Axes:
    """With the caller's texts, where they are not None."""
    return labelled(
        ax,
        title=ax.get_title(),
        xlabel=ax.get_xlabel() if xlabel is None else xlabel,
        ylabel=ax.get_ylabel() if ylabel is None else ylabel,
    )


def name_ticks(
    axis: XAxis | YAxis, places: Sequence[float], names: Sequence[str], most: int
) -> None:
    """Label evenly spaced ones among `places`, at most `most`."""
    step = math.ceil(len(places) / most)
    is_upright = axis is axis.axes.xaxis and max(map(len, names)) > _LONGEST_LEVEL_NAME
    axis.set_ticks(places[::step], names[::step], rotation=90 * is_upright, **PLAIN)


def colour_bar(ax: Axes, image: AxesImage) -> Colorbar:
    """To the right of the image, and as tall."""
    return ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))


def legend_of_classes(ax: Axes, lines: list[Line2D], names: list[str]) -> None:
    """Unless they are more than there are colours."""
    if len({line.get_color() for line in lines}) == len(lines):
        # A legend would leave out a name that starts with an underscore.
        legend = ax.legend(lines, ["class"] * len(lines), fontsize="small")
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **PLAIN)


def note(ax: Axes, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
