"""BLAS is on one thread inside a hold, and as the user left it outside."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from mmtr._utils import threads
from mmtr._utils.threads import limit_pool_thread, one_blas_thread

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(
    {(one["internal_api"], one.get("threading_layer")) for one in BLAS.info()}
    != {("openblas", "pthreads")},
    reason="needs the OpenBLAS of NumPy's and SciPy's wheels",
)


def counts():
    return {one["num_threads"] for one in BLAS.info()}


class Caller:
    """A thread that stays alive, and opens and closes holds on request."""

    def __init__(self, pool):
        self.pool = pool
        self.holds = ExitStack()

    def run(self, function, *arguments):
        return self.pool.submit(function, *arguments).result()

    def enter(self):
        self.run(self.holds.enter_context, one_blas_thread())

    def leave(self):
        self.run(self.holds.close)


@pytest.fixture
def callers():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        pair = Caller(first), Caller(second)
        yield pair
        for caller in pair:
            caller.leave()


@pytest.fixture(autouse=True, params=["by the environment", "by the main thread"])
def three_threads(request):
    """threadpoolctl 3.8 gives the limit to the thread that set it, while it lives."""
    if request.param == "by the main thread":
        with threadpool_limits(3, user_api="blas"):
            yield
    else:
        with ThreadPoolExecutor(1) as pool:
            limiter = pool.submit(threadpool_limits, 3, "blas").result()
        yield
        with ThreadPoolExecutor(1) as pool:
            pool.submit(limiter.restore_original_limits).result()


def test_holds_nest_and_end_on_an_error():
    with pytest.raises(KeyboardInterrupt), one_blas_thread():
        with one_blas_thread():
            assert counts() == {1}
        assert counts() == {1}
        raise KeyboardInterrupt
    assert counts() == {3}


@pytest.mark.parametrize("last", [0, 1])
def test_the_last_of_two_holds_lifts_the_limit(callers, last):
    for caller in callers:
        caller.enter()
    callers[1 - last].leave()
    assert counts() == {1}
    callers[last].leave()
    assert counts() == {3}


def test_limits_work_after_a_hold_in_another_thread(callers):
    callers[0].enter()
    callers[0].leave()
    with one_blas_thread():
        assert counts() == {1}
    with threadpool_limits(2, user_api="blas"):
        assert counts() == {2}
    assert counts() == {3}


def test_a_hold_that_outlasts_the_users_limit_does_not_bring_it_back(callers):
    with threadpool_limits(2, user_api="blas"):
        callers[0].enter()
    callers[0].leave()
    assert counts() == {3}


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_fork_keeps_only_the_holds_of_its_own_thread(callers):
    def counts_in_a_child():
        context = multiprocessing.get_context("fork")
        reader, writer = context.Pipe()
        child = context.Process(target=lambda: writer.send(counts()))
        child.start()
        writer.close()
        child.join()
        return reader.recv()

    callers[0].enter()
    assert counts_in_a_child() == {3}
    with one_blas_thread():
        assert counts_in_a_child() == {1}


class CountedByThread:
    """Like MKL under threadpoolctl 3.8."""

    def __init__(self):
        self.local = threading.local()

    def get_num_threads(self):
        return getattr(self.local, "count", 4)

    def set_num_threads(self, count):
        self.local.count = count


@pytest.fixture
def library(monkeypatch):
    library = CountedByThread()
    monkeypatch.setattr(threads, "_libraries", lambda: [library])
    return library


def test_a_blas_that_counts_by_thread(library, callers):
    def seen():
        return [caller.run(library.get_num_threads) for caller in callers]

    callers[1].run(library.set_num_threads, 2)
    for caller in callers:
        caller.enter()
    assert seen() == [1, 1]
    callers[0].leave()
    assert seen() == [4, 1]
    callers[1].leave()
    assert seen() == [4, 2]


def test_the_initializer_limits_a_pools_threads(library):
    with (
        one_blas_thread(),
        ThreadPoolExecutor(1, initializer=limit_pool_thread) as pool,
    ):
        assert pool.submit(library.get_num_threads).result() == 1
    assert library.get_num_threads() == 4
