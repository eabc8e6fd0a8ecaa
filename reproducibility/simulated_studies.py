"""The default estimators on simulated studies: error of B, coverage and calibration.

python reproducibility/simulated_studies.py reproducibility/results [data sets]
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scenarios
from scipy.special import expit, ndtri
from threadpoolctl import threadpool_limits

import mmtr
from mmtr.datasets import make_mmtr

Z_95 = ndtri(0.975)
N_NEW_GROUPS = 40
# Each scenario's own numbers of groups, and of rows in each.
SCENARIOS = {
    scenarios.smooth_images: (40, 30),
    scenarios.personal_gains: (14, 150),
    scenarios.serial_noise: (20, 60),
}
BENDS = {
    "U-shaped": lambda X: X[:, 0, 0] ** 2,
    "A product of two entries": lambda X: X[:, 0, 0] * X[:, 1, 1],
}
# The intercepts of each.
CLASSES = {"Three": [0] * 3, "Six": [0] * 6, "Three, one of about 2%": [0, 0, -4.3]}
N_BINS = 5
Row = list[float]


def covered(model: mmtr.MMTRCV, y: np.ndarray, **rows: np.ndarray) -> np.ndarray:
    mean, std = model.predict(**rows, return_std=True)
    return np.abs(y - mean) <= Z_95 * std


def scenario(make: Callable[..., tuple[np.ndarray, ...]], seed: int) -> Row:
    """The error of B, then the coverage for known groups and for new ones.

    The fit has the scenario's own size. Other rows of its groups are held out at
    random.
    """
    n, m = SCENARIOS[make]
    X, y, groups, B = make(seed, n=n + N_NEW_GROUPS, m=m + m // 3)
    places = (
        np.random.default_rng(seed).random((n + N_NEW_GROUPS, m + m // 3)).argsort()
    )
    known = groups < n
    train = known & (places.ravel() < m)
    model = mmtr.MMTRCV().fit(X[train], y[train], groups[train])
    inside = covered(model, y, X=X, groups=groups)
    error = np.linalg.norm(model.coef_ - B) / np.linalg.norm(B)
    return [error, inside[known & ~train].mean(), inside[~known].mean()]


def subjects(
    rng: np.random.Generator, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X (N, 3, 2), and a linear predictor (N,) with subjects' own effects."""
    X = rng.standard_normal((len(groups), 3, 2))
    slopes = rng.normal(0.3, 0.2, (groups.max() + 1, 3, 2))
    intercepts = rng.normal(0, 0.7, groups.max() + 1)
    return X, (X * slopes[groups]).sum(axis=(1, 2)) + intercepts[groups]


def two_factors(seed: int) -> Row:
    """Coverage with both known, a new item, a new subject, and both new."""
    rng = np.random.default_rng(seed)
    groups, items = np.divmod(np.arange(80 * 80), 80)
    X, eta = subjects(rng, groups)
    y = eta + rng.normal(0, 0.7, 80)[items] + rng.normal(0, 0.7, len(eta))
    train = (groups < 30) & (items < 30) & (rng.random(len(y)) < 0.7)
    model = mmtr.MMTRCV().fit(
        X[train], y[train], groups[train], extra_groups=items[train]
    )
    inside = covered(model, y, X=X, groups=groups, extra_groups=items)
    cases = 2 * (groups >= 30) + (items >= 30)
    return [inside[~train & (cases == case)].mean() for case in range(4)]


def calibration(family: str, seed: int) -> Row:
    """The mean prediction and the mean y in each fifth: known groups, then new."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(160), 40)
    X, eta = subjects(rng, groups)
    known = groups < 50
    train = known & (np.arange(len(groups)) % 2 == 0)
    if family == "binomial":
        y = rng.random(len(eta)) < expit(2 * eta)
        classifier = mmtr.MMTRClassifierCV().fit(X[train], y[train], groups[train])
        mean = classifier.predict_proba(X, groups)[:, 1]
    else:
        y = rng.poisson(np.exp(eta))
        model = mmtr.MMTRCV(family=family).fit(X[train], y[train], groups[train])
        mean = model.predict(X, groups)
    row = []
    for rows in (known & ~train, ~known):
        fifths = np.array_split(np.flatnonzero(rows)[np.argsort(mean[rows])], N_BINS)
        row += [values[fifth].mean() for values in (mean, y) for fifth in fifths]
    return row


def is_bent(make: Callable[..., tuple[np.ndarray, ...]], seed: int) -> Row:
    """Whether a nonlinear part is kept where the truth is linear."""
    X, y, groups, *_ = make(seed)
    return [mmtr.MMTRCV(nonlinear=True).fit(X, y, groups).nonlinear_share_ > 0]


def paper(*sizes: object) -> Callable[[int], tuple[np.ndarray, ...]]:
    def make(seed: int) -> tuple[np.ndarray, ...]:
        data = make_mmtr(*sizes, random_state=seed)
        return data.X, data.y, data.groups

    return make


def bent(effect: Callable[[np.ndarray], np.ndarray], seed: int) -> Row:
    """Whether the part is kept, then the coverage for known groups and for new ones."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(60), 60)
    X, eta = subjects(rng, groups)
    y = eta + effect(X) + rng.normal(0, 0.7, len(eta))
    known = groups < 30
    train = known & (np.arange(len(y)) % 2 == 0)
    model = mmtr.MMTRCV(nonlinear=True).fit(X[train], y[train], groups[train])
    inside = covered(model, y, X=X, groups=groups)
    is_kept = model.nonlinear_share_ > 0
    return [is_kept, inside[known & ~train].mean(), inside[~known].mean()]


