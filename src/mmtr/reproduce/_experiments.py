"""One replication of one method: make the data, fit, and measure."""

import time
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from mmtr import datasets
from mmtr._utils.threads import one_blas_thread
from mmtr._utils.typing import Array

from . import _methods
from ._faces import Faces
from ._methods import Method
from ._protocol import Metric, Study
from ._quiet import no_warnings

_SIGMAS: tuple[Metric, ...] = ("Sigma1", "Sigma2")


class Record(TypedDict, total=False):
    """What a task measured, or else its `error`. B to Sigma2 are relative errors."""

    B: float
    Lambda: float
    Sigma1: float
    Sigma2: float
    MSPE: float
    R2: float
    alpha: float
    tau2: float
    ranks: list[int]
    coef: list[list[float]]
    converged: bool
    seconds: float
    error: str


@dataclass(frozen=True)
class Setup:
    """All that the numbers depend on, beside the task and the software.

    Without `faces`, the data are simulated.
    """

    seed: int
    exact: bool
    faces: Faces | None = None


class Task(NamedTuple):
    study: Study
    n: int
    m: int
    rep: int
    method: str


def run(setup: Setup, task: Task) -> tuple[Task, Record]:
    """The task's measurements; or, under "error", why its fit failed."""
    rng = np.random.default_rng(
        [setup.seed, task.study.number, task.n, task.m, task.rep]
    )
    model = _methods.build(
        task.method, setup.faces is not None, setup.exact, int(rng.integers(2**31))
    )
    started = time.process_time()
    try:
        # Of the warnings, "converged" below keeps what matters.
        with one_blas_thread(), no_warnings():
            if setup.faces is not None:
                record = _predict_faces(model, setup.faces, rng)
            else:
                record = _simulate(model, task, rng)
        if not all(np.isfinite(np.asarray(value)).all() for value in record.values()):
            raise FloatingPointError("an estimate is not finite")
    except (ValueError, ArithmeticError, MemoryError) as error:
        return task, {"error": f"{type(error).__name__}: {error}"}
    record["converged"] = bool(getattr(model, "converged_", True))
    record["seconds"] = round(time.process_time() - started, 3)
    return task, record


def _simulate(model: Method, task: Task, rng: np.random.Generator) -> Record:
    study = task.study
    if study.rank:
        data = datasets.make_mmtr(
            task.n, task.m, study.shape, study.rank, random_state=rng
        )
    else:
        data = datasets.make_equicorrelated(
            task.n, task.m, study.shape, random_state=rng
        )
    model.fit(data.X, data.y, groups=data.groups)
    record: Record = {
        "alpha": data.intercept_variance,
        "B": relative_error(model.coef_, data.coef),
    }
    truth = _blocks(data, data.X, task.m)
    if hasattr(model, "working_correlation"):
        record["Lambda"] = relative_error(model.working_correlation(task.m), truth)
    if hasattr(model, "marginal_covariance"):
        record["Lambda"] = relative_error(_blocks(model, data.X, task.m), truth)
        record["ranks"] = list(model.ranks_)
        record["tau2"] = model.tau2_
        for k, L in enumerate(data.factors if study.rank else ()):
            Sigma = L @ L.T
            record[_SIGMAS[k]] = relative_error(
                model.covariances_[k], Sigma / Sigma.max()
            )
    return record


def _predict_faces(model: Method, faces: Faces, rng: np.random.Generator) -> Record:
    test = faces.draw_test_rows(rng)
    model.fit(faces.X[~test], faces.y[~test], groups=faces.groups[~test])
    errors = faces.y[test] - model.predict(faces.X[test], groups=faces.groups[test])
    mspe = float(np.mean(errors**2))
    return {
        "MSPE": mspe,
        "R2": 1 - mspe / float(faces.y[test].var(ddof=1)),
        "coef": model.coef_.tolist(),
    }


def relative_error(estimate: Array, truth: Array) -> float:
    """The paper's err: the Frobenius norm of the error over that of the truth."""
    return float(
        np.linalg.norm((estimate - truth).ravel()) / np.linalg.norm(truth.ravel())
    )


def _blocks(source: Method | datasets.Simulation, Z: Array, m: int) -> Array:
    """The covariance of each run of m rows, asked for a few runs at a time."""
    blocks = []
    for start in range(0, len(Z), 16 * m):
        covariance = source.marginal_covariance(Z[start : start + 16 * m])
        n = len(covariance) // m
        blocks.append(np.einsum("ijik->ijk", covariance.reshape(n, m, n, m)))
    return np.concatenate(blocks)
