"""The covariance for a given design: penalised REML, minimised by L-BFGS."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize

from mmtr._model.covariance import Covariance
from mmtr._model.engine import Engine
from mmtr._model.rows import GroupedData
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array

_MAX_ITER = 2000
# REML's cost is quadratic in the columns of the mean; the rest are merged into one.
_MAX_COLUMNS = 128


class Evaluation(NamedTuple):
    """The restricted nll, at its best tau2, and what it was computed from."""

    nll: float
    white: Whitener
    coefficients: Array  # design @ coefficients is the residual
    E: Array  # whitened: the spread of the coefficients, then the residual over tau


class Optimum(NamedTuple):
    covariance: Covariance
    objective: float
    history: list[float]
    converged: bool


@dataclass(frozen=True, eq=False)
class Reml:
    """The restricted nll, plus half of these penalties:

        rho * sum |L_k|^2 + |offset|^2 / offset_scale^2 + log(1 + theta^2).

    The last is slight beside the data, however large theta is. It keeps tau2 from
    collapsing when the mean uses up the degrees of freedom within groups.

    `design` has orthonormal columns that span the mean, then y less its least
    squares fit, over its length `y_scale`. The `metrics` precondition each factor,
    and need no columns if it has none.
    """

    engine: Engine
    data: GroupedData
    design: Array
    y_scale: float
    metrics: list[Array]
    offset_scale: float

    def evaluate(self, covariance: Covariance) -> Evaluation:
        white = Whitener(self.engine, self.data, covariance)
        A = white.whiten(self.design)
        N, size = A.shape
        G = A.T @ A
        # In a fold, a column can vanish or lose its independence.
        G.flat[:: size + 1] += 1e-12 * G.trace() / size
        factor, info = dpotrf(G)
        inverse, singular = dtrtri(factor)
        if info or singular:
            raise np.linalg.LinAlgError("the whitened design is singular")
        logs, dof = np.log(factor.diagonal()), max(N - size + 1, 1)
        nll = white.logdet / 2 + logs[:-1].sum() + dof * logs[-1]
        coefficients = inverse[:, -1] * factor[-1, -1]
        inverse[:, -1] *= math.sqrt(dof)
        return Evaluation(float(nll), white, coefficients, A @ inverse)

    def penalty(self, covariance: Covariance, rho: float) -> float:
        total = (
            rho * sum([np.vdot(L, L) for L in covariance.factors])
            if covariance.rank
            else 0.0
        )
        if covariance.offset is not None:
            total += covariance.offset @ covariance.offset / self.offset_scale**2
        return (float(total) + math.log1p((covariance.theta or 0) ** 2)) / 2

    def minimize(self, start: Covariance, rho: float, tol: float) -> Optimum:
        """Descend from `start` until a step gains less than tol."""
        x = self._pack(start)
        if len(x) == 0:
            nll = self.evaluate(start).nll
            return Optimum(start, nll, [nll], True)
        history: list[float] = []
        origin = nll = math.nan
        # L-BFGS-B stops on a relative gain, which is absolute while |f| < 1.
        unit = 100.0 * self.data.n_rows

        def objective(x: Array) -> tuple[float, Array]:
            nonlocal origin, nll
            covariance = self._unpack(x, start)
            evaluation = self.evaluate(covariance)
            nll = evaluation.nll
            value = nll + self.penalty(covariance, rho)
            origin = value if math.isnan(origin) else origin
            return (value - origin) / unit, self._gradient(evaluation, rho) / unit

        result = minimize(
            objective,
            x,
            jac=True,
            method="L-BFGS-B",
            callback=lambda _: history.append(nll),
            options={"ftol": tol / unit, "gtol": 0, "maxiter": _MAX_ITER, "maxcor": 20},
        )
        return Optimum(
            self._unpack(result.x, start),
            origin + unit * result.fun,
            history or [nll],
            result.status != 1,
        )

    def _gradient(self, evaluation: Evaluation, rho: float) -> Array:
        covariance, data, kernels = (
            evaluation.white.covariance,
            self.data,
            self.engine.kernels,
        )
        dW, rank, parts = evaluation.white.score(evaluation.E), covariance.rank, []
        if rank:
            matrix_part = np.ascontiguousarray(dW[:, :rank])
            slopes = self.engine.sum(
                lambda block: kernels.project_gradient(
                    data.Z[block.rows], covariance.factors, matrix_part[block.rows]
                ),
                data.blocks,
            )
            for L, slope, metric in zip(
                covariance.factors, slopes, self.metrics, strict=True
            ):
                parts.append(metric.dot(slope + rho * L).ravel())
        if covariance.offset is not None:
            pull = dW[:, :rank].sum(axis=0) + covariance.offset / self.offset_scale**2
            parts.append(pull * self.offset_scale)
        if (theta := covariance.theta) is not None:
            pull = dW[:, -1].sum(keepdims=True) + theta / (1 + theta**2)
            parts.append(pull * max(self.offset_scale, 1))
        return np.concatenate(parts)

    def _pack(self, covariance: Covariance) -> Array:
        parts = [
            (np.linalg.solve(M, L) if L.size else L).ravel()
            for M, L in zip(self.metrics, covariance.factors, strict=True)
        ]
        if covariance.offset is not None:
            parts.append(covariance.offset / self.offset_scale)
        if covariance.theta is not None:
            parts.append(np.array([covariance.theta / max(self.offset_scale, 1)]))
        return np.concatenate(parts)

    def _unpack(self, x: Array, like: Covariance) -> Covariance:
        factors, start = [], 0
        for M, L in zip(self.metrics, like.factors, strict=True):
            factors.append(
                M.dot(x[start : start + L.size].reshape(L.shape)) if L.size else L
            )
            start += L.size
        offset = (
            None
            if like.offset is None
            else x[start : start + like.rank] * self.offset_scale
        )
        theta = None if like.theta is None else float(x[-1]) * max(self.offset_scale, 1)
        return Covariance(tuple(factors), theta, offset)


def mean_design(data: GroupedData, b: Array, spread: Array) -> tuple[Array, float]:
    """An orthonormal basis of the mean with b's support, then of the rest of y.

    Also returns the length of that rest.
    """
    columns = np.flatnonzero(b)
    columns = columns[np.argsort(-np.abs(b[columns]) * spread[columns], kind="stable")]
    parts = [data.design(np.sort(columns[:_MAX_COLUMNS]))]
    if len(columns) > _MAX_COLUMNS:
        rest = b.copy()
        rest[columns[:_MAX_COLUMNS]] = 0
        parts.append(data.X @ rest - data.centre @ rest)
    design = np.column_stack([*parts, data.y - data.y.mean()])
    basis, triangle = qr(design, mode="economic", check_finite=False)
    return np.ascontiguousarray(basis), abs(triangle[-1, -1])
