"""Workers change no result: in processes, or on a Dask cluster on loopback."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_close
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr._paper import tuning
from mmtr.datasets import make_mmtr
from mmtr.reproduce._cli import main

DATA = make_mmtr(30, 6, (4, 4), 2, random_state=0)
ROWS = DATA.X, DATA.y, DATA.groups


def assert_same(model, other):
    assert np.array_equal(model.coef_, other.coef_)
    assert np.array_equal(model.fitted_values_, other.fitted_values_)


@pytest.mark.parametrize(
    "make", [lambda **k: MMTRIC(3, 4, **k), MMTRCV], ids=["MMTRIC", "MMTRCV"]
)
def test_processes(make):
    assert_same(make(n_jobs=2).fit(*ROWS), make().fit(*ROWS))


def test_two_fits_in_two_threads_leave_blas_as_it_was():
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(2) as pool:
            models = list(
                pool.map(
                    lambda model: model.fit(*ROWS), [MMTR(), MMTRIC(3, 2), MMTRCV()] * 2
                )
            )
        assert threadpool_info() == before
    for model in models[:3]:
        assert_close(
            model.fitted_values_,
            type(model)(**model.get_params()).fit(*ROWS).fitted_values_,
            1e-12,
        )


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_gets_the_data_once_for_all_rounds_of_folds(client, monkeypatch):
    sent, scatter = [], type(client).scatter

    def recording(self, data, **options):
        sent.extend(type(item).__name__ for item in data)
        return scatter(self, data, **options)

    monkeypatch.setattr(type(client), "scatter", recording)
    with parallel_config("dask"):
        model = MMTRCV().fit(*ROWS)
    assert sent.count("Problem") == 1
    assert_same(model, MMTRCV().fit(*ROWS))


def test_replications_on_a_scheduler(client, tmp_path):
    command = ["table5", "--reps", "1", "--methods", "gee-eq", "--out"]
    assert (
        main(
            [*command, str(tmp_path / "dask"), "--scheduler", client.scheduler.address]
        )
        == 0
    )
    assert main([*command, str(tmp_path / "serial"), "--jobs", "1"]) == 0
    assert (tmp_path / "dask/table5.csv").read_text() == (
        tmp_path / "serial/table5.csv"
    ).read_text()


def test_a_dask_worker_is_lost_midway(client, tmp_path, monkeypatch):
    serial, marker = MMTRIC(3, 8).fit(*ROWS), tmp_path / "lost"
    fatal = serial.lambdas_l_[3]

    def fit_or_die(grid, lambda_l):
        from mmtr._paper.tuning import fit_path

        if lambda_l == fatal and not marker.exists():
            marker.touch()
            os._exit(1)
        return fit_path(grid, lambda_l)

    monkeypatch.setattr(tuning, "fit_path", fit_or_die)
    with parallel_config("dask"):
        model = MMTRIC(3, 8).fit(*ROWS)
    assert marker.exists()
    assert np.array_equal(model.ebic_grid_, serial.ebic_grid_)
    assert_same(model, serial)
