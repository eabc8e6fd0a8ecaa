"""The search for factors: its curvature, and its rounds on projections of a wide Z."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close
from problems import make_problem, training, unpenalized

from mmtr._likelihood import projected
from mmtr._likelihood.linear import Parameters
from mmtr._likelihood.projected import fit_covariance
from mmtr._likelihood.search import CovarianceTerms, Search
from mmtr._likelihood.starts import precondition
from mmtr._model.covariance import Covariance
from mmtr._model.terms import Isotropic, Prior
from mmtr.datasets import make_mmtr


def set_up(shape, ranks, sizes):
    problem = make_problem(0, sizes, shape, ranks, intercept_sd=0.6)
    loadings = 0.3 * problem.rng.standard_normal(problem.covariance.rank)
    matrix = replace(problem.covariance.matrix, loadings=loadings)
    problem.covariance = problem.covariance.with_term(matrix)
    matrices = precondition(problem.data).matrices
    return problem, Prior(rho=2.0, preconditioners=matrices, loading_sd=0.7)


@pytest.mark.parametrize(("shape", "ranks"), [((4, 3), (2, 3)), ((2, 3, 2), (1, 2, 2))])
def test_variates_are_the_derivatives_of_lambda(shape, ranks):
    problem, prior = set_up(shape, ranks, sizes=[1, 4, 9])
    covariance = problem.covariance
    matrix = covariance.matrix
    u = problem.rng.standard_normal(14)
    x = matrix.pack(prior)

    def product(x):
        moved = covariance.with_term(matrix.unpack(x, prior))
        return replace(problem, covariance=moved).Lambda @ u

    def penalty(x):
        return matrix.unpack(x, prior).penalty(prior)

    steps = 1e-4 * np.eye(len(x))
    expected = np.array([product(x + h) - product(x - h) for h in steps]).T / 2e-4
    assert_close(matrix.variates(problem.data, u, prior), expected, 1e-7)
    assert x @ matrix.penalty_curvature(prior) @ x / 2 == pytest.approx(penalty(x))


@pytest.mark.parametrize("n", [20, 90], ids=["all groups", "a sample"])
def test_the_curvature_saves_steps_and_ends_at_the_same_minimum(n):
    data = make_mmtr(n, 100, (5, 4), 2, random_state=0)
    rows = training(data.X, data.y, data.groups).rows
    prior = Prior(rho=2.0, preconditioners=precondition(rows).matrices)
    start = Covariance.of(tuple(L + 0.1 for L in data.factors))
    terms = CovarianceTerms(rows, start, prior)
    search = Search(unpenalized(rows), Parameters(covariance=start), terms)
    plain = search.run(1e-8)
    curved = search.run(1e-8, by_curvature=True)
    assert curved.converged
    assert curved.criterion == pytest.approx(plain.criterion, abs=1e-4)
    assert len(curved.history) < len(plain.history)


@pytest.mark.parametrize("form", ["plain", "rooted", "rotated"])
def test_the_rounds_end_where_the_whole_criterion_is_stationary(monkeypatch, form):
    monkeypatch.setattr(projected, "_WIDE", 1)
    monkeypatch.setattr(projected, "_GAIN_AN_ENTRY", 1e-7)
    problem, prior = set_up((7, 6), (1, 2), sizes=[12, 20] * 10)
    rows = problem.data
    forms = {"plain": rows, "rooted": rows.with_z_root(), "rotated": rows.rotated()}
    start = problem.covariance.with_term(Isotropic(0.5))
    optimum = fit_covariance(unpenalized(forms[form]), start, prior, tol=1e-9)

    end = optimum.covariance
    terms = CovarianceTerms(rows, end, prior)
    value = Search(unpenalized(rows), Parameters(covariance=end), terms).value(
        terms.start
    )
    assert optimum.converged
    assert optimum.gain > 10
    assert optimum.criterion == pytest.approx(value.criterion, abs=1e-7)
    assert optimum.fit.nll == pytest.approx(value.nll, abs=1e-7)
    assert np.abs(value.gradient).max() < 0.02
