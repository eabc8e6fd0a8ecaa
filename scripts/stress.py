"""Fit random small problems of every shape and scale: no crash, hang or silent NaN.

    python scripts/stress.py [--problems 2000] [--seed 0] [--first 0]

A problem passes if its fit and predictions are finite, or if it is refused with a
ValueError of mmtr's own. The refusals are counted by message, to be read.
"""

import argparse
import faulthandler
import re
import sys
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.special import expit

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC, GeneralizedMMTR, MMTRClassifierCV
from mmtr._estimators.base import MixedModel

# The arguments of `fit`.
Problem: TypeAlias = dict[str, np.ndarray]

HANG_SECONDS = 120
LARGEST_LOG_MEAN = 20
PENALTIES = [0, 1e-4, 0.02, 1]
KINDS = [
    (MMTR, "gaussian"),
    (MMTRIC, "gaussian"),
    (MMTRCV, "gaussian"),
    (MMTRCV, "poisson"),
    (MMTRCV, "negative_binomial"),
    (MMTRCV, "binomial"),
    (MMTRClassifierCV, "binomial"),
    (MMTRClassifierCV, "multinomial"),
    (GeneralizedMMTR, "gaussian"),
    (GeneralizedMMTR, "binomial"),
    (GeneralizedMMTR, "poisson"),
    (GeneralizedMMTR, "negative_binomial"),
]


def make_array(rng: np.random.Generator, n_rows: int) -> np.ndarray:
    d = rng.choice([1, 2, 2, 2, 3, 4])
    array = rng.standard_normal((n_rows, *rng.integers(1, [9, 6, 4, 3][d - 1], d)))
    flat = array.reshape(n_rows, -1)
    match rng.integers(10):
        case 0:
            flat[:, 0] = rng.choice([0, 0.1])
        case 1:
            flat[:, 0] = flat[:, -1]
        case 2:
            flat += 100 * flat[:, :1]
        case 3:
            flat[:] = flat > 1
        case 4:
            flat *= 10 ** rng.uniform(-3, 3, flat.shape[1])
        case 5:
            flat[:] = rng.standard_cauchy(flat.shape)
    return array


