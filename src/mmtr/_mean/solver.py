"""Cycle 1: equation (8), solved on a working set of the columns of X."""

import math
from typing import NamedTuple

import numpy as np

from mmtr._model.engine import Engine
from mmtr._model.rows import GroupedData
from mmtr._model.whitener import Whitener
from mmtr._utils.limits import check_gram
from mmtr._utils.typing import Array, Index

from .penalties import Penalty, Quadratic

# Up to this many flops, the Gram matrix of all columns costs less than choosing some.
_CHEAP_GRAM = 2e7
# An entry joins the working set when its pull is this close to the threshold.
_NEAR = 0.9
# An old Gram matrix serves while it gets a step's curvature right to this share.
_TRUST = 0.25
# A step that cuts rss by more than this factor loses digits, and is refined.
_CANCELLATION = 1e4
_MAX_ROUNDS = 100


class Mean(NamedTuple):
    """The coefficients of U and of X, the residuals, and their whitened squares."""

    a: Array
    b: Array
    residual: Array
    rss: float


def residuals(engine: Engine, data: GroupedData, a: Array, b: Array) -> Array:
    """y - U a - (X - centre) b."""
    fitted = np.concatenate(
        list(engine.map(lambda block: data.X[block.rows] @ b, data.blocks))
    )
    return (data.y - data.U @ a) - (fitted - data.centre @ b)


def correlations(white: Whitener, r: Array) -> tuple[Array, Array, float]:
    """U' inv(Lambda) r, (X - centre)' inv(Lambda) r and r' inv(Lambda) r."""
    data = white.data
    whitened = white.whiten(r)
    u = white.whiten(whitened, transpose=True)
    (c,) = white.engine.sum(
        lambda block: (u[block.rows] @ data.X[block.rows],), data.blocks
    )
    return u @ data.U, c - u.sum() * data.centre, float(whitened @ whitened)


