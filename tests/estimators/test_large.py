"""What the tuned estimators do differently for a large X, shown on a small one."""

import re
import tracemalloc

import numpy as np
import pytest
from helpers import assert_close
from scipy.ndimage import gaussian_filter1d

import mmtr
from mmtr import MMTRCV, GeneralizedMMTR, MMTRClassifierCV
from mmtr._mean import dense_problem
from mmtr._model import posterior, rows, store
from mmtr._selection import dense as dense_candidate


def study(shape, n=12, m=30, smooth=True, dtype=np.float32):
    """A dense B, smooth along the last mode or not at all, and slopes of full rank."""
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(n), m)
    X = rng.standard_normal((n * m, *shape)).astype(dtype) + 5
    B = rng.standard_normal(shape)
    B = gaussian_filter1d(B, 4) if smooth else B
    B *= 3 / np.linalg.norm(B)
    slopes = rng.standard_normal((n, *shape)) / np.sqrt(B.size)
    y = ((X - 5) * (B + slopes[groups])).sum(axis=(1, 2))
    y += rng.standard_normal(n)[groups] + rng.standard_normal(n * m)
    return X, y, groups, B


@pytest.mark.parametrize("estimator", [MMTRCV, MMTRClassifierCV])
def test_blocks_that_are_never_copied_give_the_same_fit(monkeypatch, estimator):
    X, y, groups, _ = study((6, 10))
    y = y if estimator is MMTRCV else y > 0
    weights = 1 + np.arange(len(y)) % 3
    model = estimator(cv=2, max_rank=1, isotropic=True)
    expected = model.fit(X, y, groups, weights=weights).fitted_values_
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", 5000)
    monkeypatch.setattr(rows, "_WORTH_COPYING", 0)
    assert_close(
        model.fit(X, y, groups, weights=weights).fitted_values_, expected, 1e-7
    )


def test_weighted_blocks_give_the_same_fit_at_given_penalties(monkeypatch):
    X, y, groups, _ = study((3, 4))
    weights = 1 + np.arange(len(y)) % 3
    X = X[::2]
    rows = {"y": y[::2], "groups": groups[::2], "weights": weights[::2]}
    expected = GeneralizedMMTR(max_rank=1).fit(X, **rows).log_likelihood_
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", 500)
    found = GeneralizedMMTR(max_rank=1).fit(X, **rows).log_likelihood_
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_float32_x_is_not_copied_to_float64(monkeypatch):
    """The limits are as much smaller as this X is than a large one."""
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", 2**16)
    monkeypatch.setattr(rows, "_WORTH_COPYING", 2**20)
    monkeypatch.setattr(posterior, "_MAX_AXES", 2**18)
    X, _, groups, _ = study((32, 128), n=40, m=40)
    y = 5 * X[:, 0, 0] + np.random.default_rng(1).standard_normal(len(X)) + groups % 3
    model = MMTRCV(cv=2, max_rank=0, mean="sparse", isotropic=True)
    tracemalloc.start()
    model.fit(X, y, groups, weights=1 + groups % 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert model.coef_[0, 0] == pytest.approx(5, rel=0.1)
    assert peak < 2 * X.nbytes


@pytest.mark.parametrize(("smooth", "kind"), [(True, "smooth"), (False, "ridge")])
def test_a_dense_b_is_found_at_any_size(monkeypatch, smooth, kind):
    X, y, groups, B = study((6, 40), m=50, smooth=smooth)
    exact = MMTRCV(max_rank=0).fit(X, y, groups)
    monkeypatch.setattr(dense_problem, "MAX_EXACT", 110)
    monkeypatch.setattr(dense_candidate, "FIRST_WIDTH", 110)
    model = MMTRCV(max_rank=0).fit(X, y, groups)
    assert model.mean_ == exact.mean_ == kind
    assert np.linalg.norm(model.coef_ - B) < 1.03 * np.linalg.norm(exact.coef_ - B)


def test_fewer_axes_only_widen_the_intervals(monkeypatch, tmp_path):
    X, y, groups, _ = study((10, 20))
    new = X[::-1], groups
    model = MMTRCV(max_rank=0, isotropic=True, mean="dense")
    mean, sd = model.fit(X, y, groups).predict(*new, return_std=True)
    monkeypatch.setattr(posterior, "_MAX_AXES", 12 * 201 * 10)
    mmtr.save(model.fit(X, y, groups), tmp_path / "model.mmtr")
    found = mmtr.load(tmp_path / "model.mmtr").predict(*new, return_std=True)
    assert_close(found[0], mean, 1e-10)
    assert 1.001 < np.mean(found[1] / sd) < 1.1


def test_progress_is_shown_when_no_fold_is_fitted(monkeypatch, capsys):
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", 5000)
    X, y, groups, _ = study((6, 10))
    MMTRCV(max_rank=0, mean="dense", verbose=True).fit(X, y, groups)
    assert int(re.findall(r": (\d+)step", capsys.readouterr().err)[-1]) > 10
