"""Workers change no result: in processes, or on a Dask cluster on loopback."""

import operator
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_close
from joblib import parallel_config
from threadpoolctl import threadpool_info, threadpool_limits

from mmtr import MMTR, MMTRCV, MMTRIC
from mmtr._paper import tuning
from mmtr._utils import parallel
from mmtr._utils.parallel import sharing
from mmtr.datasets import make_mmtr
from mmtr.reproduce._cli import main

DATA = make_mmtr(30, 6, (4, 4), 2, random_state=0)
ROWS = DATA.X, DATA.y, DATA.groups
BACKENDS = ["loky", "multiprocessing", "threading", "sequential"]


def assert_same(model, other):
    assert np.array_equal(model.coef_, other.coef_)
    assert np.array_equal(model.fitted_values_, other.fitted_values_)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.parametrize(
    "make",
    [lambda **k: MMTRIC(3, 4, **k), lambda **k: MMTRCV(cv=2, **k)],
    ids=["MMTRIC", "MMTRCV"],
)
def test_processes(make, backend):
    with parallel_config(backend):
        assert_same(make(n_jobs=2).fit(*ROWS), make().fit(*ROWS))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("ordered", [True, False])
def test_every_backend_maps(backend, n_jobs, ordered):
    arrange = list if ordered else sorted
    with parallel_config(backend), sharing(10, n_jobs, ordered=ordered) as mapper:
        assert arrange(mapper(operator.add, range(5))) == [10, 11, 12, 13, 14]
        assert list(mapper(operator.add, [])) == []
        assert list(mapper(operator.mul, [3])) == [30]


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_tasks_error_reaches_the_caller(backend):
    with (
        pytest.raises(ZeroDivisionError),
        parallel_config(backend),
        sharing(1, n_jobs=2) as mapper,
    ):
        list(mapper(operator.truediv, [1, 0]))


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_tasks_run_with_one_blas_thread(backend):
    with (
        threadpool_limits(2),
        parallel_config(backend),
        sharing(operator.call, n_jobs=2) as mapper,
    ):
        seen = list(mapper(operator.call, [threadpool_info] * 3))
    blas = [one for info in seen for one in info if one["user_api"] == "blas"]
    assert {one["num_threads"] for one in blas} == {1}


def test_one_job_is_lazy_and_needs_no_pool(monkeypatch):
    monkeypatch.delattr(parallel, "Parallel")
    done = []
    with sharing(done, n_jobs=None) as mapper:
        results = mapper(list.append, range(3))
        next(results)
        assert done == [0]


def test_jobs_are_processes_and_may_come_from_the_configuration():
    with parallel_config(n_jobs=2), sharing(os.getpid, n_jobs=None) as mapper:
        workers = list(mapper(lambda getpid, _: getpid(), range(2)))
    assert os.getpid() not in workers


CHILDREN = """
import multiprocessing, operator, os
from joblib import Parallel, delayed

def work():
    from mmtr._utils.parallel import sharing

    with sharing(1, n_jobs=2) as mapper:
        print(*mapper(operator.add, range(3)), flush=True)

def start(method):
    child = multiprocessing.get_context(method).Process(target=work)
    child.start()
    child.join()

def fork():
    if (pid := os.fork()) == 0:
        work()
        os._exit(0)
    os.waitpid(pid, 0)

if __name__ == "__main__":
    Parallel(2)(delayed(abs)(i) for i in range(2))
    fork()  # before mmtr is imported
    work()
    fork()
    start("fork")
    start("spawn")
    work()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_child_processes_finish_their_jobs_and_exit(tmp_path):
    script = tmp_path / "children.py"
    script.write_text(CHILDREN)
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=100)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert output.splitlines() == ["1 2 3"] * 6


def test_two_fits_in_two_threads_leave_blas_as_it_was():
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(2) as pool:
            models = list(
                pool.map(
                    lambda model: model.fit(*ROWS),
                    [MMTR(), MMTRIC(3, 2), MMTRCV(cv=2)] * 2,
                )
            )
        assert threadpool_info() == before
    for model in models[:3]:
        assert_close(
            model.fitted_values_,
            type(model)(**model.get_params()).fit(*ROWS).fitted_values_,
            1e-12,
        )


def test_dask_gets_the_data_once_for_all_rounds_of_folds(client, monkeypatch):
    sent = []
    submit = type(client).submit

    def recording(self, task, *inputs, **options):
        sent.append(type(getattr(task, "value", None)).__name__)
        return submit(self, task, *inputs, **options)

    monkeypatch.setattr(type(client), "submit", recording)
    with parallel_config("dask"):
        model = MMTRCV(cv=2).fit(*ROWS)
    assert sent.count("Problem") == 1
    assert_same(model, MMTRCV(cv=2).fit(*ROWS))


@pytest.mark.filterwarnings("error:Sending large graph")
@pytest.mark.parametrize("ordered", [True, False])
def test_dask_maps_over_large_data_and_passes_on_errors(client, ordered):
    arrange = list if ordered else sorted
    large = np.arange(2**21)
    with parallel_config("dask"), sharing(large, None, ordered=ordered) as mapper:
        assert arrange(mapper(operator.getitem, [1, 2, 3])) == [1, 2, 3]
        assert list(mapper(operator.getitem, [])) == []
        with pytest.raises(IndexError):
            list(mapper(operator.getitem, [len(large)]))


def test_tasks_on_every_dask_worker_can_map_in_turn(client):
    def total(shared):
        with parallel_config("dask"), sharing(shared, None) as mapper:
            return sum(mapper(operator.mul, range(4)))

    futures = client.map(total, [1, 2])
    assert [future.result(timeout=30) for future in futures] == [6, 12]


def test_dask_workers_are_lost_between_maps(client, cluster):
    with parallel_config("dask"), sharing(10, None) as mapper:
        assert list(mapper(operator.add, range(2))) == [10, 11]
        client.restart_workers(list(client.nthreads()))
        assert list(mapper(operator.add, range(2))) == [10, 11]
        cluster.scale(1)
        try:
            cluster.sync(cluster._correct_state)
            assert len(client.nthreads()) == 1
            assert list(mapper(operator.add, range(2))) == [10, 11]
        finally:
            cluster.scale(2)


@pytest.mark.slow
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
    serial = MMTRIC(3, 8).fit(*ROWS)
    marker = tmp_path / "lost"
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
