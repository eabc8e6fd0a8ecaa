"""The steps of the tuned estimators' procedure, one at a time."""

import math
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from problems import seeds, training, unpenalized

from mmtr import MMTRCV
from mmtr._likelihood.starts import precondition, z_scaling
from mmtr._mean.dense import DenseFit
from mmtr._mean.dense_problem import DenseProblem
from mmtr._mean.penalties import Lasso
from mmtr._mean.solver import MeanSolver
from mmtr._mean.subset import best_subset
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Prior
from mmtr._model.whitener import Whitener
from mmtr._selection import tune_rho
from mmtr._selection.final import final_covariance
from mmtr._selection.folds import Fold, deal, deal_within
from mmtr._selection.path import ValidationPath
from mmtr._selection.proposal import Proposal, Proposals
from mmtr.datasets import make_mmtr


def model_of(X, y, groups):
    return unpenalized(training(X, y, groups).rows)


@pytest.mark.parametrize(("second", "intercept"), [(0.0, 0.0), (0.3, 1.0)])
def test_pruning_keeps_what_the_data_have_and_no_more(second, intercept):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2400, 3, 2))
    groups = np.arange(2400) // 30
    C = rng.standard_normal((3, 80))[:, groups]
    y = 2 * C[0] * X[:, 0, 0] + 2 * second * C[1] * X[:, 1, 0] + intercept * C[2]
    reml = model_of(X, y + rng.standard_normal(2400), groups)
    prior = Prior(rho=0.1, preconditioners=precondition(reml.rows).matrices)
    start = Covariance.of((np.diag([1, 0.3, 0.2]), np.diag([1, 0.2])), intercept_sd=0.5)
    covariance = final_covariance(reml, start, prior).covariance
    assert covariance.ranks == (2 if second else 1, 1)
    assert (covariance.intercept_sd is not None) == (intercept > 0)


def varied_subjects(*, own, shared, intercept):
    """Each entry's slope varies by itself, and all vary along one pattern."""
    rng = np.random.default_rng(1)
    X = rng.standard_normal((1200, 5, 4))
    groups = np.arange(1200) // 40
    slopes = rng.normal(0, own, (30, 5, 4)) + rng.normal(0, shared, (30, 1, 1))
    y = X[:, 0, 0] + (X * slopes[groups]).sum(axis=(1, 2))
    return X, y + rng.normal(0, intercept, 30)[groups] + rng.normal(size=1200), groups


@pytest.mark.parametrize(
    ("own", "shared", "intercept"),
    [(0, 0, 1), (0.3, 0, 1), (0.3, 0, 0), (0, 0.4, 1), (0.3, 0.4, 1)],
)
def test_each_kind_of_slope_stays_only_if_it_is_there(own, shared, intercept):
    rows = varied_subjects(own=own, shared=shared, intercept=intercept)
    model = MMTRCV(max_rank=1).fit(*rows)
    assert math.sqrt(model.isotropic_variance_.mean()) == pytest.approx(own, rel=0.2)
    assert model.ranks_ == ((1, 1) if shared else (0, 0))


def subset_of(X, y):
    rows = training(X, y, None).rows
    whitener = Whitener(rows, Covariance.zero(rows.z_shape))
    start = MeanSolver(rows, Lasso(rows.x_shape)).mean
    return whitener, best_subset(whitener, start, rows.entries)


@given(seeds)
def test_the_best_subset_is_least_squares_and_no_smaller_one_is_better(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, 5))
    y = X @ [3, 0, 0.4, 0, -1] + rng.standard_normal(60)
    b = subset_of(X, y)[1].mean.b
    X -= X.mean(axis=0)
    y -= y.mean()

    def fit(columns):
        """The coefficients, and minus twice the log posterior under the g-prior."""
        k = len(columns)
        coef, (rss,), *_ = np.linalg.lstsq(X[:, columns], y, rcond=None)
        g = max((y @ y - rss) / k / (rss / (59 - k)) - 1, 0)
        evidence = (59 - k) * np.log1p(g) - 59 * np.log1p(g * rss / (y @ y))
        return coef, 2 * np.log(math.comb(5, k)) - evidence

    support = np.flatnonzero(b)
    coef, cost = fit(support)
    assert_close(b[support], coef, 1e-9)
    assert {0, 4} <= set(support)
    assert all(fit(list(s))[1] > cost for s in combinations(support, len(support) - 1))


