import numpy as np
import pytest
from helpers import assert_close

from mmtr import MMTR, MMTRIC
from mmtr.datasets import make_mmtr

DATA = make_mmtr(40, 8, (4, 4), 2, random_state=1)
ROWS = DATA.X, DATA.y, DATA.groups
GRID = [0.02, 0.001, 0.005], [0.6, 0.1]


@pytest.mark.parametrize("accelerate", [False, True])
def test_a_cold_grid_is_one_mmtr_fit_a_point(accelerate):
    model = MMTRIC(*GRID, warm_path=False, accelerate=accelerate).fit(*ROWS)
    fits = {
        (b, l): MMTR(b, l, accelerate=accelerate).fit(*ROWS)
        for b in model.lambdas_b_
        for l in model.lambdas_l_
    }
    assert_close(model.ebic_grid_.ravel(), [fit.ebic_ for fit in fits.values()], 1e-6)
    best = fits[model.lambda_b_, model.lambda_l_]
    assert model.ebic_ == model.ebic_grid_.min()
    assert_close(model.coef_, best.coef_, 1e-6)
    assert_close(model.coef_std_, best.coef_std_, 1e-5)
    assert_close(model.random_effects_, best.random_effects_, 1e-5)


def test_a_warm_grid_finds_as_good_a_fit_in_fewer_iterations():
    warm, cold = (MMTRIC(8, 4, warm_path=flag).fit(*ROWS) for flag in (True, False))
    assert warm.ebic_ < cold.ebic_ + 0.1
    assert warm.ranks_ == (2, 2)
    assert 2 * warm.n_iter_grid_.sum() < cold.n_iter_grid_.sum()
    assert_close(warm.coef_, DATA.coef, 0.05)


def test_a_grid_from_the_data_follows_the_units_of_y():
    model, scaled = (
        MMTRIC(4, 3).fit(DATA.X, c * DATA.y, DATA.groups) for c in (1, 1000)
    )
    assert_close(scaled.lambdas_b_, model.lambdas_b_, 1e-9)
    assert_close(scaled.lambdas_l_, 1e6 * model.lambdas_l_, 1e-9)
    assert_close(scaled.coef_, 1000 * model.coef_, 1e-3)


def test_equal_ebics_go_to_the_least_shrunk_fit():
    data = make_mmtr(100, 4, (2, 2), 0, coef=np.array([[5, 4], [3, 6]]), random_state=0)
    model = MMTRIC([0.01, 0.02, 0.04], 3, max_rank=0).fit(data.X, data.y)
    assert np.ptp(model.ebic_grid_) < 1e-8
    assert model.lambda_b_ == 0.01


def test_more_entries_than_rows():
    B = np.zeros((12, 12))
    B[2, :3] = 4
    data = make_mmtr(20, 5, B.shape, 0, coef=B, random_state=0)
    model = MMTRIC(8, 2, max_rank=1).fit(data.X, data.y, data.groups)
    assert np.count_nonzero(model.coef_) < 10
    assert_close(model.coef_, B, 0.2)


@pytest.mark.parametrize("verbose", [False, True])
def test_progress_bar(verbose, capsys):
    MMTRIC(*GRID, verbose=verbose).fit(*ROWS)
    assert ("6/6" in capsys.readouterr().err) == verbose
