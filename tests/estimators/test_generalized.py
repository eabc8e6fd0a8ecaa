"""GeneralizedMMTR against lme4 and glmmTMB, and by its optimality conditions."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_close, expected
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from mmtr import MMTR, GeneralizedMMTR
from mmtr._likelihood import generalized
from mmtr._model import store
from mmtr._model.families import FAMILIES
from mmtr._results import from_estimate
from mmtr.datasets import make_mmtr

GLMM = [
    "binomial_reduced_rank",
    "binomial_slopes",
    "negative_binomial",
    "poisson_offset",
]


def fit(case, **options):
    rank = case.get("rank", case["Z"].shape[1])
    model = GeneralizedMMTR(
        case.get("family", "gaussian"), max_rank=(rank, 1), **options
    )
    others = {
        key: case[key] for key in ("weights", "offset", "extra_groups") if key in case
    }
    return model.fit(case["X"], case["y"], case["groups"], case["Z"], **others)


def assert_matches(model, case):
    assert model.log_likelihood_ == pytest.approx(case["loglik"], abs=1e-4)
    assert_close(
        np.r_[model.intercept_, model.coef_],
        np.r_[case["intercept"], case["coef"]],
        1e-3,
    )
    assert_allclose([model.intercept_std_, *model.coef_std_], case["std_errors"], 2e-3)
    assert_close(model.fitted_values_, case["fitted"], 1e-3)
    assert model.tau2_ == pytest.approx(case.get("tau2", 1), rel=1e-3)
    if "random_cov" in case:
        L = np.kron(*model.factors_)
        assert_close(model.tau2_ * L @ L.T, case["random_cov"], 1e-3)


@pytest.mark.parametrize("name", GLMM)
def test_it_is_glmmtmb(name):
    case = expected(f"glmm_{name}")
    model = fit(case)
    assert_matches(model, case)
    assert getattr(model, "dispersion_", 0) == pytest.approx(
        case.get("dispersion", 0), 1e-3
    )


def test_the_reference_backend_agrees():
    case = expected("glmm_negative_binomial")
    assert_close(
        fit(case, backend="reference").fitted_values_, fit(case).fitted_values_, 1e-7
    )


@pytest.mark.parametrize(
    "name", ["sleepstudy", "unbalanced", "strong_group_effect", "no_group_effect"]
)
def test_the_normal_family_is_lmer(name):
    case = expected(f"lme4_{name}")
    model = fit(case)
    assert_matches(model, case)
    assert_close(model.random_effects_, case["ranef"], 1e-3)
    assert model.boundary_ == (name == "no_group_effect")
    assert fit(case, reml=True).tau2_ == pytest.approx(case["reml"]["tau2"], rel=1e-3)


@pytest.mark.parametrize("name", ["weights", "crossed", "nested"])
def test_weights_and_a_second_factor_are_lmers(name):
    case = expected(f"lmm_{name}")
    model = fit(case)
    assert_matches(model, case)
    assert_allclose(model.extra_variances_, case.get("extra_variance", []), 1e-3)
    restricted = fit(case, reml=True).log_likelihood_
    assert restricted == pytest.approx(case["loglik_reml"], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "family"),
    [("binomial_crossed", "binomial"), ("three_factors", "gaussian")],
)
def test_several_factors_are_lme4s(name, family):
    case = expected(f"lme4_{name}")
    rows = {key: case[key] for key in ("X", "y", "groups", "extra_groups")}
    model = GeneralizedMMTR(family, max_rank=0, random_intercept=True).fit(**rows)
    assert_matches(model, case)
    assert model.intercept_variance_ == pytest.approx(case["intercept_variance"], 1e-3)
    assert_allclose(model.extra_variances_, case["extra_variances"], 1e-3)
    assert_close(model.extra_effects_[0], case["item_effects"], 1e-3)
    if family == "gaussian":
        model.set_params(reml=True).fit(**rows)
        assert model.log_likelihood_ == pytest.approx(case["loglik_reml"], abs=1e-4)


def test_trials_as_weights_are_their_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 2))
    groups = np.arange(60) // 5
    trials = rng.integers(1, 6, 60)
    wins = rng.binomial(trials, expit(X[:, 0] + rng.standard_normal(12)[groups]))
    model = GeneralizedMMTR("binomial", max_rank=0, random_intercept=True)
    model.fit(X, wins / trials, groups, weights=trials)
    rows = np.repeat(np.arange(60), trials)
    y = np.concatenate([np.arange(n) < k for n, k in zip(trials, wins, strict=True)])
    other = GeneralizedMMTR(**model.get_params()).fit(X[rows], y, groups[rows])
    assert_close(model.coef_, other.coef_, 1e-4)
    assert_close(model.predict(X, groups), other.predict(X, groups), 5e-3)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.slow
def test_the_lasso_is_optimal_for_the_laplace_likelihood(family):
    B = np.array([[0.8, 0], [0, -0.5], [0, 0]])
    data = make_mmtr(30, 20, B.shape, 1, coef=B, family=family, random_state=1)
    options = {"rho": 1e-9, "max_rank": 1, "tol": 1e-10}
    model = GeneralizedMMTR(family, 0.03, **options).fit(data.X, data.y, data.groups)

    def objective(b):
        """With B as an offset, and all else at its best."""
        rest = GeneralizedMMTR(family, **options).fit(
            np.zeros((600, 1)),
            data.y,
            data.groups,
            data.X,
            offset=np.tensordot(data.X, b),
        )
        return -rest.log_likelihood_ + 600 * 0.03 * np.abs(b).sum()

    assert 2 <= np.count_nonzero(model.coef_) < B.size
    best = objective(model.coef_)
    for step in 0.003 * np.eye(B.size).reshape(-1, *B.shape):
        assert min(objective(model.coef_ + step), objective(model.coef_ - step)) > best


@pytest.mark.parametrize(("reml", "tol"), [(False, 1e-4), (True, 5e-3)])
def test_the_normal_lasso_is_mmtrs(reml, tol):
    data = make_mmtr(30, 8, (3, 2), 1, random_state=0)
    options = {"max_rank": 1, "reml": reml, "tol": 1e-10}
    ours = GeneralizedMMTR("gaussian", 0.05, **options).fit(data.X, data.y, data.groups)
    papers = MMTR(0.05, 0, **options).fit(data.X, data.y, data.groups)
    assert 0 in ours.coef_
    assert_close(ours.coef_, papers.coef_, tol)


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
@pytest.mark.parametrize(("seed", "level"), [(0, 16), (7, 18), (10, 18)])
def test_huge_counts_are_fitted_or_flagged(seed, level):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 2))
    groups = np.arange(300) // 15
    effects = rng.normal(0, 0.25, (2, 20))
    y = rng.poisson(
        np.exp(level + effects[0, groups] + (0.3 + effects[1, groups]) * X[:, 0])
    )
    model = GeneralizedMMTR("poisson", max_rank=1, random_intercept=True).fit(
        X, y, groups
    )
    assert model.intercept_variance_ == pytest.approx(effects[0].var(), rel=0.05)
    # The dispersion runs off to infinity, where the law is Poisson's.
    model.set_params(family="negative_binomial").fit(X, y, groups)
    assert model.intercept_variance_ == pytest.approx(effects[0].var(), rel=0.05)
    assert_close(model.coef_, [0.3 + effects[1].mean(), 0], 0.02)
    with pytest.warns(ConvergenceWarning, match="in 20 iterations"):
        model.set_params(max_iter=20).fit(X, y, groups)


def test_rho_shrinks_the_factors_to_nothing():
    data = make_mmtr(30, 20, (3, 2), 1, family="poisson", random_state=0)
    fits = [
        GeneralizedMMTR("poisson", rho=rho, max_rank=1).fit(data.X, data.y, data.groups)
        for rho in (0, 30, 300, 1e5)
    ]
    scales = [model.random_scale_ for model in fits]
    assert scales[0] > scales[1] > scales[2] > scales[3] == 0
    assert [model.ranks_ for model in fits] == [(1, 1)] * 3 + [(0, 0)]
    assert [model.boundary_ for model in fits] == [False] * 3 + [True]
    assert not fits[3].random_effects_.any()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_without_the_design_is_the_same(monkeypatch, family):
    rng = np.random.default_rng(0)
    groups = np.arange(300) // 10
    X = rng.standard_normal((300, 2, 2))
    X[:, 1, 1] = X[:, 0, 0] + X[:, 0, 1]
    effects = rng.standard_normal((30, 2))[groups]
    eta = (X[:, 0, 0] + effects[:, 0] + effects[:, 1] * X[:, 1, 0]) / 2
    weights = rng.integers(1, 4, size=300)
    rows = {
        "y": FAMILIES[family].draw(eta, weights, rng),
        "groups": groups,
        "covariates": rng.random((300, 1)),
        "weights": weights,
    }
    new = {"X": X, "covariates": rows["covariates"], "return_std": True}
    model = GeneralizedMMTR(family, max_rank=1, random_intercept=True)
    with_design = clone(model).fit(X, **rows)
    monkeypatch.setattr(generalized, "_MAX_DESIGN", 0)
    model.fit(X, **rows)
    assert model.log_likelihood_ == pytest.approx(with_design.log_likelihood_, abs=1e-6)
    assert np.count_nonzero(model.coef_) == np.count_nonzero(with_design.coef_) == 3
    assert_close(model.fitted_values_, with_design.fitted_values_, 1e-4)
    assert_close(model.predict(**new)[1], with_design.predict(**new)[1], 1e-4)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_found_without_the_design(monkeypatch, family):
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=100)
    X = rng.standard_normal((100, 2))
    X[:, 1] = (y == 0) & (np.arange(100) < 20)
    monkeypatch.setattr(generalized, "_MAX_DESIGN", 0)
    with pytest.raises(ValueError, match="perfectly separated by X"):
        GeneralizedMMTR(family, max_rank=0).fit(X, y)


def test_a_large_float32_x_is_not_copied(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((8000, 12, 12), dtype=np.float32)
    groups = np.arange(8000) // 20
    y = X[:, 0, 0] + groups % 2 + rng.standard_normal(8000)
    monkeypatch.setattr(generalized, "_MAX_DESIGN", X.size // 20)
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", X.size // 20)
    monkeypatch.setattr(from_estimate, "_MAX_COUPLING", X.size // 20)
    tracemalloc.start()
    GeneralizedMMTR(max_rank=0, random_intercept=True).fit(X, y, groups)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < X.nbytes
