import numpy as np
import pytest
from helpers import assert_close

from mmtr.datasets import make_equicorrelated, make_mmtr


def test_parameters_follow_the_paper():
    data = make_mmtr(3, [1, 2, 4], (10, 10), 3, random_state=0)
    assert data.X.shape == (7, 10, 10)
    assert data.groups.tolist() == [0, 1, 1, 2, 2, 2, 2]
    assert 50 < np.count_nonzero(data.coef) <= 60
    assert np.isin(data.coef, np.arange(-20, 21) / 2).all()
    for L in data.factors:
        assert np.linalg.svd(L @ L.T, compute_uv=False)[:3].prod() == pytest.approx(1)


@pytest.mark.parametrize("make", [make_mmtr, make_equicorrelated])
def test_errors_have_the_stated_covariance(make):
    data = make(4000, 3, (3, 2), random_state=0)
    errors = (data.y - np.tensordot(data.X, data.coef)).reshape(-1, 3, 1)
    roots = np.linalg.cholesky(
        [data.marginal_covariance(Z) for Z in data.X.reshape(-1, 3, 3, 2)]
    )
    assert_close(np.cov(np.linalg.solve(roots, errors)[..., 0].T), np.eye(3), 0.06)
    assert np.array_equal(data.y, make(4000, 3, (3, 2), random_state=0).y)


@pytest.mark.parametrize(
    "arguments",
    [
        {"n_groups": 0},
        {"group_size": [1, 2]},
        {"shape": ()},
        {"rank": 6},
        {"rank": 1.5},
        {"tau2": np.nan},
        {"coef": np.ones(3)},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make_mmtr(**arguments)


def test_alpha_is_a_correlation():
    with pytest.raises(ValueError, match="alpha"):
        make_equicorrelated(alpha=1)
