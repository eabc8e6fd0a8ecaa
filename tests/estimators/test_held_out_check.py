"""`time` and `tune_for`: fits that are checked on stretches, or on whole groups."""

import datetime

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from problems import seeds, training
from scipy.ndimage import gaussian_filter1d
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import GroupKFold, cross_validate

import mmtr
from mmtr import MMTRCV, DataWarning, MMTRClassifierCV
from mmtr._likelihood.linear import Parameters
from mmtr._likelihood.starts import intercepts
from mmtr._mean.terms import Subspace
from mmtr._model.families import FAMILIES
from mmtr._model.terms import Isotropic
from mmtr._selection import validation
from mmtr._selection.folds import stretches
from mmtr._selection.problem import Study

QUICK = {"max_rank": 0, "isotropic": True, "mean": "dense"}
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


def recordings(n=8, m=100):
    """y drifts slowly. X shows it faintly, among drifts of its own."""
    rng = np.random.default_rng(0)
    drifts = gaussian_filter1d(rng.standard_normal((n, m, 25)), 5, axis=1)
    drifts = (drifts / drifts.std()).reshape(n * m, 25)
    y = drifts[:, 0]
    X = drifts[:, 1:].reshape(-1, 4, 6) + y[:, None, None] / 4
    groups, time = np.divmod(np.arange(n * m), m)
    is_test = time * 4 // m == groups % 4
    return X, y + 0.1 * rng.standard_normal(n * m), groups, time, is_test


