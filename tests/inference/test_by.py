"""Differences between conditions, and between sets of groups."""

from itertools import product

import numpy as np
import pytest
from helpers import assert_close
from scenarios import serial_noise
from scipy import stats

import mmtr

KINDS = pytest.mark.parametrize("kind", ["conditional", "marginal"])
X, y, groups, _ = serial_noise(903, n=14, m=40, shape=(6, 3))
CONDITION = np.where(np.arange(len(y)) % 2, "task", "rest")
MODEL = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True).fit(X, y, groups)

pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")


def equal_designs(slopes, owners, labels, **options):
    """infer, on blocks of rows whose own slopes (blocks, 3) are known."""
    rng = np.random.default_rng(0)
    columns = np.column_stack([np.ones(10), rng.standard_normal((10, 4))])
    design = np.linalg.qr(columns)[0][:, 1:]
    y = slopes @ design[:, :3].T + design[:, 3] + rng.standard_normal((len(slopes), 1))
    rows = (np.tile(design[:, :3], (len(slopes), 1)), y.ravel(), np.repeat(owners, 10))
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True).fit(*rows)
    return mmtr.infer(model, *rows, by=np.repeat(labels, 10), **options)


@KINDS
def test_conditions_give_the_paired_test(kind):
    slopes = np.random.default_rng(1).normal([[[0, 5, 5]], [[0, 5, 8]]], 1, (2, 7, 3))
    tests = equal_designs(
        slopes.reshape(14, 3), np.arange(14) % 7, np.arange(14) // 7, kind=kind
    )
    paired = stats.ttest_rel(slopes[1], slopes[0])
    assert_close(tests.p_values, paired.pvalue, 1e-8)
    assert_close(np.array(tests.interval()), paired.confidence_interval(), 1e-8)
    signs = np.array(list(product([1, -1], repeat=7)))[..., None]
    t = np.abs(stats.ttest_1samp(signs * (slopes[1] - slopes[0]), 0, axis=1).statistic)
    assert tests.p_adjusted[2] == np.mean(t.max(axis=1) >= t[0, 2] - 1e-9)


@KINDS
def test_sets_give_welchs_test(kind):
    rng = np.random.default_rng(2)
    first = rng.normal([0, 5, 5], 1, (12, 3))
    last = rng.normal([0, 5, 15], 3, (7, 3))
    labels = np.arange(19) >= 12
    tests = equal_designs(np.vstack([first, last]), np.arange(19), labels, kind=kind)
    welch = stats.ttest_ind(last, first, equal_var=False)
    assert_close(tests.dof, welch.df, 1e-8)
    assert_close(tests.coef / tests.std, welch.statistic, 1e-8)
    assert tests.significant.tolist() == [False, False, True]
    assert tests.slice_p_values(0)[1] == pytest.approx(welch.pvalue[1], abs=0.05)


@KINDS
@pytest.mark.parametrize(
    "items", [None, np.arange(len(y)) % 63], ids=["alone", "crossed"]
)
def test_it_is_the_last_label_less_the_first(kind, items):
    by = np.where(groups < 3, "rest", CONDITION)
    response = y + 3 * (by == "task") * X[:, 2, 2]
    options = {"kind": kind, "extra_groups": items, "n_flips": 199}
    tests = mmtr.infer(MODEL, X, response, groups, by=by, **options)
    rest, task = (
        mmtr.infer(MODEL, X, response, groups, weights=by == label, **options)
        for label in tests.by
    )
    assert tests.by == ("rest", "task")
    assert "'task' less 'rest'" in repr(tests)
    assert_close(tests.coef, task.coef - rest.coef, 1e-8)
    assert tests.significant[2, 2]
    assert not tests.significant[5, 0]  # which has the same effect in both
    swapped = mmtr.infer(MODEL, X, response, groups, by=by == "rest", **options)
    assert_close(swapped.coef, -tests.coef, 1e-8)
    assert_close(swapped.p_adjusted, tests.p_adjusted, 1e-8)


@KINDS
@pytest.mark.parametrize("effect", ["both", "within"])
def test_the_label_may_be_a_covariate_and_a_nested_factor(kind, effect):
    is_task = CONDITION == "task"
    others = {
        "covariates": np.column_stack([is_task, np.sin(np.arange(len(y)))]),
        "extra_groups": 2 * groups + is_task,
    }
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
    response = y + is_task * others["covariates"][:, 1]
    model.fit(X, response, groups, **others)
    options = {"kind": kind, "effect": effect, "n_flips": 99}
    tests = mmtr.infer(model, X, response, groups, by=CONDITION, **others, **options)
    assert tests.tested.all()
    assert tests.covariate_p_values[0] == 1
    assert tests.covariate_coef[1] == pytest.approx(1, abs=3 * tests.covariate_std[1])
    assert tests.covariate_p_values[1] < 0.01


def test_a_third_label_is_left_out_by_its_weight():
    by = np.where(groups == 0, "other", CONDITION)
    with pytest.raises(ValueError, match=r"by must hold two labels, but has 3.*weight"):
        mmtr.infer(MODEL, X, y, groups, by=by)
    tests = mmtr.infer(MODEL, X, y, groups, by=by, weights=groups > 0, n_flips=99)
    assert (tests.by, tests.n_groups) == (("rest", "task"), 13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": CONDITION[1:]}, "by has 559 rows"),
        ({"by": "task"}, "by must be a sequence"),
        ({"by": 0 * groups}, "by must hold two labels, but has 1"),
        ({"by": np.where(groups % 2, 1, np.nan)}, "by has a missing label"),
        ({"by": [1, "a"] * 280}, "neither sorts last"),
        ({"by": groups == 3}, "by is True in one group only"),
        ({"by": y > 0, "y": 1.0 * (y > 0)}, "y is constant where by is False"),
        ({"by": np.arange(len(y)) % 40 == 0}, "too few rows"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        mmtr.infer(MODEL, **{"X": X, "y": y, "groups": groups} | change)


def test_a_small_set_is_warned_of():
    with pytest.warns(mmtr.DataWarning, match="a set of only 4 groups"):
        mmtr.infer(MODEL, X, y, groups, by=groups < 4, kind="marginal", n_flips=99)
