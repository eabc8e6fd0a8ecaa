import re

import numpy as np
import pandas as pd
import pytest
from helpers import expected
from sklearn.exceptions import ConvergenceWarning

from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr.baselines import RandomInterceptREML, TwoStepKronecker
from mmtr.datasets import make_mmtr

DATA = make_mmtr(20, 6, (3, 3), random_state=0)


def cells(model):
    """Each line's first cell, with the others."""
    lines = (re.split(r"\s{2,}", line) for line in model.summary().splitlines())
    return {first: rest for first, *rest in lines}


def test_the_summary_of_sleepstudy_has_the_figures_of_lme4():
    case = expected("lme4_sleepstudy")
    days = pd.DataFrame(case["X"], columns=["days"])
    table = cells(MMTR(0, 0, tol=1e-10).fit(days, case["y"], case["groups"], case["Z"]))
    assert (table["Rows"], table["Groups"]) == (["180"], ["18"])
    assert (table["Ranks"], table["Nonzeros in B"]) == (["2, 1"], ["1 of 1"])
    assert table["Penalties"] == ["lambda_b = 0, lambda_l = 0"]
    assert table["Log-likelihood"] == ["-875.97 (ML)"]
    for name, values in {
        "Noise (tau2)": [654.94, 25.592],
        "Largest entry of A_i": [565.52, 23.781],
        "Intercept": [251.41, 6.6323],
        "B[days]": [10.467, 1.5022],
    }.items():
        assert list(map(float, table[name])) == pytest.approx(values, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (MMTR(reml=True), "REML"),
        (MMTR(accelerate=False), "ML"),
        (MMTRIC(3, 3), "ML"),
        (MMTRCV(), "REML"),
        (RandomInterceptREML(), "REML"),
        (TwoStepKronecker(), "ML"),
    ],
)
def test_every_estimator_names_its_criterion(model, method):
    table = cells(model.fit(DATA.X, DATA.y, DATA.groups))
    assert table["Log-likelihood"] == [f"{model.log_likelihood_:.2f} ({method})"]
    assert table["EBIC"] == [f"{model.ebic_:.2f}"]
    if hasattr(model, "lambda_l_"):
        assert f"lambda_l = {model.lambda_l_:.5g}" in table["Penalties"][0]


def test_covariate_names_are_shown_and_stay_on_their_line():
    values = np.random.default_rng(0).standard_normal((120, 2))
    covariates = pd.DataFrame(values, columns=["âge", "two\nlines"])
    model = MMTR().fit(DATA.X, DATA.y, DATA.groups, covariates=covariates)
    for name, value in zip(
        ["âge", r"'two\nlines'"], model.covariate_coef_, strict=True
    ):
        assert float(cells(model)[name][0]) == pytest.approx(value, rel=1e-4)
    assert repr(model.summary()) == str(model.summary())


def test_only_the_largest_entries_of_an_array_are_listed():
    data = make_mmtr(30, 6, (3, 3, 3), random_state=0)
    model = MMTR().fit(data.X, data.y, data.groups)
    entries = [name for name in cells(model) if name.startswith("B[")]
    largest = np.argwhere(np.abs(model.coef_) == np.abs(model.coef_).max())[0]
    assert (len(entries), entries[0]) == (10, f"B{largest.tolist()}")
    assert cells(model)["Shape of X"] == ["3 x 3 x 3"]


def test_doubtful_fits_are_flagged():
    def summary(**options):
        return MMTR(**options).fit(DATA.X, DATA.y, DATA.groups).summary()

    assert "Boundary fit" in summary(lambda_l=1e3)
    assert "Boundary fit" not in summary() + summary(max_rank=0)
    with pytest.warns(ConvergenceWarning):
        assert "1 (NOT CONVERGED)" in summary(max_iter=1)
