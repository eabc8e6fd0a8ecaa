"""Predictions, residuals, calibration and simulation, against dense formulas."""

import pickle

import numpy as np
import pytest
from helpers import expected
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr.datasets import make_mmtr

MODELS = {
    "MMTR": MMTR(random_intercept=True),
    "MMTRIC": MMTRIC(3, 3),
    "MMTRCV": MMTRCV(),
}


@pytest.fixture(scope="module")
def rows():
    """Shuffled, off-centre rows with a random intercept and two covariates."""
    rng = np.random.default_rng(0)
    data = make_mmtr(30, 8, (3, 4), random_state=0)
    order = rng.permutation(240)
    covariates = rng.normal(5, 1, (240, 2))
    y = data.y + covariates @ [1, -2] + 2 * rng.standard_normal(30)[data.groups]
    return {
        "X": data.X[order] + 1,
        "y": y[order],
        "groups": np.char.add("s", data.groups[order].astype(str)),
        "covariates": covariates[order],
    }


@pytest.fixture(scope="module", params=MODELS)
def model(request, rows):
    return MODELS[request.param].fit(**rows)


def without_y(rows, **changes):
    return {name: rows[name] for name in rows if name != "y"} | changes


def test_prediction_is_the_model_equation(model, rows):
    X = rows["X"]
    i = np.searchsorted(model.groups_, rows["groups"])
    mean = model.intercept_ + np.tensordot(X, model.coef_, 2)
    mean += rows["covariates"] @ model.covariate_coef_
    own = ((X - model.z_center_) * model.random_effects_[i]).sum(axis=(1, 2))
    own += model.random_intercepts_[i]

    assert_allclose(model.predict(**without_y(rows)), mean + own)
    assert_allclose(model.fitted_values_, mean + own)
    assert_allclose(model.predict(**without_y(rows, groups=None)), mean)
    assert_allclose(model.predict(**without_y(rows, groups=["new"] * len(X))), mean)
    assert_allclose(model.residuals(**rows), rows["y"] - mean - own, atol=1e-9)
    assert_allclose(model.residuals(**rows, kind="marginal"), rows["y"] - mean)


def test_calibration_is_gaussian_conditioning(model, rows):
    rng = np.random.default_rng(1)
    X = rng.normal(1, 1, (7, 3, 4))
    covariates = rng.normal(5, 1, (7, 2))
    mean = model.predict(X, covariates=covariates)
    V = model.marginal_covariance(X)
    y = mean + rng.standard_normal(7)
    n_known = len(model.groups_)
    conditional = mean[4:] + V[4:, :4] @ np.linalg.solve(V[:4, :4], (y - mean)[:4])
    assert len(model.random_effects_) == n_known

    new = model.calibrate(X[:4], y[:4], [(1, 2)] * 4, covariates=covariates[:4])
    assert_allclose(new.predict(X[4:], [(1, 2)] * 3, None, covariates[4:]), conditional)
    assert new.groups_[-1] == (1, 2)
    assert len(new.random_effects_) == len(model.random_effects_) + 1 == n_known + 1
    assert_array_equal(new.predict(**without_y(rows)), model.predict(**without_y(rows)))


def test_calibrating_on_the_training_rows_gives_the_fit_again(model, rows):
    renamed = rows | {"groups": np.char.add("copy of ", rows["groups"])}
    assert_allclose(
        model.calibrate(**renamed).predict(**without_y(renamed), return_std=True),
        model.predict(**without_y(rows), return_std=True),
    )


def test_calibration_needs_new_labels(model, rows):
    with pytest.raises(ValueError, match="already knows"):
        model.calibrate(**rows)
    with pytest.raises(ValueError, match="groups is None"):
        model.calibrate(**rows | {"groups": None})


