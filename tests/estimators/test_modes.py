"""Arrays with three and four modes, from the simulator to prediction."""

import math
from functools import reduce

import numpy as np
import pytest
from helpers import assert_close
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr.datasets import make_mmtr

shapes = pytest.mark.parametrize("shape", [(4, 3, 2), (3, 2, 3, 2)], ids=["3", "4"])
estimators = pytest.mark.parametrize(
    "estimator",
    [MMTR(0.01, 0.3), MMTRIC(4, 3), MMTRCV(cv=2, max_rank=2)],
    ids=lambda estimator: type(estimator).__name__,
)


def kron(factors):
    """The Kronecker product that acts on an array flattened in C order."""
    return reduce(np.kron, factors)


def flat(X):
    return X.reshape(len(X), -1)


def dense_lambda(Z, groups, factors):
    W = flat(Z) @ kron(factors)
    return np.eye(len(Z)) + (groups[:, None] == groups) * (W @ W.T)


def effect_covariance(factors, tau2):
    return tau2 * kron([L @ L.T for L in factors])


def dense_iteration(data, factors):
    """Algorithm 1 without penalties, from the formulas."""
    X = flat(data.X)
    factors = list(factors)
    precision = np.linalg.inv(dense_lambda(data.X, data.groups, factors))
    b = np.linalg.solve(X.T @ precision @ X, X.T @ precision @ data.y)
    r = data.y - X @ b
    tau2 = r @ precision @ r / len(r)
    for k, L in enumerate(factors):
        # The Kronecker product is linear in L_k: one slope for each of its entries.
        slopes = [
            kron([*factors[:k], unit.reshape(L.shape), *factors[k + 1 :]])
            for unit in np.eye(L.size)
        ]
        H = 0
        g = 0
        for rows in data.groups == np.unique(data.groups)[:, None]:
            W = X[rows] @ kron(factors)
            V = X[rows] @ np.array(slopes)
            spread = np.linalg.inv(np.eye(W.shape[1]) + W.T @ W)
            mean = spread @ W.T @ r[rows]
            H += flat(V @ (tau2 * spread + np.outer(mean, mean))) @ flat(V).T
            g += V @ mean @ r[rows]
        factors[k] = np.linalg.solve(H, g).reshape(L.shape)
    return b, tau2, factors


@shapes
@pytest.mark.parametrize("backend", ["compiled", "reference"])
@pytest.mark.filterwarnings("ignore:MMTR did not converge")
def test_one_plain_iteration_matches_dense_formulas(shape, backend):
    rng = np.random.default_rng(0)
    data = make_mmtr(20, rng.integers(1, 15, 20), shape, random_state=0)
    init = [rng.normal(size=(Q, min(Q - 1, 2))) for Q in shape]
    model = MMTR(0, 0, init=init, accelerate=False, max_iter=1, backend=backend)
    model.set_params(fit_intercept=False).fit(data.X, data.y, groups=data.groups)

    b, tau2, factors = dense_iteration(data, init)
    assert_close(model.coef_.ravel(), b, 1e-9)
    assert model.tau2_ == pytest.approx(tau2)
    assert_close(kron(model.factors_), kron(factors), 1e-7)
    covariance = tau2 * dense_lambda(data.X, data.groups, factors)
    expected = multivariate_normal.logpdf(data.y, flat(data.X) @ b, covariance)
    assert model.log_likelihood_ == pytest.approx(expected)


@shapes
@estimators
def test_fit_and_predict(shape, estimator):
    data = make_mmtr(60, 12, shape, 1, random_state=0)
    seen = np.arange(len(data.y)) % 4 > 0
    model = estimator.fit(data.X[seen], data.y[seen], groups=data.groups[seen])
    assert_close(model.coef_, data.coef, 0.05)
    assert model.random_effects_.shape == (60, *shape)
    assert [Sigma.shape for Sigma in model.covariances_] == [(Q, Q) for Q in shape]

    X = data.X[~seen]
    y = data.y[~seen]
    groups = data.groups[~seen]
    population = model.intercept_ + flat(X) @ model.coef_.ravel()
    assert_close(model.predict(X), population, 1e-12)
    assert_close(model.predict(X, groups=groups + 60), population, 1e-12)

    # A known group adds the Gaussian conditional mean, given its training rows.
    V = block_diag(*map(model.marginal_covariance, np.split(data.X, 60)))
    r = data.y[seen] - model.predict(data.X[seen])
    effect = V[~seen][:, seen] @ np.linalg.solve(V[seen][:, seen], r)
    assert_close(model.predict(X, groups=groups) - population, effect, 1e-8)
    assert model.score(X, y, groups=groups) > model.score(X, y)


