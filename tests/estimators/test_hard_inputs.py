"""Inputs that break other packages: each ends in a right answer or a clear error."""

import multiprocessing
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from sklearn.exceptions import DataConversionWarning

from mmtr import MMTR, MMTRCV, MMTRIC, load, save
from mmtr.datasets import make_mmtr

B = np.array([[3.0, 0], [-2, 4], [0, 5]])
DATA = make_mmtr(20, 8, B.shape, 1, coef=B, random_state=0)
X = DATA.X
y = DATA.y
groups = DATA.groups
MAKERS = {
    "MMTR": lambda **options: MMTR(0.005, 0.05, **options),
    "MMTRIC": lambda **options: MMTRIC(5, 2, **options),
    "MMTRCV": lambda **options: MMTRCV(cv=2, **options),
}


@pytest.fixture(params=MAKERS)
def make(request):
    return MAKERS[request.param]


@cache
def plain_fit(make):
    return make().fit(X, y, groups)


@pytest.fixture
def fitted(make):
    return plain_fit(make)


LABELS = {
    "strings": [f"s{g}" for g in groups],
    "categorical": pd.Categorical(groups, categories=range(-5, 30)),
    "tuples": [(g % 2, str(g)) for g in groups.tolist()],
    "floats": groups / 7,
    "huge": [2**70 + g for g in groups.tolist()],
    "beyond int64": [2**63 + g if g else -1 for g in groups.tolist()],
    "nullable": pd.Series(2**60 + groups, dtype="Int64"),
    "mixed": [g // 2 if g % 2 else str(g // 2) for g in groups.tolist()],
    "dates": np.datetime64("2020-01-01") + groups,
    "column": groups[:, None],
}


# All estimators turn labels into codes in one place, so most kinds meet only one.
@pytest.mark.parametrize(
    ("make", "kind"),
    [*(("MMTR", kind) for kind in LABELS), ("MMTRIC", "mixed"), ("MMTRCV", "mixed")],
    indirect=["make"],
)
def test_labels(make, fitted, kind):
    model = make().fit(X, y, LABELS[kind])
    assert len(model.groups_) == 20
    assert_close(model.predict(X, LABELS[kind]), fitted.fitted_values_, 1e-4)
    assert_close(
        model.predict(X[:20], model.groups_),
        model.predict(X[:20], list(model.groups_)),
        0,
    )


@pytest.mark.parametrize(
    "missing", [None, np.nan, pd.NA, pd.NaT, np.datetime64("NaT", "D")], ids=repr
)
def test_a_missing_label(make, fitted, missing):
    labels = [*groups[:5], missing, *groups[6:]]
    with pytest.raises(ValueError, match=r"groups has a missing label.*row 5"):
        make().fit(X, y, labels)
    assert fitted.predict(X, labels)[5] == fitted.predict(X)[5]


def test_dates_are_the_same_label_in_any_form():
    days = np.datetime64("2020-01-01") + groups
    model = MMTR().fit(X, y, days.astype("datetime64[ns]"))
    calibrated = model.calibrate(X[:2], y[:2], ["new", "new"])
    for labels in (days, days.tolist(), [pd.Timestamp(day) for day in days]):
        assert_close(model.predict(X, labels), model.fitted_values_, 1e-10)
        assert_close(calibrated.predict(X, labels), model.fitted_values_, 1e-10)


def test_labels_of_another_type_are_not_unseen_in_silence(fitted):
    with pytest.warns(UserWarning, match="every group counts as unseen"):
        fitted.predict(X, groups.astype(str))


def test_float_labels_are_not_taken_for_unseen_text_in_silence():
    with pytest.warns(UserWarning, match="every group counts as unseen"):
        MMTR().fit(X, y, 1.0 * groups).predict(X, groups.astype(str))


def test_reordered_columns_of_z_are_refused(make, tmp_path):
    Z = pd.DataFrame(X[:, 0], columns=["a", "b"])
    save(make().fit(X, y, groups, Z), tmp_path / "model.npz")
    with pytest.raises(ValueError, match="Z has the columns"):
        load(tmp_path / "model.npz").predict(X, groups, Z[["b", "a"]])


def test_interleaved_groups(make, fitted):
    order = np.argsort(np.arange(len(y)) % 8, kind="stable")
    model = make().fit(X[order], y[order], groups[order])
    assert_close(model.fitted_values_, fitted.fitted_values_[order], 1e-9)


def test_one_group_only(make):
    with pytest.raises(ValueError, match="one group only"):
        make().fit(X, y, np.zeros(len(y)))


def test_every_group_of_one_row(make):
    model = make().fit(X, y, np.arange(len(y)))
    assert_close(model.coef_, B, 0.1)
    assert model.intercept_variance_ == 0


def test_a_random_intercept_needs_two_rows_in_some_group():
    with pytest.raises(ValueError, match="random_intercept"):
        MMTR(random_intercept=True).fit(X, y, np.arange(len(y)))


def test_one_giant_group_among_tiny_ones(make):
    data = make_mmtr(41, [2000] + [1, 2] * 20, B.shape, 1, coef=B, random_state=0)
    model = make().fit(data.X, data.y, data.groups)
    assert model.tau2_ == pytest.approx(0.5, rel=0.1)
    assert_close(
        model.coef_ + model.random_effects_[0], B + data.random_effects[0], 0.02
    )


@pytest.mark.parametrize("value", [0, 0.1, 255])
def test_a_constant_border(make, value):
    framed = np.pad(X, [(0, 0), (1, 1), (1, 1)], constant_values=value)
    model = make().fit(framed, y, groups, Z=X)
    assert np.count_nonzero(model.coef_) == np.count_nonzero(model.coef_[1:-1, 1:-1])
    assert_close(model.coef_[1:-1, 1:-1], B, 0.1)


def test_a_zero_border_in_z_too(make):
    model = make().fit(np.pad(X, [(0, 0), (1, 1), (1, 1)]), y, groups)
    assert_close(model.coef_, np.pad(B, 1), 0.1)
    assert np.abs(model.random_effects_[:, 0]).max() < 1e-3


def test_duplicated_entries_share_one_coefficient(make):
    model = make().fit(np.concatenate([X, X], axis=2), y, groups, Z=X)
    assert_close(model.coef_[:, :2] + model.coef_[:, 2:], B, 0.1)


@pytest.mark.parametrize("value", [0, 0.1, 1e6])
def test_a_constant_y(make, value):
    with pytest.warns(UserWarning, match="y is fitted exactly"):
        model = make().fit(X, np.full(len(y), value), groups)
    assert not model.coef_.any()
    assert_close(model.predict(X, groups), np.full(len(y), value), 1e-12)


def test_y_fitted_exactly(make):
    exact = 2 + np.tensordot(X, B)
    with pytest.warns(UserWarning, match="y is fitted exactly"):
        model = make().fit(X, exact, groups)
    assert_close(model.coef_, B, 1e-6)
    assert_close(model.predict(X, groups), exact, 1e-6)


@pytest.mark.parametrize(
    "covariates",
    [np.full(len(y), 0.1), np.eye(2)[groups % 2], np.column_stack([y, 1e6 + 2 * y])],
    ids=["constant", "dummies", "shifted"],
)
def test_a_covariate_collinear_with_the_intercept(make, covariates):
    with pytest.raises(
        ValueError, match=r"covariates: column \d is collinear with the intercept"
    ):
        make().fit(X, y, groups, covariates=covariates)


def test_an_all_zero_z(make):
    model = make().fit(X, y, groups, Z=np.zeros((len(y), 2, 2)))
    assert model.ranks_ == (0, 0)
    assert model.boundary_ == (model.intercept_variance_ == 0)
    assert_close(model.coef_, B, 0.1)


@pytest.mark.parametrize(
    "model",
    [
        MMTR(0, 0),
        MMTRIC([0], [0, 0.1]),
        MMTRCV(mean="sparse"),
        MMTRCV(mean="sparse", max_rank=0),
    ],
    ids=repr,
)
def test_no_group_effect_gives_plain_regression(model):
    design = np.column_stack([np.ones(len(y)), X.reshape(len(y), -1)])
    # Noise that no group's own regression can explain at all.
    noise = np.random.default_rng(0).standard_normal((20, 8, 1))
    blocks = design.reshape(20, 8, -1)
    noise -= blocks @ np.linalg.pinv(blocks) @ noise
    response = design @ np.arange(1.0, 8) + noise.ravel()
    model.fit(X, response, groups)
    assert model.boundary_
    assert_close(
        [model.intercept_, *model.coef_.ravel()],
        np.linalg.lstsq(design, response, rcond=None)[0],
        1e-8,
    )


UNIT_FREE = [lambda: MMTR(0, 0), MAKERS["MMTRIC"], MAKERS["MMTRCV"]]


@pytest.mark.parametrize("unit_free", UNIT_FREE, ids=list(MAKERS))
@pytest.mark.parametrize(
    ("x_scale", "y_scale"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8), (1e8, 1e-8)]
)
def test_extreme_scales(unit_free, x_scale, y_scale):
    model = plain_fit(unit_free)
    scaled = unit_free().fit(x_scale * X, y_scale * y, groups)
    assert_close(scaled.coef_ * x_scale / y_scale, model.coef_, 1e-3)
    assert_close(
        scaled.predict(x_scale * X, groups) / y_scale, model.fitted_values_, 1e-3
    )


