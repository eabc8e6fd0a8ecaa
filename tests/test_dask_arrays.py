"""One fit on blocks that stay on the workers of a cluster."""

import numpy as np
import pytest
from helpers import assert_close
from joblib import parallel_config
from sklearn.base import clone

from mmtr import MMTR, MMTRCV, MMTRIC, GeneralizedMMTR, bootstrap
from mmtr._model import store
from mmtr._model.dask_store import DaskStore
from mmtr._results import from_estimate
from mmtr.datasets import make_mmtr

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

DATA = make_mmtr(12, [30, 5, 9] * 4, (3, 2), 1, random_state=0)
ORDER = np.random.default_rng(0).permutation(len(DATA.y))
X, Y, GROUPS = (array[ORDER] for array in (DATA.X, DATA.y, DATA.groups))
FEW_STEPS = MMTR(max_rank=1, random_intercept=True, tol=5)


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", 400)


def assert_same(model, lazy, Z=None, **others):
    """Chunks of 25 rows cut through the groups, and through each matrix."""
    lazy_z = None if Z is None else da.from_array(Z, chunks=40)
    ours = clone(model).fit(lazy, Y, GROUPS, lazy_z, **others)
    theirs = clone(model).fit(np.asarray(lazy), Y, GROUPS, Z, **others)
    assert_close(ours.fitted_values_, theirs.fitted_values_, 1e-9)
    assert_close(
        np.array(ours.predict(lazy, GROUPS, lazy_z, return_std=True)),
        np.array(theirs.predict(np.asarray(lazy), GROUPS, Z, return_std=True)),
        1e-9,
    )


def chunked(array=X):
    return da.from_array(array, chunks=(25, 2, 2))


def test_a_cluster_gives_the_answer_of_memory(client):
    assert_same(MMTRCV(cv=2, mean="dense", isotropic=True, max_rank=0), chunked())


def test_every_option_works_on_a_lazy_array():
    masked = X.astype(np.float32)
    masked[:, 0, 1] = np.nan
    with dask.config.set(scheduler="synchronous"):
        assert_same(
            MMTRCV(cv=2, max_rank=1),
            chunked(masked),
            Z=X[:, 1:],
            weights=1 + GROUPS % 3,
        )
        masked[7, 2, 0] = np.inf
        with pytest.raises(ValueError, match=r"infinity, first at index \[7, 2, 0\]"):
            MMTR().fit(chunked(masked), Y, GROUPS)


def tuned_by_ebic(X, n_jobs):
    model = MMTRIC([0.1], [0.1], max_rank=0, tol=50, n_jobs=n_jobs)
    return model.fit(X, Y, GROUPS).coef_


def tuned_by_folds(X, n_jobs):
    model = MMTRCV(cv=2, mean="dense", max_rank=0, n_jobs=n_jobs)
    return model.fit(X, Y).coef_


def resampled(X, n_jobs):
    model = MMTR(max_rank=0, tol=50)
    return bootstrap(model, X, Y, GROUPS, n_resamples=2, n_jobs=n_jobs).coef


@pytest.mark.filterwarnings("ignore::mmtr.DataWarning")
@pytest.mark.parametrize(
    ("fit", "backend"),
    [(tuned_by_ebic, "loky"), (tuned_by_folds, "loky"), (resampled, "dask")],
)
def test_jobs_share_the_blocks_on_a_cluster(client, monkeypatch, fit, backend):
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", X.size)
    with parallel_config(backend):
        found = fit(da.from_array(X).persist(), n_jobs=2)
    assert_close(found, fit(X, n_jobs=1), 1e-9)


@pytest.fixture
def replies(monkeypatch):
    """The bytes of each result that the caller fetches."""
    sizes = []
    compute = dask.compute

    def measuring(*tasks, **options):
        reply = compute(*tasks, **options)
        sizes.append(len(distributed.protocol.pickle.dumps(reply)))
        return reply

    monkeypatch.setattr(dask, "compute", measuring)
    return sizes


def test_a_dense_b_leaves_a_wide_x_on_the_workers(monkeypatch, replies):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((120, 2, 1100))
    groups = np.arange(120) // 10
    y = X[:, 0].sum(axis=1) / 20 + rng.standard_normal(12)[groups]
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", X.size // 2)
    model = MMTRCV(mean="dense", max_rank=0)
    with dask.config.set(scheduler="synchronous"):
        ours = clone(model).fit(da.from_array(X), y, groups)
    assert 0 < max(replies) < X.nbytes / 4
    assert_close(ours.coef_, model.fit(X, y, groups).coef_, 1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_an_unpenalised_fit_leaves_x_on_the_workers(monkeypatch, replies, family):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((8000, 6, 6), dtype=np.float32)
    groups = np.arange(8000) // 200
    y = rng.poisson(np.exp(X[:, 0, 0] / 2 + groups % 2))
    model = GeneralizedMMTR(family, max_rank=0, random_intercept=True, tol=1)
    monkeypatch.setattr(store, "_BLOCK_ENTRIES", X.size // 2)
    monkeypatch.setattr(from_estimate, "_MAX_COUPLING", X.size // 20)
    with dask.config.set(scheduler="synchronous"):
        ours = clone(model).fit(da.from_array(X), y, groups)
    theirs = model.fit(X, y, groups)
    assert 0 < max(replies) < X.nbytes / 4
    assert_close(ours.coef_, theirs.coef_, 0.01)


@pytest.mark.slow
def test_a_worker_can_be_lost_midway(client, monkeypatch):
    calls = []
    add = DaskStore.sum

    def add_after_a_loss(self, *arguments):
        calls.append(None)
        if len(calls) == 4:
            held = client.who_has(distributed.futures_of(self.blocks))
            client.restart_workers([next(iter(held.values()))[0]])
        return add(self, *arguments)

    monkeypatch.setattr(DaskStore, "sum", add_after_a_loss)
    assert_same(FEW_STEPS, chunked())
    assert len(calls) > 4
