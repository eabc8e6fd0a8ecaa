"""Covariates as a DataFrame, with text, categories and booleans."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmtr
from mmtr._cli import main

pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

RNG = np.random.default_rng(0)
GROUPS = np.repeat(np.arange(10), 9)
X = RNG.standard_normal((90, 2, 2))
TABLE = pd.DataFrame(
    {
        "age": RNG.normal(40, 9, 90),
        "site": RNG.choice(["Oslo", "Bern", "Rome"], 90),
        "dose": pd.Categorical(RNG.choice([1, 2, 4], 90), categories=[1, 2, 4, 8]),
        "smokes": RNG.random(90) < 0.5,
    }
)
Y = X[:, 0, 0] + 2 * (TABLE.dose == 2) + RNG.standard_normal(90)
CODED = pd.get_dummies(TABLE, prefix_sep="=", drop_first=True)
NAMES = ["age", "site=Oslo", "site=Rome", "dose=2", "dose=4", "smokes"]


def fit(covariates):
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
    return model.fit(X, Y, GROUPS, covariates=covariates)


@pytest.fixture(scope="module")
def model():
    return fit(TABLE)


def test_categories_are_coded_as_pandas_codes_them(model):
    assert model.covariate_names_ == NAMES
    assert_allclose(model.covariate_coef_, fit(CODED[NAMES]).covariate_coef_)
    summary = " ".join(model.summary().split())
    assert "'site' has the levels 'Bern', 'Oslo', 'Rome'. Each is compared" in summary
    tests = mmtr.infer(model, X, Y, GROUPS, covariates=TABLE, n_flips=99)
    assert (
        tests.categorical_p_values["dose"] < 0.01 < tests.categorical_p_values["site"]
    )


@pytest.mark.parametrize(
    "table",
    [
        TABLE.convert_dtypes(),
        TABLE.astype({"age": object, "site": "category", "smokes": object}),
        dict(TABLE.items()),
    ],
    ids=["nullable", "objects", "dict"],
)
def test_other_kinds_of_table(model, table):
    assert_allclose(fit(table).covariate_coef_, model.covariate_coef_)


def test_a_series():
    assert fit(TABLE.dose).covariate_names_ == ["dose=2", "dose=4"]


def test_new_rows_need_neither_all_levels_nor_the_same_types(model, tmp_path):
    expected = model.predict(X, GROUPS, covariates=TABLE)
    mmtr.save(model, tmp_path / "model")
    loaded = mmtr.load(tmp_path / "model")
    one = TABLE.iloc[:1, ::-1].astype({"dose": float})
    for table in (one, CODED[NAMES][:1], CODED[NAMES][:1].to_numpy(float)):
        assert_allclose(loaded.predict(X[:1], GROUPS[:1], None, table), expected[:1])
    assert loaded.summary() == model.summary()


def test_the_command_codes_new_rows_for_a_model_from_python(model, tmp_path):
    mmtr.save(model, tmp_path / "model")
    columns = {name: np.array(TABLE[name].tolist()) for name in TABLE}
    np.savez(tmp_path / "new.npz", X=X, groups=GROUPS, **columns)
    files = [str(tmp_path / name) for name in ("model", "new.npz", "out.csv")]
    assert main(["predict", *files[:2], "--out", files[2]]) == 0
    expected = model.predict(X, GROUPS, covariates=TABLE)
    assert_allclose(pd.read_csv(files[2]).prediction, expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(site="Lima"), "'site' has the category 'Lima', but was fitted"),
        (TABLE.assign(dose=8), "'dose' has the category '8'"),
        (TABLE.assign(age="old"), "'age' holds text, but was fitted as a number"),
        (TABLE.drop(columns="site"), "but the fit had 'age', 'site'"),
        (np.ones((90, 4)), "must be a DataFrame with the columns"),
    ],
)
def test_new_rows_that_are_refused(model, table, message):
    with pytest.raises(ValueError, match=message):
        model.predict(X, GROUPS, covariates=table)


def test_an_array_of_levels_does_not_pass_for_indicators():
    model = fit(pd.DataFrame({"visit": pd.Categorical(np.arange(90) % 2 + 1)}))
    with pytest.raises(ValueError, match="must be a DataFrame"):
        model.predict(X, covariates=np.ones(90))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["a", "b", None] * 30, r"\['c'\] has a missing value, first at row 2"),
        (["a", "n/a", "b"] * 30, "missing value, first at row 1"),
        (
            ["41", "4O", "39"] * 30,
            "holds numbers, such as '41', and text, such as '4O'",
        ),
        (["a"] * 90, "'c' has one category only"),
        (pd.date_range("2024-01-01", periods=90), "holds dates or durations"),
    ],
)
def test_columns_that_are_refused(column, message):
    with pytest.raises(ValueError, match=message):
        fit(TABLE.assign(c=column))


def test_numbers_as_text_get_one_slope_and_a_warning():
    with pytest.warns(mmtr.DataWarning, match="numbers as text, and gets one slope"):
        model = fit(TABLE[["dose"]].astype(str))
    assert_array_equal(model.coef_, fit(TABLE[["dose"]].astype(float)).coef_)
