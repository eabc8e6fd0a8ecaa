"""Wording for the readers' errors, warnings and notes.

They name the options as the command's flags. `read` has them reworded.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar

from mmtr._utils.warnings import warn_caller
from mmtr._utils.wording import listing

__all__ = ["count", "listing", "reworded", "shape_text", "warn"]

_reword: ContextVar[Callable[[str], str]] = ContextVar("reword", default=str)


def warn(message: str) -> None:
    warn_caller(_reword.get()(message))


@contextlib.contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass the readers' warnings and errors through this function."""
    token = _reword.set(reword)
    try:
        yield
    except ValueError as error:
        if (text := reword(str(error))) != str(error):
            error.args = (text,)
        raise
    finally:
        _reword.reset(token)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def shape_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "1"
