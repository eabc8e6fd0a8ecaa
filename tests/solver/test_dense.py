"""A dense B's evidence and posterior, against formulas on N x N matrices."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from helpers import assert_close
from problems import make_problem, training
from scipy.ndimage import gaussian_filter1d

from mmtr._likelihood.linear import LinearMixedModel, Parameters
from mmtr._likelihood.starts import intercepts
from mmtr._mean import dense_problem
from mmtr._mean.dense import DenseFit, kernel_root
from mmtr._mean.dense_problem import DenseProblem
from mmtr._mean.terms import Covariates
from mmtr._model.whitener import Whitener

CASES = {
    "tall ridge": ((3, 4), (0.0, 0.0)),
    "tall smooth": ((3, 8), (0.0, 2.0)),
    "wide ridge": ((9, 10), (0.0, 0.0)),
    "wide smooth": ((5, 4, 6), (1.0, 0.0, 1.0)),
}


@pytest.fixture(params=CASES)
def case(request):
    """A dense fit, its problem, and the prior covariance of b at s = 1."""
    shape, lengths = CASES[request.param]
    size = int(np.prod(shape))
    problem = make_problem(0, [3, 12, 5] * 3, (2, 2), (1, 1), size, intercept_sd=0.8)
    y = problem.data.y + 9 * problem.X.sum(axis=1) / np.sqrt(size)
    problem.data = replace(problem.data, x_shape=shape, y=y)
    x_sd = problem.rng.uniform(0.5, 2, size)
    whitener = Whitener(problem.data, problem.covariance)
    roots = [
        kernel_root(P, l) if l else np.eye(P)
        for P, l in zip(shape, lengths, strict=True)
    ]
    root = reduce(np.kron, roots) / x_sd[:, None]
    return DenseFit(DenseProblem(whitener, x_sd), lengths), problem, root @ root.T


def dense_nll(problem, K):
    U = problem.data.U
    y = problem.data.y
    V = problem.Lambda + problem.X @ K @ problem.X.T
    G = U.T @ np.linalg.solve(V, U)
    r = y - U @ np.linalg.solve(G, U.T @ np.linalg.solve(V, y))
    dof = len(y) - 1
    tau2 = r @ np.linalg.solve(V, r) / dof
    logdets = np.linalg.slogdet(V)[1] + np.log(G[0, 0]) - problem.data.log_weight
    return (logdets + dof * (np.log(2 * np.pi * tau2) + 1)) / 2


def test_s_has_the_most_evidence(case):
    dense, problem, K = case
    s = dense.variance

    def cost(s):
        return dense_nll(problem, s * K) + np.log1p(s * len(K)) / 2

    assert dense.nll == pytest.approx(dense_nll(problem, s * K), abs=1e-7)
    assert cost(s) < min(cost(0.99 * s), cost(1.01 * s))


def test_the_posterior_is_that_of_the_normal_prior(case):
    dense, problem, K = case
    prior = np.zeros((1 + len(K),) * 2)
    prior[0, 0] = 1e7
    prior[1:, 1:] = dense.variance * K
    D = np.hstack([problem.data.U, problem.X])
    gain = np.linalg.solve(problem.Lambda + D @ prior @ D.T, D @ prior).T
    posterior = prior - gain @ D @ prior
    assert_close(np.r_[dense.mean.a, dense.mean.b], gain @ problem.data.y, 1e-5)

    errors = dense.errors()
    new = problem.rng.standard_normal((5, len(prior)))
    variances = np.square(new @ errors.root).sum(axis=1) + errors.unseen_variance(new)
    assert_close(errors.variances(), posterior.diagonal(), 2e-3)
    assert_close(variances, (new @ posterior @ new.T).diagonal(), 2e-3)


def test_a_short_subspace_gives_the_same_mean_at_its_own_covariance(case):
    dense, problem, _ = case
    model = LinearMixedModel.of(problem.data, Covariates(), dense.subspace(limit=4))
    fit = model.fit_at(Parameters(covariance=problem.covariance))
    assert len(fit.x) == 1 + 4
    assert_close(fit.coefficients[1], dense.mean.b, 1e-6)
    assert fit.tau2 == pytest.approx(dense.tau2, rel=1e-9)


def test_features_of_a_large_x_give_the_same_fit(monkeypatch):
    problem = make_problem(0, [20] * 4, (2, 2), (1, 1), 40, intercept_sd=0.8)
    y = problem.data.y + problem.X.sum(axis=1)
    whitener = Whitener(replace(problem.data, x_shape=(2, 20), y=y), problem.covariance)
    x_sd = problem.rng.uniform(0.5, 2, 40)
    expected = DenseFit(DenseProblem(whitener, x_sd), (0.0, 4.0))
    monkeypatch.setattr(dense_problem, "MAX_EXACT", 30)
    found = DenseFit(DenseProblem(whitener, x_sd), (0.0, 4.0))
    assert found.criterion == pytest.approx(expected.criterion, abs=1e-8)
    assert_close(found.mean.b, expected.mean.b, 1e-6)


@pytest.mark.parametrize("n_rows", [300, 900], ids=["wide", "tall"])
def test_the_lanczos_method_is_near_the_exact_answer(monkeypatch, n_rows):
    rng = np.random.default_rng(0)
    X = gaussian_filter1d(rng.standard_normal((n_rows, 600)), 2)
    X += 0.1 * rng.standard_normal(X.shape)
    groups = np.arange(n_rows) // 20
    items = np.arange(n_rows) % 7
    y = 0.2 * X @ rng.standard_normal(600) + rng.standard_normal(n_rows)
    rows = training(X, y, groups, extra_groups=items).rows
    problem = DenseProblem(
        Whitener(rows, intercepts(rows, 0.5, of_groups=True)), X.std(axis=0)
    )
    new = np.column_stack([np.ones(50), X[:50, ::-1]])

    def results():
        fit = DenseFit(problem)
        errors = fit.errors()
        variances = np.square(new @ errors.root).sum(axis=1)
        variances += errors.unseen_variance(new)
        return fit, variances, errors.variances()

    exact, *expected = results()
    monkeypatch.setattr(dense_problem, "MAX_EXACT", 10)
    fit, *found = results()
    # The probes' error moves the criterion by a few units, and s by up to a fifth. The
    # other differences follow from that in s.
    assert 0 < abs(fit.criterion - exact.criterion) < 12
    assert fit.variance == pytest.approx(exact.variance, rel=0.3)
    assert_close(X @ fit.mean.b, X @ exact.mean.b, 0.06)
    for ours, theirs in zip(found, expected, strict=True):
        assert_close(ours, theirs, 0.3)


def test_the_lanczos_method_on_an_x_of_low_rank(monkeypatch):
    """Its products soon lie in the basis, which must stay orthonormal all the same."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 5)) @ rng.standard_normal((5, 300))
    y = X[:, 0] + rng.standard_normal(400)
    rows = training(X, y, np.arange(400) // 20).rows
    whitener = Whitener(rows, intercepts(rows, 0.5, of_groups=True))
    exact = DenseFit(DenseProblem(whitener, X.std(axis=0)))
    monkeypatch.setattr(dense_problem, "MAX_EXACT", 10)
    fit = DenseFit(DenseProblem(whitener, X.std(axis=0)))
    assert_close(fit.ridge.values, exact.ridge.values, 1e-6)
    assert_close(fit.mean.b, exact.mean.b, 0.01)
