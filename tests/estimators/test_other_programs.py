"""MMTR against the authors' R package, lme4 and glmmTMB."""

import warnings

import numpy as np
import pytest
from helpers import assert_close, expected

from mmtr import MMTR

AUTHORS = {
    name: expected(f"authors_{name}")
    for name in (
        "square_balanced",
        "rectangular_unbalanced",
        "more_coefficients_than_rows",
    )
}
LME4 = ["sleepstudy", "unbalanced", "strong_group_effect", "no_group_effect"]


def runs(name):
    """The reference is slow, so it gets one run that has factors."""
    recorded = AUTHORS[name]["runs"]
    lengths = {i: len(run["nll"]) for i, run in enumerate(recorded) if run["L1"].any()}
    compiled = [(name, i, "compiled") for i in range(len(recorded))]
    return [*compiled, (name, min(lengths, key=lengths.get), "reference")]


@pytest.mark.parametrize(
    ("name", "number", "backend"), [run for name in AUTHORS for run in runs(name)]
)
@pytest.mark.slow
def test_plain_iteration_matches_the_authors(name, number, backend):
    case = AUTHORS[name]
    run = case["runs"][number]
    Z = case.get("Z")
    model = MMTR(
        run["lambda_b"],
        run["lambda_l"],
        fit_intercept=False,
        accelerate=False,
        init=(case["L1_start"], case["L2_start"]),
        max_iter=run["max_iter"],
        backend=backend,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(case["X"], case["y"], case["groups"], Z)
    assert (
        len(caught) == (run["iterations"] == run["max_iter"]) == (not model.converged_)
    )
    assert model.ranks_ == tuple(run[name].any(axis=0).sum() for name in ("L1", "L2"))
    assert abs(model.n_iter_ - run["iterations"]) <= 2
    assert_close(model.coef_, run["B"], 1e-3)
    assert_close(model.tau2_, run["tau2"], 1e-3)
    for L, theirs in zip(model.factors_, (run["L1"], run["L2"]), strict=True):
        assert_close(L @ L.T, theirs @ theirs.T, 1e-3)
    assert_close(model.predict(case["X"], case["groups"], Z), run["fitted"], 1e-3)
    assert abs(model.ebic_ - run["ebic"]) <= 0.05
    shared = min(model.n_iter_, run["iterations"])
    assert_close(model.history_[:shared], run["nll"][:shared], 1e-4)


def fit_unpenalised(case, **options):
    rank = case.get("rank", case["Z"].shape[1])
    model = MMTR(0, 0, max_rank=(rank, 1), tol=1e-10, **options)
    return model.fit(case["X"], case["y"], case["groups"], case["Z"])


def assert_estimates(model, answer):
    assert_close(model.intercept_, answer["intercept"], 1e-3)
    assert_close(model.coef_, answer["coef"], 1e-3)
    assert_close(model.tau2_, answer["tau2"], 1e-3)
    assert_close(
        model.tau2_ * model.random_scale_ * model.covariances_[0],
        answer["random_cov"],
        1e-3,
    )


@pytest.mark.parametrize("backend", ["compiled", "reference"])
@pytest.mark.parametrize("name", LME4)
def test_maximum_likelihood_matches_lme4(name, backend):
    case = expected(f"lme4_{name}")
    model = fit_unpenalised(case, backend=backend)
    assert abs(model.log_likelihood_ - case["loglik"]) < 1e-4
    assert_estimates(model, case)
    order = [model.groups_.tolist().index(label) for label in case["ranef_labels"]]
    assert_close(model.random_effects_[order], case["ranef"], 1e-3)
    assert_close(model.fitted_values_, case["fitted"], 1e-3)


@pytest.mark.parametrize("name", LME4)
def test_reml_matches_lme4(name):
    case = expected(f"lme4_{name}")
    assert_estimates(fit_unpenalised(case, reml=True), case["reml"])


@pytest.mark.parametrize("accelerate", [True, False])
def test_reml_criterion_of_sleepstudy(accelerate):
    model = fit_unpenalised(
        expected("lme4_sleepstudy"), reml=True, accelerate=accelerate
    )
    assert -2 * model.log_likelihood_ == pytest.approx(
        1743.6, abs=0.05
    )  # as lme4 prints it


def test_reduced_rank_matches_glmmtmb():
    case = expected("glmmtmb_reduced_rank")
    model = fit_unpenalised(case)
    assert abs(model.log_likelihood_ - case["loglik"]) < 1e-4
    assert_estimates(model, case)


@pytest.mark.parametrize("reml", [False, True])
def test_random_intercept_is_a_column_of_ones(reml):
    case = expected("lme4_unbalanced")
    X = case["X"]
    y = case["y"]
    groups = case["groups"]
    options = {"tol": 1e-11, "reml": reml}
    own = MMTR(0, 0, max_rank=0, random_intercept=True, **options).fit(X, y, groups)
    ones = MMTR(0, 0, **options).fit(X, y, groups, Z=np.ones((len(y), 1)))
    assert_close(own.log_likelihood_, ones.log_likelihood_, 1e-9)
    assert_close(own.intercept_variance_, ones.tau2_ * ones.random_scale_, 1e-4)
    assert_close(own.random_intercepts_, ones.random_effects_[:, 0], 1e-4)
