import threading
import time

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso
from sklearn.model_selection import GroupKFold

from mmtr import MMTR, MMTRCV, MMTRIC, bootstrap
from mmtr.datasets import make_equicorrelated, make_mmtr

DATA = make_mmtr(20, 5, (3, 2), random_state=0)
ROWS = (DATA.X, DATA.y, DATA.groups)


def test_the_spread_is_that_of_groups_not_of_rows():
    data = make_equicorrelated(60, 8, (2, 2), alpha=0.7, random_state=0)
    model = MMTR(0, 0, max_rank=0, random_intercept=True)
    model.fit(data.X, data.y, data.groups)
    result = bootstrap(model, data.X, data.y, data.groups, n_resamples=100)
    assert result.intercept.std() == pytest.approx(model.intercept_std_, rel=0.2)
    lower, upper = result.interval(level=0.9)
    assert_allclose(upper - lower, 2 * 1.645 * model.coef_std_, rtol=0.3)
    assert ((lower < model.coef_) & (model.coef_ < upper)).all()


@pytest.mark.parametrize("shape", [(6,), (2, 2, 2), (2, 1, 2, 2)])
def test_selection_frequencies_in_any_number_of_modes(shape):
    B = np.zeros(shape)
    B.flat[::3] = 5
    data = make_mmtr(40, 5, shape, rank=1, coef=B, random_state=0)
    result = bootstrap(MMTR(0.05), data.X, data.y, data.groups, n_resamples=5)
    assert result.coef.shape == (5, *shape)
    assert (result.selection_frequency[B != 0] == 1).all()
    assert 0 < result.selection_frequency[B == 0].mean() < 1


@pytest.mark.parametrize(
    "model", [MMTRIC(2, 2, random_state=None), MMTRCV(cv=2, max_rank=1)]
)
def test_n_jobs_does_not_change_the_answer(model):
    serial = bootstrap(model, *ROWS, n_resamples=3)
    with joblib.parallel_config("threading"):
        parallel = bootstrap(model, *ROWS, n_resamples=3, n_jobs=2)
    assert_array_equal(parallel.coef, serial.coef)
    assert len(set(serial.tau2)) == 3
    assert not hasattr(model, "coef_")


@pytest.mark.parametrize(
    ("cv", "n_groups"),
    [(3, 20), (3, 4), (GroupKFold(3), 20), (GroupKFold(3).split(*ROWS), 20)],
    ids=["count", "few groups", "splitter", "splits"],
)
def test_copies_are_two_groups_that_share_a_fold(cv, n_groups):
    seen = []

    class Recording(MMTRCV):
        def fit(self, X, y, groups, *rest):
            seen.append((self.cv, y, groups))
            return super().fit(X, y, groups, *rest)

    model = Recording(cv=cv, mean="dense", max_rank=0)
    rows = [part[DATA.groups < n_groups] for part in ROWS]
    assert bootstrap(model, *rows, n_resamples=2).n_failed == 0
    assert any(len(set(y)) < len(y) for _, y, _ in seen)
    for splits, y, groups in seen:
        assert_array_equal(np.bincount(groups), [5] * n_groups)
        assert sorted(np.concatenate([test for _, test in splits])) == [*range(len(y))]
        assert not any(set(y[train]) & set(y[test]) for train, test in splits)


def test_fits_that_overlap_in_threads_stay_silent(recwarn):
    both_started = threading.Barrier(2, timeout=60)

    class Staggered(MMTR):
        def fit(self, *rows):
            # The fit that started last goes on after the other has ended.
            time.sleep(0.3 * both_started.wait())
            return super().fit(*rows)

    with joblib.parallel_config("threading"):
        result = bootstrap(Staggered(max_iter=1), *ROWS, n_resamples=2, n_jobs=2)
    assert result.n_unconverged == 2
    assert not recwarn


def test_failed_and_unconverged_fits_are_counted():
    rare_site = DATA.groups == 0
    with pytest.warns(UserWarning, match="of 12 fits failed.*collinear"):
        result = bootstrap(
            MMTR(max_iter=1), *ROWS, DATA.X[:, 0], rare_site, n_resamples=12
        )
    assert 0 < result.n_failed == 12 - len(result.covariate_coef)
    assert result.n_unconverged == 12 - result.n_failed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Lasso()}, "model must be"),
        ({"model": MMTR(-1)}, "lambda_b must be"),
        ({"model": MMTRCV(cv=1)}, "cv must be"),
        ({"groups": None}, "groups is None"),
        ({"groups": [0] * 100}, "one group only"),
        ({"n_resamples": 1}, "n_resamples must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_arguments(change, message):
    given = {"model": MMTR(), "groups": DATA.groups, "n_resamples": 2} | change
    with pytest.raises(ValueError, match=message):
        bootstrap(X=DATA.X, y=DATA.y, **given)


def test_bad_intervals():
    result = bootstrap(MMTR(), *ROWS, n_resamples=2)
    with pytest.raises(ValueError, match="level must be"):
        result.interval(level=95)
    with pytest.raises(ValueError, match="name must be"):
        result.interval("n_failed")
