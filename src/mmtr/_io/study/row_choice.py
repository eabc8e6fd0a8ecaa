"""Choosing rows with --where."""

import operator
from collections.abc import Sequence

import numpy as np

from mmtr._inputs.label_text import respelled
from mmtr._inputs.spelling import fold
from mmtr._utils.typing import Mask

from ..messages import listing, warn
from ..options import Condition
from ..tables.data_file import DataFile
from ..tables.numbers import parse_number
from .fields import Field, check_lengths, join
from .path_columns import WithPathColumns, bare_label

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def chosen_rows(files: Sequence[DataFile], conditions: Sequence[Condition]) -> Field:
    """Whether each row (N,) meets all of them. A missing value meets none."""
    fields = [_meeting(files, condition) for condition in conditions]
    check_lengths(fields)
    chosen = np.logical_and.reduce([field.values for field in fields])
    if not chosen.any():
        raise ValueError("No row meets all the conditions of --where at once.")
    return Field(chosen, fields[0].pieces)


def _meeting(files: Sequence[DataFile], condition: Condition) -> Field:
    is_order = condition.operator in _ORDERS
    field = _column(files, condition.name, needs_numbers=is_order)
    is_given = ~field.missing()
    if is_order:
        text = ",".join(condition.values)
        limit = _number(condition, text)
        values = np.where(_equal(field, condition, text), limit, field.values)
        meets = _ORDERS[condition.operator](values, limit)
    else:
        meets = _among(field, condition) == (condition.operator == "=")
    if not (meets & is_given).any():
        raise ValueError(
            f"No row has {condition.name} {condition.operator} "
            f"{', '.join(condition.values)}, as --where asks. {_found(field)}"
        )
    return Field(meets & is_given, field.pieces)


def _column(files: Sequence[DataFile], wanted: str, *, needs_numbers: bool) -> Field:
    """Numbers, if all are; else labels, which may be such as 1 and catch."""
    pairs = [(file, file.need(wanted, "--where")) for file in files]
    if needs_numbers or not any(file.is_text(name) for file, name in pairs):
        try:
            return join([Field.of(f, [name], f.numbers(name)) for f, name in pairs])
        except ValueError:
            if needs_numbers:
                raise
    return join(
        [
            Field.of(file, [name], respelled(file.categories(name)))
            for file, name in pairs
        ]
    )


def _among(field: Field, condition: Condition) -> Mask:
    masks = {value: _equal(field, condition, value) for value in condition.values}
    among = np.logical_or.reduce(list(masks.values()))
    absent = [value for value, mask in masks.items() if not mask.any()]
    if absent and (among.any() or condition.operator == "!="):
        warn(
            f"No row has {listing(absent)}, which --where names for "
            f"{condition.name!r}. {_found(field)}"
        )
    return among


def _equal(field: Field, condition: Condition, value: str) -> Mask:
    """As in MNE, the event face/left is also a face. Case counts only if it must."""
    values = field.values
    if values.dtype != object:
        number = _number(condition, value)
        # Single precision may have stored it.
        with np.errstate(over="ignore"):
            single = float(np.float32(number)) if number % 1 else number
        return (values == number) | (values == single)
    file = field.pieces[0].file
    name = field.pieces[0].names[0]
    labels = set(values)
    if isinstance(file, WithPathColumns) and file.is_from_path(name):
        wanted = bare_label(name, value)
        found = {label for label in labels if bare_label(name, label) == wanted}
    else:
        found = labels & {value} or {own for own in labels if fold(own) == fold(value)}
    if fold(name) in ("event", "condition"):
        tags = set(value.split("/"))
        found |= {label for label in labels if tags <= set(label.split("/"))}
    return np.array([label in found for label in values])


def _number(condition: Condition, text: str) -> float:
    number = parse_number(text, ".")
    if number is None or np.isnan(number):
        raise ValueError(
            f"--where compares {condition.name!r} with {text!r}, which is not a number."
        )
    return number


def _found(field: Field) -> str:
    values = field.values[~field.missing()]
    if not len(values):
        return "It is missing in every row."
    if values.dtype == object:
        return f"It has {listing(sorted(set(values)))}."
    return f"It runs from {values.min():g} to {values.max():g}."
