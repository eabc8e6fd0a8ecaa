"""Data that defeats the model ends in a right answer or a DataWarning."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, real_data_path
from scipy.special import expit

import mmtr
from mmtr import MMTR, MMTRCV, MMTRIC, DataWarning, GeneralizedMMTR, MMTRClassifierCV
from mmtr.datasets import make_equicorrelated, make_mmtr
from mmtr.reproduce import _protocol

B = np.array([[2.0, 0], [0, -1.5], [1, 0]])
DATA = make_mmtr(20, 8, B.shape, 1, coef=B, random_state=0)
X = DATA.X
y = DATA.y
groups = DATA.groups
N = len(y)
NOISE = np.random.default_rng(1).standard_normal(N)
OF_GROUP = np.random.default_rng(2).standard_normal(20)[groups]
REGRESSORS = {
    "MMTR": MMTR,
    "MMTRIC": lambda: MMTRIC(5, 2),
    "MMTRCV": lambda: MMTRCV(cv=2),
    "GeneralizedMMTR": lambda: GeneralizedMMTR(max_rank=1, random_intercept=True),
}


@pytest.fixture(params=REGRESSORS)
def model(request):
    return REGRESSORS[request.param]()


def quick(family="gaussian", **options):
    return GeneralizedMMTR(family, max_rank=0, **{"random_intercept": True} | options)


def said(model, X=X, y=y, groups=groups, **others):
    """The DataWarnings of a fit, a line each."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        model.fit(X, y, groups, **others)
    return "\n".join(str(w.message) for w in caught if w.category is DataWarning)


def put(array, index, value):
    array = np.array(array, dtype=float)
    array[index] = value
    return array


def test_clean_data(model):
    assert said(model, covariates=NOISE) == ""


@pytest.mark.parametrize(
    "study",
    [_protocol.CASE_1, _protocol.CASE_2, _protocol.EQUAL_1, _protocol.EQUAL_2],
    ids=lambda study: study.name,
)
def test_the_papers_simulations_are_clean(study):
    for n, m in study.scenarios:
        if study.rank:
            data = make_mmtr(n, m, study.shape, study.rank, random_state=n)
        else:
            data = make_equicorrelated(n, m, study.shape, random_state=n)
        model = MMTRCV(max_rank=0, mean="dense")
        assert said(model, data.X, data.y, data.groups) == ""


@pytest.mark.parametrize("name", ["vowels", "aus_temp", "beijing_air"])
def test_real_data_is_clean(name):
    with np.load(real_data_path(name)) as data:
        assert said(quick(), data["X"], data["y"], data["groups"]) == ""


def test_a_finding_is_saved_and_summarised(model, tmp_path):
    assert "y is -999 in row 5 " in said(model, y=put(y, 5, -999))
    mmtr.save(model, tmp_path / "model.npz")
    assert "y is -999 in row 5 " in mmtr.load(tmp_path / "model.npz").summary()


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        (put(y, [3, 70], 9999), "y is 9999 in rows 3, 70 "),
        (put(y, [3, 70], [-999, 999]), "y is -999, 999 in rows 3, 70 "),
        (put(y, slice(0, None, 3), -99), "y is -99 in rows 0, 3, 6, 9, 12 and 49 more"),
        (put(y, 7, 123.4), "y is 123.4 in row 7 "),
        (put(y + 1e9, 7, 0), "y is 0 in row 7 "),
        (put(10 * y + 100, 7, -9), "y is -9 in row 7 "),
        (
            put(y + 30 * OF_GROUP, 7, y[7] + 30 * OF_GROUP[7] + 60),
            "row 7 .* fitted value",
        ),
    ],
)
def test_outliers_in_y(response, expected):
    assert re.search(expected, said(quick(), y=response))


def test_a_code_among_counts():
    counts = np.random.default_rng(0).poisson(3, N)
    assert "y is 99 in row 4 " in said(quick("poisson"), y=put(counts, 4, 99))


def test_rows_are_the_callers_and_a_dropped_one_is_not_named():
    order = np.random.default_rng(0).permutation(N)
    rows = {"X": X[order], "y": put(y[order], [0, 9], -999), "groups": groups[order]}
    assert "in row 9 " in said(quick(), **rows, weights=put(np.ones(N), 0, 0))
    assert said(quick(), **rows, weights=put(np.ones(N), [0, 9], 0)) == ""


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"X": put(X, (8, 2, 1), -999)}, "X[:, 2, 1] is -999 in row 8 "),
        (
            {"X": put(X, (8, 2, 1), -999.9).astype("f4")},
            "X[:, 2, 1] is -999.9 in row 8",
        ),
        ({"X": put(X, 8, 1e4 * X[8])}, "X[:, 2, 1] too, in row 8 "),
        ({"Z": put(X, (8, 0, 1), 500)}, "Z[:, 0, 1] is 500 in row 8 "),
        (
            {"X": put(X, (8, 2, 1), 99), "axis_labels": [["Fz", "Cz", "Pz"], None]},
            "X[:, 'Pz', 1] is 99 in row 8 ",
        ),
        (
            {"covariates": pd.Series(put(groups % 2, 8, 99), name="sex")},
            "covariate 'sex' is 99 in row 8 ",
        ),
    ],
)
def test_outliers_elsewhere(change, expected):
    assert expected in said(quick(), **change)


