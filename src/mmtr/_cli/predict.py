"""``mmtr predict``."""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

from mmtr._estimators.base import MixedModel, fitted
from mmtr._inputs.label_text import match_labels
from mmtr._io.export.safe_csv import csv_text, write_csv
from mmtr._io.messages import count, listing, warn
from mmtr._io.study.assembly import Study, read_study
from mmtr._io.study.notes import describe
from mmtr._utils.typing import Array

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
    if recipe.weights and study.weights is None:
        say(f"There is no {recipe.weights!r}, so std is that of a row of weight 1.")
    prediction, std = _predict(model, study, places)
    columns: dict[str, Sequence[str | float]] = {
        "observation": (study.rows + 1).tolist(),
        "group": labels,
        "known_group": [int(place >= 0) for place in places],
        "prediction": prediction.tolist(),
        "std": std.tolist(),
    }
    if recipe.classes:
        say(f"The prediction is the probability of {recipe.classes[1]!r}.")
        columns["class"] = [recipe.classes[int(p > 1 / 2)] for p in prediction]
    if options.out is None:
        print(csv_text(columns), end="")
        return
    write_csv(options.out, columns)
    say(f"Wrote {count(len(labels), 'prediction')} to {options.out}.")


def _predict(model: MixedModel, study: Study, places: list[int]) -> tuple[Array, Array]:
    """The mean of y and the standard deviation about it, each (N,)."""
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
    with warnings.catch_warnings():
        # The reader has already put named columns in the model's order.
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        if not hasattr(model, "predict_proba"):
            return model.predict(**arrays, weights=study.weights, return_std=True)
        probability = mean_of_y(model, arrays)
    return probability, np.sqrt(probability * (1 - probability))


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
