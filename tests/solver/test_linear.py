"""The linear mixed model's likelihood and its optimum, against dense formulas."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from problems import make_problem, problems, training, unpenalized
from scipy.linalg import cho_factor, cho_solve

from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._likelihood.projected import fit_covariance
from mmtr._likelihood.propagation import left_out
from mmtr._likelihood.search import CovarianceTerms, Search
from mmtr._likelihood.starts import precondition
from mmtr._mean.terms import MeanTerm
from mmtr._model.covariance import Covariance
from mmtr._model.terms import ExtraIntercepts, Intercept, Isotropic, Prior
from mmtr._model.whitener import Whitener
from mmtr._selection import factors
from mmtr._selection.folds import Fold
from mmtr._selection.held_out import held_out_errors


def make_model(rows, is_random=False):
    return unpenalized(rows, precision=float(is_random), is_random=is_random)


def with_loadings(covariance, loadings):
    return covariance.with_term(replace(covariance.matrix, loadings=loadings))


def dense_reml(problem, is_random):
    A = problem.data.U
    V = problem.Lambda
    if is_random:
        V += problem.X @ problem.X.T
    else:
        A = np.hstack([A, problem.X])
    y = problem.data.y
    root = cho_factor(V)
    G = A.T @ cho_solve(root, A)
    r = y - A @ np.linalg.solve(G, A.T @ cho_solve(root, y))
    logdets = 2 * np.log(root[0].diagonal()).sum() + np.linalg.slogdet(G)[1]
    dof = len(y) - len(G)
    tau2 = r @ cho_solve(root, r) / dof
    return (
        logdets - problem.data.log_weight + dof * (np.log(2 * np.pi * tau2) + 1)
    ) / 2


@pytest.mark.parametrize("is_random", [False, True], ids=["flat", "ridge"])
@given(problem=problems(least_groups=12))
def test_the_nll_is_the_restricted_one(problem, is_random):
    covariance = problem.covariance.with_term(Intercept(0.4)).with_term(Isotropic(0.9))
    for own in (problem, replace(problem, covariance=covariance)):
        for rows in (problem.data, problem.data.compressed().rotated()):
            fit = make_model(rows, is_random).fit_at(
                Parameters(covariance=own.covariance)
            )
            assert fit.nll == pytest.approx(dense_reml(own, is_random), abs=1e-6)


def test_a_left_out_row_has_its_conditional_law_given_the_others():
    problem = make_problem(0, [2, 9, 30], (3, 2), (2, 2), intercept_sd=1.0)
    y = problem.data.y
    fit = LinearMixedModel.of(problem.data).fit_at(
        Parameters(covariance=problem.covariance)
    )
    means, variances = left_out(fit)
    precision = np.linalg.inv(problem.Lambda)
    assert_close(means, y - precision @ y / precision.diagonal(), 1e-8)
    noise = 1 / problem.data.row_weights
    assert_close(variances, fit.tau2 * (1 / precision.diagonal() - noise), 1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_a_row_of_next_to_no_weight_has_no_negative_leverage(seed):
    problem = make_problem(seed, [30] * 3, (3, 2), (2, 2), intercept_sd=1.0)
    weights = np.where(np.arange(90) % 3, 1e20, 1e-190)
    whitener = Whitener(problem.data.weighted(weights), problem.covariance)
    assert whitener.leverages.min() >= 0


def test_a_moved_fit_is_the_fit_at_its_parameters():
    problem = make_problem(0, [2, 9, 30] * 3, (3, 2), (2, 2), intercept_sd=1.0)
    model = make_model(problem.data, is_random=True)
    first = Parameters(covariance=problem.covariance)
    start = model.fit_at(first)
    assert start.leverages.max() < 1  # which uses up its table
    for parameters in (
        replace(first, prior_scales=0.1),
        replace(first, covariance=first.covariance.scaled(2)),
        replace(first, offset=problem.X[:, 0]),
    ):
        moved = start.moved(parameters)
        fresh = model.fit_at(parameters)
        for name in ("nll", "predictor", "leverages", "scale_derivatives"):
            assert_close(getattr(moved, name), getattr(fresh, name), 1e-9)


@pytest.mark.parametrize("mixture", [(3, 0, 0), (1, 2, -3)], ids=["copy", "sum"])
def test_a_dependent_column_shifts_the_nll_alike_at_every_covariance(mixture):
    problem = make_problem(0, [2, 9, 30] * 4, (3, 2), (2, 2))
    rows = problem.data
    columns = problem.X[:, :3]
    spanning = LinearMixedModel.of(rows, Features(columns=columns))
    redundant = spanning.with_mean(Features(columns=np.c_[columns, columns @ mixture]))
    shifts = []
    for size in np.geomspace(0.01, 100, 30):
        parameters = Parameters(covariance=problem.covariance.scaled(size))
        shifts.append(
            redundant.fit_at(parameters).nll - spanning.fit_at(parameters).nll
        )
    assert np.ptp(shifts) < 1e-6


@pytest.mark.parametrize("n_responses", [1, 3])
@pytest.mark.parametrize("is_random", [False, True], ids=["flat", "ridge"])
@pytest.mark.parametrize("rotate", [False, True])
def test_the_minimum_is_stationary_in_every_parameter(is_random, rotate, n_responses):
    problem = make_problem(0, [2, 9, 30] * 10, (3, 2), (2, 2), intercept_sd=1.0)
    rows = problem.data
    if n_responses > 1:
        noise = problem.rng.standard_normal((rows.n_rows, n_responses))
        rows = replace(rows, y=rows.y[:, None] + noise)
    model = make_model(rows.rotated() if rotate else rows, is_random)
    prior = Prior(rho=2.0, preconditioners=precondition(rows).matrices, loading_sd=1.7)
    start = with_loadings(problem.covariance, np.zeros(4)).with_term(Isotropic(1.0))
    optimum = fit_covariance(model, start, prior, tol=1e-12)
    terms = CovarianceTerms(model.rows, optimum.covariance, prior)
    search = Search(model, optimum.fit.parameters, terms)

    def criterion(step):
        return search.value(search.start + step).criterion

    assert optimum.converged
    assert_close(optimum.criterion, criterion(0), 1e-9)
    for step in 1e-4 * np.eye(len(search.start)):
        assert abs(criterion(step) - criterion(-step)) / 2e-4 < 1e-3


@pytest.mark.parametrize("is_random", [False, True], ids=["flat", "ridge"])
def test_responses_that_share_a_covariance_are_independent_fits(is_random):
    problem = make_problem(0, [2, 9, 60] * 3, (3, 2), (2, 1), intercept_sd=1.0)
    Y = problem.rng.standard_normal((problem.data.n_rows, 3))
    weights = problem.rng.uniform(0.5, 2, len(Y))
    rows = replace(problem.data, known_tau2=0.7).weighted(weights)
    parameters = Parameters(covariance=problem.covariance.with_term(Isotropic(0.5)))
    apart = [make_model(replace(rows, y=y), is_random).fit_at(parameters) for y in Y.T]
    shared = replace(rows, y=Y).compressed().rotated()
    together = make_model(shared, is_random).fit_at(parameters)
    b = np.column_stack([fit.coefficients[1] for fit in apart])
    assert shared.n_rows < len(Y)
    assert together.nll == pytest.approx(sum(fit.nll for fit in apart))
    assert_close(together.coefficients[1], b, 1e-9)
    assert_close(
        together.scale_derivatives, sum(f.scale_derivatives for f in apart), 1e-9
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Features(MeanTerm):
    """A new term of the mean, as docs/architecture.md describes one."""

    columns: np.ndarray

    def design(self, rows):
        return self.columns, 0.0

    def coefficients(self, g):
        return g


def test_each_term_of_the_mean_has_a_prior_of_its_own():
    problem = make_problem(0, [2, 9, 30], (3, 2), (2, 1), intercept_sd=1.0)
    F = problem.rng.standard_normal((problem.data.n_rows, 5))
    model = make_model(problem.data, is_random=True)
    third = Features(columns=F, precision=1.0, is_random=True)
    model = model.with_mean(*model.mean.terms, third)
    scales = np.array([1, 0.5, 3])

    def fit(scales):
        return model.fit_at(
            Parameters(covariance=problem.covariance, prior_scales=scales)
        )

    together = replace(problem, X=np.hstack([0.5 * problem.X, 3 * F]))
    steps = np.exp(1e-5 * np.eye(3))
    differences = [fit(scales * step).nll - fit(scales / step).nll for step in steps]
    assert [len(own) for own in fit(scales).coefficients] == [1, 4, 5]
    assert fit(scales).nll == pytest.approx(dense_reml(together, is_random=True))
    assert_close(fit(scales).scale_derivatives, np.array(differences) / 2e-5, 1e-6)


def test_trimming_turns_the_loadings_with_the_factors():
    problem = make_problem(0, [9], (4, 3, 3), (3, 2, 2), intercept_sd=1.0)
    covariance = with_loadings(problem.covariance, problem.rng.standard_normal(12))
    before = covariance.design(problem.data)
    after = factors.trimmed(covariance).design(problem.data)
    assert_close(after @ after.T, before @ before.T, 1e-10)


def test_held_out_rows_are_predicted_from_the_right_rows():
    problem = make_problem(0, [4, 3, 1], (2, 2), (2, 1), intercept_sd=0.8)
    problem.covariance = problem.covariance.with_term(Isotropic(0.6))
    y = problem.data.y
    Lambda = problem.Lambda
    given_rows = {2: [0, 1], 3: [0, 1], 4: [5, 6], 5: [4, 6], 6: [4, 5], 7: []}
    expected = [
        y[j] - Lambda[j, rows] @ np.linalg.solve(Lambda[np.ix_(rows, rows)], y[rows])
        for j, rows in given_rows.items()
    ]
    errors = held_out_errors(
        problem.data,
        Fold(train=np.array([0, 1]), test=np.arange(2, 8)),
        Whitener(problem.data.subset(np.array([0, 1])), problem.covariance),
        a=np.zeros((1, 1)),
        b=np.zeros((4, 1)),
    )
    assert_close(errors[:, 0], np.array(expected), 1e-10)


def test_a_held_out_row_has_the_crossed_effect_that_training_gives():
    rng = np.random.default_rng(0)
    groups, items = np.divmod(np.arange(12), 4)
    weights = rng.uniform(0.5, 2, 12)
    data = training(rng.random((12, 1)), rng.random(12), groups, extra_groups=items)
    rows = data.rows.weighted(weights)
    covariance = Covariance.zero((1, 1)).with_term(ExtraIntercepts(np.array([2.0])))
    fold = Fold(train=np.arange(8), test=np.arange(8, 12))
    trained = Whitener(rows.subset(fold.train), covariance)
    zero = np.zeros((1, 1))
    errors = held_out_errors(rows, fold, trained, a=zero, b=zero)
    sums = np.bincount(items[:8], (weights * rows.y)[:8])
    effects = sums / (np.bincount(items[:8], weights[:8]) + 1 / 4)
    assert_close(errors[:, 0], (rows.y[8:] - effects) * np.sqrt(weights[8:]), 1e-10)
