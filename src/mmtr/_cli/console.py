"""Messages, and the checks that come before any work."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from mmtr._io.dataset import Dataset
from mmtr._io.parsing import shape_text
from mmtr._io.source import listing


def say(message: str) -> None:
    """One line on standard error. Control codes from a file are spelled out."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    print(line, file=sys.stderr)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def describe(data: Dataset) -> list[str]:
    """What was read, so that a wrong guess is seen before a long fit."""
    recipe = data.recipe
    lines = [f"Read {count(len(data.X) + data.n_dropped, 'row')}."]
    if data.n_dropped:
        lines.append(f"Dropped {count(data.n_dropped, 'row')} with a missing value.")
    for letter, matrix in [("X", recipe.x), ("Z", recipe.z)]:
        if matrix is not None:
            link = ". Row by row, it holds" if len(matrix.names) > 1 else " from"
            lines.append(
                f"{letter} is {shape_text(matrix.shape)}{link} {listing(matrix.names)}."
            )
    if recipe.scale != 1:
        lines.append(f"X is divided by {recipe.scale:g}.")
    return lines


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse now what could not be written after the work, or would destroy data."""
    used = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        target = Path(os.path.realpath(path))
        if str(target) in used:
            raise ValueError(f"Cannot write {path}: this command also uses that file.")
        if target.exists() and not target.is_file():
            raise ValueError(f"Cannot write {path}: it is not a regular file.")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
            raise ValueError(
                f"Cannot write {path}: its folder is missing or read-only."
            )
        used.add(str(target))
