"""What `time`, `tune_for` and `robust` do, and how often the default warns.

    MMTR_DATA=folder python reproducibility/safeguards.py reproducibility/results

Each row of a table is stored as it ends, so an interrupted run resumes.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from rivals import pooled_ridge
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, r2_score
from studies import N_FOLDS, Rows, by_folds, study
from threadpoolctl import threadpool_limits

import mmtr

# Each study that has an order, and its array of times.
ORDERED = {
    "ppg_heartrate": "time",
    "pbc_bilirubin": "time",
    "hapt_stairs": "row",
    "erp_uci": "trial",
    "beijing_air": "day",
    "aus_temp": "items",
}
STUDIES = [*ORDERED, "vowels", "yaleb", "headpose_pan", "lfw32"]
BINARY = ["erp_uci", "hapt_stairs", "aus_rain"]
N_SETS = 30
FIRST_SEED = 1000
Z_95 = 1.96
WARNINGS = {
    "Rows follow each other": "follow each other",
    "Artefacts": "its usual size",
    "Rows far outside": "far outside",
}


def scores(y: np.ndarray, mean: np.ndarray, std: np.ndarray) -> list[str]:
    return [f"{r2_score(y, mean):.3f}", f"{np.mean(abs(y - mean) < Z_95 * std):.1%}"]


def with_time(name: str) -> list[str]:
    rows, is_test = study(name, time=ORDERED[name])
    train, test = rows(~is_test), rows(is_test)
    cells = []
    for time in (None, train.time):
        model = mmtr.MMTRCV().fit(*train[:3], time=time)
        cells += scores(test.y, *model.predict(test.X, test.groups, return_std=True))
    ridge = r2_score(test.y, pooled_ridge(train, test))
    return [*cells, "{:.2g}, {:.2g}".format(*model.shrinkage_), f"{ridge:.3f}"]


def for_new(name: str) -> list[str]:
    def ours(train: Rows, test: Rows) -> object:
        model = mmtr.MMTRCV(tune_for="new").fit(*train[:3])
        return model.predict(test.X, return_std=True)

    rows, _ = study(name)
    ridge = r2_score(rows.y, by_folds(rows, pooled_ridge))
    return [*scores(rows.y, *by_folds(rows, ours)), f"{ridge:.3f}"]


def classes_for_new(name: str) -> list[str]:
    def ours(train: Rows, test: Rows) -> object:
        model = mmtr.MMTRClassifierCV(tune_for="new").fit(*train[:3])
        return model.decision_function(test.X)

    rows, _ = study(name)
    odds = by_folds(rows, ours)
    line = LogisticRegression(C=np.inf).fit(odds[:, None], rows.y)
    values = log_loss(rows.y, expit(odds)), line.coef_.item(), line.intercept_.item()
    return [f"{value:.3f}" for value in values]


def warned(name: str) -> list[str]:
    rows, is_test = study(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mmtr.MMTRCV().fit(*rows(~is_test)[:3]).predict(rows.X[is_test])
    text = " ".join(str(warning.message) for warning in caught)
    return ["Yes" if words in text else "" for words in WARNINGS.values()]


def simulated(
    seed: int, spread: float = 0.0
) -> tuple[Rows, np.ndarray, np.ndarray, np.random.Generator]:
    """20 groups of 100 rows, B, and each group's noise, whose log has this spread."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(20), 100)
    X = rng.standard_normal((len(groups), 6, 8))
    B = np.zeros((6, 8))
    B[2, 2:6] = 0.4
    B[4, 3:5] = -0.4
    slopes = B + 0.05 * rng.standard_normal((20, 6, 8))
    sds = np.exp(spread * rng.standard_normal(20))
    y = (X * slopes[groups]).sum(axis=(1, 2)) + rng.standard_normal(20)[groups]
    y += sds[groups] * rng.standard_normal(len(y))
    return Rows(X, y, groups), B, sds, rng


