"""From options to an estimator, and from a study to the arguments of its methods."""

import argparse
import sys
import warnings
from typing import Any, TypeAlias

import numpy as np

import mmtr
from mmtr._estimators.base import MixedModel
from mmtr._io.messages import warn
from mmtr._io.study import axis_labels
from mmtr._io.study.assembly import Study
from mmtr._model.families import FAMILIES, Family
from mmtr._utils.typing import Array

# The arguments of `fit` that have N rows: arrays, and data frames for their names.
Arrays: TypeAlias = dict[str, Any]


def choose(options: argparse.Namespace) -> MixedModel:
    family = FAMILIES[options.family]
    _check_penalties(options, family)
    is_tuned = options.lambda_b is None and options.penalty is None
    common = {
        "max_rank": options.max_rank,
        "missing": options.missing or "error",
        "n_jobs": options.jobs,
        "random_state": options.seed,
        "verbose": not options.quiet and sys.stderr.isatty(),
    }
    if is_tuned:
        common["mean"] = options.mean or "auto"
        common["isotropic"] = {"yes": True, "no": False}.get(options.isotropic, "auto")
        common["tune_for"] = options.tune_for or "known"
        common["robust"] = options.robust
        common["nonlinear"] = options.nonlinear
        return tuned(family).set_params(**common)
    if options.mean or options.isotropic:
        raise ValueError(
            "--mean and --isotropic are for a tuned fit; give no penalties."
        )
    if options.time or options.tune_for or options.robust or options.nonlinear:
        raise ValueError(
            "--time, --tune-for, --robust and --nonlinear are for a tuned fit; give no "
            "penalties."
        )
    if options.rho is not None:
        penalty = {"penalty": options.penalty} if options.penalty else {}
        return mmtr.GeneralizedMMTR(
            family=family.name,
            lambda_b=options.lambda_b,
            rho=options.rho,
            max_rank=options.max_rank,
            random_intercept=options.random_intercept,
            missing=common["missing"],
            **penalty,
        )
    common["penalty"] = options.penalty or "lasso"
    common["random_intercept"] = options.random_intercept
    if options.lambda_b is None:
        return mmtr.MMTRIC(**common)
    return mmtr.MMTR(lambda_b=options.lambda_b, lambda_l=options.lambda_l, **common)


def tuned(family: Family) -> MixedModel:
    if family.is_proportion:
        return mmtr.MMTRClassifierCV()
    return mmtr.MMTRCV(family=family.name)


def _check_penalties(options: argparse.Namespace, family: Family) -> None:
    is_general = not family.is_normal or options.extra_groups or options.rho is not None
    if is_general and options.lambda_l is not None:
        raise ValueError(
            "--lambda-l is for the paper's model, which has no --family, "
            "--extra-groups or --rho. Give --lambda-b with --rho, or no penalties."
        )
    if is_general and options.penalty and None in (options.lambda_b, options.rho):
        raise ValueError(
            "With --family, --extra-groups or --rho, --penalty is not tuned. Give both "
            "--lambda-b and --rho, or no penalties."
        )
    second = options.rho if is_general else options.lambda_l
    if (options.lambda_b is None) != (second is None):
        raise ValueError(
            f"Give both --lambda-b and {'--rho' if is_general else '--lambda-l'}, or "
            "neither to have them tuned."
        )


def arrays_to_fit(study: Study, model: MixedModel) -> Arrays:
    recipe = study.recipe
    if study.groups is not None:
        labels = set(study.groups.tolist())
        if len(labels) == 1:
            raise ValueError(
                f"{recipe.groups!r} holds one group only, and random effects need "
                "several; check --groups, or give --no-groups."
            )
        if "NA" in labels:
            warn(
                "NA is taken as the label of a group. If it means missing, make it "
                "empty."
            )
    arrays: Arrays = {
        "X": study.X,
        "y": _response(study, model),
        "groups": study.groups,
        "Z": study.Z,
        "covariates": study.covariates,
        "extra_groups": study.extra_groups,
        "weights": study.weights,
        "offset": study.offset,
        "time": study.time,
    }
    return {name: part for name, part in arrays.items() if part is not None}


def fit(model: MixedModel, arrays: Arrays, study: Study) -> MixedModel:
    with warnings.catch_warnings():
        # That is for a caller who may have forgotten them; here it took --no-groups.
        warnings.filterwarnings("ignore", "groups is None")
        # The reader has said so, under the column's name.
        warnings.filterwarnings("ignore", ".* has labels that differ only in case")
        return model.fit(**arrays, axis_labels=axis_labels.for_model(study.recipe))


def without(arrays: Arrays, *names: str) -> Arrays:
    return {name: part for name, part in arrays.items() if name not in names}


def mean_of_y(model: MixedModel, arrays: Arrays) -> Array:
    """The prediction, (N,); for two classes, the probability of the second."""
    arrays = without(arrays, "y", "weights", "time")
    if hasattr(model, "predict_proba"):
        return model.predict_proba(**arrays)[:, 1]
    return model.predict(**arrays)


def _response(study: Study, model: MixedModel) -> np.ndarray:
    y = np.asarray(study.y)
    classes = study.recipe.classes
    if not hasattr(model, "predict_proba"):
        return as_numbers(y, classes)
    if not classes:
        raise ValueError(
            f"{study.recipe.y!r} holds proportions, not two classes. Fit those at "
            "given penalties, with --lambda-b and --rho, and --weights for the trials."
        )
    return y if y.dtype.kind == "U" else y.astype(int)


def as_numbers(y: np.ndarray, classes: list[str]) -> Array:
    """With `classes`, 1 for the second and 0 for the first. Shape (N,)."""
    if not classes:
        return y
    positive = classes[1] if y.dtype.kind == "U" else float(classes[1])
    return (y == positive).astype(float)
