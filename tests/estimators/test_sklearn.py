"""The estimators inside scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from mmtr import MMTR, MMTRCV, MMTRIC, GeneralizedMMTR, MMTRClassifierCV
from mmtr.datasets import make_mmtr

DATA = make_mmtr(16, 9, (3, 2), random_state=0)
X = DATA.X
y = DATA.y
EXTRA = {
    "groups": DATA.groups,
    "Z": X[:, :2],
    "covariates": np.random.default_rng(0).standard_normal((len(y), 1)),
}
ROWS = KFold(2, shuffle=True, random_state=0)
ESTIMATORS = [MMTR(), MMTRIC(3, 2), MMTRCV(cv=2)]
every_estimator = pytest.mark.parametrize("model", ESTIMATORS, ids=str)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def extra(rows):
    return {name: value[rows] for name, value in EXTRA.items()}


def by_hand(model, cv):
    """Each fold's score."""
    return [
        clone(model)
        .fit(X[train], y[train], **extra(train))
        .score(X[test], y[test], **extra(test))
        for train, test in cv.split(X, y, DATA.groups if cv is not ROWS else None)
    ]


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
@parametrize_with_checks([*ESTIMATORS, MMTRClassifierCV(cv=2), GeneralizedMMTR()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@every_estimator
def test_pipeline(model, routing):
    pipeline = make_pipeline(FunctionTransformer(np.negative), clone(model))
    pipeline.fit(X, y, **EXTRA)
    alone = clone(model).fit(-X, y, **EXTRA)
    assert pipeline.score(X, y, **EXTRA) == alone.score(-X, y, **EXTRA)
    assert_array_equal(
        pipeline.predict(X, **EXTRA, return_std=True),
        alone.predict(-X, **EXTRA, return_std=True),
    )


@every_estimator
@pytest.mark.parametrize("cv", [ROWS, GroupKFold(2)], ids=["rows", "groups"])
def test_cross_val_score(model, cv, routing):
    assert_allclose(
        cross_val_score(model, X, y, cv=cv, params=EXTRA), by_hand(model, cv)
    )


NEW_ROWS = EXTRA | {
    "offset": np.random.default_rng(1).standard_normal(len(y)),
    "extra_groups": np.arange(len(y)) % 6,
}
WEIGHTS = 1 + np.arange(len(y)) % 3
RESPONSES = {
    "MMTRCV": (MMTRCV(cv=2, max_rank=0), y),
    "MMTRClassifierCV": (
        MMTRClassifierCV(cv=2, max_rank=0),
        np.where(y + 10 * np.sin(np.arange(len(y))) > 0, "yes", "no"),
    ),
    "GeneralizedMMTR": (
        GeneralizedMMTR("negative_binomial", max_rank=0, random_intercept=True),
        np.random.default_rng(2).poisson(np.exp(1 + NEW_ROWS["offset"])),
    ),
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_weights_offset_and_extra_groups_are_routed(kind, routing):
    model, response = RESPONSES[kind]
    given = NEW_ROWS | {"weights": WEIGHTS}
    pipeline = make_pipeline(FunctionTransformer(), clone(model))
    scores = cross_val_score(pipeline, X, response, cv=ROWS, params=given)
    for (train, test), score in zip(ROWS.split(X), scores, strict=True):
        fit = clone(model).fit(
            X[train], response[train], **{k: v[train] for k, v in given.items()}
        )
        held_out = {name: value[test] for name, value in given.items()}
        assert score == fit.score(X[test], response[test], **held_out)

    pipeline.fit(X, response, **given)
    alone = clone(model).fit(X, response, **given)
    for method in ("predict", "predict_proba", "decision_function"):
        if hasattr(alone, method):
            assert_array_equal(
                getattr(pipeline, method)(X, **NEW_ROWS),
                getattr(alone, method)(X, **NEW_ROWS),
            )


def test_a_scorer_of_probabilities(routing):
    model, classes = RESPONSES["MMTRClassifierCV"]
    options = {"cv": GroupKFold(2), "params": {"groups": DATA.groups}}
    scores = cross_val_score(model, X, classes, scoring="neg_log_loss", **options)
    chances = cross_val_predict(model, X, classes, method="predict_proba", **options)
    folds = GroupKFold(2).split(X, classes, DATA.groups)
    for (_, test), score in zip(folds, scores, strict=True):
        assert score == pytest.approx(-log_loss(classes[test], chances[test]))


def test_grid_search_over_a_pipeline(routing):
    pipeline = make_pipeline(FunctionTransformer(), MMTR())
    search = GridSearchCV(pipeline, {"mmtr__max_rank": [0, 2]}, cv=ROWS)
    search.fit(X, y, **EXTRA)
    for rank, score in zip([0, 2], search.cv_results_["mean_test_score"], strict=True):
        assert score == pytest.approx(np.mean(by_hand(MMTR(max_rank=rank), ROWS)))
    alone = clone(search.best_estimator_[-1]).fit(X, y, **EXTRA)
    assert search.score(X, y, **EXTRA) == alone.score(X, y, **EXTRA)
    assert_array_equal(
        search.best_estimator_.predict(X, **EXTRA), alone.predict(X, **EXTRA)
    )


def test_named_scorers_and_cross_val_predict_leave_groups_out(routing):
    options = {"cv": ROWS, "params": {"groups": DATA.groups}}
    predictions = cross_val_predict(MMTR(), X, y, **options)
    scores = cross_val_score(MMTR(), X, y, scoring="r2", **options)
    for (train, test), score in zip(ROWS.split(X), scores, strict=True):
        population = MMTR().fit(X[train], y[train], DATA.groups[train]).predict(X[test])
        assert_allclose(predictions[test], population)
        assert score == pytest.approx(r2_score(y[test], population))


def test_groups_lost_without_routing_are_noticed():
    with pytest.warns(UserWarning, match="enable_metadata_routing"):
        GridSearchCV(MMTR(), {}, cv=GroupKFold(2)).fit(X, y, groups=DATA.groups)


def test_score_uses_groups_and_weights():
    model = MMTR().fit(X, y, **EXTRA)
    weights = np.arange(len(y))
    assert model.score(X, y, **EXTRA, sample_weight=weights) == pytest.approx(
        r2_score(y, model.fitted_values_, sample_weight=weights)
    )


@every_estimator
def test_pandas_objects_are_read_by_position(model):
    index = np.arange(len(y))[::-1]
    flat = X.reshape(len(y), -1)
    table = pd.DataFrame(flat, index, list("abcdef"))
    groups = pd.Series(DATA.groups, index).map("s{:02}".format).astype("category")
    age = pd.Series(EXTRA["covariates"][:, 0], name="age")
    fit = clone(model).fit(table, pd.Series(y), groups, covariates=age)
    plain = clone(model).fit(flat, y, DATA.groups, covariates=age.to_numpy())

    assert_allclose(fit.predict(table, groups, covariates=age), plain.fitted_values_)
    assert fit.covariate_names_ == ["age"]
    with pytest.raises(ValueError, match="same order"):
        fit.predict(table[list("fedcba")], covariates=age)
    with pytest.raises(ValueError, match=r"covariates has the columns \['sex'\]"):
        fit.predict(table, covariates=age.rename("sex"))