def spoiled(where: str, size: float) -> list[str]:
    """The share of B that is kept, and its relative error, by default and robustly."""
    results = []
    for seed in range(FIRST_SEED, FIRST_SEED + N_SETS):
        rows, B, _, rng = simulated(seed)
        rows = rows(np.arange(len(rows.y)) % 2 == 0)
        bad = rng.choice(len(rows.y), len(rows.y) // 50, replace=False)
        if where == "y":
            rows.y[bad] += size * rng.choice([-1, 1], len(bad))
        else:
            part = (bad, 2) if where == "One channel" else bad
            rows.X[part] += size * rng.standard_normal(rows.X[part].shape)
        fits = [mmtr.MMTRCV(robust=flag).fit(*rows[:3]).coef_ for flag in (False, True)]
        results.append([(np.vdot(b, B), np.square(b - B).sum()) for b in fits])
    means = np.mean(results, axis=0) / np.vdot(B, B)
    return [f"{x:.3f}" for kept, squares in means for x in (kept, squares**0.5)]


def unequal_noise(robust: bool) -> list[str]:
    """Coverage in the noisiest and the quietest fifth of the groups, and in all."""
    results = []
    for seed in range(FIRST_SEED, FIRST_SEED + N_SETS):
        rows, _, sds, _ = simulated(seed, spread=0.4)
        is_test = np.arange(len(rows.y)) % 2 == 1
        model = mmtr.MMTRCV(robust=robust).fit(*rows(~is_test)[:3])
        X, y, groups = rows(is_test)[:3]
        mean, std = model.predict(X, groups, return_std=True)
        covers = abs(y - mean) < Z_95 * std
        rank = sds.argsort().argsort()[groups]
        results.append(
            [covers[own].mean() for own in (rank >= 16, rank < 4, rank >= 0)]
        )
    return [f"{share:.1%}" for share in np.mean(results, axis=0)]


# Each table's title, header, function, and the arguments of its rows.
TABLES = [
    (
        "Recordings: the test rows of known groups, without `time` and with it",
        "Study|R²|Coverage|R² with `time`|Coverage|`shrinkage_`|Pooled `RidgeCV`",
        with_time,
        [(name,) for name in ORDERED],
    ),
    (
        f'New groups with `tune_for="new"`, pooled over {N_FOLDS} folds of groups',
        "Study|R²|Coverage|Pooled `RidgeCV`",
        for_new,
        [(name,) for name in STUDIES],
    ),
    (
        "The same for two classes, with a logistic regression on the log odds",
        "Study|Log loss|Slope|Intercept",
        classes_for_new,
        [(name,) for name in BINARY],
    ),
    (
        f"Artefacts in 2% of the rows, over {N_SETS} simulated studies",
        "Where|Size|Share of B|Error of B|Share with `robust`|Error with `robust`",
        spoiled,
        [("Nowhere", 0), ("y", 8)]
        + [(where, k) for where in ("All of X", "One channel") for k in (4, 10, 30)],
    ),
    (
        "Coverage where the groups' noise differs, over as many",
        "`robust`|Noisiest fifth|Quietest fifth|All groups",
        unequal_noise,
        [(False,), (True,)],
    ),
    (
        "Warnings of `MMTRCV()` on the real studies, in `fit` and then in `predict`",
        "|".join(["Study", *WARNINGS]),
        warned,
        [(name,) for name in STUDIES],
    ),
]


def main(folder: Path) -> None:
    store = folder / "replications" / f"safeguards-{mmtr.__version__}"
    store.mkdir(parents=True, exist_ok=True)
    lines = ["# Recordings, new groups and artefacts", ""]
    for title, header, function, rows in TABLES:
        lines += [f"## {title}", "", f"| {header.replace('|', ' | ')} |"]
        lines.append("|---" * (header.count("|") + 1) + "|")
        for arguments in rows:
            names = list(map(str, arguments))
            path = store / "-".join([function.__name__, *names])
            if not path.exists():
                path.write_text(json.dumps(function(*arguments)))
            lines.append(f"| {' | '.join(names + json.loads(path.read_text()))} |")
        lines.append("")
    (folder / "safeguards.md").write_text("\n".join(lines))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", mmtr.DataWarning)  # `warned` counts them
        main(Path(sys.argv[1]))
