"""One fit of a 4 GB X that stays on two workers, from a caller capped at 1 GB."""

import json
import resource
import subprocess
import sys
import time
import warnings
from itertools import pairwise

import numpy as np
import pytest

from mmtr import MMTR
from mmtr._model.dask_store import DaskStore
from mmtr._paper import aecm

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
zarr = pytest.importorskip("zarr")

N, SIDE, GROUP_SIZE, CHUNK = 122_880, 64, 30, 4096
CAP = 2**30
ITERATIONS = 6


def write_study(folder):
    """Chunks of the store cut through groups."""
    rng = np.random.default_rng(0)
    shape = (N, SIDE, SIDE)
    X = zarr.create_array(
        folder / "X",
        shape=shape,
        chunks=(CHUNK, SIDE, SIDE),
        dtype="f8",
        compressors=None,
    )
    gains = np.repeat(rng.standard_normal(N // GROUP_SIZE), GROUP_SIZE)
    y = rng.standard_normal(N)
    for start in range(0, N, CHUNK):
        rows = slice(start, start + CHUNK)
        X[rows] = chunk = rng.random((CHUNK, SIDE, SIDE)) - 0.5
        y[rows] += (
            5 * chunk[:, :3, :5].sum(axis=(1, 2))
            + gains[rows] * chunk.sum(axis=(1, 2)) / 8
        )
    np.save(folder / "y.npy", y)


def fit(X, folder, traffic=lambda: 0):
    """Seconds and traffic an iteration, past the first two; and the likelihood."""
    marks = []
    step = aecm.other_cycles

    def marked(*arguments):
        marks.append((time.perf_counter(), traffic()))
        return step(*arguments)

    model = MMTR(
        0.02, 0.001, max_rank=2, accelerate=False, tol=0, max_iter=ITERATIONS, n_jobs=2
    )
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(action="ignore"),
    ):
        patch.setattr(aecm, "other_cycles", marked)
        model.fit(X, np.load(folder / "y.npy"), np.arange(N) // GROUP_SIZE)
    seconds, spent = zip(
        *((b[0] - a[0], b[1] - a[1]) for a, b in pairwise(marks[1:])), strict=True
    )
    return (
        float(np.median(seconds)),
        np.median(spent, axis=0).tolist(),
        model.log_likelihood_,
    )


def capped_caller(address, folder):
    """Runs in its own process. Its traffic is round trips, and loopback's bytes."""
    import psutil

    trips = []
    for name in ("map", "sum"):

        def counted(self, *arguments, method=getattr(DaskStore, name)):  # noqa: B008
            trips.append(None)
            return method(self, *arguments)

        setattr(DaskStore, name, counted)

    def traffic():
        return np.array(
            [len(trips), psutil.net_io_counters(pernic=True)["lo"].bytes_sent]
        )

    with distributed.Client(address):
        resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
        result = fit(da.from_zarr(str(folder / "X")), folder, traffic)
    print(
        json.dumps([*result, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])
    )


def test_an_x_larger_than_the_caller(benchmark, tmp_path):
    write_study(tmp_path)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        command = [sys.executable, __file__, cluster.scheduler_address, str(tmp_path)]
        output = benchmark.pedantic(subprocess.check_output, (command,), rounds=1)
    seconds, (trips, sent), log_likelihood, peak = json.loads(output)
    in_memory, _, same = fit(zarr.open(tmp_path / "X")[:], tmp_path)
    benchmark.extra_info.update(
        iteration=seconds,
        in_memory=in_memory,
        ratio=seconds / in_memory,
        round_trips=trips,
        megabytes=sent / 1e6,
        callers_megabytes=peak / 1e6,
    )
    assert log_likelihood == pytest.approx(same, rel=1e-10)


if __name__ == "__main__":
    from pathlib import Path

    capped_caller(sys.argv[1], Path(sys.argv[2]))
