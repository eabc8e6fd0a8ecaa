"""More cores, more rows, larger images and larger groups."""

import time
import tracemalloc
import warnings

import numpy as np
import pytest
from joblib import Parallel, delayed
from large_studies import many_levels
from threadpoolctl import threadpool_limits
from workloads import iterations, papers_grid, seconds

from mmtr import MMTR, MMTRCV, GeneralizedMMTR
from mmtr._model.executor import Executor
from mmtr.datasets import make_mmtr

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def repeated(faces, times):
    """That many copies of every person, with a little noise so that none is equal."""
    X, y, groups = (np.concatenate([array] * times) for array in faces)
    X += 0.01 * np.random.default_rng(0).standard_normal(X.shape, dtype=np.float32)
    return (
        X,
        y,
        groups + (groups.max() + 1) * np.repeat(np.arange(times), len(faces[1])),
    )


def peak_bytes(model, *rows):
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        model.fit(*rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed_up(benchmark, make, rows, rounds=3):
    """With threads, `callers_cores` near 1 means that the system kept them on one."""
    one = make(None)
    two = make(2)
    serial = np.median([seconds(one.fit, *rows) for _ in range(rounds)])
    busy = []

    def fit_on_two():
        start = time.process_time()
        elapsed = seconds(two.fit, *rows)
        busy.append((time.process_time() - start) / elapsed)

    benchmark.pedantic(fit_on_two, rounds=rounds, warmup_rounds=rounds // 3)
    benchmark.extra_info.update(
        one_core=serial,
        speed_up=serial / benchmark.stats.stats.median,
        callers_cores=float(np.median(busy)),
    )
    assert np.array_equal(one.fitted_values_, two.fitted_values_)


@pytest.mark.parametrize("times", [1, 4])
def test_two_threads(benchmark, faces, times):
    options = {"max_rank": 3, "fit_intercept": False, "max_iter": 40 // times}
    speed_up(
        benchmark, lambda n: MMTR(0.002, n_jobs=n, **options), repeated(faces, times)
    )


@pytest.mark.parametrize(("name", "warm_path"), [("case2", True), ("case1", False)])
def test_two_workers(benchmark, request, name, warm_path):
    rows = request.getfixturevalue(name)
    speed_up(
        benchmark, lambda n: papers_grid(rows[0], warm_path=warm_path, n_jobs=n), rows
    )


def test_two_jobs_in_cross_validation(benchmark, faces):
    speed_up(benchmark, lambda n: MMTRCV(n_jobs=n), faces, rounds=1)


def test_what_two_cores_can_give(benchmark, case2):
    """Two independent fits at once, in processes: the most that n_jobs=2 could gain."""
    fit = papers_grid(case2[0]).fit
    both = [delayed(fit)(*case2)] * 2
    serial = np.median([seconds(fit, *case2) for _ in range(2)])
    models = benchmark.pedantic(Parallel(2), (both,), rounds=2, warmup_rounds=1)
    benchmark.extra_info["speed_up"] = 2 * serial / benchmark.stats.stats.median
    assert np.array_equal(models[0].coef_, models[1].coef_)


def test_blas_threads_do_not_slow_a_small_fit(benchmark, case1):
    model = MMTR()
    limited = []
    free = []
    benchmark.pedantic(model.fit, case1, rounds=10)
    for _ in range(20):
        free.append(seconds(model.fit, *case1))
        with threadpool_limits(1):
            limited.append(seconds(model.fit, *case1))
    benchmark.extra_info["over_one_thread"] = np.median(free) / np.median(limited)
    assert model.converged_


@pytest.mark.parametrize("times", [1, 10])
def test_growth(benchmark, faces, times):
    rows = repeated(faces, times)
    with Executor() as executor:
        state, _ = benchmark.pedantic(next, (iterations(executor, *rows),), rounds=5)
    model = MMTR(0.002, max_rank=3, max_iter=3)
    benchmark.extra_info.update(
        nonzeros=int(np.count_nonzero(state.mean.b)),
        memory_over_X=peak_bytes(model, *rows) / rows[0].nbytes,
        unsorted=peak_bytes(model, *(array[::-1] for array in rows)) / rows[0].nbytes,
    )
    assert model.ranks_ == (3, 3)


def test_large_images(benchmark):
    B = np.zeros((128, 128))
    B[60:66, 40:45] = 3
    data = make_mmtr(100, 30, B.shape, 1, coef=B, random_state=0)
    model = MMTR(0.03, 0.001, max_rank=2, max_iter=10)
    peak = benchmark.pedantic(
        peak_bytes, (model, data.X, data.y, data.groups), rounds=1
    )
    error = np.linalg.norm(model.coef_ - B) / np.linalg.norm(B)
    benchmark.extra_info.update(
        memory_over_X=peak / data.X.nbytes,
        iterations=model.n_iter_,
        ranks=model.ranks_,
        error_B=error,
    )
    assert peak < 8 * B.size**2


def test_large_groups(benchmark):
    data = make_mmtr(10, 5000, random_state=0)
    model = MMTR(0.001, 0.05)
    peak = benchmark.pedantic(
        peak_bytes, (model, data.X, data.y, data.groups), rounds=1
    )
    benchmark.extra_info.update(
        megabytes=peak / 1e6,
        memory_over_X=peak / data.X.nbytes,
        iterations=model.n_iter_,
    )
    assert peak < 8 * 5000**2


def test_long_groups_cost_little_more_than_short_ones(benchmark):
    model = MMTR(0.001, 0.05, accelerate=False, tol=0, max_iter=200)
    short, long = (make_mmtr(30, m, (6, 5), random_state=0) for m in (400, 4000))
    times = [seconds(model.fit, short.X, short.y, short.groups) for _ in range(3)]
    benchmark.pedantic(model.fit, (long.X, long.y, long.groups), rounds=3)
    benchmark.extra_info["over_groups_of_400"] = (
        benchmark.stats.stats.median / np.median(times)
    )
    assert model.n_iter_ == 200


@pytest.mark.parametrize(("kind", "n_levels"), [("crossed", 5000), ("nested", 50_000)])
def test_many_levels(benchmark, kind, n_levels):
    rows = many_levels(n_levels, is_nested=kind == "nested")
    model = GeneralizedMMTR(max_rank=0, random_intercept=True, tol=1e-3)
    benchmark.pedantic(model.fit, kwargs=rows, rounds=1)
    benchmark.extra_info["iterations"] = model.n_iter_
    assert model.extra_variances_ == pytest.approx(0.25, rel=0.1)
