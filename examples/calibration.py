"""Measure what a few rows of a new subject gain: python calibration.py DATA.npz.

The file holds X, y and groups. Each fold of subjects is left out of a fit, and then
calibrated on more and more rows. The rows that are scored stay the same throughout.
"""

import argparse

import numpy as np
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold

import mmtr

SIZES = (0, 1, 2, 5, 10, 20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--folds", type=int, default=3)
    options = parser.parse_args()
    with np.load(options.data) as file:
        X, y, groups = file["X"], file["y"], file["groups"]

    rng = np.random.default_rng(0)
    turn = np.empty(len(y), dtype=int)  # the order in which a subject's rows are seen
    for label in np.unique(groups):
        turn[groups == label] = rng.permutation(np.count_nonzero(groups == label))
    scored = turn >= max(SIZES)
    if not scored.any():
        parser.error(f"no subject has more than {max(SIZES)} rows")

    means, stds = np.empty((2, len(SIZES), len(y)))
    for train, test in GroupKFold(options.folds).split(X, y, groups):
        population = mmtr.MMTRCV().fit(X[train], y[train], groups[train])
        for k, size in enumerate(SIZES):
            model, seen = population, test[turn[test] < size]
            if size:
                model = population.calibrate(X[seen], y[seen], groups[seen])
            means[k, test], stds[k, test] = model.predict(
                X[test], groups[test], return_std=True
            )

    print("Rows seen | R² | RMSE | Covered by 95% intervals")
    for size, mean, std in zip(SIZES, means[:, scored], stds[:, scored], strict=True):
        errors = y[scored] - mean
        print(
            f"{size} | {r2_score(y[scored], mean):.3f} | "
            f"{np.sqrt(np.mean(errors**2)):.3g} | "
            f"{np.mean(np.abs(errors) <= 1.96 * std):.1%}"
        )


if __name__ == "__main__":
    main()
