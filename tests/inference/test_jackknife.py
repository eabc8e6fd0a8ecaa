"""infer's estimates and errors, against dense refits that leave each unit out."""

from itertools import product

import numpy as np
import pytest
from helpers import assert_close
from scenarios import serial_noise
from scipy import stats
from statsmodels import api as sm
from statsmodels.stats.multitest import multipletests

import mmtr
from mmtr._inference.multiple import holm

SIZES = np.array([3, 5, 8, 8, 12, 17, 24, 30])


@pytest.fixture(scope="module")
def data():
    """Groups with fewer and with more rows than coefficients."""
    X, y, groups, _ = serial_noise(900, n=8, m=30)
    kept = np.arange(len(y)) % 30 < SIZES[groups]
    X = X[kept, :3, :2] + 5
    groups = groups[kept]
    rng = np.random.default_rng(0)
    covariates = np.column_stack([groups % 2, rng.standard_normal(len(X))])
    return X, y[kept], groups, covariates


def with_ones(*columns):
    tables = [column.reshape(len(column), -1) for column in columns]
    return np.column_stack([np.ones(len(tables[0])), *tables])


def gls(A, y, covariance, kept):
    solved = np.linalg.solve(covariance[np.ix_(kept, kept)], A[kept])
    return np.linalg.pinv(solved.T @ A[kept], rcond=1e-11) @ solved.T @ y[kept]


def jackknife(A, y, covariance, units):
    """The estimate, and the variance of those without each unit about it."""
    whole = gls(A, y, covariance, units >= 0)
    others = np.array([gls(A, y, covariance, units != u) for u in np.unique(units)])
    return whole, (1 - 1 / len(others)) * np.square(others - whole).sum(axis=0)


def dense_covariance(model, X, groups, weights=None, extra=()):
    covariance = model.marginal_covariance(X, weights=weights)
    covariance *= groups[:, None] == groups
    for variance, levels in zip(model.extra_variances_, extra, strict=True):
        covariance += variance * (levels[:, None] == levels)
    return covariance


def assert_agrees(result, estimate, variance, tol=1e-6):
    """With a fit of the intercept, the covariates and the entries."""
    assert_close(np.r_[result.covariate_coef, result.coef.ravel()], estimate[1:], tol)
    std = np.r_[result.covariate_std, result.std.ravel()]
    assert_close(std, np.sqrt(variance[1:]), tol)


@pytest.mark.parametrize(
    "model",
    [
        mmtr.MMTR(),
        mmtr.MMTRCV(isotropic=True, max_rank=1, cv=2),
        mmtr.GeneralizedMMTR(lambda_b=0.1, max_rank=1, random_intercept=True),
    ],
    ids=lambda model: type(model).__name__,
)
def test_conditional(data, model):
    X, y, groups, covariates = data
    weights, offset = np.random.default_rng(1).uniform(0.5, 2, (2, len(y)))
    others = {"covariates": covariates, "weights": weights, "offset": offset}
    result = mmtr.infer(model.fit(X, y, groups, **others), X, y, groups, **others)
    covariance = dense_covariance(model, X, groups, weights)
    A = with_ones(covariates, X)
    assert_agrees(result, *jackknife(A, y - offset, covariance, groups))


def test_nested_levels_leave_with_their_group(data):
    X, y, groups, _ = data
    visits = 2 * groups + np.arange(len(y)) % 2
    y = y + 2 * np.random.default_rng(2).standard_normal(16)[visits]
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
    model.fit(X, y, groups, extra_groups=visits)
    assert model.extra_variances_[0] > 1
    covariance = dense_covariance(model, X, groups, extra=[visits])
    result = mmtr.infer(model, X, y, groups, extra_groups=visits)
    assert_agrees(result, *jackknife(with_ones(X), y, covariance, groups))


