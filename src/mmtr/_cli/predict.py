"""``mmtr predict``."""

import argparse
import csv
import io
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from mmtr._io.dataset import Dataset, read_dataset
from mmtr._io.labels import match_labels
from mmtr._io.parsing import count, warn
from mmtr._io.source import listing
from mmtr._utils.files import write_text

from . import arguments, stored
from .console import check_outputs, say
from .notes import describe

_HEADER = ["observation", "group", "known_group", "prediction", "std"]


def run(options: argparse.Namespace) -> None:
    outputs = [options.out] if options.out else []
    check_outputs(outputs, [options.model, *options.data])
    model, recipe = stored.load(options.model)
    data = read_dataset(options.data, arguments.layout(options), recipe)
    check_outputs(outputs, data.paths)
    for note in describe(data):
        say(note)
    labels = [""] * len(data.X) if data.groups is None else data.groups.tolist()
    places = match_labels(labels, list(model.groups_))
    _warn_of_unseen(data, labels, places)
    prediction, std = _predict(model, data, places)
    text = _csv(
        zip(
            (data.rows + 1).tolist(),
            map(_as_text, labels),
            [int(place >= 0) for place in places],
            prediction.tolist(),
            std.tolist(),
            strict=True,
        )
    )
    if options.out is None:
        print(text, end="")
        return
    # Without a byte-order mark, Excel takes UTF-8 for a code page.
    write_text(options.out, text if text.isascii() else f"\ufeff{text}")
    say(f"Wrote {count(len(labels), 'prediction')} to {options.out}.")


def _predict(model: Any, data: Dataset, places: list[int]) -> Any:
    # The model's own labels may be of any type, and a new object equals none of them.
    known = [*model.groups_.tolist(), object()]
    groups = [known[place] for place in places]
    columns = list(data.covariates.values())
    covariates = np.column_stack(columns) if columns else None
    with warnings.catch_warnings():
        # The reader has already put named columns in the model's order.
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return model.predict(data.X, groups, data.Z, covariates, return_std=True)


def _warn_of_unseen(data: Dataset, labels: list[str], places: list[int]) -> None:
    unseen = [label for label, place in zip(labels, places, strict=True) if place < 0]
    if data.groups is None:
        cause = "No groups were found (see --groups)"
    elif unseen:
        cause = f"The model has not seen {listing(sorted(set(unseen)))}"
    else:
        return
    warn(
        f"{cause}, so the population prediction is given for "
        f"{count(len(unseen), 'row')}."
    )


def _as_text(label: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    if re.fullmatch(r"-[\d.]+", label):
        return label
    # Where the list separator is not a comma, a cell can also begin inside a label.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])", r"\1'", label)


def _csv(rows: Iterable[tuple[Any, ...]]) -> str:
    text = io.StringIO()
    text.write(",".join(_HEADER) + "\n")
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(rows)
    return text.getvalue()