def test_a_mean_of_a_million_with_a_spread_of_one(make, fitted):
    model = make().fit(X + 1e6, y + 1e6, groups, Z=X)
    assert_close(model.coef_, fitted.coef_, 1e-5)
    assert_close(model.predict(X + 1e6, groups, Z=X) - 1e6, fitted.fitted_values_, 1e-5)


def test_that_mean_in_z_as_well(make):
    """The paper's model changes with Z's origin, so only B and the fit are checked."""
    model = make().fit(X + 1e6, y, groups)
    assert_close(model.coef_, B, 0.15)
    assert_close(model.predict(X + 1e6, groups), model.fitted_values_, 1e-4)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "uint8": lambda a: np.clip(30 * a + 128, 0, 255).astype(np.uint8),
    "bool": lambda a: a > 0,
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "fortran": np.asfortranarray,
    "sliced": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "masked": lambda a: np.ma.masked_array(a, mask=False),
    "list": np.ndarray.tolist,
}


# The other forms become plain arrays before any solver sees them.
KEPT_FORMS = ["uint8", "bool", "float32", "big-endian", "read-only"]


@pytest.mark.parametrize(
    ("make", "form"),
    [
        (name, form)
        for name in MAKERS
        for form in (FORMS if name == "MMTR" else KEPT_FORMS)
    ],
    indirect=["make"],
)
def test_forms_of_array(make, fitted, form):
    given_X = FORMS[form](X)
    given_y = FORMS[form](y)
    plain_X, plain_y = (np.array(a, dtype=float, order="C") for a in (given_X, given_y))
    model = make().fit(given_X, given_y, groups)
    plain = fitted
    if not np.array_equal(plain_X, X):
        plain = make().fit(plain_X.copy(), plain_y.copy(), groups)
    assert np.array_equal(
        model.predict(given_X, groups), plain.predict(plain_X, groups)
    )
    assert np.array_equal(given_X, plain_X)
    assert np.array_equal(given_y, plain_y)