@pytest.mark.parametrize(
    "change",
    [
        {"y": y + np.random.default_rng(0).standard_t(3, N)},
        {"X": np.exp(X)},
        {"X": X > 2},
        {"X": np.where(X > 1.5, np.exp(3 * X), 0)},
        {"covariates": np.arange(N) % 100},
        {"covariates": np.arange(N) == 3},
        {"y": put(y, 5, 500), "offset": put(np.zeros(N), 5, 500 - y[5])},
    ],
    ids=["t", "lognormal", "rare", "sparse", "ages to 99", "indicator", "offset"],
)
def test_what_only_looks_like_an_outlier(change):
    assert said(quick(), **change) == ""


def test_every_row_twice(model):
    rows = np.tile(np.arange(N), 2)
    message = said(model, X[rows], y[rows], groups[rows])
    assert "160 of the 320 rows are repeated" in message
    assert "row 160 repeats 0" in message


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("relabel", [0, 100], ids=["within", "as a new group"])
def test_a_few_repeated_rows(family, relabel):
    rows = np.r_[:N, 8:16]
    labels = groups[rows] + relabel * (np.arange(N + 8) >= N)
    response = y if family == "gaussian" else y + 3 * NOISE > 0
    assert "8 of the 168 rows" in said(quick(family), X[rows], response[rows], labels)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_replicates_of_a_design_are_not_repeats(family):
    design = X[:, :2] > 0
    eta = design[:, 0, 0] + NOISE
    response = {
        "gaussian": eta.round(1),
        "binomial": eta > 0,
        "poisson": eta.round() ** 2,
    }
    assert "repeated" not in said(quick(family), design, response[family])


def test_two_values(model):
    assert "MMTRClassifierCV" in said(model, y=1 + (y > 0))


def test_few_groups(model):
    assert "only 4 groups" in said(model, groups=groups % 4)
    assert "only" not in said(model, groups=groups % 5)


def test_a_covariate_of_the_groups_needs_a_random_intercept():
    table = pd.DataFrame({"dose": NOISE, "sex": groups % 2})
    for model in (MMTR(), MMTRIC(3, 2), quick(random_intercept=False)):
        assert "but covariate 'sex' is constant" in said(model, covariates=table)
    for model in (MMTR(random_intercept=True), MMTRCV(max_rank=0)):
        assert said(model, covariates=table) == ""
    Z = np.column_stack([np.ones(N), NOISE])
    assert said(MMTR(0, 0), y=y + 2 * OF_GROUP, Z=Z, covariates=table) == ""


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (MMTR(), {"X": 1e-6 * X}),
        (MMTR(), {"X": X * put(np.ones(B.shape), (0, 0), 1e-4), "Z": X}),
        (MMTR(), {"Z": 1e-6 * X}),
        (MMTR(), {"y": 1e-6 * y}),
        (MMTRIC(5, 2), {"X": X * put(np.ones(B.shape), (0, 0), 1e6), "Z": X}),
        (GeneralizedMMTR(lambda_b=0.01, max_rank=0), {"X": 1e-6 * X}),
        (GeneralizedMMTR(rho=1), {"Z": 1e-3 * X}),
    ],
)
def test_units_that_defeat_a_penalty(model, change):
    assert "tiny or mixed units" in said(model, **change)


@pytest.mark.parametrize("model", [MMTR(0, 0), MMTRIC(5, 2), MMTRCV(cv=2), quick()])
def test_units_that_do_no_harm(model):
    assert said(model, X=1e-6 * X) == ""


def test_a_heavy_penalty_is_not_blamed_on_units():
    assert said(MMTR(10, 10)) == ""


@pytest.mark.parametrize("other", ["S 1", "s 1 ", "s1", "s\xa01"])
def test_lookalike_labels(other):
    labels = [other, *(f"s {group}" for group in groups[1:])]
    assert repr(other) in said(quick(), groups=labels)
    assert "extra_groups' column 0 has" in said(
        quick(), groups=np.arange(N) % 7, extra_groups=labels
    )
    model = quick().fit(X[1:], y[1:], labels[1:])
    with pytest.warns(DataWarning, match="counts as unseen, though .* knows 's 1'"):
        model.predict(X, labels)