@pytest.mark.parametrize("is_in_model", [True, False])
def test_crossed_levels_are_left_out_too(data, is_in_model):
    X, y, groups, _ = data
    items = np.arange(len(y)) % 7
    y = y + np.random.default_rng(2).standard_normal(7)[items] * (X[:, 0, 0] - 3)
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
    model.fit(X, y, groups, extra_groups=items if is_in_model else None)
    covariance = dense_covariance(model, X, groups, extra=[items] * is_in_model)
    A = with_ones(X)
    estimate, by_group = jackknife(A, y, covariance, groups)
    _, by_item = jackknife(A, y, covariance, items)
    by_row = jackknife(A, y, covariance, np.arange(len(y)))[1] / (1 - 1 / len(y))
    variance = np.max([by_group + by_item - by_row, by_group, by_item], axis=0)
    result = mmtr.infer(model, X, y, groups, extra_groups=items)
    assert_agrees(result, estimate, variance)
    assert result.dof.max() <= 6
    assert_close(result.p_adjusted.ravel(), holm(result.p_values.ravel()), 1e-12)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_other_families_are_reweighted_fits(data, family):
    X, y, groups, _ = data
    y = 1.0 * (y > 0) if family == "binomial" else np.round(np.exp(y / 2))
    model = mmtr.GeneralizedMMTR(family, lambda_b=0.05, max_rank=0).fit(X, y, groups)
    laws = {
        "binomial": sm.families.Binomial,
        "poisson": sm.families.Poisson,
        "negative_binomial": lambda: sm.families.NegativeBinomial(
            alpha=1 / model.dispersion_
        ),
    }
    A = with_ones(X)
    glm = sm.GLM(y, A, family=laws[family]())
    fit = glm.fit(tol=1e-13)
    weights = glm.hessian_factor(fit.params, observed=True)
    working = A @ fit.params + glm.score_factor(fit.params) / weights
    _, variance = jackknife(A, working, np.diag(1 / weights), groups)
    assert_agrees(mmtr.infer(model, X, y, groups), fit.params, variance, tol=1e-5)


@pytest.mark.parametrize("is_between", [False, True])
@pytest.mark.filterwarnings("ignore:y is constant within")
def test_marginal(data, is_between, monkeypatch):
    monkeypatch.setattr("mmtr._inference.marginal._CHUNK", 2000)
    X, y, groups, covariates = data
    y = np.sin(groups) if is_between else y
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    others = {"covariates": covariates, "weights": weights}
    model = mmtr.MMTR().fit(X, y, groups, **others)
    result = mmtr.infer(model, X, y, groups, kind="marginal", **others)
    indicators = np.eye(8)[groups] * (not is_between)
    for entry in np.ndindex(X.shape[1:]):
        A = with_ones(X[:, *entry], covariates, indicators)
        estimate, variance = jackknife(A, y, np.diag(1 / weights), groups)
        assert result.coef[entry] == pytest.approx(estimate[1])
        assert result.std[entry] ** 2 == pytest.approx(variance[1])


@pytest.mark.parametrize("kind", ["conditional", "marginal"])
def test_equal_designs_give_the_tests_of_the_groups_own_slopes(kind):
    rng = np.random.default_rng(3)
    design = np.linalg.qr(with_ones(rng.standard_normal((12, 3))))[0][:, 1:]
    Y = rng.normal([0, 2, 1], 1, (7, 3)) @ design.T + rng.standard_normal((7, 12))
    rows = (np.tile(design, (7, 1)), Y.ravel(), np.repeat(np.arange(7), 12))
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True).fit(*rows)
    result = mmtr.infer(model, *rows, kind=kind)
    slopes = Y @ design
    test = stats.ttest_1samp(slopes, 0)
    assert_close(result.p_values, test.pvalue, 1e-8)
    assert_close(np.array(result.interval(0.9)), test.confidence_interval(0.9), 1e-8)

    signs = np.array(list(product([1, -1], repeat=7)))
    t = np.abs(stats.ttest_1samp(signs[..., None] * slopes, 0, axis=1).statistic)
    adjusted = 0
    for entry in np.argsort(-t[0]):
        largest = t[:, t[0] <= t[0, entry]].max(axis=1)
        adjusted = max(adjusted, np.mean(largest >= t[0, entry] - 1e-9))
        expected = max(adjusted, test.pvalue[entry])
        assert result.p_adjusted[entry] == pytest.approx(expected)
    assert_close(result.slice_p_values(0), np.mean(t >= t[0] - 1e-9, axis=0), 1e-12)
    scales = np.linalg.norm(slopes, axis=0) if kind == "marginal" else 1
    lengths = np.linalg.norm(signs @ slopes / scales, axis=1)
    both = [lengths, t.max(axis=1)]
    least = np.min([np.mean(s >= s[:, None] - 1e-9, axis=1) for s in both], axis=0)
    assert result.p_global == np.mean(least <= least[0])


def test_slices_are_not_measured_by_the_fitted_covariance():
    """With equal designs, no covariance changes the groups' parts of the estimate."""
    X, y, groups, _ = serial_noise(902, n=8, m=30)
    rows = (np.tile(X[:30, :2, :3], (8, 1, 1)), y + X[:, 0, 0], groups)
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True).fit(*rows)
    with_slopes = mmtr.MMTR(0, 0, max_rank=1).fit(*rows)
    first = mmtr.infer(model, *rows)
    second = mmtr.infer(with_slopes, *rows)
    for mode in (0, 1):
        assert_close(second.slice_p_values(mode), first.slice_p_values(mode), 1e-12)


def test_holm():
    p_values = np.random.default_rng(4).uniform(size=30) ** 4
    assert_close(holm(p_values), multipletests(p_values, method="holm")[1], 1e-12)