@estimators
@pytest.mark.parametrize(
    ("x_shape", "z_shape"), [((3, 2, 2), (3, 2)), ((5,), (3, 2, 2)), ((3, 2), (2,) * 4)]
)
def test_X_and_Z_with_different_numbers_of_modes(estimator, x_shape, z_shape):
    fixed = make_mmtr(80, 8, x_shape, 0, tau2=1e-12, random_state=0)
    random = make_mmtr(80, 8, z_shape, 1, coef=np.zeros(z_shape), random_state=1)
    model = estimator.fit(fixed.X, fixed.y + random.y, groups=fixed.groups, Z=random.X)
    assert_close(model.coef_, fixed.coef, 0.05)
    assert len(model.factors_) == len(z_shape)
    assert_close(model.random_effects_, random.random_effects, 0.6)
    predicted = model.predict(fixed.X, groups=fixed.groups, Z=random.X)
    assert_close(predicted, model.fitted_values_, 1e-9)


@shapes
@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.filterwarnings("ignore:MMTR did not converge")
def test_backends_agree(shape, accelerate):
    data = make_mmtr(15, 8, shape, random_state=0)
    compiled, reference = (
        MMTR(max_rank=2, accelerate=accelerate, max_iter=5, backend=backend).fit(
            data.X, data.y, groups=data.groups
        )
        for backend in ("compiled", "reference")
    )
    assert_close(compiled.history_, reference.history_, 1e-7)
    assert_close(compiled.coef_, reference.coef_, 1e-6)
    assert_close(compiled.random_effects_, reference.random_effects_, 1e-5)


@shapes
@pytest.mark.parametrize("accelerate", [False, True])
def test_variance_is_split_equally_among_modes(shape, accelerate):
    data = make_mmtr(40, 8, shape, 1, random_state=0)
    model = MMTR(0.01, 0.3, accelerate=accelerate)
    model.fit(data.X, data.y, groups=data.groups)
    share = model.random_scale_ ** (1 / len(shape))
    assert share > 0
    for L, Sigma in zip(model.factors_, model.covariances_, strict=True):
        assert Sigma.diagonal().max() == pytest.approx(1)
        # An extrapolation, which may come last, keeps the split to first order.
        assert_close(L @ L.T, share * Sigma, 1e-6 if accelerate else 1e-12)


def test_a_mode_of_size_one_changes_nothing():
    data = make_mmtr(40, 8, (4, 3), 1, random_state=0)
    matrix, volume = (
        MMTR(0.01, 0, max_rank=1, tol=1e-9).fit(X, data.y, groups=data.groups)
        for X in (data.X, data.X[:, :, None])
    )
    assert volume.log_likelihood_ == pytest.approx(matrix.log_likelihood_)
    assert_close(volume.random_effects_[:, :, 0], matrix.random_effects_, 1e-4)


@pytest.mark.slow
def test_covariances_are_recovered_as_groups_are_added():
    def errors(n_groups, seed):
        data = make_mmtr(n_groups, 8, (4, 3, 3), 2, random_state=seed)
        model = MMTR(0.001, 0, max_rank=2).fit(data.X, data.y, groups=data.groups)
        truths = [L @ L.T / (L**2).sum(axis=1).max() for L in data.factors]
        pairs = [
            *zip(model.covariances_, truths, strict=True),
            [
                effect_covariance(fit, tau2)
                for fit, tau2 in [
                    (model.factors_, model.tau2_),
                    (data.factors, data.tau2),
                ]
            ],
        ]
        return [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]

    few, many = (
        np.mean([errors(n, seed) for seed in range(5)], axis=0) for n in (50, 1250)
    )
    # At the root-n rate, the errors fall by a factor of 5.
    assert (many < 2 * few / math.sqrt(25)).all()
    assert (many < 0.1).all()