def test_a_subset_and_a_ridge_cost_the_same_where_both_are_zero():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 4))
    basis = np.linalg.qr(np.column_stack([np.ones(50), X, rng.random(50)]))[0]
    whitener, subset = subset_of(X, basis[:, -1])
    ridge = DenseFit(DenseProblem(whitener, np.ones(4)), (0.0,))
    assert not subset.mean.b.any()
    assert subset.criterion == pytest.approx(ridge.criterion, abs=1e-3)


@pytest.mark.parametrize(
    ("least", "batch", "visited", "at_edge"),
    [
        (0, 1, range(-1, 2), False),
        (3, 1, range(5), False),
        (-2, 1, range(-3, 2), False),
        (5, 4, range(8), False),
        (20, 4, range(12), True),
    ],
)
def test_a_walk_encloses_the_least_loss(least, batch, visited, at_edge):
    def visit(steps):
        return [np.full(3, 1.0 + abs(step - least)) for step in steps]

    path = ValidationPath(visit, bounds=range(-12, 12), batch=batch)
    assert sorted(path.losses) == list(visited)
    assert (path.best, path.at_edge) == (min(least, 11), at_edge)


def test_a_walk_stops_where_the_loss_is_flat():
    path = ValidationPath(lambda steps: [np.array([1 + 0.1 ** steps[0]])], range(99))
    assert (path.best, path.at_edge) == (5, False)


@pytest.mark.parametrize(
    ("least", "depth", "simple", "margin", "step"),
    [
        (3, 0.2, 2.0, 1, 3),  # a clear least
        (-2, 0.2, 2.0, 1, -2),
        (3, 0.001, 2.0, 1, 0),  # a flat one, so the centre
        (0, 0.2, 0.9, -2, 0),  # favoured factors survive a tie
        (0, 0.2, 0.9, 1, math.inf),  # others do not
        (0, 0.2, 0.5, -2, math.inf),
    ],
)
def test_the_choice_of_rho(monkeypatch, least, depth, simple, margin, step):
    data = make_mmtr(40, 2, (2, 2), 1, random_state=0)
    problem = SimpleNamespace(
        observations=training(data.X, data.y, data.groups).rows,
        folds=[Fold(train=np.arange(0), test=np.arange(80))],
    )
    plain = Proposal(
        start=Covariance.zero((2, 2)),
        ranks=(0,),
        has_loadings=False,
        prior=Prior(rho=6.0),
        least_tau2=0.0,
        tol=1.0,
    )
    factored = replace(plain, ranks=(1, 1))
    rng = np.random.default_rng(0)

    def losses(mapper, mean, proposals):
        (proposal,) = proposals
        level = 0.9 + depth * abs(math.log2(proposal.prior.rho / 6) - least)
        level = simple if proposal is plain else level
        noise = rng.normal(0, 0.2, 80)
        return level + noise - noise.mean(), [Covariance.of(data.factors)]

    monkeypatch.setattr(tune_rho, "_fit_folds", losses)
    proposals = Proposals(plain, factored, central=plain.start, margin=margin)
    choice = tune_rho.choose_rho(problem, None, None, proposals)
    assert choice.rho == pytest.approx(6 * 2.0**step)
    assert choice.grid[-2] > 6 * 2.0**least


@given(seeds)
def test_folds_are_even_and_keep_units_whole_or_spread_them(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(11), rng.integers(1, 9, 11))
    whole = deal(groups, 4, rng)
    within = deal_within(groups, rng.random(len(groups)), 4, rng)
    assert np.ptp(np.bincount(whole[np.unique(groups, return_index=True)[1]])) <= 1
    for group in range(11):
        assert np.ptp(whole[groups == group]) == 0
        assert np.ptp(np.bincount(within[groups == group], minlength=4)) <= 1


@given(seeds)
def test_standardising_z_leaves_every_slice_a_variance_of_1(seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(5, np.exp(rng.normal(0, 1.5, (4, 3, 2))), (30, 4, 3, 2))
    Z[:, 0, 0, 0] = 0.1
    weights = rng.uniform(0.5, 2, 30)
    scaling = z_scaling(training(Z, Z[:, 1, 1, 1], None).rows, weights)
    standard = (Z - scaling.centre.reshape(4, 3, 2)) / scaling.divisor.reshape(4, 3, 2)
    assert not standard[:, 0, 0, 0].any()
    assert np.abs(np.average(standard, axis=0, weights=weights)).max() < 1e-9
    variances = np.ma.masked_equal(np.average(standard**2, axis=0, weights=weights), 0)
    for others in [(1, 2), (0, 2), (0, 1)]:
        assert np.allclose(variances.mean(axis=others), 1, rtol=1e-6)
