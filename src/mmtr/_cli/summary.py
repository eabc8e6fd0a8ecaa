"""``mmtr summary``, and the summary that ``mmtr fit`` prints."""

import argparse
import itertools
import re

from mmtr._io.axis_labels import for_model, numbered
from mmtr._io.layout import Recipe

from . import stored
from .estimator import Model

# A row of the summary's table: an entry of B, and the spaces up to its estimate.
_ENTRY = re.compile(r"^B\[(.*)\] +", re.MULTILINE)


def run(options: argparse.Namespace) -> None:
    print(summarize(*stored.load(options.model)))


def summarize(model: Model, recipe: Recipe) -> str:
    """The model's summary, in which the command counts from 1 as R and MATLAB do."""
    text = _ENTRY.sub(lambda row: _from_one(row, model), str(model.summary()))
    labels = for_model(recipe)
    notes = []
    if any(names == numbered(len(names)) for names in labels):
        notes.append("Along an axis of B that has no names, entries count from 1.")
    if len(recipe.x.names) > 1 and recipe.x.shape == recipe.x.stored_shape:
        entries = map(", ".join, itertools.product(*labels))
        columns = dict(zip(entries, recipe.x.names, strict=False))
        notes += [
            f"B[{entry}] is the column {columns[entry]!r}."
            for entry in _ENTRY.findall(text)
            if columns.get(entry, entry) != entry
        ]
    return "\n".join([text, *notes])


def _from_one(row: re.Match[str], model: Model) -> str:
    """A model from Python or from release 0.1 may have axes that count from 0."""
    places = row[1].split(", ")
    if len(places) != len(model.axis_labels_):
        return row[0]
    names = [
        str(int(place) + 1) if labels is None and place.isdecimal() else place
        for place, labels in zip(places, model.axis_labels_, strict=True)
    ]
    return f"B[{', '.join(names)}] ".ljust(len(row[0]))
