"""Problems that are too large are refused at once, and any fit can be interrupted."""

import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from mmtr import MMTR, MMTRCV, MMTRIC, _ext
from mmtr._utils.limits import check_workspace, memory_limit

ESTIMATORS = [MMTR, MMTRIC, MMTRCV]
GROUPS = np.arange(10) // 2
linux_only = pytest.mark.skipif(
    sys.platform != "linux", reason="needs rlimit and setitimer"
)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_mode_past_the_sizes_of_blas(kind):
    Z = np.ones((10, 50_000))
    with pytest.raises(ValueError, match=r"Z of shape.*32-bit sizes of BLAS"):
        kind().fit(Z[:, :2], np.arange(10.0), GROUPS, Z)


@linux_only
def test_an_h_that_cannot_fit_in_memory():
    with pytest.raises(ValueError, match=r"needs .* GiB.*lower max_rank"):
        check_workspace((4000, 2), (4000, 2), 10, 5, 2)


@linux_only
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_view_that_declares_more_than_memory(kind):
    X = np.broadcast_to(np.uint8(1), (10, 10**6, 10**6))
    with pytest.raises(ValueError, match="uint8 copy of X needs"):
        kind().fit(X, np.arange(10.0), GROUPS)


@linux_only
@pytest.mark.slow
def test_under_a_memory_cap():
    script = """
        import resource
        import numpy as np
        from mmtr import MMTR

        def attempt(model, shape):
            X = np.random.default_rng(0).standard_normal(shape)
            rows = np.arange(len(X))
            try:
                print(model.fit(X, X[:, 0, 0] + rows, rows % 4).n_iter_)
            except ValueError as error:
                print(error)

        attempt(MMTR(), (40, 2, 2))
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**28,) * 2)
        attempt(MMTR(max_rank=20), (40, 300, 2))
        attempt(MMTR(penalty="nuclear", max_rank=0), (40, 80, 80))
        attempt(MMTR(), (40, 2, 2))
    """
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        capture_output=True,
        text=True,
        timeout=100,
    )
    before, H, gram, after = result.stdout.splitlines()
    assert "lower max_rank" in H
    assert "The Gram matrix of 6400 entries of X needs" in gram
    assert after == before


@linux_only
def test_under_a_cap_on_the_data_segment():
    import resource

    previous = resource.getrlimit(resource.RLIMIT_DATA)
    pages_used = int(Path("/proc/self/statm").read_text().split()[5])
    cap = pages_used * resource.getpagesize() + 2**28
    resource.setrlimit(resource.RLIMIT_DATA, (cap, previous[1]))
    try:
        limit = memory_limit()
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, previous)
    assert limit == pytest.approx(2**28, rel=0.05)


def slow_lasso(rng):
    X = rng.standard_normal((700, 900))
    arguments = X.T @ X, X.T @ X.sum(axis=1), np.zeros(900), np.full(900, 1e-3)
    return lambda: _ext.lasso(*arguments)


def slow_group_lasso(rng):
    X = rng.standard_normal((400, 800))
    return lambda H=X.T @ X: _ext.group_lasso(
        H, H[0].copy(), np.zeros(800), 2, 1e-3, -1, 20_000
    )


def slow_e_step(rng):
    Z = rng.standard_normal((1500, 1600))
    factors = (rng.random((40, 12)),) * 2
    return lambda: _ext.e_step(
        Z, np.ones(1500), np.arange(1501), Z[:, :1].copy(), factors, 0, 0.0, 1.0
    )


@linux_only
@pytest.mark.parametrize("make", [slow_lasso, slow_group_lasso, slow_e_step])
def test_a_signal_reaches_python_from_inside_a_kernel(make):
    call = make(np.random.default_rng(0))
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            call()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert str(caught.traceback[-1].path).endswith("_runtime.pxd")
