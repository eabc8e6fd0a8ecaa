"""Whole tuning runs, and what acceleration saves."""

import warnings

import numpy as np
import pytest
from workloads import papers_grid, study

from mmtr import MMTR, MMTRCV, MMTRClassifierCV
from mmtr.datasets import make_mmtr
from mmtr.reproduce._protocol import CASE_1, CASE_2


def run(benchmark, request, model, name, target):
    rows = request.getfixturevalue(name)
    benchmark.pedantic(
        model.fit, rows, rounds={"case1": 5, "case2": 3, "faces": 1}[name]
    )
    benchmark.extra_info.update(target=target, ranks=model.ranks_)
    if name == "faces":
        benchmark.extra_info["R2"] = model.score(
            *request.getfixturevalue("faces_split")[1]
        )
    assert model.converged_


@pytest.mark.parametrize(
    ("name", "target"), [("case1", 0.4), ("case2", 2.0), ("faces", 60.0)]
)
def test_papers_grid(benchmark, request, name, target):
    model = papers_grid(request.getfixturevalue(name)[0])
    run(benchmark, request, model, name, target)
    benchmark.extra_info["iterations"] = int(model.n_iter_grid_.sum())


@pytest.mark.parametrize(
    ("name", "target"), [("case1", 0.2), ("case2", 0.7), ("faces", 25.0)]
)
def test_cross_validation(benchmark, request, name, target):
    run(benchmark, request, MMTRCV(), name, target)


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
@pytest.mark.parametrize(
    ("name", "model", "keys", "target"),
    [
        ("aus_temp", MMTRCV(), [], 2.0),
        ("hapt_stairs", MMTRCV(), [], 1.0),
        ("erp_uci", MMTRCV(), [], 3.0),
        ("yaleb", MMTRCV(), [], 10.0),
        ("beijing_air", MMTRCV(), [], 6.0),
        ("aus_temp", MMTRCV(), ["covariates", "items"], 15.0),
        ("aus_rain", MMTRClassifierCV(), ["covariates"], 30.0),
        ("hapt_stairs", MMTRClassifierCV(), [], 10.0),
        ("erp_uci", MMTRClassifierCV(), [], 10.0),
        ("bikes", MMTRCV(family="poisson"), ["covariates"], 30.0),
    ],
    ids=str,
)
def test_real_studies(benchmark, name, model, keys, target):
    benchmark.pedantic(model.fit, kwargs=study(name, *keys), rounds=1)
    benchmark.extra_info.update(target=target, mean=model.mean_, ranks=model.ranks_)
    assert model.converged_


def test_acceleration(benchmark):
    """Iterations to a change of 1e-7, or 2000, in the paper's 16 scenarios."""

    def counts(accelerate):
        model = MMTR(
            0.005,
            0.05,
            max_rank=5,
            fit_intercept=False,
            tol=1e-7,
            max_iter=2000,
            accelerate=accelerate,
        )
        sets = (
            make_mmtr(n, m, s.shape, s.rank, random_state=n)
            for s in (CASE_1, CASE_2)
            for n, m in s.scenarios
        )
        with warnings.catch_warnings(action="ignore"):
            return np.array([model.fit(d.X, d.y, d.groups).n_iter_ for d in sets])

    fast = benchmark.pedantic(counts, (True,), rounds=1)
    plain = counts(False)
    benchmark.extra_info.update(
        median_saving=float(np.median(plain / fast)),
        fast=fast.tolist(),
        plain=plain.tolist(),
    )
    assert fast.sum() < plain.sum()
