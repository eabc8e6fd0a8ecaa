"""The Laplace approximation against dense formulas and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close
from problems import training
from scipy import integrate, stats
from scipy.special import expit

from mmtr._likelihood.laplace import mixed_model
from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._likelihood.propagation import propagate
from mmtr._likelihood.search import (
    CovarianceTerms,
    OuterCoefficients,
    Search,
    SlopeSize,
)
from mmtr._mean.terms import Covariates, Subspace
from mmtr._model import cells, store
from mmtr._model.covariance import Covariance
from mmtr._model.executor import Executor
from mmtr._model.families import FAMILIES, Binomial
from mmtr._model.level_precision import NearlyDiagonal
from mmtr._model.terms import ExtraIntercepts, Isotropic, Prior
from mmtr._model.whitener import Whitener

FACTORS = {"one": [], "crossed": [0], "nested": [1], "all": [0, 1, 2, 3]}
PRECISION = np.array([2.0, 3.0, 4.0])
LOG_DENSITY = {
    "binomial": lambda y, eta: stats.bernoulli.logpmf(y, expit(eta)),
    "poisson": lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)),
    "negative_binomial": lambda y, eta: stats.nbinom.logpmf(y, 1, expit(-eta)),
}


def make(name, factors, backend="compiled"):
    """A model with every term, three random columns, and its parameters."""
    rng = np.random.default_rng(len(name))
    groups = np.repeat(np.arange(7), [1, 3, 20, 9, 14, 6, 17])
    N = len(groups)
    X = rng.standard_normal((N, 3, 2))
    draws = rng.integers(5, size=(4, N))
    codes = np.array(
        [draws[0], 9 * groups + draws[1], draws[2] % 3, 9 * groups + draws[3] % 2]
    )
    family = FAMILIES[name]
    weights = rng.integers(1, 4, N) if name == "gaussian" else np.ones(N)
    y = family.draw(X[:, 0, 0] + rng.standard_normal(7)[groups], weights, rng)
    extra = codes[FACTORS[factors]].T if FACTORS[factors] else None
    data = training(
        X,
        y,
        groups,
        family=family,
        weights=weights,
        offset=X[:, 1, 1] / 5,
        extra_groups=extra,
    )
    rows = replace(data.rows, executor=Executor(backend))
    subspace = Subspace(
        n_entries=6, columns=np.arange(3), precision=PRECISION, is_random=True
    )
    model = mixed_model(rows, data.response.normalized(), tol=1e-9)
    model = model.with_mean(Covariates(), subspace)
    covariance = Covariance.of((rng.random((3, 2)) / 2, rng.random((2, 1))), 0.6)
    covariance = covariance.with_term(Isotropic(0.4))
    if extra is not None:
        covariance = covariance.with_term(
            ExtraIntercepts(rng.uniform(0.3, 1, extra.shape[1]))
        )
    return model, Parameters(covariance=covariance, family=family)


def assert_gradient(search):
    gradient = search.value(search.start).gradient
    differences = [
        search.value(search.start + step).criterion
        - search.value(search.start - step).criterion
        for step in 1e-5 * np.eye(len(gradient))
    ]
    assert_close(gradient, np.array(differences) / 2e-5, 1e-6)


@pytest.mark.parametrize("factors", FACTORS)
@pytest.mark.parametrize("name", FAMILIES)
def test_gradients_are_finite_differences(name, factors):
    model, start = make(name, factors)
    prior = Prior(rho=0.7, preconditioners=(np.eye(3), np.eye(2)))
    terms = CovarianceTerms(model.rows, start.covariance, prior)
    outer = OuterCoefficients(model.rows.design(np.array([4, 5]))[:, 1:])
    assert_gradient(Search(model, start, outer, terms))
    assert_gradient(Search(model, start, SlopeSize()))
    assert_gradient(Search(model.with_mean(), start, outer, terms))


def test_a_dispersion_at_its_limit_has_no_slope_beyond_it():
    X = np.random.default_rng(0).standard_normal((60, 1))
    family = replace(FAMILIES["negative_binomial"], dispersion=1e12)
    data = training(X, np.full(60, 1e9), np.arange(60) // 6, family=family)
    start = Parameters(covariance=Covariance.zero((1, 1)), family=family)
    search = Search(mixed_model(data.rows, data.response), start)
    here = search.value(search.start)
    assert search.value(search.start - 1).criterion > here.criterion + 1
    assert search.value(search.start + 1).criterion == pytest.approx(here.criterion)
    assert here.gradient == 0


def dense_effects(rows, covariance):
    """The covariance of the random effects over tau2: (N, N)."""
    W = covariance.design(rows)
    K = W @ W.T * (rows.group_of_row[:, None] == rows.group_of_row)
    for f, sd in enumerate(covariance.level_sds):
        codes = rows.levels.codes[:, f]
        K += sd**2 * (codes[:, None] == codes)
    return K


@pytest.mark.parametrize("block_entries", [40, 2**20])
@pytest.mark.parametrize("factors", FACTORS)
def test_the_whitener_is_the_dense_inverse(factors, block_entries, monkeypatch):
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", block_entries)
    model, start = make("gaussian", factors)
    rows = model.rows
    Lambda = np.diag(1 / rows.weights) + dense_effects(rows, start.covariance)
    inverse = np.linalg.inv(Lambda)
    whitener = Whitener(rows, start.covariance)
    A = np.column_stack([rows.design(np.arange(6)), rows.y])
    logdet = np.linalg.slogdet(Lambda)[1]
    assert (len(rows.slices) > 1) == (block_entries == 40)
    assert whitener.logdet - rows.log_weight == pytest.approx(logdet)
    assert_close(whitener.solve(A), inverse @ A, 1e-10)
    assert_close(whitener.gram(np.arange(6), rows.y), A.T @ inverse @ A, 1e-10)
    assert_close(whitener.leverages, 1 - inverse.diagonal() / rows.weights, 1e-10)


@pytest.mark.parametrize("backend", ["compiled", "reference"])
@pytest.mark.parametrize("factors", FACTORS)
@pytest.mark.parametrize("name", LOG_DENSITY)
def test_it_is_the_dense_approximation_at_the_dense_mode(name, factors, backend):
    model, start = make(name, factors, backend)
    rows = model.rows
    response = model.response
    mode = model.fit_at(start)
    eta = response.offset + mode.predictor
    X = model.mean.design[:, 1:]
    K = dense_effects(rows, start.covariance) + X / PRECISION @ X.T
    values, vectors = np.linalg.eigh(K / response.unit)
    A = np.column_stack([rows.ones, vectors * np.sqrt(np.maximum(values, 0))])

    def log_density(step):
        return LOG_DENSITY[name](response.y, eta + step)

    score = (log_density(1e-4) - log_density(-1e-4)) / 2e-4
    curvature = (2 * log_density(0) - log_density(1e-3) - log_density(-1e-3)) / 1e-6
    u = A.T @ score
    assert abs(u[0]) < 1e-6
    assert_close(response.offset + mode.x[0] + A[:, 1:] @ u[1:], eta, 1e-6)
    H = (A.T * curvature) @ A + np.diag(np.arange(len(u)) > 0)
    nll = (
        -log_density(0).sum()
        + (u @ u + np.linalg.slogdet(H)[1] - np.log(2 * np.pi)) / 2
    )
    assert mode.nll == pytest.approx(nll, abs=1e-4)


def pick_from(monkeypatch, share):
    """Tiny batches, in which segments with up to this share of cells are sparse."""
    monkeypatch.setattr(cells, "_PICK_COST", 1)
    monkeypatch.setattr(cells, "_MOST_PICKED", share**2)
    monkeypatch.setattr(cells, "_DENSE_SHARE", 2 * share)
    for name in ("_PICKED_ENTRIES", "_DENSE_ENTRIES", "_PANEL"):
        monkeypatch.setattr(cells, name, 5)


@pytest.mark.parametrize("share", [0.2, 1])
def test_sparse_batches_of_levels_give_the_dense_answer(monkeypatch, share):
    def derivatives():
        model, start = make("poisson", "all")
        mode = model.fit_at(start)
        design, _, levels = mode.covariance_derivatives
        return np.r_[mode.nll, levels, design.ravel()]

    monkeypatch.setattr(cells, "_MOST_PICKED", 0)
    dense = derivatives()
    pick_from(monkeypatch, share=share)
    assert_close(derivatives(), dense, 1e-10)


@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_many_levels_beside_few_groups_need_no_factor_of_their_own(monkeypatch, share):
    pick_from(monkeypatch, share=share)
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(3), [10, 25, 25])
    items = rng.permutation(60) % 20
    rows = training(
        rng.random((60, 2)), rng.random(60), groups, extra_groups=items
    ).rows
    weights = 0.5 + rng.random(60)
    covariance = Covariance.of((np.eye(2), np.eye(1)))
    covariance = covariance.with_term(ExtraIntercepts(np.array([0.8])))
    whitener = Whitener(rows.weighted(weights), covariance)
    Lambda = np.diag(1 / weights) + dense_effects(rows, covariance)
    inverse = np.linalg.inv(Lambda)
    assert isinstance(whitener._crossed.M, NearlyDiagonal)
    assert whitener.logdet == pytest.approx(np.linalg.slogdet(Lambda * weights)[1])
    assert_close(whitener.solve(np.eye(60)), inverse, 1e-10)
    assert_close(whitener.leverages, 1 - inverse.diagonal() / weights, 1e-10)
    # A fold leaves some levels without rows.
    for own in (rows, rows.subset(np.flatnonzero(items > 2))):
        model = LinearMixedModel.of(own, Covariates())
        prior = Prior(preconditioners=(np.eye(2), np.eye(1)))
        terms = CovarianceTerms(own, covariance, prior)
        assert_gradient(Search(model, Parameters(covariance=covariance), terms))


def test_propagation_finds_the_mean_of_a_group_with_one_class():
    y = np.r_[np.ones(8), np.zeros(8)]
    data = training(np.zeros((16, 1)), y, np.arange(16) // 8, family=Binomial())
    start = Parameters(covariance=Covariance.zero((1, 1), 4.0), family=Binomial())
    mode = mixed_model(data.rows, data.response).fit_at(start)
    grid = np.linspace(-20, 30, 5001)
    mean = np.average(grid, weights=stats.norm.pdf(grid, 0, 4) * expit(grid) ** 8)
    assert mode.predictor[0] < 0.8 * mean
    assert propagate(mode).predictor[0] == pytest.approx(mean, rel=0.03)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_familys_averages_are_those_of_its_draws(name):
    family = FAMILIES[name]
    rng = np.random.default_rng(0)
    weights = np.full(200_000, 3.0)
    y = family.draw(rng.normal(0.4, 0.7, len(weights)), weights, rng)
    eta = np.array([0.4])
    variance = np.array([0.49])
    assert family.averaged_mean(eta, variance) == pytest.approx(y.mean(), rel=0.01)
    assert family.averaged_variance(eta, variance, weights[:1]) == pytest.approx(
        y.var(), rel=0.04
    )


@pytest.mark.parametrize(("eta", "sd"), [(0.3, 0.1), (-2, 3), (15, 20)])
def test_the_averaged_probability_is_the_integral(eta, sd):
    integral, _ = integrate.quad(
        lambda z: expit(eta + sd * z) * stats.norm.pdf(z), -9, 9
    )
    ours = Binomial().averaged_mean(np.array([eta], float), np.array([sd**2], float))
    assert ours == pytest.approx(integral, rel=1e-7)
