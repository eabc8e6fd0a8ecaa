"""Measure what a few rows of a new subject gain: python calibration.py DATA.npz.

The file holds X, y and groups. Each fold of subjects is left out of a fit, and then
calibrated on more and more rows. Which rows come first matters a lot when they are
few, so this is repeated for several random orders.
"""

import argparse

import numpy as np
from sklearn.model_selection import GroupKFold

import mmtr

SIZES = (0, 1, 2, 5, 10, 20)


def shuffled_places(groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each row's place in a random order of its subject's rows."""
    places = np.empty(len(groups), dtype=int)
    for label in np.unique(groups):
        places[groups == label] = rng.permutation(np.count_nonzero(groups == label))
    return places


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--orders", type=int, default=20)
    options = parser.parse_args()
    with np.load(options.data) as file:
        X = file["X"]
        y = file["y"]
        groups = file["groups"]
    if np.unique(groups, return_counts=True)[1].min() <= max(SIZES):
        parser.error(f"every subject needs more than {max(SIZES)} rows")

    rng = np.random.default_rng(0)
    errors = {size: [] for size in SIZES}
    stds = {size: [] for size in SIZES}
    for train, test in GroupKFold(options.folds).split(X, y, groups):
        population = mmtr.MMTRCV().fit(X[train], y[train], groups[train])
        for _ in range(options.orders):
            places = shuffled_places(groups[test], rng)
            scored = test[places >= max(SIZES)]
            for size in SIZES:
                model = population
                seen = test[places < size]
                if size:
                    model = population.calibrate(X[seen], y[seen], groups[seen])
                mean, std = model.predict(X[scored], groups[scored], return_std=True)
                errors[size].extend(y[scored] - mean)
                stds[size].extend(std)

    print("Rows seen | R² | RMSE | Covered by 95% intervals")
    for size in SIZES:
        mse = np.mean(np.square(errors[size]))
        covered = np.mean(np.abs(errors[size]) <= 1.96 * np.array(stds[size]))
        print(f"{size} | {1 - mse / y.var():.3f} | {np.sqrt(mse):.3g} | {covered:.1%}")


if __name__ == "__main__":
    main()
