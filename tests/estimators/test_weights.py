"""Weights, offsets, long groups, and X in a narrow dtype."""

import tracemalloc
import warnings

import numpy as np
import pytest
from helpers import assert_close, expected
from numpy.testing import assert_allclose
from problems import training
from sklearn.base import clone

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC, GeneralizedMMTR
from mmtr._model import rows as rows_module
from mmtr.datasets import make_mmtr

DATA = make_mmtr(12, [40, 6, 25] * 4, (3, 2), 1, random_state=0)
RNG = np.random.default_rng(0)
WEIGHTS = RNG.uniform(0.2, 3, len(DATA.y))
OFFSET = RNG.normal(5, 2, len(DATA.y))
Y = DATA.y + RNG.standard_normal(12)[DATA.groups]
every_estimator = pytest.mark.parametrize(
    "model",
    [
        MMTR(max_rank=2, random_intercept=True, reml=True),
        MMTRIC(3, 2, max_rank=1),
        MMTRCV(cv=2, max_rank=2),
        MMTRCV(cv=2, max_rank=1, mean="dense", isotropic=True),
        GeneralizedMMTR(max_rank=1, tol=1e-10),
    ],
    ids=["MMTR", "MMTRIC", "MMTRCV", "dense", "generalized"],
)


def assert_same_fit(model, other, tol):
    for name in (
        "coef_",
        "coef_std_",
        "tau2_",
        "log_likelihood_",
        "ebic_",
        "random_effects_",
    ):
        assert_close(getattr(model, name), getattr(other, name), tol)
    for groups in (DATA.groups, None):
        ours, theirs = (
            m.predict(DATA.X, groups, return_std=True) for m in (model, other)
        )
        assert_close(np.array(ours), np.array(theirs), tol)


@pytest.mark.parametrize("reml", [False, True])
def test_weights_are_those_of_lme4(reml):
    case = expected("lmm_weights")
    model = MMTR(0, 0, max_rank=(2, 1), reml=reml, tol=1e-10)
    model.fit(case["X"], case["y"], case["groups"], case["Z"], weights=case["weights"])
    wanted = case["loglik_reml" if reml else "loglik"]
    assert model.log_likelihood_ == pytest.approx(wanted, abs=1e-4)
    if not reml:
        L = np.kron(*model.factors_)
        assert_close(model.tau2_ * L @ L.T, case["random_cov"], 1e-3)
        assert_close(model.fitted_values_, case["fitted"], 1e-3)
        assert_close(model.coef_, case["coef"], 1e-3)
        assert_allclose(
            [model.intercept_std_, *model.coef_std_], case["std_errors"], 1e-3
        )
        assert model.tau2_ == pytest.approx(case["tau2"], rel=1e-3)


@every_estimator
@pytest.mark.parametrize("Z", [None, DATA.X[:, :2] + 3], ids=["Z is X", "own Z"])
def test_compressing_long_groups_changes_nothing(model, Z, monkeypatch):
    rows = {"X": DATA.X, "y": Y, "groups": DATA.groups, "Z": Z, "weights": WEIGHTS}
    assert training(**rows).normal_rows().n_rows < len(Y) / 2
    short = clone(model).fit(**rows)
    monkeypatch.setattr(rows_module, "_WORTH_COMPRESSING", np.inf)
    long = clone(model).fit(**rows)
    assert short.n_iter_ == long.n_iter_
    assert short.log_likelihood_ == pytest.approx(long.log_likelihood_, abs=1e-6)
    ours, theirs = (
        m.predict(DATA.X, DATA.groups, Z, return_std=True) for m in (short, long)
    )
    assert_close(np.array(ours), np.array(theirs), 1e-7)


@every_estimator
def test_a_zero_weight_drops_its_row(model):
    kept = (np.arange(len(Y)) % 7 > 0) & (DATA.groups != 4)
    y = np.where(kept, Y, 1e6)
    dropped = clone(model).fit(DATA.X, y, DATA.groups, weights=WEIGHTS * kept)
    taken = clone(model).fit(
        DATA.X[kept], y[kept], DATA.groups[kept], weights=WEIGHTS[kept]
    )
    assert_same_fit(dropped, taken, 1e-9)
    assert dropped.n_samples_ == kept.sum()
    assert_close(dropped.fitted_values_, taken.predict(DATA.X, DATA.groups), 1e-9)


