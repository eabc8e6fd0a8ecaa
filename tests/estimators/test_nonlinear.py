"""The nonlinear part of the mean."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import expit
from sklearn.metrics import log_loss, r2_score

import mmtr
from mmtr import MMTRCV, MMTRClassifierCV
from mmtr._estimators.base import fitted
from mmtr.datasets import make_mmtr

EFFECTS = {
    "u_shape": (lambda X: X[:, 1, 2] ** 2, [(1, 2)]),
    "product": (lambda X: 1.5 * X[:, 1, 2] * X[:, 3, 0], [(1, 2), (3, 0)]),
}


def simulated(effect="u_shape", seed=0):
    """X, a mean with one linear entry, and the groups; the odd rows are for tests."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(20), 60)
    X = rng.standard_normal((1200, 4, 3))
    mean = X[:, 0, 0] + EFFECTS[effect][0](X) + 0.7 * rng.standard_normal(20)[groups]
    return X, mean, groups, rng


@pytest.fixture(scope="module", params=EFFECTS)
def fit(request):
    X, mean, groups, rng = simulated(request.param)
    y = mean + 0.5 * rng.standard_normal(1200)
    model = MMTRCV(nonlinear=True).fit(X[::2], y[::2], groups[::2])
    return model, (X[1::2], y[1::2], groups[1::2]), EFFECTS[request.param][1]


def test_importance_finds_the_entries_that_coef_cannot(fit):
    model, test, entries = fit
    assert model.score(*test) > 0.85
    assert set(map(tuple, np.argwhere(model.importance_ > 0.5))) == {(0, 0), *entries}
    assert np.argwhere(np.abs(model.coef_) > 0.5).tolist() == [[0, 0]]
    assert "nonlinear part" in model.summary()


def test_local_coef_is_the_slope_of_the_prediction(fit):
    model, (X, _, _), _ = fit
    steps = 1e-5 * np.eye(12).reshape(12, 4, 3)
    slopes = [
        (model.predict(x + steps) - model.predict(x - steps)) / 2e-5 for x in X[:3]
    ]
    assert_allclose(model.local_coef(X[:3]).reshape(3, 12), slopes, atol=1e-5)


def test_intervals_cover(fit):
    model, (X, y, groups), _ = fit
    mean, std = model.predict(X, groups, return_std=True)
    assert np.mean(np.abs(y - mean) < 1.96 * std) > 0.92
    assert np.mean(std) < 1.4 * np.std(y - mean)


def test_a_saved_model_is_the_same(fit, tmp_path):
    model, (X, _, groups), _ = fit
    mmtr.save(model, tmp_path / "model.mmtr")
    loaded = mmtr.load(tmp_path / "model.mmtr")
    assert_array_equal(loaded.importance_, model.importance_)
    assert_allclose(
        loaded.predict(X, groups, return_std=True),
        model.predict(X, groups, return_std=True),
    )


def test_no_landmark_is_a_training_row():
    X, y, groups, _ = simulated()
    X[7] *= 4  # far from all others, so a cluster of its own
    model = MMTRCV(nonlinear=True).fit(X[:300], y[:300], groups[:300])
    part = fitted(model).fixed
    rows = X[:300].reshape(300, 12) - part.x_centre
    assert cdist(part.nonlinear.kernel.landmarks, rows).min() > 0.1


def test_calibrating_helps_with_new_groups(fit):
    model, (X, y, groups), _ = fit
    groups = groups + 100
    calibrated = model.calibrate(X[::2], y[::2], groups[::2])
    test = X[1::2], y[1::2], groups[1::2]
    assert calibrated.score(*test) > model.score(*test) + 0.05


def test_infer_says_that_it_tests_linear_effects(fit):
    model, test, _ = fit
    with pytest.warns(mmtr.DataWarning, match="linear effects only"):
        result = mmtr.infer(model, *test, n_flips=199)
    assert np.argwhere(result.significant).tolist() == [[0, 0]]


def test_the_plots_show_the_map_and_the_curve(fit):
    model, (X, _, _), _ = fit
    image = mmtr.plot.importance(model, ax=Figure().add_subplot()).images[0]
    assert_allclose(image.get_array(), model.importance_)
    ax = mmtr.plot.response(model, X, (0, 0), ax=Figure().add_subplot())
    grid, curve = ax.lines[0].get_data()
    assert np.polyfit(grid, curve, deg=1)[0] == pytest.approx(1, abs=0.1)


def test_a_linear_truth_gets_the_linear_fit():
    data = make_mmtr(random_state=5)
    rows = data.X, data.y, data.groups
    model = MMTRCV(nonlinear=True).fit(*rows)
    assert model.nonlinear_share_ == 0
    assert_array_equal(model.coef_, MMTRCV().fit(*rows).coef_)
    assert_array_equal(model.importance_, np.abs(model.coef_))


def test_two_classes():
    X, mean, groups, rng = simulated()
    y = rng.random(1200) < expit(2 * mean - 2)
    model = MMTRClassifierCV(nonlinear=True).fit(X[::2], y[::2], groups[::2])
    loss = log_loss(y[1::2], model.predict_proba(X[1::2], groups[1::2]))
    assert loss < log_loss(y[1::2], expit(2 * mean[1::2] - 2)) + 0.1


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts(family):
    X, mean, groups, rng = simulated()
    eta = 3 * np.tanh(mean / 4)
    y = rng.poisson(np.exp(eta))
    model = MMTRCV(family=family, nonlinear=True).fit(X[::2], y[::2], groups[::2])
    assert r2_score(eta[1::2], np.log(model.predict(X[1::2], groups[1::2]))) > 0.8


def test_rows_that_share_an_x_are_not_recalled():
    """Each day has its X and its noise, and all groups see it."""
    rng = np.random.default_rng(0)
    days, groups = np.divmod(np.arange(900), 10)
    X = rng.standard_normal((90, 4, 3))[days]
    y = X[:, 0, 0] + rng.standard_normal(90)[days] + 0.3 * rng.standard_normal(900)
    assert MMTRCV(nonlinear=True).fit(X, y, groups).nonlinear_share_ == 0


@pytest.mark.parametrize("option", ["robust", "new", "pooled", "lazy", "categories"])
def test_with_other_options(option):
    X, y, groups, rng = simulated()
    y = y + 0.5 * rng.standard_normal(1200)
    model = MMTRCV(
        nonlinear=True,
        robust=option == "robust",
        tune_for="new" if option == "new" else "known",
    )
    rows = {"X": X[:500], "y": y[:500], "groups": groups[:500]}
    if option == "pooled":
        rows["groups"] = np.arange(500) // 2
        rows |= {name: np.repeat(rows[name][::2], 2, axis=0) for name in ("X", "y")}
        rows["X"] = rows["X"] + 0.1 * rng.standard_normal((500, 4, 3))
    if option == "lazy":
        rows["X"] = da.from_array(rows["X"], chunks=(250, 4, 3))
    if option == "categories":
        rows["covariates"] = pd.DataFrame({"site": np.tile(["a", "b"], 250)})
    with warnings.catch_warnings(action="ignore", category=mmtr.DataWarning):
        model.fit(**rows)
    slopes = model.local_coef(X[500:])[:, 1, 2]
    assert r2_score(2 * X[500:, 1, 2], slopes) > 0.5
