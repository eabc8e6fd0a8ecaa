"""The tuned estimators beside other methods, on real studies.

    MMTR_DATA=folder python reproducibility/real_data.py reproducibility/results

It needs the `bench` extra, and a file for each study with X, y, groups and a boolean
`test`. Each score is stored as it ends, so an interrupted run resumes.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rivals
from sklearn.metrics import log_loss, mean_poisson_deviance, r2_score
from studies import N_FOLDS, Rows, by_folds, study
from threadpoolctl import threadpool_limits

import mmtr

Method = Callable[[Rows, Rows], np.ndarray]


class Table(NamedTuple):
    """Each study has its family, and the names of the further arrays that it uses."""

    title: str
    studies: list[tuple[str, str, dict[str, str]]]
    methods: list[str]
    is_for_new: bool = False


def ours(train: Rows, test: Rows, *, family: str, **options: object) -> np.ndarray:
    is_known = np.isin(test.groups, train.groups).any()
    options["tune_for"] = "known" if is_known else "new"
    if family == "classes":
        model = mmtr.MMTRClassifierCV(**options)
        return model.fit(y=train.y, **train.design).predict_proba(**test.design).T
    model = mmtr.MMTRCV(family=family, **options)
    return model.fit(y=train.y, time=train.time, **train.design).predict(**test.design)


OURS = {"mmtr": {}, "`nonlinear=True`": {"nonlinear": True}}
RIVALS: dict[str, Method] = {
    "Pooled ridge": rivals.pooled_ridge,
    "A ridge for each group": rivals.ridge_by_group,
    "Kernel ridge": rivals.kernel_ridge,
    "GPBoost": rivals.gpboost,
    "Boosted trees": rivals.boosted_trees,
    "Shrinkage LDA": rivals.shrinkage_lda,
    "Logistic regression": rivals.logistic_regression,
    "Support vectors": rivals.support_vectors,
    "Trees": partial(rivals.boosted_trees, of_classes=True),
}
FLEXIBLE = ["Kernel ridge", "GPBoost", "Boosted trees"]
CLASSIFIERS = ["Shrinkage LDA", "Logistic regression", "Support vectors", "Trees"]
# The larger studies would take hours to tune the rivals on, for each fold of groups.
SMALL = ["erp_uci", "hapt_stairs", "vowels", "yaleb", "headpose_pan"]
COVARIATES = {"covariates": "covariates"}
MANY_CLASSES = [(name, "classes", {}) for name in ("ssvep_spectrum", "dsa_activity")]
TABLES = [
    Table(
        "Known groups: R² on the test rows",
        [(name, "gaussian", {}) for name in (*SMALL, "aus_temp", "lfw32")]
        + [
            ("ppg_heartrate", "gaussian", {"time": "time"}),
            ("beijing_air", "gaussian", {"time": "day"}),
        ],
        [*OURS, "Pooled ridge", "A ridge for each group", *FLEXIBLE],
    ),
    Table(
        f'New groups, with `tune_for="new"`: R² pooled over {N_FOLDS} folds of groups',
        [(name, "gaussian", {}) for name in (*SMALL, "ppg_heartrate")],
        [*OURS, "Pooled ridge", *FLEXIBLE],
        is_for_new=True,
    ),
    Table(
        "With covariates and a second factor: R² on the test rows",
        [
            (name, "gaussian", COVARIATES | {"items": "items"})
            for name in ("vowels", "aus_temp")
        ],
        [*OURS, *FLEXIBLE],
    ),
    Table(
        "Two classes and counts, with covariates: log loss (accuracy), and deviance",
        [
            (name, "classes", COVARIATES)
            for name in ("erp_uci", "hapt_stairs", "aus_rain")
        ]
        + [("bikes", "poisson", COVARIATES)],
        list(OURS),
    ),
    Table(
        "Many classes, known groups: log loss (accuracy)",
        MANY_CLASSES,
        [*OURS, *CLASSIFIERS],
    ),
    Table(
        "Many classes, new groups: log loss (accuracy)",
        MANY_CLASSES,
        [*OURS, *CLASSIFIERS],
        is_for_new=True,
    ),
]


def score(
    name: str, family: str, parts: dict[str, str], method: str, is_for_new: bool
) -> str:
    """On the test rows, or pooled over folds of whole groups."""
    rows, is_test = study(name, **parts)
    predict = RIVALS.get(method) or partial(ours, family=family, **OURS[method])
    if is_for_new:
        predicted = by_folds(rows, predict)
    else:
        predicted = predict(rows(~is_test), rows(is_test))
        rows = rows(is_test)
    if family == "classes":
        accuracy = np.mean(np.unique(rows.y)[predicted.argmax(axis=0)] == rows.y)
        return f"{log_loss(rows.y, predicted.T):.3f} ({accuracy:.3f})"
    measure = r2_score if family == "gaussian" else mean_poisson_deviance
    return f"{measure(rows.y, predicted):.3f}"


def cell(store: Path, table: Table, row: int, method: str) -> str:
    name, family, parts = table.studies[row]
    maker = mmtr.__version__ if method in OURS else "rival"
    key = [maker, name, family, *parts, "new" * table.is_for_new, method]
    path = store / "-".join(key)
    if not path.exists():
        start = time.process_time()
        text = score(name, family, parts, method, table.is_for_new)
        path.write_text(json.dumps([text, time.process_time() - start]))
    return json.loads(path.read_text())[0]


def main(folder: Path) -> None:
    store = folder / "replications" / "real_data"
    store.mkdir(parents=True, exist_ok=True)
    lines = ["# Real studies", ""]
    for table in TABLES:
        cells = [["Study", *table.methods], ["---"] * (1 + len(table.methods))]
        for row, (name, _, _) in enumerate(table.studies):
            cells.append([name, *(cell(store, table, row, m) for m in table.methods)])
        lines += [f"## {table.title}", "", *(f"| {' | '.join(r)} |" for r in cells), ""]
    (folder / "real_data.md").write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", mmtr.DataWarning)  # as of a 0/1 y as a number
        main(Path(sys.argv[1]))