@every_estimator
def test_an_offset_is_taken_from_y_and_added_to_predictions(model):
    shifted = clone(model).fit(DATA.X, Y + OFFSET, DATA.groups, offset=OFFSET)
    plain = clone(model).fit(DATA.X, Y, DATA.groups)
    assert_same_fit(shifted, plain, 1e-6)
    assert_close(shifted.fitted_values_, plain.fitted_values_ + OFFSET, 1e-6)
    rows = {"X": DATA.X, "groups": DATA.groups, "offset": OFFSET}
    assert_close(
        shifted.residuals(y=Y + OFFSET, **rows), Y - plain.fitted_values_, 1e-5
    )
    draws = shifted.simulate(**rows, random_state=0) - OFFSET
    assert_close(draws, plain.simulate(DATA.X, DATA.groups, random_state=0), 1e-5)


@pytest.mark.parametrize("mean", ["sparse", "dense"])
def test_the_unit_of_the_weights_changes_only_tau2(mean):
    one, other = (
        MMTRCV(cv=2, mean=mean).fit(DATA.X, Y, DATA.groups, weights=unit * WEIGHTS)
        for unit in (1, 1e4)
    )
    assert other.tau2_ == pytest.approx(1e4 * one.tau2_)
    assert other.log_likelihood_ == pytest.approx(one.log_likelihood_)
    ours = other.predict(DATA.X, DATA.groups, weights=1e4 * WEIGHTS, return_std=True)
    theirs = one.predict(DATA.X, DATA.groups, weights=WEIGHTS, return_std=True)
    assert_close(np.array(ours), np.array(theirs), 1e-6)


@every_estimator
def test_calibration_with_weights_gives_a_known_groups_own_answer(model):
    model = clone(model).fit(
        DATA.X, Y + OFFSET, DATA.groups, weights=WEIGHTS, offset=OFFSET
    )
    own = DATA.groups == 3
    rows = {"X": DATA.X[own], "weights": WEIGHTS[own], "offset": OFFSET[own]}
    copy = model.calibrate(y=(Y + OFFSET)[own], groups=[99] * own.sum(), **rows)
    ours = copy.predict(groups=[99] * own.sum(), **rows, return_std=True)
    theirs = model.predict(groups=DATA.groups[own], **rows, return_std=True)
    assert_close(np.array(ours), np.array(theirs), 1e-8)


def test_weights_set_the_noise_of_new_rows():
    model = MMTR().fit(DATA.X, Y, DATA.groups)
    X = np.zeros((20_000, 3, 2))
    weights = np.full(len(X), 4.0)
    assert model.simulate(X, weights=weights, random_state=0).var() == pytest.approx(
        model.tau2_ / 4, rel=0.05
    )
    covariance = model.marginal_covariance(X[:2], weights=[4, 1])
    assert_close(covariance, np.diag([0.25, 1]) * model.tau2_, 1e-12)
    with pytest.raises(ValueError, match="weights is 0 in row 1"):
        model.predict(X[:2], weights=[1, 0], return_std=True)


def test_the_bootstrap_carries_weights_and_offsets():
    is_bad = np.arange(len(Y)) % 5 == 0
    y = Y + OFFSET + np.where(is_bad, RNG.normal(0, 30, len(Y)), 0)
    weights = np.where(is_bad, 1e-3, 1)
    model = MMTR(max_rank=1, random_intercept=True)
    draws = mmtr.bootstrap(
        model, DATA.X, y, DATA.groups, weights=weights, offset=OFFSET, n_resamples=5
    )
    assert np.abs(draws.tau2 - DATA.tau2).max() < 0.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": -WEIGHTS}, "weights must not be negative, but row 0"),
        ({"weights": 0 * WEIGHTS}, "weights are all zero"),
        ({"weights": np.r_[WEIGHTS[1:], np.nan]}, "weights contains NaN"),
        ({"weights": [None] * len(Y)}, "weights contains NaN"),
        ({"weights": WEIGHTS[1:]}, "weights has 283 rows, but X has 284"),
        ({"offset": np.c_[OFFSET, OFFSET]}, "offset must hold one number for each row"),
    ],
)
def test_bad_weights_and_offsets_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        MMTR().fit(DATA.X, Y, DATA.groups, **change)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.slow
def test_a_narrow_x_is_used_in_place_and_summed_in_doubles(dtype):
    rng = np.random.default_rng(0)
    X = rng.integers(256, size=(8400, 32, 32), dtype=np.uint8).astype(dtype)
    groups = np.arange(len(X)) // 12
    y = X[:, 3, 4] / 50 + rng.standard_normal(700)[groups] * X[:, 0, 0] / 100
    y += rng.standard_normal(len(X))
    model = MMTR(2.0, max_rank=1, max_iter=2)
    with warnings.catch_warnings(action="ignore"):
        tracemalloc.start()
        model.fit(X, y, groups)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        doubles = clone(model).fit(X.astype(float), y, groups)
    assert peak < 0.2 * 8 * X.size
    assert_close(model.fitted_values_, doubles.fitted_values_, 1e-10)
