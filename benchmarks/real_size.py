"""Fits at their real size, beside `RidgeCV` and beside another release of mmtr.

    pip install --no-deps --target old <the other release>
    MMTR_DATA=folder python benchmarks/real_size.py --other old [jobs]

Each fit runs on one thread, in a process of its own, whose peak memory includes the
data. The sides take turns, and each one's best time counts. Linux only.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import large_studies
import numpy as np
from sklearn.linear_model import RidgeCV

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr.datasets import make_mmtr

LARGE = {
    "eeg": large_studies.eeg,
    "brain": large_studies.brain,
    "binned_eeg": large_studies.binned_eeg,
    # Two pairs, each a factor of 10 apart.
    "2400_trials": partial(large_studies.eeg, m=120, n_times=16),
    "24000_trials": partial(large_studies.eeg, m=1200, n_times=16),
    "832_entries": partial(large_studies.eeg, n_times=13),
    "8320_entries": partial(large_studies.eeg, n_times=130),
}
# The other release takes many minutes on these.
BESIDE_RIDGE = ["eeg", "brain"]
BESIDE_OTHER = ["binned_eeg"]


def timed(model, *rows, **others):
    start = time.process_time()
    model.fit(*rows, **others)
    return {"seconds": time.process_time() - start}


def large(name, **options):
    study = LARGE[name]()
    model = MMTRCV(**options)
    result = timed(model, *study.train)
    X, y, groups = study.test
    result["R2"] = model.score(X, y, groups)
    result["R2 as new"] = model.score(X, y)
    if study.B is not None:
        error = np.linalg.norm(model.coef_ - study.B) / np.linalg.norm(study.B)
        result["error of B"] = error
    return result | {"mean": model.mean_, "ranks": model.ranks_}


def ridge(name):
    study = LARGE[name]()
    X, y, _ = study.train
    model = RidgeCV(np.logspace(0, 6, 13))
    result = timed(model, X.reshape(len(X), -1), y)
    X, y, _ = study.test
    return result | {"R2": model.score(X.reshape(len(X), -1), y)}


def training_rows(name, with_days=False):
    with np.load(Path(os.environ["MMTR_DATA"]) / f"{name}.npz") as file:
        train = ~file["test"]
        rows = {key: file[key][train] for key in ("X", "y", "groups")}
        if with_days:
            rows["covariates"] = file["covariates"][train]
            rows["extra_groups"] = file["items"][train]
    return rows | {"X": rows["X"] / 255} if name == "lfw32" else rows


def real(name, with_days=False, **options):
    return timed(MMTRCV(**options), **training_rows(name, with_days))


def activities(n_classes):
    rows = training_rows("dsa_activity")
    codes = np.unique(rows["y"], return_inverse=True)[1]
    return timed(mmtr.MMTRClassifierCV(), **rows | {"y": codes % n_classes})


def crossed_levels():
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True, tol=1e-3)
    return timed(model, **large_studies.many_levels(5000))


def papers_rows(case):
    if case == "faces":
        return training_rows("lfw32")
    sizes = {"case1": (54, 6), "case2": (192, 6, (10, 10), 3)}[case]
    data = make_mmtr(*sizes, random_state=0)
    return {"X": data.X, "y": data.y, "groups": data.groups}


def iterations(case):
    lambda_b, rank = (0.002, 3) if case == "faces" else (0.01, 5)
    model = MMTR(
        lambda_b,
        0.05,
        max_rank=rank,
        fit_intercept=False,
        accelerate=False,
        tol=0,
        max_iter=25,
    )
    rows = papers_rows(case)
    repeats = 1 if case == "faces" else 20
    return min((timed(model, **rows) for _ in range(repeats)), key=seconds)


def grid(case):
    largest, rank = (0.05, 3) if case == "faces" else (0.04, 5)
    grids = np.geomspace(1e-4, largest, 10), np.geomspace(1e-4, 1, 10)
    model = MMTRIC(*grids, max_rank=rank, fit_intercept=False)
    return timed(model, **papers_rows(case))


def seconds(result):
    return result["seconds"]


CASES = ["case1", "case2", "faces"]
PAIRED = {
    **{name: partial(real, name) for name in ("aus_temp", "yaleb", "lfw32")},
    "aus_temp_days": partial(real, "aus_temp", with_days=True),
    "crossed_levels": crossed_levels,
    **{f"{case}_iterations": partial(iterations, case) for case in CASES},
    **{f"{case}_grid": partial(grid, case) for case in CASES},
}
SMALL = ["erp_uci", "hapt_stairs", "vowels"]
JOBS = {
    **{name: partial(large, name) for name in LARGE},
    **PAIRED,
    **{name: partial(real, name) for name in SMALL},
    **{
        f"{name}_nonlinear": partial(real, name, nonlinear=True)
        for name in (*SMALL, "yaleb", "aus_temp")
    },
    "eeg_nonlinear": partial(large, "eeg", nonlinear=True),
    **{f"{count}_classes": partial(activities, count) for count in (2, 10)},
}
RIDGES = {f"ridge_{name}": partial(ridge, name) for name in BESIDE_RIDGE}


def in_a_process(job, folder=None):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    if folder:
        environment["PYTHONPATH"] = folder
    command = [sys.executable, __file__, "--here", job]
    return json.loads(subprocess.check_output(command, env=environment))


def compare(job, other, rounds):
    sides = {"mmtr": partial(in_a_process, job)}
    if job in BESIDE_RIDGE:
        sides["RidgeCV"] = partial(in_a_process, f"ridge_{job}")
    elif other and job in [*PAIRED, *BESIDE_OTHER]:
        sides["other release"] = partial(in_a_process, job, other)
    turns = [[run() for run in sides.values()] for _ in range(rounds)]
    bests = [min(results, key=seconds) for results in zip(*turns, strict=True)]
    for side, best in zip(sides, bests, strict=True):
        shown = best | {"over mmtr": seconds(best) / seconds(bests[0])}
        parts = (
            f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in shown.items()
        )
        print(f"{job}, {side}: {'; '.join(parts)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; all by default")
    parser.add_argument("--other", help="the folder that holds another release")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--here", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        warnings.simplefilter("ignore")
        result = (JOBS | RIDGES)[arguments.here]()
        result["peak MB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(json.dumps(result))
        return
    for job in arguments.jobs or JOBS:
        compare(job, arguments.other, arguments.rounds)


if __name__ == "__main__":
    main()
