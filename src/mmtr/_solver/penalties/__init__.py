"""Penalties on B. Another one is a new file, and a line in PENALTIES."""

from collections.abc import Callable

from .base import Penalty, Quadratic
from .lasso import Lasso

PENALTIES: dict[str, Callable[[tuple[int, ...]], Penalty]] = {
    "lasso": Lasso,
}

__all__ = ["PENALTIES", "Lasso", "Penalty", "Quadratic"]