class MeanSolver:
    """Solves cycle 1 again and again, each time from the previous solution."""

    def __init__(
        self, data: GroupedData, penalty: Penalty, start: Mean | None = None
    ) -> None:
        self.data, self.penalty = data, penalty
        (N, P), K = data.X.shape, data.U.shape[1]
        self.mean = start or Mean(np.zeros(K), np.zeros(P), data.y, math.inf)
        self._size = N * P * P
        self._columns: Index = np.arange(P if self._size <= _CHEAP_GRAM else 0)
        self._G = np.empty((0, 0))
        self._white: Whitener | None = None  # the one that _G was made with

    def is_solved_at(self, white: Whitener) -> bool:
        """Whether the last solve was at this covariance, and was not rough."""
        return white is self._white

    def solve(self, white: Whitener, lambda_b: float, rough: bool = False) -> Mean:
        """Minimise equation (8).

        If `rough`, one good step with an earlier covariance's Gram matrix will do:
        its gradient is exact, so repeating it has the same fixed point.
        """
        level = lambda_b * math.sqrt(self.data.n_rows)
        if self._size <= (_CHEAP_GRAM / 10 if rough and self._white else _CHEAP_GRAM):
            self._solve_whole(white, level)
        else:
            self._solve_by_working_set(white, level, rough)
        return self.mean

    def gram(self, white: Whitener, columns: Index) -> Array:
        """The whitened Gram matrix of [U, X[:, columns]], reused if it is at hand."""
        if white is not self._white or not np.isin(columns, self._columns).all():
            check_gram(len(columns))
            return white.gram(columns, self.mean.residual)[:-1, :-1]
        K = self.data.U.shape[1]
        index = np.concatenate(
            [np.arange(K), K + np.searchsorted(self._columns, columns)]
        )
        return self._G.take(index, axis=0).take(index, axis=1)

    def _solve_whole(self, white: Whitener, level: float) -> None:
        for _ in range(_MAX_ROUNDS):
            c, rss = self._rebuild(white, self._columns)
            self._step(white, c, rss, level)
            if not self._needs_refining(rss):
                return

    def _solve_by_working_set(self, white: Whitener, level: float, rough: bool) -> None:
        c_U, c_X, rss = correlations(white, self.mean.residual)
        usable = white is self._white or (rough and self._white is not None)
        for _ in range(_MAX_ROUNDS):
            if not usable or self._lacks_columns(c_X, rss, level):
                self._rebuild(white, self._choose_columns(c_X, rss, level))
            c = np.concatenate([c_U, c_X[self._columns]])
            try:
                slope = float(c @ self._step(white, c, rss, level))
            except np.linalg.LinAlgError:
                if white is self._white:
                    raise
                usable = False  # the old Gram matrix predicts a negative rss
                continue
            before, predicted = rss, self.mean.rss
            rss = white.squared_norm(self.mean.residual)
            self.mean = self.mean._replace(rss=rss)
            curvature = predicted - before + 2 * slope
            usable = (
                white is self._white
                or abs(rss - predicted) <= _TRUST * curvature + 1e-12 * rss
            )
            done = usable and not self._needs_refining(before)
            if done and (white is not self._white or len(self._columns) == len(c_X)):
                return
            c_U, c_X, rss = correlations(white, self.mean.residual)
            if done and not self._lacks_columns(c_X, rss, level):
                return
        raise np.linalg.LinAlgError("the working set of the lasso did not settle")

    def _needs_refining(self, before: float) -> bool:
        return before > _CANCELLATION * self.data.floored(self.mean.rss)

    def _threshold(self, rss: float, level: float) -> float:
        return level * max(math.sqrt(rss), self.data.noise_floor)

    def _lacks_columns(self, c: Array, rss: float, level: float) -> bool:
        """Whether an entry outside the working set is in the support, or should be."""
        if len(self._columns) == len(c) or (level == 0 and self.data.is_exact(rss)):
            return False
        pulls = np.where(self.mean.b != 0, np.inf, self.penalty.pulls(c))
        pulls[self._columns] = 0
        return bool(pulls.max() > (1 + 1e-9) * self._threshold(rss, level))

    def _choose_columns(self, c: Array, rss: float, level: float) -> Index:
        """The support, and about as many of the entries nearest to entering it."""
        (N, P), support = self.data.X.shape, self.penalty.support(self.mean.b)
        if self._size <= _CHEAP_GRAM or (level == 0 and P < N):
            return np.arange(P)
        pulls = np.where(support, 0, self.penalty.pulls(c))
        room = min(max(int(support.sum()), 100), P)
        cutoff = max(
            _NEAR * self._threshold(rss, level), np.partition(pulls, -room)[-room]
        )
        columns = np.flatnonzero(support | (pulls >= cutoff))
        if self._white is not None and self._lacks_columns(c, rss, level):
            # Growing the set, not replacing it, makes the rounds end.
            columns = np.union1d(
                columns, self._columns[pulls[self._columns] > _NEAR * cutoff]
            )
        return np.arange(P) if len(columns) > 0.8 * P else columns

    def _rebuild(self, white: Whitener, columns: Index) -> tuple[Array, float]:
        """Make the Gram matrix; also returns the correlations and rss."""
        check_gram(len(columns))
        self._G = np.empty((0, 0))  # free it first
        full = white.gram(columns, self.mean.residual)
        self._G, self._columns, self._white = full[:-1, :-1].copy(), columns, white
        return full[-1, :-1].copy(), float(full[-1, -1])

    def _step(self, white: Whitener, c: Array, rss: float, level: float) -> Array:
        """Minimise over the working set, and return the change."""
        data, K = self.data, self.data.U.shape[1]
        start = np.concatenate([self.mean.a, self.mean.b[self._columns]])
        problem = Quadratic(self._G, c, rss, start, self._columns)
        x, rss = self.penalty.minimize(
            white.engine.kernels, problem, level, data.noise_floor
        )
        b = np.zeros(len(self.mean.b))
        b[self._columns] = x[K:]
        self.mean = Mean(x[:K], b, residuals(white.engine, data, x[:K], b), rss)
        return x - start
