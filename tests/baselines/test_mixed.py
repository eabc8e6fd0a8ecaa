import numpy as np
import pytest
from helpers import assert_close
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from mmtr.baselines import RandomInterceptREML, TwoStepKronecker
from mmtr.datasets import make_equicorrelated, make_mmtr


def test_random_intercept_matches_statsmodels():
    api = pytest.importorskip("statsmodels.api")
    data = make_equicorrelated(30, [2, 4, 6] * 10, (2, 2), random_state=0)
    model = RandomInterceptREML().fit(data.X, data.y, data.groups)
    design = api.add_constant(data.X.reshape(-1, 4))
    other = api.MixedLM(data.y, design, data.groups).fit(reml=True)
    assert_close([model.intercept_, *model.coef_.ravel()], other.fe_params, 1e-3)
    assert model.tau2_ == pytest.approx(other.scale, rel=0.01)
    assert model.intercept_variance_ == pytest.approx(other.cov_re[0, 0], rel=0.02)
    assert model.log_likelihood_ == pytest.approx(other.llf, abs=0.01)


@pytest.fixture(scope="module")
def two_step():
    data = make_mmtr(300, 8, (3, 2), 2, random_state=0)
    return data, TwoStepKronecker().fit(data.X, data.y, data.groups)


def test_second_step_is_the_nearest_kronecker_product(two_step):
    _, model = two_step
    C = model.unstructured_covariance_.reshape(3, 2, 3, 2)
    B = np.eye(2)
    for _ in range(100):  # alternating least squares
        A = np.einsum("ijkl,jl", C, B) / np.sum(B**2)
        B = np.einsum("ijkl,ik", C, A) / np.sum(A**2)
    product = model.tau2_ * model.random_scale_ * np.kron(*model.covariances_)
    assert_close(product, np.kron(A, B), 1e-8)
    assert_close(model.covariances_[0], A / A.diagonal().max(), 1e-8)


def test_two_steps_recover_the_covariance(two_step):
    data, model = two_step
    truth = data.tau2 * np.kron(*[L @ L.T for L in data.factors])
    assert_close(model.unstructured_covariance_, truth, 0.25)
    Z = data.X[:8]
    assert_close(model.marginal_covariance(Z), data.marginal_covariance(Z), 0.2)


def test_likelihood_and_prediction_are_those_of_the_product():
    data = make_mmtr(20, 6, (2, 2), 1, random_state=0)
    model = TwoStepKronecker().fit(data.X, data.y, data.groups)
    V = block_diag(*map(model.marginal_covariance, data.X.reshape(20, 6, 2, 2)))
    r = data.y - model.predict(data.X)
    assert model.log_likelihood_ == pytest.approx(multivariate_normal(cov=V).logpdf(r))
    fitted = data.y - model.tau2_ * np.linalg.solve(V, r)
    assert_close(model.predict(data.X, data.groups), fitted, 1e-8)


def test_two_steps_without_groups_have_no_covariance():
    data = make_mmtr(10, 4, (3, 2), random_state=0)
    with pytest.warns(UserWarning, match="groups is None"):
        model = TwoStepKronecker().fit(data.X, data.y)
    assert model.ranks_ == (0, 0) and not model.unstructured_covariance_.any()
