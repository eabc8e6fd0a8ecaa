"""Strides against the plain iteration that they follow."""

import numpy as np
import pytest
from helpers import assert_close
from problems import training
from sklearn.exceptions import ConvergenceWarning

from mmtr import MMTR, MMTRIC
from mmtr._mean.penalties import Lasso
from mmtr._mean.solver import MeanSolver
from mmtr._model.covariance import Covariance
from mmtr._model.whitener import Whitener
from mmtr._paper import tuning
from mmtr._paper.aecm import Settings
from mmtr._paper.driver import fit
from mmtr._paper.factors import random_factors
from mmtr._paper.strides import can_collapse
from mmtr.datasets import make_mmtr


def problem(n, m, rank, intercept_sd=None, shape=(5, 5)):
    simulated = make_mmtr(n, m, shape, random_state=0)
    rows = training(
        simulated.X, simulated.y, simulated.groups, fit_intercept=False
    ).rows
    factors = random_factors(rows.z_shape, (rank, rank), np.random.default_rng(0))
    return rows, Covariance.of(factors, intercept_sd)


def run(data, start, **options):
    solver = MeanSolver(data, Lasso(data.x_shape))
    return fit(solver, Whitener(data, start), Settings(**options))[0]


def distance(a, b):
    """The relative difference of two fits' Kronecker covariances."""
    A, B = (np.kron(*(L @ L.T for L in x.covariance.factors)) for x in (a, b))
    return np.linalg.norm(A - B) / np.linalg.norm(B)


@pytest.mark.slow
def test_strides_stop_where_the_plain_iteration_is_after_max_iter_steps():
    data, start = problem(18, 6, 3)
    options = {"lambda_b": 1e-3, "lambda_l": 1e-4, "tol": 0}
    strided = run(data, start, strides=True, max_iter=600, **options)
    early, plain, late = (
        run(data, start, accelerate=False, max_iter=steps, **options)
        for steps in (300, 600, 1200)
    )
    assert not strided.converged
    assert 3 * len(strided.history) < len(plain.history)
    assert 3 * distance(strided, plain) < min(distance(x, plain) for x in (early, late))
    assert_close(strided.mean.b, plain.mean.b, 2e-3)


@pytest.mark.parametrize(("intercept_sd", "reml"), [(None, False), (0.5, True)])
@pytest.mark.slow
def test_strides_drop_columns_and_end_at_the_plain_fixed_point(intercept_sd, reml):
    data, start = problem(20, 6, 3, intercept_sd, shape=(3, 3))
    options = {"lambda_b": 1e-3, "lambda_l": 0.3, "tol": 1e-7, "reml": reml}
    strided = run(data, start, strides=True, max_iter=10_000, **options)
    plain = run(data, start, accelerate=False, max_iter=10_000, **options)
    assert strided.converged
    assert strided.covariance.ranks == plain.covariance.ranks != start.ranks
    assert distance(strided, plain) < 0.01


@pytest.mark.parametrize("max_iter", [1, 2, 25])
def test_strides_take_no_more_than_max_iter_evaluations(max_iter):
    options = {"lambda_b": 1e-3, "lambda_l": 1e-4, "tol": 0, "max_iter": max_iter}
    assert (
        1 <= len(run(*problem(18, 6, 3), strides=True, **options).history) <= max_iter
    )


@pytest.mark.parametrize(
    ("n", "m", "rank", "expected"),
    [(27, 2, 1, True), (27, 6, 3, True), (27, 6, 1, False), (81, 6, 5, False)],
)
def test_tau2_can_collapse_with_few_rows_in_small_groups(n, m, rank, expected):
    assert can_collapse(*problem(n, m, rank)) is expected


def test_with_few_rows_tuning_stops_where_the_papers_does(monkeypatch):
    data = make_mmtr(27, 2, random_state=0)
    rows = (data.X, data.y, data.groups)
    options = {"fit_intercept": False}
    with pytest.warns(ConvergenceWarning, match="max_iter=1000.*use MMTRCV"):
        model = MMTRIC([1e-3], [1e-4], **options).fit(*rows)
    with pytest.warns(ConvergenceWarning):
        paper = MMTR(1e-3, 1e-4, accelerate=False, **options).fit(*rows)
    assert model.tau2_ == pytest.approx(paper.tau2_, rel=0.2)

    monkeypatch.setattr(tuning, "can_collapse", lambda data, start: False)
    assert MMTRIC([1e-3], [1e-4], **options).fit(*rows).tau2_ < paper.tau2_ / 2
