"""What every plot does with its axes."""

from collections.abc import Sequence
from typing import Any

from mmtr._utils.optional import require

# Whatever the rcParams say, a label is not parsed.
_PLAIN = {"parse_math": False, "usetex": False}


def new_figure(**options: Any) -> Any:
    return require("matplotlib.pyplot", "plot").figure(layout="constrained", **options)


def labelled(ax: Any, title: str, xlabel: str, ylabel: str) -> Any:
    """`ax`, or the axes of a new figure, with these texts."""
    if ax is None:
        ax = new_figure().add_subplot()
    ax.set_title(title, **_PLAIN)
    ax.set_xlabel(xlabel, **_PLAIN)
    ax.set_ylabel(ylabel, **_PLAIN)
    return ax


def name_ticks(
    axis: Any, places: Sequence[float], names: Sequence[str], most: int
) -> None:
    """Label evenly spaced ones among `places`, at most `most`."""
    step = -(-len(places) // most)
    upright = axis.axis_name == "x" and max(map(len, names)) > 3
    axis.set_ticks(places[::step], names[::step], rotation=90 * upright, **_PLAIN)


def note(ax: Any, text: str) -> None:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
