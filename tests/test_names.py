"""Names along the modes of X, and entries that are left out, from Python."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC, GeneralizedMMTR, MMTRClassifierCV

xr = pytest.importorskip("xarray")

CHANNELS = ["Fz", "Cz", "Pz"]
TIMES = [0.1, 0.2]
B = np.array([[0, 0], [3.0, 0], [0, -1]])
DATA = mmtr.datasets.make_mmtr(15, 10, B.shape, rank=1, coef=B, random_state=0)
ROWS = (DATA.y, DATA.groups)
ESTIMATORS = [
    MMTR(0.01, 0.01, max_rank=1),
    MMTRIC(2, 2, max_rank=1),
    GeneralizedMMTR(max_rank=1),
    MMTRCV(cv=2, max_rank=1, mean="sparse"),
    MMTRCV(cv=2, max_rank=0, mean="dense", isotropic=True),
    MMTRClassifierCV(cv=2, max_rank=0),
]


def labelled(X=DATA.X, channel=CHANNELS, time=TIMES):
    coords = {"channel": channel, "time": time}
    return xr.DataArray(X, dims=["trial", *coords], coords=coords)


def response(model):
    return DATA.y > 0 if isinstance(model, MMTRClassifierCV) else DATA.y


def predictor(model):
    return getattr(model, "decision_function", model.predict)


def reloaded(model, tmp_path):
    mmtr.save(model, tmp_path / "model.npz")
    return mmtr.load(tmp_path / "model.npz")


@pytest.fixture(scope="module")
def model():
    return MMTR(0, 0, max_rank=1).fit(labelled(), *ROWS)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_names_and_masks_reach_the_summary_and_the_file(estimator, tmp_path):
    X = DATA.X.copy()
    X[:, 0, 1] = np.nan
    y = response(estimator)
    model = clone(estimator).fit(X, y, DATA.groups, axis_labels=[CHANNELS, None])
    expected = predictor(model)(X, DATA.groups)
    assert np.isfinite(expected).all() and np.isnan(X[:, 0, 1]).all()
    for one in (model, reloaded(model, tmp_path)):
        assert one.axis_labels_ == (CHANNELS, None)
        assert "B[Cz, 0]" in one.summary() and "Masked entries  1" in one.summary()
        assert one.coef_[0, 1] == one.coef_std_[0, 1] == 0
        assert not one.random_effects_[:, 0, 1].any()
        # Whatever new rows hold in the masked entry, and in whatever order.
        for new in (X, DATA.X, labelled(X)[:, ::-1]):
            assert_allclose(predictor(one)(new, DATA.groups), expected)


def test_a_masked_entry_is_as_if_absent():
    X = DATA.X.reshape(-1, 6).copy()
    X[:, 3] = np.nan
    model = GeneralizedMMTR(max_rank=0, random_intercept=True)
    without = clone(model).fit(np.delete(X, 3, axis=1), *ROWS)
    model.fit(X, *ROWS)
    assert_allclose(model.coef_, np.insert(without.coef_, 3, 0), atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(without.log_likelihood_)


def test_other_nans_are_errors(model):
    X = DATA.X.copy()
    X[1:, 0, 1] = np.nan
    with pytest.raises(ValueError, match=r"X.*NaN"):
        MMTR().fit(X, *ROWS)
    X[0, 0, 1] = np.nan  # in every new row, but the fit used that entry
    with pytest.raises(ValueError, match=r"X.*NaN"):
        model.predict(X)
    with pytest.raises(ValueError, match=r"X.*NaN"):
        MMTR().fit(X * np.nan, *ROWS)


def test_coordinates_are_the_default_names(model, tmp_path):
    assert model.axis_labels_ == (CHANNELS, TIMES)
    assert reloaded(model, tmp_path).axis_labels_ == (CHANNELS, TIMES)
    assert "B[Cz, 0.1]" in model.summary()
    assert_array_equal(model.coef_, clone(model).fit(DATA.X, *ROWS).coef_)
    other = clone(model).fit(labelled(), *ROWS, axis_labels=[None, ["early", "late"]])
    assert other.axis_labels_ == (CHANNELS, ["early", "late"])
    assert other.fit(DATA.X, *ROWS).axis_labels_ == (None, None)


def test_a_tables_columns_are_names():
    table = pd.DataFrame(DATA.X[:, :, 0], columns=CHANNELS)
    model = MMTR(0, max_rank=0).fit(table, *ROWS)
    assert model.axis_labels_ == (CHANNELS,) and "B[Cz]" in model.summary()
    with pytest.raises(ValueError, match="same order"):
        model.predict(table[CHANNELS[::-1]])


@pytest.mark.parametrize(
    "X",
    [
        labelled()[:, [2, 0, 1], ::-1],
        labelled(time=np.float32(TIMES))[:, :, ::-1],
        labelled(DATA.X[:, [0, 0, 1, 2]] * [[0], [1], [1], [1]], ["EOG", *CHANNELS]),
    ],
    ids=["order", "single precision", "one more"],
)
def test_new_rows_are_aligned(model, X):
    assert_allclose(model.predict(X, DATA.groups), model.predict(DATA.X, DATA.groups))
    assert model.score(X, *ROWS) == pytest.approx(model.score(DATA.X, *ROWS))
    assert_allclose(
        model.marginal_covariance(X[:3]), model.marginal_covariance(DATA.X[:3])
    )
    assert_allclose(
        model.calibrate(X, DATA.y, DATA.groups + 99).random_effects_,
        model.calibrate(DATA.X, DATA.y, DATA.groups + 99).random_effects_,
    )


def test_a_separate_z_is_aligned_by_its_own_names():
    Z = labelled(channel=["a", "b", "c"])[:, :2]
    model = MMTR(0, 0, max_rank=1).fit(labelled(), *ROWS, Z=Z)
    assert_allclose(
        model.predict(DATA.X, DATA.groups, Z[:, ::-1]), model.fitted_values_
    )


def test_names_that_do_not_match_are_refused(model):
    with pytest.raises(ValueError, match="X lacks 'Pz'"):
        model.predict(labelled(channel=["Fz", "Cz", "Oz"]))
    with pytest.raises(ValueError, match="X lacks 'Fz'"):
        model.predict(labelled().transpose("trial", "time", "channel"))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (CHANNELS, "must be a list of 2"),
        ([TIMES, CHANNELS], r"axis_labels\[0\] must hold 3 names"),
        (["abc", None], r"axis_labels\[0\] must hold 3 names"),
        ([None, ["a", "a"]], r"axis_labels\[1\] repeats 'a'"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        MMTR().fit(DATA.X, *ROWS, axis_labels=labels)
