"""Measure how often 95% intervals cover, on the paper's simulations with m = 6."""

import argparse

import numpy as np
from sklearn.base import BaseEstimator

import mmtr

M = 6
CASES = {1: ((5, 5), 2), 2: ((10, 10), 3)}
SCENARIOS = [(1, 54), (1, 81), (2, 192), (2, 288)]


def predictive(case: int, n: int, seed: int) -> list[float]:
    """Coverage of new rows of the n fitted groups, and of as many unseen groups."""
    data = mmtr.datasets.make_mmtr(2 * n, 2 * M, *CASES[case], random_state=seed)
    known = data.groups < n
    train = known & (np.arange(len(data.y)) % (2 * M) < M)
    model = mmtr.MMTRCV().fit(data.X[train], data.y[train], data.groups[train])
    mean, std = model.predict(data.X, data.groups, return_std=True)
    covered = np.abs(data.y - mean) <= 1.96 * std
    return [covered[known & ~train].mean(), covered[~known].mean()]


def bootstrap(model: BaseEstimator, seed: int, n_resamples: int) -> list[float]:
    """Coverage, then selection frequency, of B's nonzero entries and of its zeros."""
    data = mmtr.datasets.make_mmtr(54, M, *CASES[1], random_state=seed)
    result = mmtr.bootstrap(model, data.X, data.y, data.groups, n_resamples=n_resamples)
    lower, upper = result.interval()
    covered = (lower <= data.coef) & (data.coef <= upper)
    nonzero = data.coef != 0
    return [
        share[entries].mean()
        for share in (covered, result.selection_frequency)
        for entries in (nonzero, ~nonzero)
    ]


def report(name: str, runs: list[list[float]]) -> None:
    """A table's row: percentages, with their standard errors over the runs."""
    means = 100 * np.mean(runs, axis=0)
    spreads = 100 * np.std(runs, axis=0, ddof=1)
    errors = spreads / np.sqrt(len(runs))
    cells = [f"{m:.1f} ± {e:.1f}" for m, e in zip(means, errors, strict=True)]
    print(name, len(runs), *cells, sep=" | ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("intervals", choices=["predictive", "bootstrap"])
    parser.add_argument("--reps", type=int, default=10, help="data sets, at least 2")
    parser.add_argument("--resamples", type=int, default=50)
    parser.add_argument("--quick", action="store_true", help="one row of the table")
    options = parser.parse_args()
    seeds = range(max(options.reps, 2))

    if options.intervals == "predictive":
        print("Scenario | Data sets | Known groups | Unseen groups")
        for case, n in SCENARIOS[:1] if options.quick else SCENARIOS:
            report(f"Case {case}, n = {n}", [predictive(case, n, s) for s in seeds])
    else:
        print(
            "Model | Data sets | Nonzeros covered | Zeros covered | Nonzeros selected "
            "| Zeros selected"
        )
        for model in [mmtr.MMTR()] if options.quick else [mmtr.MMTRCV(), mmtr.MMTR()]:
            report(repr(model), [bootstrap(model, s, options.resamples) for s in seeds])


if __name__ == "__main__":
    main()