@pytest.mark.parametrize(("known", "new"), [(int, str), (str, float), (str, bytes)])
def test_calibration_refuses_a_known_label_in_another_type(known, new):
    X = np.random.default_rng(0).normal(size=(40, 2))
    y = np.arange(40.0)
    groups = np.arange(40) % 8
    model = MMTR(max_rank=0, random_intercept=True).fit(X, y, groups.astype(known))
    with pytest.raises(ValueError, match="give it another label"):
        model.calibrate(X, y, groups.astype(new))
    assert len(model.calibrate(X, y, (groups + 8).astype(new)).groups_) == 16


def test_simulated_groups_have_the_marginal_law(model, rows):
    X = rows["X"][:3]
    covariates = rows["covariates"][:3]
    n = 20_000
    draws = model.simulate(
        np.tile(X, (n, 1, 1)),
        np.repeat(np.arange(n), 3),
        covariates=np.tile(covariates, (n, 1)),
        random_state=0,
    ).reshape(n, 3)
    root = np.linalg.cholesky(model.marginal_covariance(X))
    white = np.linalg.solve(root, (draws - model.predict(X, covariates=covariates)).T)
    assert_allclose(white @ white.T / n, np.eye(3), atol=0.04)
    assert_allclose(white.mean(axis=1), 0, atol=0.03)


def test_conditional_simulation_adds_only_noise(model, rows):
    draw = model.simulate(**without_y(rows), conditional=True, random_state=0)
    assert np.var(draw - model.fitted_values_) == pytest.approx(model.tau2_, rel=0.25)


def test_pickle(model, rows):
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(**without_y(rows), return_std=True),
        model.predict(**without_y(rows), return_std=True),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": np.ones((240, 4, 3))}, "transposed"),
        ({"X": np.ones((240, 3, 5))}, r"X has observations of shape \(3, 5\)"),
        ({"X": np.full((240, 3, 4), np.nan)}, "X contains NaN"),
        ({"Z": np.ones((240, 2, 2))}, "Z has observations of shape"),
        ({"covariates": None}, "covariates has 0 columns"),
        ({"groups": ["s0"]}, "groups has 1 rows"),
    ],
)
def test_bad_rows_are_refused(model, rows, change, message):
    for method in (model.predict, model.simulate):
        with pytest.raises(ValueError, match=message):
            method(**without_y(rows, **change))


def test_a_separate_z_is_needed_only_for_random_effects():
    case = expected("lme4_sleepstudy")
    X = case["X"]
    groups = case["groups"]
    model = MMTR(0, 0).fit(X, case["y"], groups, case["Z"])
    assert_allclose(model.predict(X), model.intercept_ + X @ model.coef_)
    for options in ({"groups": groups}, {"return_std": True}):
        with pytest.raises(ValueError, match="Z is None"):
            model.predict(X, **options)


@pytest.mark.parametrize("shape", [(4,), (3, 2), (3, 2, 2), (2, 2, 2, 2)])
def test_any_number_of_modes(shape):
    data = make_mmtr(30, 6, shape, random_state=0)
    model = MMTR().fit(data.X, data.y, data.groups)
    effects = model.coef_ + model.random_effects_[data.groups]
    by_hand = model.intercept_ + (data.X * effects).reshape(180, -1).sum(axis=1)
    assert_allclose(model.predict(data.X, data.groups), by_hand)


def test_a_refit_replaces_what_was_derived():
    first, second = (make_mmtr(n, 6, (3, n // 5), random_state=0) for n in (10, 20))
    model = MMTR().fit(first.X, first.y, first.groups)
    assert model.random_effects_.shape == (10, 3, 2)
    assert model.covariances_[1].shape == (2, 2)
    model.fit(second.X, second.y, second.groups)
    assert model.random_effects_.shape == (20, 3, 4)
    assert model.covariances_[1].shape == (4, 4)


def test_an_unfitted_model_says_so():
    for call in (MMTR().summary, lambda: MMTR().simulate(np.ones((2, 2)))):
        with pytest.raises(NotFittedError):
            call()
    assert not hasattr(MMTR(), "covariances_")
    assert not hasattr(MMTR(), "random_effects_")