def confounded(n=60, m=8):
    """X[:, 0, 0] has the slope 1 within groups, and -1 between them."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(n), m)
    X = rng.standard_normal((n * m, 2, 2))
    means = 2 * rng.standard_normal(n)[groups]
    y = X[:, 0, 0] - means + 0.5 * rng.standard_normal(n * m)
    X[:, 0, 0] += means
    return X, y, groups, groups >= n // 2


def coverage(y, mean, std):
    return np.mean(np.abs(y - mean) < 1.96 * std)


def test_a_recording_is_predicted_at_other_times():
    X, y, groups, time, test = recordings()
    rows = X[~test], y[~test], groups[~test]
    with pytest.warns(DataWarning, match="follow each other closely.* as time"):
        default = MMTRCV(**QUICK).fit(*rows)
    model = MMTRCV(**QUICK).fit(*rows, time=time[~test])
    assert default.shrinkage_ == (1, 1)
    assert model.shrinkage_[0] <= 0.01
    before = default.predict(X[test], groups[test], return_std=True)
    after = model.predict(X[test], groups[test], return_std=True)
    assert r2_score(y[test], after[0]) > r2_score(y[test], before[0])
    assert coverage(y[test], *before) < 0.85
    assert coverage(y[test], *after) > 0.88
    assert "held-out stretches of time" in " ".join(model.summary().split())


def test_shuffled_rows_get_no_warning_and_times_put_them_in_order():
    X, y, groups, time, _ = recordings(n=6, m=50)
    order = np.random.default_rng(0).permutation(len(y))
    rows = X[order], y[order], groups[order]
    MMTRCV(**QUICK).fit(*rows)
    expected = MMTRCV(**QUICK).fit(X, y, groups, time=time)
    uneven = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(time**2, "s")
    model = MMTRCV(**QUICK).fit(*rows, time=pd.Series(uneven[order]))
    assert model.shrinkage_ == expected.shrinkage_
    assert_close(model.coef_, expected.coef_, 1e-5)


def test_independent_rows_keep_their_fit():
    data = mmtr.datasets.make_mmtr(20, 20, (3, 2), 1, random_state=0)
    rows = data.X, data.y, data.groups
    model = MMTRCV(max_rank=1).fit(*rows, time=np.arange(400))
    assert model.shrinkage_ == (1, 1)
    assert (model.coef_ == MMTRCV(max_rank=1).fit(*rows).coef_).all()


def test_without_groups_the_rows_are_one_recording():
    X, y, _, time, _ = recordings(n=1, m=1300)
    with pytest.warns(DataWarning, match="groups is None"):
        models = [MMTRCV().fit(X[:300], y[:300], time=t) for t in (None, time[:300])]
    before, after = (model.predict(X[300:], return_std=True) for model in models)
    assert coverage(y[300:], *after) > max(coverage(y[300:], *before), 0.8)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (np.where(np.arange(60) == 7, np.nan, 1.0), "time is missing .* row 7"),
        (pd.to_datetime([None] + ["2020-01-01"] * 59), "time is missing .* row 0"),
        ([datetime.date(2020, 1, 1)] * 59 + [None], "time is missing .* row 59"),
        ([datetime.date(2020, 1, 1)] * 59 + [3], "time cannot be put in order"),
        ([pd.Period("2020-01")] * 59 + [pd.NA], "time is missing .* row 59"),
        (["10", "9"] * 30, "time must hold numbers or dates, got '10'"),
        (np.arange(59), "time has 59 rows"),
        (np.ones((60, 2)), "time must hold one number or date for each row"),
        (np.arange(60) // 10, "time .* hardly varies within groups"),
    ],
)
def test_bad_times(time, message):
    X, y, groups, _, _ = recordings(n=6, m=10)
    with pytest.raises(ValueError, match=message):
        MMTRCV().fit(X, y, groups, time=time)


@given(seeds, st.integers(2, 60))
def test_stretches_are_runs_that_keep_ties_together(seed, n_times):
    rng = np.random.default_rng(seed)
    series = np.sort(np.append(rng.integers(4, size=80), np.arange(4)))
    time = rng.integers(n_times, size=84)
    folds = stretches(series, time, rng.random(84), 5, rng)
    assert np.bincount(np.concatenate([test for _, test in folds])).max() == 1
    for train, test in folds:
        for own in set(series[test]):
            tested = time[test[series[test] == own]]
            trained = time[train[series[train] == own]]
            assert len(trained)
            assert ((trained < tested.min()) | (trained > tested.max())).all()


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson"])
def test_silent_rows_are_as_good_as_absent(name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 3))
    family = FAMILIES[name]
    y = family.draw(X[:, 0], np.ones(80), rng)
    index = np.arange(80)
    data = training(X, y, index // 10, family=family, extra_groups=index % 7)
    study = Study(
        rows=data.rows, response=data.response, x_sd=None, space=None, folds=[]
    )
    covariance = intercepts(data.rows, 0.5, of_groups=True).with_term(Isotropic(0.7))
    parameters = Parameters(covariance=covariance, family=family)
    subspace = Subspace(n_entries=3, columns=index[:3], precision=2.0, is_random=True)
    train = index[(index % 10 < 7) & (index < 70)]
    silenced = validation._silenced(study, train)
    fit = validation.model_of(silenced, subspace).fit_at(parameters)
    absent = validation.model_of(study.subset(train), subspace).fit_at(parameters)
    assert_close(fit.x, absent.x, 1e-4)

    # Each row's predictor, and its variance, by the formulas of a Gaussian process.
    W = covariance.design(data.rows)
    K = W @ W.T * (index[:, None] // 10 == index // 10)
    K += 0.25 * (index[:, None] % 7 == index % 7)
    D = fit.model.mean.design
    K += (D / np.maximum(fit.precision, 1e-8)) @ D.T
    noise = np.diag(1 / (np.ones(len(train)) * absent.rows.row_weights))
    gain = np.linalg.solve(K[np.ix_(train, train)] + noise, K[train]).T
    assert_close(fit.predictor, gain @ absent.rows.y, 1e-3)
    assert_close(validation._variances(fit), np.diag(K - gain @ K[train]), 1e-3)


def test_new_groups_are_predicted_as_well_as_by_ridge():
    X, y, groups, new = confounded()
    rows = X[~new], y[~new], groups[~new]
    model = MMTRCV(tune_for="new", max_rank=0).fit(*rows)
    ridge = RidgeCV().fit(X[~new].reshape(-1, 4), y[~new])
    assert (
        model.score(X[new], y[new]) > ridge.score(X[new].reshape(-1, 4), y[new]) - 0.02
    )
    assert 0.9 < coverage(y[new], *model.predict(X[new], return_std=True)) < 0.99
    assert model.coef_[0, 0] < 0
    assert "mixes effects within and between" in " ".join(model.summary().split())
    assert not model.boundary_


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_other_families_for_new_groups(family):
    X, y, groups, new = confounded()
    rng = np.random.default_rng(1)
    y = FAMILIES[family].draw(y / 2, np.ones(len(y)), rng)
    model = MMTRCV(family=family) if family != "binomial" else MMTRClassifierCV()
    model.set_params(max_rank=0, tune_for="new").fit(X[~new], y[~new], groups[~new])
    assert model.coef_[0, 0] < -0.1
    if family == "binomial":
        flat = X.reshape(-1, 4)
        pooled = LogisticRegression().fit(flat[~new], y[~new]).predict_proba(flat[new])
        loss = log_loss(y[new], model.predict_proba(X[new]))
        assert loss < log_loss(y[new], pooled) + 0.01
    else:
        assert coverage(y[new], *model.predict(X[new], return_std=True)) > 0.9


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
def test_new_groups_cannot_be_named_by_covariates():
    X, y, groups, _ = confounded(n=6)
    named = np.eye(6)[groups, 1:]
    with pytest.raises(ValueError, match=r"tune_for='new' .* covariates name them"):
        MMTRCV(tune_for="new").fit(X, y, groups, covariates=named)
    with pytest.raises(ValueError, match="tune_for must be"):
        MMTRCV(tune_for="old").fit(X, y, groups)


@pytest.mark.parametrize(
    "options",
    [{}, {"tune_for": "new"}, {"robust": True}],
    ids=["time", "new", "robust"],
)
def test_saving_calibration_routing_and_the_bootstrap(options, tmp_path):
    X, y, groups, time, _ = recordings(n=10, m=30)
    y[5] += 20 * ("robust" in options)
    old = groups < 9
    model = MMTRCV(**QUICK, **options).fit(X[old], y[old], groups[old], time=time[old])
    model = model.calibrate(X[~old], y[~old], groups[~old])
    mmtr.save(model, tmp_path / "model")
    loaded = mmtr.load(tmp_path / "model")
    assert loaded.get_params() == model.get_params()
    assert loaded.shrinkage_ == model.shrinkage_
    assert loaded.summary() == model.summary()
    for labels in (groups, None):
        np.testing.assert_array_equal(
            loaded.predict(X, labels, return_std=True),
            model.predict(X, labels, return_std=True),
        )

    with sklearn.config_context(enable_metadata_routing=True):
        params = {"groups": groups, "time": time}
        found = cross_validate(
            model, X, y, cv=GroupKFold(2), params=params, return_estimator=True
        )
    assert "held-out" in found["estimator"][0].summary()
    draws = mmtr.bootstrap(model, X, y, groups, time=time, n_resamples=2)
    assert draws.n_failed == 0
    with pytest.raises(ValueError, match="time is for MMTRCV"):
        mmtr.bootstrap(mmtr.MMTR(), X, y, groups, time=time)
