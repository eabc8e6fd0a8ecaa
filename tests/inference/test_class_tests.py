"""Tests of more than two classes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import class_study

import mmtr


@pytest.fixture(scope="module")
def fit():
    X, y, groups, _, B, _ = class_study(rows=60, intercepts=(0.5, 0, -0.5))
    data = {"X": X, "y": np.array(["a", "b", "c"])[y], "groups": groups}
    return mmtr.MMTRClassifierCV().fit(**data), data, B


@pytest.mark.parametrize("kind", ["conditional", "marginal"])
@pytest.mark.parametrize("correction", ["max", "cluster"])
def test_each_class_is_tested_against_the_mean_of_all(fit, kind, correction):
    model, data, B = fit
    result = mmtr.infer(model, **data, kind=kind, correction=correction, n_flips=199)
    assert_allclose(result.coef.sum(axis=0), 0, atol=1e-10)
    assert result.significant[B > 0].all()
    assert not result.significant[B == 0].any()
    assert all(cluster.any(axis=(1, 2)).sum() == 1 for cluster in result.clusters)
    assert (result.slice_p_values(0) < 0.01).all()


def test_a_marginal_slope_is_a_class_mean_less_the_mean_of_the_means(fit):
    model, data, _ = fit
    X = data["X"] - data["X"].reshape(30, 60, 4, 3).mean(axis=1)[data["groups"]]
    means = np.array([X[data["y"] == name].mean(axis=0) for name in "abc"])
    result = mmtr.infer(model, **data, kind="marginal", n_flips=99)
    assert_allclose(result.coef, (means - means.mean(axis=0)) / X.var(axis=0))


def test_the_table_names_the_classes(fit):
    model, data, _ = fit
    table = mmtr.infer(model, **data, n_flips=99).to_frame()
    assert table.columns[:3].tolist() == ["class", "row", "column"]
    assert_array_equal(table["class"], np.repeat(["a", "b", "c"], 12))


def test_conditions_are_compared(fit):
    model, data, _ = fit
    by = np.arange(1800) % 2
    X = data["X"].copy()
    X[by == 1, 0, 1] *= -1
    result = mmtr.infer(model, **data | {"X": X}, by=by, n_flips=199)
    assert result.significant[0, 0, 1]
    assert result.significant.any(axis=0).sum() == 1
    with pytest.raises(ValueError, match="y lacks the class 'a'"):
        mmtr.infer(model, **data, by=by & (data["y"] != "a"))


def test_covariates_have_a_test_for_each_class():
    X, y, groups, covariates, *_ = class_study()
    site = np.array(["x", "y", "z"])[np.arange(len(y)) % 3]
    table = pd.DataFrame({"dose": covariates[:, 0], "site": site})
    data = {"X": X, "y": y, "groups": groups, "covariates": table}
    result = mmtr.infer(mmtr.MMTRClassifierCV().fit(**data), **data, n_flips=99)
    assert result.covariate_p_values.shape == (3, 3)
    assert (result.covariate_p_values[:, 0] < 0.001).all()
    assert result.categorical_p_values["site"] > 0.05


def test_a_resample_that_lacks_a_class_counts_as_failed():
    X, y, groups, *_ = class_study(n_groups=12, rows=20)
    y = np.where(groups == 0, y, y % 2)
    with pytest.warns(mmtr.DataWarning, match="lacks a class"):
        draws = mmtr.bootstrap(mmtr.MMTRClassifierCV(), X, y, groups, n_resamples=8)
    assert draws.coef.shape == (8 - draws.n_failed, 3, 4, 3)
