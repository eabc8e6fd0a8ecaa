"""Wording for the readers' errors, warnings and notes."""

import warnings
from collections.abc import Sequence

from mmtr._utils.warnings import DataWarning
from mmtr._utils.wording import listing

__all__ = ["count", "listing", "shape_text", "warn"]


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def shape_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "1"