def test_y_as_a_column(make, fitted):
    with pytest.warns(DataConversionWarning):
        model = make().fit(X, y[:, None], groups)
    assert np.array_equal(model.coef_, fitted.coef_)


def spoiled(array, value):
    array = array.copy()
    array.flat[-1] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": spoiled(X, np.nan)}, r"X contains NaN, first at index \[159, 2, 1\]"),
        ({"y": spoiled(y, np.inf)}, "y contains infinity"),
        ({"Z": spoiled(X, -np.inf)}, "Z contains infinity"),
        ({"covariates": spoiled(y, np.nan)}, "covariates contains NaN"),
        (
            {"covariates": pd.Series([pd.NA, *range(159)], dtype="Int64")},
            "covariates contains NaN",
        ),
        (
            {"covariates": np.array(["f", "m"] * 80)},
            "covariates is not an array of real",
        ),
        ({"X": np.ma.masked_less(X, -2)}, "X has masked entries"),
        ({"X": list(np.ma.masked_less(X, -2))}, "X has masked entries"),
        ({"groups": np.ma.masked_equal(groups, 3)}, "groups has masked labels"),
        (
            {"X": X.transpose(1, 2, 0)},
            "X has 3 rows, but y has 160. The observation axis comes first",
        ),
        ({"Z": X[1:]}, "Z has 159 rows"),
        ({"groups": groups[1:]}, "groups has 159 rows"),
        ({"covariates": y[1:]}, "covariates has 159 rows"),
        ({"X": y}, "X must hold a vector, matrix or array"),
        ({"X": X[:, :0]}, "X has 0 feature"),
        ({"X": [*X[1:], X[0, :2]]}, "X is not an array of real numbers"),
        ({"X": X + 0j}, "X is not an array of real numbers: Complex"),
        ({"y": y.astype(str)}, "y is not an array of real numbers"),
        (
            {"y": np.datetime64("2020-01-01") + groups},
            "y must be an array of real numbers",
        ),
        ({"y": X[:, 0]}, "y must hold one number for each row"),
        ({"X": 1e200 * X}, "X has values of size"),
        ({"y": 1e-200 * y}, "y has values of size"),
        ({"groups": "subject"}, "groups must be a sequence of labels"),
        ({"groups": [[g] for g in groups]}, "groups must hold hashable labels"),
    ],
)
def test_bad_data_is_named(make, change, message):
    with pytest.raises(ValueError, match=message):
        make().fit(**{"X": X, "y": y, "groups": groups, **change})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (X.transpose(0, 2, 1), "transposed"),
        (X[0], r"pass X\[None\]"),
        (X.transpose(1, 2, 0), "observation axis"),
    ],
)
def test_other_shapes_in_predict(fitted, rows, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict(rows)


def test_a_single_row_in_predict(fitted):
    assert_close(fitted.predict(X[:1], groups[:1]), fitted.fitted_values_[:1], 1e-10)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *[
            (MMTR, name, value)
            for name in ("lambda_b", "lambda_l", "tol")
            for value in (-1, np.nan, np.inf, "1", None)
        ],
        *[
            (MMTRIC, name, value)
            for name in ("lambdas_b", "lambdas_l")
            for value in (0, 0.1, [], [-1], [[1]], [np.nan], None, 10**9)
        ],
        *[
            (MMTRCV, "cv", value)
            for value in (
                1,
                2.5,
                "5",
                None,
                [],
                [([0, 1, 2, 3], [3])],
                [([0], [999])],
                [1, 2],
            )
        ],
        *[
            (kind, "max_rank", value)
            for kind in (MMTR, MMTRCV)
            for value in (-1, 1.5, (1, 1, 1), "2", np.array(1.5))
        ],
        *[
            (MMTR, "init", value)
            for value in (
                3,
                [np.eye(3)],
                [np.eye(2)] * 2,
                [np.eye(3) * np.nan, np.eye(2)],
            )
        ],
        *[(kind, "n_jobs", value) for kind in (MMTRIC, MMTRCV) for value in (0, 1.5)],
        (MMTR, "max_iter", 0),
        (MMTR, "penalty", "ridge"),
        (MMTR, "backend", "gpu"),
        (MMTR, "reml", "no"),
        (MMTRIC, "warm_path", None),
        (MMTRCV, "random_state", -1),
        (MMTRCV, "verbose", "yes"),
    ],
)
def test_impossible_arguments_are_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value}).fit(X, y, groups)


def test_refitting_on_other_shapes(make):
    other = make_mmtr(12, 6, (2, 2, 2), 1, random_state=0)
    model = make().fit(
        pd.DataFrame(X[:, :, 0], columns=list("abc")), y, groups, covariates=X[:, 0, 1]
    )
    model.fit(other.X, other.y, other.groups)
    fresh = make().fit(other.X, other.y, other.groups)
    assert vars(model).keys() == vars(fresh).keys()
    assert np.array_equal(
        model.predict(other.X, other.groups), fresh.predict(other.X, other.groups)
    )


def test_a_failed_fit_leaves_the_earlier_one(make):
    model = make().fit(X, y, groups)
    before = model.predict(X, groups)
    with pytest.raises(ValueError, match="one group"):
        model.fit(X[:, :2], y, 0 * groups)
    assert np.array_equal(model.predict(X, groups), before)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is only safe on Linux")
def test_fit_fork_fit_again(make, fitted):
    def child():
        sys.exit(not np.array_equal(make().fit(X, y, groups).coef_, fitted.coef_))

    MMTR(n_jobs=2).fit(X, y, groups)
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # BLAS has idle threads
        process.start()
    process.join(60)
    assert process.exitcode == 0
