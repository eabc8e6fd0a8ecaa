"""variance_components(), against lme4's VarCorr."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, expected
from sklearn.exceptions import NotFittedError

from mmtr import MMTR, MMTRCV, GeneralizedMMTR
from mmtr.datasets import make_mmtr

SLEEP = expected("lme4_sleepstudy")
DAYS = pd.DataFrame(SLEEP["X"], columns=["days"])


@pytest.mark.parametrize("reml", [False, True])
def test_sleepstudy_has_the_table_of_lme4(reml):
    case = SLEEP["reml"] if reml else SLEEP
    Z = pd.DataFrame(SLEEP["Z"].reshape(-1, 2), columns=["one", "days"])
    model = MMTR(0, 0, tol=1e-10, reml=reml).fit(DAYS, SLEEP["y"], SLEEP["groups"], Z)
    table = model.variance_components()
    assert table[["grp", "var1", "var2"]].fillna("").to_numpy().tolist() == [
        ["groups", "Z[one]", ""],
        ["groups", "Z[days]", ""],
        ["groups", "Z[one]", "Z[days]"],
        ["Residual", "", ""],
    ]
    (first, both), (_, second) = case["random_cov"]
    assert list(table.vcov) == pytest.approx([first, second, both, case["tau2"]], 1e-3)
    sds = np.sqrt([first, second, case["tau2"]])
    wanted = np.insert(sds, 2, both / sds[0] / sds[1])
    assert list(table.sdcor) == pytest.approx(wanted, 1e-3)


@pytest.mark.parametrize("Z", [None, SLEEP["Z"]], ids=["days", "one and days"])
def test_the_tuned_fit_has_its_intercept_at_zero_in_the_table_only(Z):
    """Its penalty on the slopes keeps it from matching lme4 more closely."""
    model = MMTRCV().fit(DAYS, SLEEP["y"], SLEEP["groups"], Z)
    variances = model.variance_components().set_index("var1").vcov
    G = SLEEP["reml"]["random_cov"]
    mean = np.array([1, DAYS.days.mean()])
    assert variances[["(Intercept)"]].iloc[0] == pytest.approx(G[0, 0], rel=0.2)
    assert model.intercept_variance_ == pytest.approx(mean @ G @ mean, rel=0.25)
    letter = "X" if Z is None else "Z"
    assert f"variance is taken at the mean of {letter}" in model.summary()


def test_the_table_gives_the_covariance_of_a_groups_rows():
    data = make_mmtr(30, 12, (3, 2), rank=1, random_state=0)
    X = 3 * data.X + 1
    X[:, 1, 1] = np.nan
    model = MMTRCV(max_rank=1, isotropic=True, cv=2).fit(X, data.y, data.groups)
    table = model.variance_components().iloc[:-1]
    names = table.var1[table.var2.isna()].tolist()
    assert names == [
        "(Intercept)",
        "X[0, 0]",
        "X[0, 1]",
        "X[1, 0]",
        "X[2, 0]",
        "X[2, 1]",
    ]
    G = np.zeros((6, 6))
    for row in table.assign(var2=table.var2.fillna(table.var1)).itertuples():
        i, j = names.index(row.var1), names.index(row.var2)
        G[i, j] = G[j, i] = row.vcov
    design = np.column_stack([np.ones(8), np.delete(X[:8].reshape(8, 6), 3, axis=1)])
    covariance = design @ G @ design.T + model.tau2_ * np.eye(8)
    assert_close(covariance, model.marginal_covariance(X[:8]), 1e-10)


def test_further_factors_have_rows_and_counts_have_no_residual():
    data = make_mmtr(12, 10, (2, 2), random_state=0)
    counts = np.random.default_rng(0).poisson(1 + np.arange(120) % 10 + data.groups)
    items = pd.DataFrame({"item": np.arange(120) % 10})
    model = GeneralizedMMTR("poisson", max_rank=0, random_intercept=True)
    with pytest.raises(NotFittedError):
        model.variance_components()
    model.fit(data.X, counts, data.groups, extra_groups=items)
    table = model.variance_components()
    assert table.grp.tolist() == ["groups", "item"]
    wanted = [model.intercept_variance_, *model.extra_variances_]
    assert list(table.vcov) == pytest.approx(wanted)
