"""What missing="impute" gains over filling with means.

    python reproducibility/imputation.py

The real study is left out unless MMTR_DATA names the folder of pbc_bilirubin.npz.
"""

import os
import warnings
from pathlib import Path

import numpy as np

import mmtr

SEEDS = range(20)
LOST_CHANNEL = 3


def _ar_root(size: int, correlation: float) -> np.ndarray:
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.linalg.cholesky(correlation**lags)


def with_means(X: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(N, ...), with the means of the `training` rows (N,) in its gaps."""
    return np.where(np.isnan(X), np.nanmean(X[training], axis=0), X)


def lost_channel(
    seed: int, *, correlation: float, shape: tuple[int, int] = (8, 6)
) -> dict[str, tuple[float, float]]:
    """For each way to fill, the share of B's size that is kept, and the test R².

    A third of 24 subjects lack the one channel that matters. Each has 60 rows to fit
    and 20 to test. Neighbouring channels have this `correlation`.
    """
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(24), 80)
    test = np.tile(np.arange(80) >= 60, 24)
    noise = rng.standard_normal((len(groups), *shape))
    complete = _ar_root(shape[0], correlation) @ noise @ _ar_root(shape[1], 0.5).T
    B = np.zeros(shape)
    B[LOST_CHANNEL, 1:4] = 0.5
    y = np.tensordot(complete, B, 2) + rng.standard_normal(24)[groups]
    y += rng.standard_normal(len(y))
    X = complete.copy()
    X[groups % 3 == 0, LOST_CHANNEL] = np.nan
    ways = {"nothing lost": complete, "means": with_means(X, ~test), "impute": X}
    results = {}
    for way, own in ways.items():
        model = mmtr.MMTRCV(missing="impute" if way == "impute" else "error")
        model.fit(own[~test], y[~test], groups[~test])
        size = float(np.sum(model.coef_ * B) / np.sum(B * B))
        results[way] = (size, model.score(own[test], y[test], groups[test]))
    return results


def bilirubin(path: Path) -> dict[str, float]:
    """The test R² of each way to fill."""
    with np.load(path) as file:
        X, y, groups, test = (file[name] for name in ("X", "y", "groups", "test"))
    results = {}
    for way, own in {"means": with_means(X, ~test), "impute": X}.items():
        model = mmtr.MMTRCV(missing="impute" if way == "impute" else "error")
        model.fit(own[~test], y[~test], groups[~test])
        results[way] = model.score(own[test], y[test], groups[test])
    return results


def main() -> None:
    warnings.simplefilter("ignore", mmtr.DataWarning)
    for correlation in (0.5, 0.8, 0.95):
        runs = [lost_channel(seed, correlation=correlation) for seed in SEEDS]
        for way in runs[0]:
            sizes, scores = np.array([run[way] for run in runs]).T
            wins = sum(run[way][1] > run["means"][1] for run in runs)
            print(
                f"Correlation {correlation}, {way}: B keeps {sizes.mean():.3f} (least "
                f"{sizes.min():.3f}); R² {scores.mean():.3f}, over that of means in "
                f"{wins} of {len(runs)}",
                flush=True,
            )
    if folder := os.environ.get("MMTR_DATA"):
        for way, score in bilirubin(Path(folder) / "pbc_bilirubin.npz").items():
            print(f"pbc_bilirubin, {way}: R² {score:.3f}")


if __name__ == "__main__":
    main()
