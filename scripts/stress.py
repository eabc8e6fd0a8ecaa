"""Fit random small problems of every shape and scale: no crash, hang or silent NaN.

    python scripts/stress.py [--problems 2000] [--seed 0]

A problem passes if its fit and predictions are finite, or if it is refused with a
ValueError. The refusals are counted by message, so that one can read them.
"""

import argparse
import faulthandler
import re
import sys
import traceback
import warnings
from collections import Counter
from typing import Any

import numpy as np

from mmtr import MMTR, MMTRCV, MMTRIC

HANG_SECONDS = 120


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


def make_problem(rng: np.random.Generator) -> dict[str, Any]:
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

    return {
        "X": in_units(X),
        "y": in_units(y),
        "groups": groups,
        "Z": None if Z is X else in_units(Z),
        "covariates": in_units(rng.standard_normal((N, 2)))
        if rng.random() < 0.2
        else None,
    }


def make_model(rng: np.random.Generator, X: np.ndarray) -> Any:
    max_rank = [None, None, 0, 1, 3][rng.integers(5)]
    if rng.random() < 1 / 3:
        return MMTRCV(cv=int(rng.integers(2, 4)), max_rank=max_rank)
    flags = ("fit_intercept", "accelerate", "random_intercept", "reml")
    options = dict(
        zip(flags, (rng.random(4) < [0.8, 0.8, 0.3, 0.2]).tolist(), strict=True)
    )
    structured = X.ndim == 3 and rng.random() < 0.3
    penalty = str(rng.choice(["rows", "columns", "nuclear"])) if structured else "lasso"
    options |= {"max_rank": max_rank, "penalty": penalty, "max_iter": 40}
    if rng.random() < 0.5:
        return MMTRIC(3, 2, warm_path=bool(rng.random() < 0.8), **options)
    return MMTR(*rng.choice([0, 1e-4, 0.02, 1], 2), **options)


def attempt(seed: int, number: int) -> str:
    """What became of one problem. Anything but a fit or a refusal is raised."""
    rng = np.random.default_rng([seed, number])
    problem = make_problem(rng)
    model = make_model(rng, problem["X"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            model.fit(**problem)
        except ValueError as error:
            return "refused: " + re.sub(r"\d+", "#", str(error))[:80]
        del problem["y"]
        results = [*model.predict(**problem, return_std=True), model.coef_, model.tau2_]
        results += [
            model.log_likelihood_,
            model.random_effects_,
            model.history_,
            model.coef_std_,
        ]
        model.summary()
    if np.isnan(model.ebic_) or not all(np.isfinite(value).all() for value in results):
        raise FloatingPointError(f"{model} gave a result that is not finite")
    return "fitted"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    outcomes: Counter[str] = Counter()
    for number in range(options.problems):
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