def test_other_warnings_have_the_category():
    with pytest.warns(DataWarning, match="groups is None"):
        MMTR().fit(X, y)
    with pytest.warns(DataWarning, match="every group counts as unseen"):
        MMTR().fit(X, y, groups).predict(X, groups.astype(str))


def test_a_dask_array_gets_the_same_findings():
    array = pytest.importorskip("dask.array")
    rows = np.r_[:N, 8:16]
    spoiled = put(X, (0, 2, 1), -999)[rows]
    others = {"y": y[rows], "groups": groups[rows]}
    expected = said(MMTR(max_rank=0), spoiled, **others)
    assert "-999" in expected and "repeated" in expected
    assert said(MMTR(max_rank=0), array.from_array(spoiled, 50), **others) == expected


def scans(seed, n=60, signal=1.0, shape=B.shape):
    """Six scans of each person, who has an age and a look of their own."""
    rng = np.random.default_rng(seed)
    age = rng.normal(50, 10, n)
    person = np.repeat(np.arange(n), 6)
    look = rng.standard_normal((n, *shape))
    look[:, : len(B), : B.shape[1]] += signal * (age[:, None, None] - 50) / 10 * B
    noise = 0.3 * rng.standard_normal((len(person), *shape))
    return look[person] + noise, age[person], person


def test_y_constant_within_groups(model):
    X, age, person = scans(0)
    assert "y is constant within each of the 60" in said(model, X, age, person)
    assert model.intercept_ == pytest.approx(50, abs=1.5)
    assert model.fitted_values_.mean() == pytest.approx(age.mean())
    assert_close(model.predict(X, person), model.predict(X), 1e-12)
    # The best possible is 0.87.
    assert model.score(*scans(1, n=500)[:2]) > 0.8


@pytest.mark.parametrize("mean", ["sparse", "dense"])
def test_people_are_not_learnt_by_heart(mean):
    """With more entries than people, X can name each one, and here does no more."""
    model = MMTRCV(mean=mean)
    X, age, person = scans(0, n=40, signal=0, shape=(8, 8))
    said(model, X, age, person)
    X, age, _ = scans(1, n=500, signal=0, shape=(8, 8))
    errors = age - model.predict(X)
    assert np.mean(errors**2) < 1.2 * age.var()
    covered = np.abs(errors) < 1.96 * model.predict(X, return_std=True)[1]
    assert covered.mean() > 0.85


@pytest.mark.parametrize("signal", [0, 1])
def test_a_diagnosis_constant_within_groups(signal):
    model = MMTRClassifierCV()
    X, age, person = scans(0, signal=signal, shape=(6, 6))
    assert "y is constant within" in said(model, X, age > 50, person)
    X, age, _ = scans(1, n=500, signal=signal, shape=(6, 6))
    truth = model.predict_proba(X)[np.arange(len(age)), (age > 50).astype(int)]
    assert -np.log(truth).mean() < (0.45 if signal else 0.75)


def test_y_nearly_constant_and_its_remedy():
    X, age, person = scans(0)
    age = age + np.random.default_rng(0).normal(0, 0.5, len(age))
    model = MMTRCV(max_rank=0)
    assert "B is the effect within a group" in said(model, X, age, person)
    means = pd.Series(age).groupby(person).transform("mean")
    assert "nearly" not in said(model, X, means, person)
    assert model.score(*scans(1, n=500)[:2]) > 0.8


@pytest.mark.parametrize("name", ["y", "X", "covariates"])
@pytest.mark.parametrize("kind", [*REGRESSORS, "classifier", "pooled"])
def test_origins_do_not_matter(kind, name):
    """Both fits get the digits that survive the shift, so only rounding differs."""
    rows = {"X": X, "y": y, "covariates": NOISE, "groups": groups}
    make = REGRESSORS.get(kind, REGRESSORS["MMTRCV"])
    if kind == "classifier":
        make = lambda: MMTRClassifierCV(cv=2)  # noqa: E731
        rows["y"] = 1.0 * (np.random.default_rng(0).random(N) < expit(y))
    elif kind == "pooled":
        rows["y"] = OF_GROUP
        rows["X"] = X + OF_GROUP[:, None, None] * B
    elif kind != "MMTRCV":
        rows["Z"] = X  # the paper's model depends on the origin of Z
    far = rows | {name: rows[name] + 1e9}
    near = rows | {name: far[name] - 1e9}
    models = [make(), make()]
    assert said(models[0], **far) == said(models[1], **near)
    assert_close(models[0].coef_, models[1].coef_, 1e-4)
    assert_close(models[0].covariate_coef_, models[1].covariate_coef_, 1e-3)
    assert models[0].tau2_ == pytest.approx(models[1].tau2_, rel=1e-4)
    shift = 1e9 * (name == "y" and kind != "classifier")
    assert_close(models[0].fitted_values_ - shift, models[1].fitted_values_, 1e-4)
