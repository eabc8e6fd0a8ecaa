"""The keywords of `read`: checking them, and naming them in place of the flags."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mmtr._inputs import arguments
from mmtr._inputs.label_text import label_text

from ..options import (
    FAMILIES,
    Condition,
    ReadOptions,
    Shape,
    parse_condition,
    split_names,
)
from ..study.opening import KNOWN_SUFFIXES

_CHOICES = {
    "family": FAMILIES,
    "order": ("rows", "columns"),
    "decimal": ("point", "comma"),
    "missing": ("error", "impute"),
}
_AXES = ("first", "middle", "last")
_SWITCHES = ("no_groups", "drop_missing", "no_header", "successes")
_FLAG = re.compile(r"(?<!\S)--([a-z]+(?:-[a-z]+)?)(?: (\w+))?")


def to_options(keywords: Mapping[str, object]) -> ReadOptions:
    checks: dict[str, Callable[[str, Any], object]] = {
        **dict.fromkeys(["x", "z"], _source),
        **dict.fromkeys(
            ["covariates", "extra_groups", "long", "trial", "pick"], _names
        ),
        **dict.fromkeys(["shape", "z_shape", "resize", "bin"], _shape),
        **dict.fromkeys(_SWITCHES, arguments.flag),
        **{name: partial(arguments.choice, options=c) for name, c in _CHOICES.items()},
        "axis": _axis,
        "labels": _labels,
        "where": _conditions,
        "crop": _span,
        "scale": _scale,
    }
    checked: dict[str, Any] = {
        name: None if value is None else checks.get(name, _text)(name, value)
        for name, value in keywords.items()
    }
    if checked["no_groups"] and checked["groups"]:
        raise ValueError("Give groups or no_groups=True, not both.")
    return ReadOptions(**checked)


def to_paths(paths: object) -> list[Path]:
    items = _items(paths)
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise ValueError(
            "paths must be a file, a pattern or a folder, or a list of those, got "
            f"{_shown(paths)}. Arrays and Epochs that are in memory go straight to fit."
        )
    return [Path(os.path.expanduser(item)) for item in items]


def with_keywords(message: str, options: ReadOptions) -> str:
    """With order='rows' for --order rows, and y= for --y."""
    for name in ("mask", "encoding"):
        if given := getattr(options, name):
            message = message.replace(f"--{name} {given}", f"{name}={given!r}")
    known = {field.name for field in dataclasses.fields(options)}

    def keyword(match: re.Match[str]) -> str:
        name = match[1].replace("-", "_")
        word = match[2] or ""
        if name not in known:
            return match[0]
        values = {**_CHOICES, "axis": _AXES, "pick": ("shared",)}.get(name, ())
        if word in values:
            return f"{name}={word!r}"
        if name == "axis" and word.isdecimal():
            return f"axis={int(word) - 1}"
        return f"{name}={'True' * (name in _SWITCHES)} {word}".rstrip()

    return _FLAG.sub(keyword, message)


def _shown(value: object) -> str:
    is_short = isinstance(value, str | Real | list | tuple) and len(repr(value)) < 60
    return repr(value) if is_short else f"one of type {type(value).__name__}"


def _items(value: object) -> list[Any]:
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def _text(name: str, value: object) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value:
        raise ValueError(
            f"{name} must be a name{' or a file' * (name in ('x', 'z', 'mask'))}, as "
            f"text, got {_shown(value)}."
        )
    return os.path.expanduser(value)


def _source(name: str, value: object) -> str:
    """A list holds files, or else columns."""
    if isinstance(value, np.ndarray) and value.dtype.kind not in "UO":
        return _text(name, value)
    texts = [_text(name, item) for item in _items(value) or [value]]
    are_files = all(text.lower().endswith(KNOWN_SUFFIXES) for text in texts)
    return ("\n" if are_files else ",").join(texts)


def _names(name: str, value: object) -> list[str]:
    items = split_names(value) if isinstance(value, str) else _items(value)
    if not items or not all(isinstance(item, str) and item for item in items):
        raise ValueError(f"{name} must be a list of names, got {_shown(value)}.")
    return [str(item) for item in items]


def _shape(name: str, value: object) -> Shape:
    lengths = _items(value)
    if not lengths or not all(arguments.is_integer(n) and n > 0 for n in lengths):
        raise ValueError(f"{name} must be sizes such as (17, 5), got {_shown(value)}.")
    return tuple(map(int, lengths))


def _axis(name: str, value: object) -> str:
    """The command counts from 1."""
    if arguments.is_integer(value) and value >= -1:
        return "last" if value == -1 else str(value + 1)
    if not isinstance(value, str) or value not in _AXES:
        raise ValueError(
            f"{name} must be 'first', 'middle', 'last' or a number from 0, got "
            f"{_shown(value)}."
        )
    return value


def _labels(name: str, value: object) -> list[str | list[str]]:
    if not isinstance(value, list | tuple):
        raise ValueError(
            f"{name} must be a list with an item for each axis of X: its names, a "
            f"variable or file that has them, or None. Got {_shown(value)}."
        )
    labels: list[str | list[str]] = []
    for item in value:
        if item is None or isinstance(item, str | os.PathLike):
            labels.append(_text(name, item or "-"))
        else:
            labels.append([label_text(label) for label in _items(item)])
    return labels


def _conditions(name: str, value: object) -> list[Condition]:
    if isinstance(value, Mapping):
        conditions = [
            Condition(_text(name, key), "=", [label_text(v) for v in _items(values)])
            for key, values in value.items()
        ]
        if empty := [own.name for own in conditions if not any(own.values)]:
            raise ValueError(f"{name} gives no value for {empty[0]!r}.")
        return conditions
    texts = _items(value)
    if not all(isinstance(text, str) for text in texts):
        raise ValueError(
            f"{name} must be a dict such as {{'event': ['left', 'right']}}, a "
            f"condition such as 'rt > 0.2', or a list of those, got {_shown(value)}."
        )
    try:
        return [parse_condition(text) for text in texts]
    except ValueError as error:
        raise ValueError(f"{name} {error}. Give several as a list.") from None


def _span(name: str, value: object) -> tuple[float, float]:
    ends = _items(value)
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        start = -math.inf if ends[0] is None else float(ends[0])
        stop = math.inf if ends[1] is None else float(ends[1])
        if start <= stop:
            return start, stop
    raise ValueError(
        f"{name} must be (start, stop), in rising order, got {_shown(value)}."
    )


def _scale(name: str, value: object) -> float:
    if not 1e-30 <= (scale := arguments.non_negative(name, value)) <= 1e30:
        raise ValueError(f"{name} must be from 1e-30 to 1e30, got {value!r}.")
    return scale
