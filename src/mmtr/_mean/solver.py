"""The penalised mean of equation (8), solved on a working set of the columns of X."""

import math
from typing import NamedTuple

import numpy as np

from mmtr._model.rows import Rows
from mmtr._model.whitener import Whitener
from mmtr._utils.limits import check_gram
from mmtr._utils.typing import Array, Index

from .penalties import Penalty, Quadratic

# Up to this many flops, the Gram matrix of all columns costs less than choosing some.
_CHEAP_GRAM = 2e7
# It costs less than a step with an old one up to this share of that.
_CHEAPER_THAN_REUSE = 0.1
# Up to this many columns, it costs less than the working sets of a path of penalties.
_CHEAP_FOR_A_PATH = 2000
# An entry joins the working set when its dual norm is this close to the threshold.
_NEAR = 0.9
# So many entries may join at once, or as many as the support has.
_NEWCOMERS = 100
# A working set with more than this share of the entries takes them all.
_NEARLY_ALL = 0.8
# An old Gram matrix serves while it gets a step's curvature right to this share.
_TRUST = 0.25
# A step that cuts rss by more than this factor loses digits, and is refined.
_CANCELLATION = 1e4
# The relative rounding errors that are allowed in rss and in a dual norm.
_RSS_ROUNDING = 1e-12
_NORM_ROUNDING = 1e-9
_MAX_ROUNDS = 100


class MeanFit(NamedTuple):
    """The coefficients a (K,) and b (P,), the residuals (M,), and their rss."""

    a: Array
    b: Array
    residual: Array
    rss: float

    @classmethod
    def at(cls, whitener: Whitener, a: Array, b: Array) -> "MeanFit":
        residual = whitener.rows.residuals(a, b)
        return cls(a=a, b=b, residual=residual, rss=whitener.squared_norm(residual))


class Correlations(NamedTuple):
    """The products of inv(Lambda) r with U (K,), the centred X (P,) and r."""

    U: Array
    X: Array
    rss: float

    @classmethod
    def of(cls, whitener: Whitener, r: Array) -> "Correlations":
        whitened = whitener.whiten(r)
        u = whitener.finish_solve(whitened)
        rows = whitener.rows
        return cls(U=u @ rows.U, X=rows.correlations(u), rss=float(whitened @ whitened))

    def on(self, columns: Index) -> Array:
        """Those with rows.design(columns)."""
        return np.concatenate([self.U, self.X[columns]])


