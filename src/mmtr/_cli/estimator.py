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
from mmtr._utils.typing import Array

# The arguments of `fit` that have N rows: arrays, and data frames for their names.
Arrays: TypeAlias = dict[str, Any]


def check_options(options: argparse.Namespace) -> None:
    """Refuse those that do not go together, before any data is read."""
    if options.successes and options.family not in ("gaussian", "binomial"):
        raise ValueError(f"--successes is for --family binomial, not {options.family}.")
    if options.successes and options.weights is None:
        raise ValueError("--successes needs the numbers of trials, as --weights.")
    if options.family == "multinomial" and not _is_tuned(options):
        raise ValueError("--family multinomial is always tuned; give no penalties.")
    _check_penalties(options)
    if _is_tuned(options):
        return
    if options.mean or options.isotropic:
        raise ValueError(
            "--mean and --isotropic are for a tuned fit; give no penalties."
        )
    if options.time or options.tune_for or options.robust or options.nonlinear:
        raise ValueError(
            "--time, --tune-for, --robust and --nonlinear are for a tuned fit; give no "
            "penalties."
        )


def choose(options: argparse.Namespace, *, has_classes: bool) -> MixedModel:
    family = _family(options)
    common = {
        "max_rank": options.max_rank,
        "missing": options.missing or "error",
        "n_jobs": options.jobs,
        "random_state": options.seed,
        "verbose": not options.quiet and sys.stderr.isatty(),
    }
    if _is_tuned(options):
        common["mean"] = options.mean or "auto"
        common["isotropic"] = {"yes": True, "no": False}.get(options.isotropic, "auto")
        common["tune_for"] = options.tune_for or "known"
        common["robust"] = options.robust
        common["nonlinear"] = options.nonlinear
        return tuned(family, has_classes=has_classes).set_params(**common)
    if options.rho is not None:
        penalty = {"penalty": options.penalty} if options.penalty else {}
        return mmtr.GeneralizedMMTR(
            family=family,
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


def tuned(family: str, *, has_classes: bool) -> MixedModel:
    return mmtr.MMTRClassifierCV() if has_classes else mmtr.MMTRCV(family=family)


def _family(options: argparse.Namespace) -> str:
    return "binomial" if options.successes else options.family


def _is_tuned(options: argparse.Namespace) -> bool:
    return options.lambda_b is None and options.penalty is None


def _check_penalties(options: argparse.Namespace) -> None:
    is_normal = _family(options) == "gaussian"
    is_general = not is_normal or options.extra_groups or options.rho is not None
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
    """The prediction (N,): of two classes, the second's probability; of K, (N, K)."""
    arrays = without(arrays, "y", "weights", "time")
    if not hasattr(model, "predict_proba"):
        return model.predict(**arrays)
    probabilities = model.predict_proba(**arrays)
    return probabilities[:, 1] if probabilities.shape[1] == 2 else probabilities


def _response(study: Study, model: MixedModel) -> np.ndarray:
    y = np.asarray(study.y)
    if not hasattr(model, "predict_proba"):
        return as_numbers(y) if study.recipe.classes else y
    return y if y.dtype.kind == "U" else y.astype(int)


def as_numbers(y: np.ndarray) -> Array:
    """The place (N,) of each row's class among the sorted classes."""
    return np.unique(y, return_inverse=True)[1].astype(float)