def make_response(
    rng: np.random.Generator, eta: np.ndarray, family: str, trials: np.ndarray
) -> np.ndarray:
    """y (N,) of any strength and level, for a linear predictor (N,) of any size."""
    eta = (eta - eta.mean()) / (eta.std() or 1) * rng.choice([0, 1, 1, 3, 30])
    if family == "multinomial":
        logits = np.outer(eta, rng.standard_normal(rng.integers(3, 7)))
        return (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    if family == "binomial":
        return rng.binomial(trials, expit(eta + rng.choice([0, 0, -3]))) / trials
    mean = np.exp(np.minimum(eta + rng.choice([-2, 1, 1, 12]), LARGEST_LOG_MEAN))
    shape = rng.choice([2, 1e12])
    return rng.poisson(mean * rng.gamma(shape, 1 / shape, len(eta)))


def make_extra_groups(rng: np.random.Generator, groups: np.ndarray) -> np.ndarray:
    """One or two factors (N, F), each crossed or nested."""
    labels = rng.integers(rng.integers(1, 7), size=(len(groups), rng.integers(1, 3)))
    return labels + 10 * groups[:, None] * (rng.random(labels.shape[1]) < 0.4)


def make_problem(rng: np.random.Generator, kind: type, family: str) -> Problem:
    sizes = rng.integers(1, rng.choice([2, 4, 9, 30]), rng.integers(1, 16))
    groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    N = len(groups)
    X = make_array(rng, N)
    Z = make_array(rng, N) if rng.random() < 0.4 else X
    x = X.reshape(N, -1)
    z = Z.reshape(N, -1)
    y = x @ (rng.standard_normal(x.shape[1]) * (rng.random(x.shape[1]) < 0.5))
    y += rng.choice([0, 1, 100]) * rng.standard_normal(len(sizes))[groups]
    y += rng.choice([0, 1, 30]) * z[:, 0] * rng.standard_normal(len(sizes))[groups]
    y += rng.choice([0, 1e-4, 1, 1, 1]) * rng.standard_normal(N)

    def in_units(array: np.ndarray) -> np.ndarray:
        shift = rng.choice([0, 0, 0, 3, 1e6])
        return (array + shift) * rng.choice([1, 1, 1, 1e-8, 1e8])

    problem = {"X": in_units(X), "groups": groups}
    weights = np.ones(N, dtype=int)
    if rng.random() < 0.25:
        weights = rng.integers(0, rng.choice([3, 50]), N)
        is_whole = family == "binomial"
        problem["weights"] = weights * (1 if is_whole else 10 ** rng.uniform(-3, 3))
    trials = np.ones(N, dtype=int) if kind is MMTRClassifierCV else weights.clip(1)
    is_normal = family == "gaussian"
    problem["y"] = in_units(y) if is_normal else make_response(rng, y, family, trials)
    if Z is not X:
        problem["Z"] = in_units(Z)
    if rng.random() < 0.2:
        problem["covariates"] = in_units(rng.standard_normal((N, 2)))
    if rng.random() < 0.2 and family != "multinomial":
        problem["offset"] = rng.choice([0, 20]) + rng.standard_normal(N)
    if rng.random() < 0.3 and kind not in (MMTR, MMTRIC):
        problem["extra_groups"] = make_extra_groups(rng, groups)
    if rng.random() < 0.15:
        problem["X"][:, rng.random(X.shape[1:]) < 0.3] = np.nan
    if rng.random() < 0.15:
        problem["X"] = problem["X"].astype(np.float32)
    if rng.random() < 0.1:
        rows = rng.integers(N, size=2 * N)
        problem = {name: array[rows] for name, array in problem.items()}
    if rng.random() < 0.1:
        labels = problem.get("extra_groups", problem["groups"][:, None])[:, -1]
        _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
        problem["y"] = problem["y"][firsts[codes]]
    return problem


def make_model(
    rng: np.random.Generator, kind: type, family: str, X: np.ndarray
) -> MixedModel:
    options: dict[str, object] = {"max_rank": [None, None, 0, 1, 3][rng.integers(5)]}
    if kind in (MMTRCV, GeneralizedMMTR):
        options["family"] = family
    if kind in (MMTRCV, MMTRClassifierCV):
        return kind(
            mean=str(rng.choice(["auto", "sparse", "dense"])),
            isotropic=["auto", True, False][rng.integers(3)],
            cv=int(rng.integers(2, 4)),
            tune_for=str(rng.choice(["known", "known", "new"])),
            robust=bool(rng.random() < 0.4),
            nonlinear=bool(rng.random() < 0.4),
            **options,
        )
    options |= {
        "fit_intercept": bool(rng.random() < 0.8),
        "random_intercept": bool(rng.random() < 0.3),
        "reml": bool(rng.random() < 0.2),
        "max_iter": 40,
    }
    lambda_b = rng.choice(PENALTIES)
    on_factors = rng.choice(PENALTIES)
    if X.ndim == 3 and rng.random() < 0.3:
        options["penalty"] = str(rng.choice(["rows", "columns", "nuclear"]))
    if kind is GeneralizedMMTR:
        return kind(lambda_b=lambda_b, rho=on_factors, **options)
    options["accelerate"] = bool(rng.random() < 0.8)
    if kind is MMTRIC:
        return kind(3, 2, warm_path=bool(rng.random() < 0.8), **options)
    return kind(lambda_b, on_factors, **options)


def attempt(seed: int, number: int) -> str:
    """What became of one problem. Anything but a fit or a refusal is raised."""
    rng = np.random.default_rng([seed, number])
    kind, family = KINDS[number % len(KINDS)]
    problem = make_problem(rng, kind, family)
    model = make_model(rng, kind, family, problem["X"])
    if kind in (MMTRCV, MMTRClassifierCV) and rng.random() < 0.3:
        problem["time"] = rng.integers(rng.choice([3, 1000]), size=len(problem["y"]))
    if rng.random() < 0.1:
        model.set_params(missing="impute")
        problem["X"][rng.random(problem["X"].shape) < 0.05] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            model.fit(**problem)
        except ValueError as error:
            if not is_deliberate(error):
                raise
            return "refused: " + re.sub(r"\d+", "#", str(error))[:80]
        names = problem.keys() - {"y", "weights", "time"}
        rows = {name: problem[name] for name in names}
        if kind is MMTRClassifierCV:
            results = [model.predict_proba(**rows)]
        else:
            results = [*model.predict(**rows, return_std=True)]
        results += [model.coef_, model.coef_std_, model.tau2_, model.random_effects_]
        results += [model.log_likelihood_, model.history_, model.fitted_values_]
        results.append(model.local_coef(problem["X"]))
        model.summary()
    if np.isnan(model.ebic_) or not all(np.isfinite(value).all() for value in results):
        raise FloatingPointError(f"{model} gave a result that is not finite")
    return "fitted"


def is_deliberate(error: ValueError) -> bool:
    """Whether mmtr raised it by name, rather than NumPy or SciPy in passing."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(frame.filename).is_relative_to(Path(mmtr.__file__).parent)
    return is_ours and (frame.line or "").startswith("raise ")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the first one's number")
    options = parser.parse_args()
    outcomes: Counter[str] = Counter()
    for number in range(options.first, options.first + options.problems):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            outcomes[attempt(options.seed, number)] += 1
        except Exception:
            print(f"Problem {number}:\n{traceback.format_exc(limit=-2)}")
            outcomes["FAILED"] += 1
    faulthandler.cancel_dump_traceback_later()
    for outcome, count in outcomes.most_common():
        print(f"{count:6} {outcome}")
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