class MeanSolver:
    """Solves equation (8) again and again, each time from the previous solution."""

    def __init__(
        self, rows: Rows, penalty: Penalty, start: MeanFit | None = None
    ) -> None:
        self.rows = rows
        self.penalty = penalty
        self.mean = start or MeanFit(
            a=np.zeros(rows.n_free),
            b=np.zeros(rows.n_entries),
            residual=rows.y,
            rss=math.inf,
        )
        self._all = penalty.working_set(rows.entries)
        # Observations, not rows: compressing them must not change the steps taken.
        self._flops = rows.n_obs * len(self._all) ** 2
        self._columns = self._all if self._flops <= _CHEAP_GRAM else self._all[:0]
        self._floor = rows.noise_floor  # the least sigma
        self._G = np.empty((0, 0))
        self._whitener: Whitener | None = None  # the one that _G was made with
        # The level and the correlations at which the last solve ended, if known.
        self._settled: tuple[float, Correlations] | None = None

    def is_solved_at(self, whitener: Whitener) -> bool:
        """Whether the last solve was at this covariance, and was not rough."""
        return whitener is self._whitener

    def expect_path(self, whitener: Whitener) -> None:
        """Prepare for solves at many penalties and this one covariance."""
        most = min(_CHEAP_FOR_A_PATH, self.rows.n_rows)
        if self._flops > _CHEAP_GRAM and len(self._all) <= most:
            self._rebuild(whitener, self._all)

    def solve(
        self,
        whitener: Whitener,
        lambda_b: float,
        rough: bool = False,
        *,
        most: float = math.inf,
    ) -> MeanFit:
        """Minimise equation (8), the scaled lasso (Sun and Zhang 2012) with any norm.

        Where the rows' tau2 is known, it is held: that is the plain penalised fit.

        If `rough`, one good step with an earlier covariance's Gram matrix will do:
        its gradient is exact, so repeating it has the same fixed point.

        The working set stops growing once over `most` entries are nonzero, and the
        result is then only the best within it.
        """
        rows = self.rows
        level = lambda_b * math.sqrt(rows.n_obs)
        if rows.known_tau2 is not None:
            # A floor above the residual norm at b = 0 holds sigma there.
            self._floor = 2 * math.sqrt(rows.floored(whitener.squared_norm(rows.y)))
            level *= math.sqrt(rows.n_obs * rows.known_tau2) / self._floor
        can_reuse = rough and self._whitener is not None
        has_gram = can_reuse or whitener is self._whitener
        if self._flops <= _CHEAP_GRAM * (_CHEAPER_THAN_REUSE if has_gram else 1):
            self._solve_whole(whitener, level)
        else:
            self._solve_by_working_set(whitener, level, can_reuse, most)
        return self.mean

    def gram(self, whitener: Whitener, columns: Index) -> Array:
        """The whitened Gram matrix of rows.design(columns), reused if it is at hand."""
        if whitener is not self._whitener or not set(columns) <= set(self._columns):
            check_gram(len(columns))
            return whitener.gram(columns, self.mean.residual)[:-1, :-1]
        K = self.rows.n_free
        places = K + np.searchsorted(self._columns, columns)
        index = np.concatenate([np.arange(K), places])
        return self._G.take(index, axis=0).take(index, axis=1)

    def _solve_whole(self, whitener: Whitener, level: float) -> None:
        for _ in range(_MAX_ROUNDS):
            c, rss = self._rebuild(whitener, self._columns)
            self._step(whitener, c, rss, level)
            if not self._needs_refining(rss):
                return

    def _solve_by_working_set(
        self, whitener: Whitener, level: float, reuse: bool, most: float
    ) -> None:
        before = self._begin(whitener, level, reuse)
        usable = whitener is self._whitener or reuse
        for _ in range(_MAX_ROUNDS):
            if not usable or self._lacks_columns(before, level):
                self._rebuild(whitener, self._choose_columns(before, level))
            c = before.on(self._columns)
            try:
                slope = float(c @ self._step(whitener, c, before.rss, level))
            except np.linalg.LinAlgError:
                if whitener is self._whitener:
                    raise
                usable = False  # the old Gram matrix predicts a negative rss
                continue
            predicted = self.mean.rss
            rss = whitener.squared_norm(self.mean.residual)
            self.mean = self.mean._replace(rss=rss)
            curvature = predicted - before.rss + 2 * slope
            usable = (
                whitener is self._whitener
                or abs(rss - predicted) <= _TRUST * curvature + _RSS_ROUNDING * rss
            )
            done = usable and not self._needs_refining(before.rss)
            if done and (whitener is not self._whitener or self._has_all):
                return
            if done and np.count_nonzero(self.mean.b) > most:
                return
            before = Correlations.of(whitener, self.mean.residual)
            if done and not self._lacks_columns(before, level):
                self._settled = level, before
                return
        raise np.linalg.LinAlgError("the working set of the lasso did not settle")

    def _begin(self, whitener: Whitener, level: float, reuse: bool) -> Correlations:
        """The correlations that the first step needs.

        If only the covariance has changed, the last solution tells best which entries
        are near entering. Their Gram matrix gives their correlations; the rest are 0.
        """
        settled = self._settled
        self._settled = None
        if reuse or whitener is self._whitener or not settled or settled[0] != level:
            return Correlations.of(whitener, self.mean.residual)
        c, rss = self._rebuild(whitener, self._choose_columns(settled[1], level))
        K = self.rows.n_free
        X = np.zeros(self.rows.n_entries)
        X[self._columns] = c[K:]
        return Correlations(U=c[:K], X=X, rss=rss)

    @property
    def _has_all(self) -> bool:
        return len(self._columns) == len(self._all)

    def _needs_refining(self, before: float) -> bool:
        return before > _CANCELLATION * self.rows.floored(self.mean.rss)

    def _threshold(self, rss: float, level: float) -> float:
        return level * max(math.sqrt(rss), self._floor)

    def _lacks_columns(self, c: Correlations, level: float) -> bool:
        """Whether an entry outside the working set is in the support, or should be."""
        if self._has_all or (level == 0 and self.rows.is_exact(c.rss)):
            return False
        norms = np.where(self.mean.b != 0, np.inf, self.penalty.dual_norms(c.X))
        norms[self._columns] = 0
        threshold = (1 + _NORM_ROUNDING) * self._threshold(c.rss, level)
        return bool(norms[self._all].max() > threshold)

    def _choose_columns(self, c: Correlations, level: float) -> Index:
        """The support, and about as many of the entries nearest to entering it."""
        P = len(self._all)
        if self._flops <= _CHEAP_GRAM or (level == 0 and self.rows.n_obs > P):
            return self._all
        support = self.penalty.support(self.mean.b)
        norms = np.where(support, 0, self.penalty.dual_norms(c.X))
        room = min(max(int(support.sum()), _NEWCOMERS), P)
        cutoff = max(
            _NEAR * self._threshold(c.rss, level), np.partition(norms, -room)[-room]
        )
        columns = self._all[(support | (norms >= cutoff))[self._all]]
        if self._whitener is not None and self._lacks_columns(c, level):
            # Growing the set, not replacing it, makes the rounds end.
            stay = self._columns[norms[self._columns] > _NEAR * cutoff]
            columns = np.union1d(columns, stay)
        return self._all if len(columns) > _NEARLY_ALL * P else columns

    def _rebuild(self, whitener: Whitener, columns: Index) -> tuple[Array, float]:
        """Make the Gram matrix; also returns the correlations and rss."""
        check_gram(len(columns))
        self._G = np.empty((0, 0))  # free it first
        full = whitener.gram(columns, self.mean.residual)
        self._G = full[:-1, :-1].copy()
        self._columns = columns
        self._whitener = whitener
        return full[-1, :-1].copy(), float(full[-1, -1])

    def _step(self, whitener: Whitener, c: Array, rss: float, level: float) -> Array:
        """Minimise over the working set, and return the change."""
        rows = self.rows
        start = np.concatenate([self.mean.a, self.mean.b[self._columns]])
        problem = Quadratic(G=self._G, c=c, rss=rss, x=start, columns=self._columns)
        x, rss = self.penalty.minimize(
            whitener.rows.executor.kernels, problem, level, self._floor
        )
        a = x[: rows.n_free]
        b = np.zeros(rows.n_entries)
        b[self._columns] = x[rows.n_free :]
        self.mean = MeanFit(a=a, b=b, residual=whitener.rows.residuals(a, b), rss=rss)
        return x - start
