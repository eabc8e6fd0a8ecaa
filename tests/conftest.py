import gc
import multiprocessing
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imported modules live to the end, so no collection need walk them again."""
    gc.freeze()


@pytest.fixture(scope="module")
def cluster():
    """Two Dask workers on loopback.

    They are forked from a server that has imported mmtr, which takes seconds. So is
    each worker that replaces a lost one.
    """
    distributed = pytest.importorskip("distributed")
    method = "spawn"
    if sys.platform == "linux":
        from multiprocessing import forkserver

        method = "forkserver"
        modules = ["distributed", "dask.array", "mmtr.reproduce._cli"]
        multiprocessing.set_forkserver_preload(modules)
        forkserver.ensure_running()
    config = pytest.importorskip("dask").config
    with (
        config.set({"distributed.worker.multiprocessing-method": method}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        yield client
