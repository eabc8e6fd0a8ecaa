import tracemalloc
import warnings

import numpy as np
import pytest
from helpers import assert_close
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning

from mmtr import MMTR
from mmtr.datasets import make_mmtr

DATA = make_mmtr(40, [1, 3, 6, 12] * 10, (4, 3), 2, random_state=0)
ROWS = DATA.X, DATA.y, DATA.groups


def test_attributes_describe_one_model():
    covariates = np.random.default_rng(0).standard_normal((len(DATA.y), 2)) + 5
    y = DATA.y + 7 + covariates @ [3, -2] + DATA.groups % 3
    model = MMTR(0.01, 0.05, random_intercept=True).fit(
        DATA.X, y, DATA.groups, covariates=covariates
    )
    assert np.abs(model.covariate_coef_ - [3, -2]).max() < 0.2
    assert [Sigma.diagonal().max() for Sigma in model.covariances_] == [1, 1]
    mean = (
        model.intercept_
        + np.tensordot(DATA.X, model.coef_)
        + covariates @ model.covariate_coef_
    )
    cov_A = model.tau2_ * model.random_scale_ * np.kron(*model.covariances_)
    log_likelihood = 0
    for i, label in enumerate(model.groups_):
        rows = DATA.groups == label
        Z = DATA.X[rows].reshape(rows.sum(), -1)
        V = Z @ cov_A @ Z.T + model.intercept_variance_ + model.tau2_ * np.eye(len(Z))
        assert_close(model.marginal_covariance(DATA.X[rows]), V, 1e-10)
        log_likelihood += multivariate_normal(mean[rows], V).logpdf(y[rows])
        weights = np.linalg.solve(V, (y - mean)[rows])
        assert_close(model.random_effects_[i].ravel(), cov_A @ Z.T @ weights, 1e-8)
        assert_close(
            model.random_intercepts_[i], model.intercept_variance_ * weights.sum(), 1e-8
        )
    assert_close(model.log_likelihood_, log_likelihood, 1e-10)
    assert_close(model.predict(DATA.X, covariates=covariates), mean, 1e-12)


def test_covariates_are_not_penalised():
    covariate = DATA.X[:, 0, 0]
    model = MMTR(10.0, max_rank=0).fit(DATA.X, DATA.y, covariates=covariate)
    assert not model.coef_.any()
    assert_close(
        [*model.covariate_coef_, model.intercept_],
        np.polyfit(covariate, DATA.y, 1),
        1e-10,
    )


def test_without_groups_there_are_no_random_effects():
    with pytest.warns(UserWarning, match="groups is None"):
        model = MMTR().fit(DATA.X, DATA.y)
    assert model.ranks_ == (0, 0)
    assert model.random_effects_.shape == (0, 4, 3)


@pytest.mark.parametrize("accelerate", [False, True])
def test_zero_tol_runs_max_iter_iterations_and_warns(accelerate):
    with pytest.warns(ConvergenceWarning, match="40 iterations"):
        model = MMTR(tol=0, max_iter=40, accelerate=accelerate).fit(*ROWS)
    assert (model.n_iter_, len(model.history_), model.converged_) == (40, 40, False)


@pytest.mark.parametrize("lambda_l", [0, 0.01, 0.3])
@pytest.mark.parametrize(("n_iter", "tol"), [(1, 1e-7), (10, 1e-3)])
def test_acceleration_ends_at_a_fixed_point_of_the_plain_iteration(
    lambda_l, n_iter, tol
):
    """A plain step leaves the model as it is, and only turns the factors a little."""
    fast = MMTR(0.01, lambda_l, tol=1e-11).fit(*ROWS)
    plain = MMTR(
        0.01, lambda_l, accelerate=False, init=fast.factors_, tol=0, max_iter=n_iter
    )
    quiet_fit(plain, *ROWS)
    assert plain.ranks_ == fast.ranks_
    assert_close(plain.coef_, fast.coef_, tol)
    assert_close(plain.tau2_, fast.tau2_, tol)
    for L, M in zip(plain.factors_, fast.factors_, strict=True):
        assert_close(L @ L.T, M @ M.T, tol)


def test_acceleration_takes_far_fewer_iterations():
    fast, plain = (
        MMTR(tol=1e-7, max_iter=20000, accelerate=flag).fit(*ROWS)
        for flag in (True, False)
    )
    assert 5 * fast.n_iter_ <= plain.n_iter_


@pytest.fixture(scope="module")
def images():
    B = np.zeros((64, 64))
    B[3, 4:9] = 3
    return make_mmtr(150, 8, B.shape, 1, coef=B, random_state=0)


def quiet_fit(model, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(*arguments, **keywords)


def peak_bytes(model, *arguments, **keywords):
    tracemalloc.start()
    try:
        quiet_fit(model, *arguments, **keywords)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_threads_do_not_change_a_bit(images):
    one, two = (
        quiet_fit(
            MMTR(0.08, max_rank=2, max_iter=3, n_jobs=n_jobs),
            images.X,
            images.y,
            images.groups,
        )
        for n_jobs in (None, 2)
    )
    assert np.array_equal(one.coef_, two.coef_)
    assert np.array_equal(one.random_effects_, two.random_effects_)


def test_a_read_only_memory_map_is_used_in_place(images, tmp_path):
    np.save(tmp_path / "X.npy", images.X)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = MMTR(0.08, max_rank=2, max_iter=2)
    # A P x P matrix would be 3.4 times X.
    assert peak_bytes(model, X, images.y, images.groups) < 0.5 * X.nbytes
    assert model.coef_[3, 4:9].min() > 1


def test_unsorted_rows_cost_one_copy(images):
    model = MMTR(0.08, max_rank=2, max_iter=2)
    assert (
        peak_bytes(model, images.X[::-1], images.y[::-1], images.groups[::-1])
        < 1.5 * images.X.nbytes
    )


def test_large_groups_need_no_square_matrix():
    data = make_mmtr(3, 5000, (3, 3), 1, random_state=0)
    model = MMTR(max_iter=3, random_intercept=True)
    assert peak_bytes(model, data.X, data.y, data.groups) < 8 * 5000**2 / 10
    assert model.tau2_ == pytest.approx(0.5, rel=0.1)
