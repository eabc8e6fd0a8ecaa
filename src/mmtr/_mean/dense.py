"""A dense B: a normal prior on its standardised entries, integrated out.

The prior's covariance is tau2 s K. K is the identity for ridge. For a smooth B it is a
Kronecker product of one kernel for each mode, exp(-(i - j)² / 2 l²), with the length
scale l = 0 where a mode has no order. The variance s maximises the marginal likelihood
(MacKay 1992), as in automatic smoothness determination (Sahani and Linden 2003).
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar

from mmtr._model.errors import CoefficientErrors, DensePrior
from mmtr._utils.typing import Array

from .dense_problem import DenseProblem
from .ridge import Ridge
from .roots import inverse_root
from .solver import MeanFit
from .spectrum import Spectrum
from .terms import Subspace

Lengths: TypeAlias = tuple[float, ...]

# A kernel loses the eigenvalues under this share of its largest, and a posterior the
# directions that the data shrink by less than it.
_NEGLIGIBLE = 1e-3
# The logs of s times the design's largest eigenvalue, from which the search starts.
_LOG_SIGNALS = np.arange(-8.0, 31.0)
# The Lanczos method takes a block of so many columns at a step, and at least so many
# steps. It stops when a step lowers the criterion by little, or its basis is this big.
_BLOCK = 8
_LEAST_STEPS = 12
_SETTLED = 0.25
_MAX_BASIS = 1024
# The errors need many directions, but not precise ones.
_WIDE_BLOCK = 64
# They are kept in this many numbers, or in one direction for so many rows.
_MAX_ERRORS = 2**23
_ROWS_A_DIRECTION = 8


@lru_cache(maxsize=64)
def kernel_root(size: int, length: float) -> Array | None:
    """R (size, r) with R R' about that mode's kernel; None for the identity."""
    if length == 0:
        return None
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    values, vectors = np.linalg.eigh(np.exp(-((lags / length) ** 2) / 2))
    kept = values > _NEGLIGIBLE * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


class DenseFit:
    """The fit under the prior with these length scales; None stands for ridge.

    Attributes
    ----------
    variance : s.
    criterion : minus the log marginal likelihood, up to a constant of the data alone.
    """

    def __init__(self, problem: DenseProblem, lengths: Lengths | None = None) -> None:
        self._problem = problem
        self._whitener = whitener = problem.whitener
        self._rows = rows = whitener.rows
        self._count = rows.n_responses
        self._dof = self._count * (rows.n_obs - rows.n_free)
        self.lengths = lengths or (0.0,) * len(rows.x_shape)
        roots = tuple(map(kernel_root, rows.x_shape, self.lengths))
        self._prior = DensePrior(shape=rows.x_shape, scale=problem.scale, roots=roots)
        self.criterion = math.inf
        for spectrum in self._spectra():
            before = self.criterion
            self.ridge = self._ridge(spectrum)
            self.variance, own = self._search()
            self.criterion = (
                own + self._count * (whitener.logdet + problem.free.logdet) / 2
            )
            if before - self.criterion < _SETTLED:
                break

    @cached_property
    def mean(self) -> MeanFit:
        """The posterior mean."""
        b = np.zeros((self._rows.n_entries, *self._rows.y.shape[1:]))
        a, b[self._rows.entries] = self.ridge.mean(self.variance)
        return MeanFit.at(self._whitener, a=a, b=b)

    @property
    def tau2(self) -> float:
        return self._rows.tau2(self._rss(self.variance), self._dof)

    @property
    def nll(self) -> float:
        """The negative log-likelihood with a and b integrated out."""
        free = self.ridge.free
        return self._count * self._whitener.nll(
            self._rss(self.variance) / self._count,
            self.tau2,
            n_flat=free.root.shape[1],
            logdet=free.logdet + self.ridge.logdet(self.variance),
        )

    def subspace(self, limit: int) -> Subspace:
        """The best determined directions. The others are held at their estimates."""
        entries = self._rows.entries
        directions = self.ridge.directions(self.variance, limit)
        free, rest = np.split(self.ridge.scores(self.variance), [limit], axis=-1)
        held = self.mean.b[entries] - directions @ free.T
        rest = np.atleast_2d(rest)
        return Subspace(
            n_entries=self._rows.n_entries,
            columns=entries,
            directions=directions,
            precision=1.0,
            is_random=True,
            held=held,
            held_squares=float(np.vdot(rest, rest)),
            held_directions=held.reshape(-1, len(rest))
            @ inverse_root(rest @ rest.T)[0],
            prior=self.ridge.prior.scaled(math.sqrt(self.variance)),
        )

    def errors(self) -> CoefficientErrors:
        """Those of a large B follow the data in the best determined directions only.

        The others keep their prior, so intervals err on the wide side.
        """
        rows = self._rows
        most = max(_MAX_ERRORS // rows.n_entries, rows.n_rows // _ROWS_A_DIRECTION)
        ridge = self.ridge
        if not self._problem.is_exact(self._prior):
            estimates = self._problem.estimates(self._prior, _WIDE_BLOCK)
            steps = math.ceil(min(most, _MAX_BASIS) / _WIDE_BLOCK)
            (last,) = deque(islice(estimates, steps), maxlen=1)
            ridge = self._ridge(last())
        count = np.count_nonzero(self.variance * ridge.values > _NEGLIGIBLE)
        return ridge.errors(self.variance, min(int(count), most))

    def _spectra(self) -> Iterator[Spectrum]:
        """The exact one, or else estimates whose criteria fall towards its own."""
        if self._problem.is_exact(self._prior):
            return iter([self._problem.spectrum(self._prior)])
        estimates = self._problem.estimates(self._prior, _BLOCK)
        steps = islice(estimates, _LEAST_STEPS, _MAX_BASIS // _BLOCK)
        return (estimate() for estimate in steps)

    def _ridge(self, spectrum: Spectrum) -> Ridge:
        return Ridge(spectrum, self._problem.free, self._prior, self._rows.entries)

    def _rss(self, variance: float) -> float:
        return self._rows.floored(self.ridge.rss(variance))

    def _search(self) -> tuple[float, float]:
        """The best s and its criterion. Like a random effect's, s has a weak prior."""
        largest = self.ridge.values[0] if len(self.ridge.values) else 1.0

        def criterion(log_signal: float) -> float:
            variance = math.exp(log_signal) / largest
            penalty = math.log1p(variance * len(self._rows.entries))
            misfit = self._rows.misfit(self._rss(variance), self._dof)
            return (self._count * self.ridge.logdet(variance) + penalty) / 2 + misfit

        near = min(_LOG_SIGNALS, key=criterion)
        best = minimize_scalar(
            criterion, bounds=(near - 1, near + 1), options={"xatol": 1e-7}
        )
        return math.exp(best.x) / largest, best.fun
