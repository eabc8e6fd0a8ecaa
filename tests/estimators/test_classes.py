"""More than two classes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import class_study
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, TimeSeriesSplit

import mmtr
from mmtr import MMTRClassifierCV

NAMES = np.array(["left", "rest", "right"])


@pytest.fixture(scope="module")
def study():
    return class_study()


@pytest.fixture(scope="module")
def model(study):
    return MMTRClassifierCV().fit(
        study.X, NAMES[study.y], study.groups, covariates=study.covariates
    )


def test_each_class_has_its_map_and_they_add_up_to_zero(study, model):
    assert model.coef_.shape == model.coef_std_.shape == (3, 4, 3)
    assert model.random_effects_.shape == (3, 30, 4, 3)
    assert_allclose(model.coef_.sum(axis=0), 0, atol=1e-12)
    assert np.linalg.norm(model.coef_ - study.B) < 0.3 * np.linalg.norm(study.B)
    assert_allclose(model.covariate_coef_[:, 0], [2 / 3, -1 / 3, -1 / 3], atol=0.15)


@pytest.mark.parametrize("are_known", [True, False])
def test_probabilities_are_calibrated(are_known):
    X, y, groups, covariates, _, _ = class_study(n_groups=60, rows=80, seed=1)
    train = (np.arange(len(y)) if are_known else groups) % 2 == 0
    model = MMTRClassifierCV()
    model.fit(X[train], y[train], groups[train], covariates=covariates[train])
    p = model.predict_proba(X[~train], groups[~train], covariates=covariates[~train])
    hits = np.eye(3)[y[~train]]
    for low in (0, 0.25, 0.5, 0.75):
        inside = (p > low) & (p <= low + 0.25)
        assert hits[inside].mean() == pytest.approx(p[inside].mean(), abs=0.04)


def test_renaming_the_classes_changes_only_their_order(study, model):
    renamed = MMTRClassifierCV().fit(
        study.X, np.array([7, 9, 2])[study.y], study.groups, covariates=study.covariates
    )
    assert_allclose(renamed.coef_[[1, 2, 0]], model.coef_, atol=1e-6)
    rows = {"X": study.X, "groups": study.groups, "covariates": study.covariates}
    assert_allclose(
        renamed.predict_proba(**rows)[:, [1, 2, 0]],
        model.predict_proba(**rows),
        atol=1e-6,
    )


def held_out_loss(study, y):
    X, _, groups, covariates, _, _ = study
    model = MMTRClassifierCV()
    model.fit(X[::2], y[::2], groups[::2], covariates=covariates[::2])
    p = model.predict_proba(X[1::2], groups[1::2], covariates=covariates[1::2])
    return log_loss(y[1::2], p), p


def test_a_rare_class():
    study = class_study(rows=100, intercepts=(0, 0, -4.7), seed=2)
    assert np.mean(study.y == 2) < 0.025
    loss, p = held_out_loss(study, study.y)
    assert loss < log_loss(study.y[1::2], study.probabilities[1::2]) + 0.08
    assert p[:, 2].mean() == pytest.approx(np.mean(study.y == 2), abs=0.008)


def test_a_class_that_some_groups_never_show(study):
    lacks = study.groups < 10
    _, p = held_out_loss(study, np.where(lacks & (study.y == 2), 1, study.y))
    assert p[lacks[1::2], 2].mean() < 0.4 * p[~lacks[1::2], 2].mean()


def test_a_class_that_is_constant_within_groups():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(90), 6)
    y = groups % 3
    X = rng.standard_normal((540, 4, 3)) + 0.5 * rng.standard_normal((90, 4, 3))[groups]
    X[np.arange(540), y] += 1
    train = groups < 60
    with pytest.warns(mmtr.DataWarning, match="constant within"):
        model = MMTRClassifierCV().fit(X[train], y[train], groups[train])
    p = model.predict_proba(X[~train], groups[~train])
    assert log_loss(y[~train], p) < 0.7


def test_too_many_classes_ask_whether_y_is_a_number(study):
    with pytest.raises(ValueError, match="Is y a number"):
        MMTRClassifierCV().fit(study.X, np.arange(len(study.y)) % 300, study.groups)


def test_an_offset_is_refused(study):
    with pytest.raises(ValueError, match="offset has no meaning"):
        MMTRClassifierCV().fit(study.X, study.y, study.groups, offset=study.X[:, 0, 0])


def test_calibrating_helps_with_new_groups():
    X, y, groups, *_ = class_study(rows=120, slope_sd=1.5, seed=3)
    model = MMTRClassifierCV().fit(X[groups < 20], y[groups < 20], groups[groups < 20])
    first, second = np.flatnonzero(groups >= 20).reshape(-1, 2).T
    calibrated = model.calibrate(X[first], y[first], groups[first])
    before, after = (
        log_loss(y[second], own.predict_proba(X[second], groups[second]))
        for own in (model, calibrated)
    )
    assert after < before - 0.05


def test_the_summary_names_the_classes(model):
    text = model.summary()
    assert "left, rest, right" in text
    assert "multinomial" in text
    assert "Intercept [rest]" in text
    assert "B[left, 0, 0]" in text
    assert "Noise" not in text


@pytest.mark.parametrize(
    "options",
    [{}, {"nonlinear": True}, {"robust": True, "tune_for": "new"}, {"mean": "sparse"}],
    ids=str,
)
def test_a_saved_model_is_the_same(study, options, tmp_path):
    X, y, groups, covariates, *_ = study
    y = np.where(np.abs(X[:, 3, 2]) > 1.3, 1, y)
    rows = {"X": X, "covariates": covariates, "extra_groups": np.arange(len(y)) % 7}
    model = MMTRClassifierCV(**options).fit(y=NAMES[y], groups=groups, **rows)
    assert (model.nonlinear_share_ > 0) == ("nonlinear" in options)
    groups = np.where(groups < 3, groups + 100, groups)
    new = {name: value[:120] for name, value in rows.items()}
    model = model.calibrate(y=NAMES[y[:120]], groups=groups[:120], **new)
    mmtr.save(model, tmp_path / "model.mmtr")
    loaded = mmtr.load(tmp_path / "model.mmtr")
    assert loaded.summary() == model.summary()
    for name in ("coef_", "coef_std_", "intercept_std_", "importance_", "classes_"):
        assert_array_equal(getattr(loaded, name), getattr(model, name))
    assert_allclose(
        loaded.predict_proba(groups=groups, **rows),
        model.predict_proba(groups=groups, **rows),
        rtol=1e-12,
    )
    assert loaded.local_coef(X[:2]).shape == (2, 3, 4, 3)


def test_simulated_classes_follow_the_probabilities(study, model):
    drawn = model.simulate(
        study.X, study.groups, covariates=study.covariates, random_state=0
    )
    chances = study.probabilities[np.arange(len(drawn)), np.searchsorted(NAMES, drawn)]
    assert chances.mean() > 0.5


def easy(y):
    X = np.random.default_rng(0).normal(size=(len(y), 4, 3))
    X[:, 0] += 3 * np.eye(3)[y]
    return X


@pytest.mark.filterwarnings("ignore:y is constant", "ignore:There are only")
@pytest.mark.parametrize("n_groups", [3, 5])
def test_a_class_of_one_subject_keeps_its_sign(n_groups):
    groups = np.repeat(np.arange(n_groups), 30)
    y = groups % 3
    with pytest.warns(mmtr.DataWarning, match="occurs in one group only"):
        model = MMTRClassifierCV().fit(easy(y), y, groups)
    assert model.score(easy(y), y) > 0.95


@pytest.mark.parametrize("cv", [KFold(3), TimeSeriesSplit(2), TimeSeriesSplit(5)])
def test_a_splitter_that_holds_out_whole_classes(cv):
    y = np.repeat([0, 1, 2], 120)
    groups = np.arange(360) % 12
    model = MMTRClassifierCV(cv=cv).fit(easy(y), y, groups)
    assert log_loss(y, model.predict_proba(easy(y), groups)) < 0.15


def test_tuning_for_new_groups_with_a_class_in_one():
    groups = np.repeat(np.arange(12), 30)
    y = np.where(groups == 0, 2, np.arange(360) % 2)
    with pytest.warns(mmtr.DataWarning, match="occurs in one group only"):
        model = MMTRClassifierCV(tune_for="new").fit(easy(y), y, groups)
    assert model.score(easy(y), y, groups) > 0.95


def test_without_a_signal_the_intercepts_have_the_shares_errors():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(360, 4, 3))
    model = MMTRClassifierCV().fit(X, rng.integers(3, size=360), np.arange(360) // 30)
    assert_allclose(model.intercept_std_, np.sqrt(2 / 360), rtol=0.1)
