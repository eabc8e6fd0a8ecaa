"""The yardstick, the data sets, and a closing table of ratios.

    MMTR_DATA=folder pytest benchmarks

Run it on an idle machine. Benchmarks on real studies need their files in that folder.
"""

import timeit

import numpy as np
import pytest
from helpers import real_data_path
from threadpoolctl import threadpool_limits

from mmtr.datasets import make_mmtr

# Targets are stated for a core that multiplies two 1000 x 1000 matrices in this time.
NOMINAL_DGEMM = 0.045
_lines = []


def _dgemm():
    A = np.random.default_rng(0).random((1000, 1000))
    with threadpool_limits(1):
        return float(np.median(timeit.repeat(lambda: A @ A, number=1, repeat=5)))


@pytest.fixture
def dgemm():
    """Seconds for that product here and now, on one thread."""
    return _dgemm()


@pytest.fixture(autouse=True)
def _report(request, benchmark, dgemm):
    yield
    if benchmark.stats is None:
        return
    seconds = benchmark.stats.stats.median
    info = benchmark.extra_info
    info["dgemm"] = dgemm
    info["scaled"] = seconds * NOMINAL_DGEMM / dgemm
    shown = (
        f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in info.items()
    )
    _lines.append(f"{request.node.name}: {seconds:.3g} s; " + "; ".join(shown))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("median times, also scaled to the nominal dgemm")
    for line in _lines:
        terminalreporter.line(line)


@pytest.fixture(scope="session")
def case1():
    data = make_mmtr(54, 6, random_state=0)
    return data.X, data.y, data.groups


@pytest.fixture(scope="session")
def case2():
    data = make_mmtr(192, 6, (10, 10), 3, random_state=0)
    return data.X, data.y, data.groups


@pytest.fixture(scope="session")
def faces_split():
    with np.load(real_data_path("lfw32")) as file:
        arrays = (file["X"] / 255, file["y"], file["groups"])
        test = file["test"]
    return tuple(a[~test] for a in arrays), tuple(a[test] for a in arrays)


@pytest.fixture(scope="session")
def faces(faces_split):
    return faces_split[0]
