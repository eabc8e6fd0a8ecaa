"""``mmtr summary``, and the summary that ``mmtr fit`` prints."""

import argparse

from mmtr._estimators.base import MixedModel
from mmtr._io.recipe import Recipe
from mmtr._io.study.axis_labels import numbered
from mmtr._results import summary

from . import stored


def run(options: argparse.Namespace) -> None:
    print(summarize(*stored.load(options.model)))


def summarize(model: MixedModel, recipe: Recipe) -> str:
    """The model's summary, in which the command counts from 1 as R and MATLAB do."""
    fit = stored.named_fit(model, recipe)
    lines: list[str] = [summary.summarize(fit)]
    if any(names and names == numbered(len(names)) for names in fit.schema.x.labels):
        lines.append("Along an axis of B that has no names, entries count from 1.")
    if len(recipe.x.names) > 1 and recipe.x.shape == recipe.x.stored_shape:
        for entry in summary.listed_entries(fit):
            name = summary.entry_name(fit, entry)
            column = recipe.x.names[entry % len(recipe.x.names)]
            if not name.endswith((f"[{column}]", f", {column}]")):
                lines.append(f"{name} is the column {column!r}.")
    return "\n".join(lines)
