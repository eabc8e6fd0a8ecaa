"""The readers' warning about labels that were probably mistyped."""

from collections.abc import Iterable

from mmtr._inputs.spelling import lookalikes

from .messages import warn


def warn_of_lookalikes(name: str, labels: Iterable[str]) -> None:
    """Point out labels that were probably meant as one, or that hide several."""
    distinct = sorted(set(labels))
    if finding := lookalikes(repr(name), distinct):
        warn(finding)
    if lossy := [text for text in distinct if "\N{REPLACEMENT CHARACTER}" in text]:
        warn(
            f"{name!r} has labels with unreadable letters, such as {lossy[0]!r}, so "
            "different ones may have merged. Save the file with Unicode text."
        )
