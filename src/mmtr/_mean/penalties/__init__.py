"""Penalties on B. Another one is a new file, and a line in PENALTIES."""

from collections.abc import Callable
from functools import partial

from mmtr._utils.typing import Shape

from .base import Penalty, Quadratic
from .lasso import Lasso
from .nuclear import Nuclear
from .slices import Slices

PENALTIES: dict[str, Callable[[Shape], Penalty]] = {
    "lasso": Lasso,
    "rows": partial(Slices, mode=0),
    "columns": partial(Slices, mode=1),
    "nuclear": Nuclear,
}

__all__ = ["PENALTIES", "Lasso", "Penalty", "Quadratic"]
