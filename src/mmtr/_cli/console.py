"""Messages, and the checks that come before any work."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path


def say(message: str) -> None:
    """One line on standard error. Control codes from a file are spelled out."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    print(line, file=sys.stderr)


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Say each warning as it comes, and keep its text."""
    texts: list[str] = []

    def show(message: Warning | str, *_: object) -> None:
        texts.append(str(message))
        say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield texts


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
