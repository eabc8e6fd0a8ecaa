"""missing="impute": the filled values, and what a fit makes of them."""

import warnings

import imputation as measured
import numpy as np
import pytest
from helpers import assert_close, real_data_path
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import ledoit_wolf

import mmtr
from mmtr._estimators.base import fitted
from mmtr._inputs import imputation
from mmtr._inputs.imputation import Imputer
from mmtr._model_file import archive

pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

RNG = np.random.default_rng(0)
GROUPS = np.repeat(np.arange(10), 12)
COMPLETE = RNG.standard_normal((120, 3, 2)) + RNG.standard_normal((120, 1, 1))
Y = COMPLETE[:, 1, 0] + RNG.standard_normal(10)[GROUPS] + RNG.standard_normal(120) / 2
X = np.where(
    (GROUPS < 3)[:, None, None] & (np.arange(3) == 1)[:, None], np.nan, COMPLETE
)


def plain(missing="impute"):
    return mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True, missing=missing)


@given(seed=st.integers(0, 999), n_rows=st.integers(8, 40), size=st.integers(2, 8))
def test_a_gap_gets_its_conditional_mean_under_ledoit_and_wolf(seed, n_rows, size):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n_rows, size)) @ rng.standard_normal((size, size)) + 5
    mean, sd = rows.mean(axis=0), rows.std(axis=0)
    S = ledoit_wolf((rows - mean) / sd)[0] * np.outer(sd, sd)
    new = rng.standard_normal(size)
    lost = rng.permutation(size) < rng.integers(1, size)
    slopes = np.linalg.solve(S[~lost][:, ~lost], S[~lost][:, lost])
    expected = new.copy()
    expected[lost] = mean[lost] + (new - mean)[~lost] @ slopes
    found = Imputer.learn(rows).filled(np.where(lost, np.nan, new)[None])
    assert_allclose(found[0], expected, rtol=1e-3, atol=1e-3)


def test_rows_with_gaps_teach_the_true_regression():
    """The second entry is lost where the first is large, which biases its mean."""
    rng = np.random.default_rng(1)
    rows = rng.multivariate_normal([1, 2], [[1, 1.6], [1.6, 4]], size=20_000)
    rows[rows[:, 0] > 1.3, 1] = np.nan
    filled = Imputer.learn(rows).filled(np.array([[1, np.nan], [2, np.nan]]))
    assert_allclose(filled[:, 1], [2, 3.6], atol=0.08)


def test_leading_directions_serve_where_the_entries_are_many(monkeypatch):
    monkeypatch.setattr(imputation, "_MOST_LOADINGS", 40 * 5)
    rng = np.random.default_rng(2)
    signal = rng.standard_normal((300, 3)) @ rng.standard_normal((3, 40))
    rows = signal + 0.1 * rng.standard_normal(signal.shape)
    rows[:100, :12] = np.nan
    imputer = Imputer.learn(rows)
    assert imputer.loadings.shape == (40, 5)
    assert_close(imputer.filled(rows)[:100, :12], signal[:100, :12], 0.08)


@given(seed=st.integers(0, 999), n_rows=st.integers(2, 9), size=st.integers(1, 12))
def test_any_pattern_is_filled_in_any_unit(seed, n_rows, size):
    rng = np.random.default_rng(seed)
    rows = rng.integers(3, size=(n_rows, size)).astype(float)
    rows[rng.random(rows.shape) < 0.4] = np.nan
    rows[0] = np.nan_to_num(rows[0])
    before = rows.copy()
    filled = Imputer.learn(rows).filled(rows)
    assert_array_equal(rows, before)
    assert_array_equal(filled[~np.isnan(rows)], rows[~np.isnan(rows)])
    units = 2.0 ** rng.integers(-40, 40, size=size)
    assert np.isfinite(filled).all()
    assert_allclose(Imputer.learn(rows * units).filled(rows * units), filled * units)


def test_neither_y_nor_dropped_rows_are_looked_at():
    def loadings(X, y, **others):
        model = plain().fit(X, y, GROUPS, **others)
        return fitted(model).schema.x.imputer.loadings

    assert_array_equal(loadings(X, Y), loadings(X, RNG.permutation(Y)))
    weights = np.arange(120) != 50
    spoiled = X.copy()
    spoiled[50] = 3
    assert_array_equal(
        loadings(X, Y, weights=weights), loadings(spoiled, Y, weights=weights)
    )


def test_a_lost_channel_keeps_its_size_and_beats_means():
    results = measured.lost_channel(0, correlation=0.8, shape=(5, 4))
    assert results["impute"][0] > 0.9 > results["means"][0]
    assert results["impute"][1] > results["means"][1]


def test_bilirubin():
    with warnings.catch_warnings(action="ignore", category=mmtr.DataWarning):
        scores = measured.bilirubin(real_data_path("pbc_bilirubin"))
    assert scores["impute"] >= 0.87


def test_complete_rows_fit_as_ever_and_new_gaps_are_filled():
    model = plain().fit(COMPLETE, Y, GROUPS)
    assert_array_equal(model.coef_, plain("error").fit(COMPLETE, Y, GROUPS).coef_)
    assert "filled" not in model.summary()
    assert_array_equal(model.predict(X)[36:], model.predict(COMPLETE)[36:])
    assert np.corrcoef(model.predict(X)[:36], model.predict(COMPLETE)[:36])[0, 1] > 0.4


def test_the_summary_infer_and_a_saved_model_know_of_the_filling(tmp_path):
    masked = X.copy()
    masked[:, 2, 1] = np.nan
    Z = X[:, 1]
    model = plain().fit(masked, Y, GROUPS, Z)
    assert model.coef_[2, 1] == 0
    mmtr.save(model, tmp_path / "model")
    loaded = mmtr.load(tmp_path / "model")
    assert_array_equal(loaded.predict(X, GROUPS, Z), model.predict(X, GROUPS, Z))
    assert "12% of the values of X and 30% of the values of Z" in loaded.summary()
    with pytest.warns(mmtr.DataWarning, match="12% .* The tests do not allow for that"):
        mmtr.infer(loaded, masked, Y, GROUPS, Z, n_flips=99)
    assert mmtr.bootstrap(model, masked, Y, GROUPS, n_resamples=2).n_failed == 0

    header, arrays = archive.read(tmp_path / "model")
    arrays["x_imputer_loadings"] = 9 * arrays["x_imputer_loadings"]
    archive.write(tmp_path / "model", header, arrays)
    with pytest.raises(ValueError, match="the imputer of X is out of range"):
        mmtr.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("missing", "values", "message"),
    [
        ("error", X, r"NaN, first at index \[0, 1, 0\].*missing='impute'"),
        ("drop", X, "missing must be one of 'error', 'impute'"),
        ("impute", np.where(X > 3, np.inf, X), "X contains infinity"),
        ("impute", X * np.nan, "NaN in every entry of every row"),
    ],
)
def test_refusals(missing, values, message):
    with pytest.raises(ValueError, match=message):
        plain(missing).fit(values, Y, GROUPS)