def many_classes(intercepts: list[float], seed: int) -> Row:
    """The error of B; then, for known and for new groups, the calibration's slope."""
    rng = np.random.default_rng(seed)
    K = len(intercepts)
    groups = np.repeat(np.arange(100), 120)
    X = rng.standard_normal((len(groups), 3, 2))
    B = rng.normal(0, 0.5, (K, 6))
    B -= B.mean(axis=0)
    slopes = B + rng.normal(0, 0.2, (100, K, 6))
    eta = np.einsum("jkp,jp->jk", slopes[groups], X.reshape(-1, 6))
    eta += rng.normal(intercepts, 0.5, (100, K))[groups]
    y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    known = groups < 40
    train = known & (np.arange(len(y)) % 2 == 0)
    model = mmtr.MMTRClassifierCV().fit(X[train], y[train], groups[train])
    p = model.predict_proba(X, groups)
    row = [np.linalg.norm(model.coef_.reshape(K, 6) - B) / np.linalg.norm(B)]
    for rows in (known & ~train, ~known):
        chances = p[rows] - p[rows].mean(axis=0)
        row.append(np.vdot(chances, np.eye(K)[y[rows]]) / np.vdot(chances, chances))
    return row


def table(title: str, header: list[str], rows: dict[str, np.ndarray]) -> list[str]:
    cells = [[name, *(f"{value:.3f}" for value in row)] for name, row in rows.items()]
    lines = ["| " + " | ".join(row) + " |" for row in [header, *cells]]
    return [f"## {title}", "", lines[0], "|---" * len(header) + "|", *lines[1:], ""]


def main(folder: Path, count: int) -> None:
    def average(function: Callable[..., Row], *arguments: object) -> np.ndarray:
        return np.mean([function(*arguments, seed) for seed in range(count)], axis=0)

    lines = ["# Simulated studies", "", f"Means over {count} data sets each.", ""]
    lines += table(
        "Error of B, and coverage of 95% prediction intervals",
        ["Scenario", "Relative error", "Known groups", "New groups"],
        {f"`{make.__name__}`": average(scenario, make) for make in SCENARIOS},
    )
    lines += table(
        "Coverage with 30 subjects crossed with 30 items",
        ["", "Both known", "New item", "New subject", "Both new"],
        {"95% intervals": average(two_factors)},
    )
    names = [
        f"{who} groups, {what}"
        for who in ("known", "new")
        for what in ("predicted", "seen")
    ]
    rows = {}
    for family in ("binomial", "poisson"):
        means = average(calibration, family).reshape(len(names), N_BINS)
        rows |= {
            f"{family.title()}, {name}": row
            for name, row in zip(names, means, strict=True)
        }
    lines += table(
        "Calibration: mean y in each fifth of the predictions",
        ["", "Lowest", "2", "3", "4", "Highest"],
        rows,
    )
    linear = {
        "The paper's Case 1": paper(54, 6),
        "The paper's Case 2": paper(192, 6, (10, 10), 3),
        "`smooth_images`": scenarios.smooth_images,
    }
    lines += table(
        "`nonlinear=True` where the truth is linear",
        ["Scenario", "Share of fits that keep the part"],
        {name: average(is_bent, make) for name, make in linear.items()},
    )
    lines += table(
        "`nonlinear=True` where it is not: coverage of 95% prediction intervals",
        ["Effect", "Part kept", "Known groups", "New groups"],
        {name: average(bent, effect) for name, effect in BENDS.items()},
    )
    lines += table(
        "Many classes: error of B, and the slope of outcomes on probabilities",
        ["Classes", "Relative error", "Known groups", "New groups"],
        {name: average(many_classes, own) for name, own in CLASSES.items()},
    )
    (folder / "simulated_studies.md").write_text("\n".join(lines))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", mmtr.DataWarning)
        main(Path(sys.argv[1]), count=int(sys.argv[2]) if sys.argv[2:] else 20)
