"""``mmtr predict``."""

import argparse
import warnings

import numpy as np

from mmtr._estimators.base import MixedModel, fitted
from mmtr._inputs.label_text import match_labels
from mmtr._io.export.safe_csv import Columns, csv_text, write_csv
from mmtr._io.messages import count, listing, warn
from mmtr._io.study.assembly import Study, read_study
from mmtr._io.study.notes import describe

from . import arguments, stored
from .console import check_outputs, say
from .estimator import Arrays, mean_of_y


def run(options: argparse.Namespace) -> None:
    outputs = [options.out] if options.out else []
    check_outputs(outputs, [options.model, *options.data])
    model, recipe = stored.load(options.model)
    study = read_study(options.data, arguments.read_options(options), recipe)
    check_outputs(outputs, study.paths)
    for note in describe(study):
        say(note)
    labels = [""] * len(study.X) if study.groups is None else study.groups.tolist()
    places = match_labels(labels, list(fitted(model).labels))
    if recipe.groups is not None:
        _warn_of_unseen(study, labels, places)
    if recipe.weights and study.weights is None and len(recipe.classes) <= 2:
        say(f"There is no {recipe.weights!r}, so std is that of a row of weight 1.")
    columns: Columns = {
        "observation": (study.rows + 1).tolist(),
        "group": labels,
        "known_group": [int(place >= 0) for place in places],
    }
    with warnings.catch_warnings():
        # The reader has already put named columns in the model's order.
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        columns |= _predictions(model, _arrays(model, study, places), study)
    if options.out is None:
        print(csv_text(columns), end="")
        return
    write_csv(options.out, columns)
    say(f"Wrote {count(len(labels), 'prediction')} to {options.out}.")


def _predictions(model: MixedModel, arrays: Arrays, study: Study) -> Columns:
    """The mean of y and the standard deviation about it; or each class's chance."""
    classes = study.recipe.classes
    if len(classes) > 2:
        table = mean_of_y(model, arrays)
        pairs = zip(classes, table.T.tolist(), strict=True)
        chosen: Columns = {"class": [classes[k] for k in table.argmax(axis=1)]}
        return chosen | {f"p_{name}": column for name, column in pairs}
    if hasattr(model, "predict_proba"):
        mean = mean_of_y(model, arrays)
        std = np.sqrt(mean * (1 - mean))
    else:
        weights = study.weights
        if weights is not None:
            weights = np.where(weights == 0, 1, weights)
        mean, std = model.predict(**arrays, weights=weights, return_std=True)
    columns: Columns = {"prediction": mean.tolist(), "std": std.tolist()}
    if classes:
        say(f"The prediction is the probability of {classes[1]!r}.")
        columns["class"] = [classes[int(p > 1 / 2)] for p in mean]
    return columns


def _arrays(model: MixedModel, study: Study, places: list[int]) -> Arrays:
    arrays: Arrays = {
        "X": study.X,
        "groups": _own_labels(places, fitted(model).labels),
        "Z": study.Z,
        "covariates": study.coded_covariates or None,
        "offset": study.offset,
    }
    if study.extra_labels is not None:
        factors = zip(
            study.extra_labels.T.tolist(), fitted(model).extra_labels, strict=True
        )
        arrays["extra_groups"] = np.column_stack(
            [
                _own_labels(match_labels(texts, list(known)), known)
                for texts, known in factors
            ]
        )
    return arrays


def _own_labels(places: list[int], known: np.ndarray) -> np.ndarray:
    """The model's labels may be of any type, and a new object equals none of them."""
    labels = [*known, object()]
    return np.fromiter((labels[place] for place in places), object, len(places))


def _warn_of_unseen(study: Study, labels: list[str], places: list[int]) -> None:
    unseen = [label for label, place in zip(labels, places, strict=True) if place < 0]
    if study.groups is None:
        cause = "No groups were found (see --groups)"
    elif unseen:
        cause = f"The model has not seen {listing(sorted(set(unseen)))}"
    else:
        return
    warn(
        f"{cause}, so the population prediction is given for "
        f"{count(len(unseen), 'row')}."
    )
