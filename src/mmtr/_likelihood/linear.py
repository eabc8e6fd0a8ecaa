"""The linear mixed model: its likelihood at a covariance, and the exact gradient.

This is the one likelihood engine. The mean's coefficients and tau2 are profiled out, or
with `reml` the coefficients are integrated out (Patterson and Thompson 1971), as in
lme4 (Bates, Mächler, Bolker and Walker 2015). Other families are this fit, reweighted:
see laplace.py.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mmtr._mean.roots import inverse_root
from mmtr._mean.terms import Mean, MeanTerm
from mmtr._model.covariance import Covariance
from mmtr._model.families import Family, Gaussian
from mmtr._model.low_rank import row_products
from mmtr._model.rows import Rows
from mmtr._model.terms import Derivatives
from mmtr._model.whitener import Whitener
from mmtr._utils.linalg import multiply_in_place
from mmtr._utils.typing import Array, Mask

# A wider table is not kept between fits: its Gram matrix takes far longer than it does.
_KEPT_COLUMNS = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """What the likelihood is a function of.

    Attributes
    ----------
    family : it holds the dispersion, if there is one.
    prior_scales : a number or (T,). It multiplies the prior standard deviation of each
        term of the mean that is random.
    offset : (M,), a given part of the linear predictor, beyond the response's own.
    """

    covariance: Covariance
    family: Family = field(default_factory=Gaussian)
    prior_scales: Array | float = 1.0
    offset: Array | float = 0.0

    @property
    def scale_of_b(self) -> float:
        """The prior scale of the mean's last term, which is B."""
        return float(np.ravel(self.prior_scales)[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearMixedModel:
    """Rows with a normal response, and a mean whose coefficients are profiled out.

    With `reml` they are integrated out, as those of a random term must be.
    """

    rows: Rows
    mean: Mean
    reml: bool = True

    @classmethod
    def of(cls, rows: Rows, *terms: MeanTerm) -> "LinearMixedModel":
        return LinearMixedModel(rows=rows, mean=Mean(rows, *terms))

    def with_mean(self, *terms: MeanTerm, reml: bool = True) -> Self:
        return replace(self, mean=Mean(self.rows, *terms), reml=reml)

    def fit_at(self, parameters: Parameters, near: Array | None = None) -> "LinearFit":
        """The fit at these parameters. `near` (M,) is a guess at its predictor."""
        return LinearFit(self, parameters, self.rows)

    def inverse_root(self, gram: Array) -> tuple[Array, float]:
        """That of its design's Gram matrix (k, k) under any whitening, and the logdet.

        Of columns that depend on each other, it always leaves out the same. Another
        choice would shift the logdet, and a search would meet a step.
        """
        root, logdet = inverse_root(gram)
        if root.shape[1] == len(gram):
            return root, logdet
        return inverse_root(gram * np.outer(self._is_needed, self._is_needed))

    @cached_property
    def _is_needed(self) -> Mask:
        """(k,): columns of the design that span it."""
        design = self.mean.design
        root, _ = inverse_root(design.T @ design + np.diag(self.mean.precision))
        return np.count_nonzero(root, axis=1) > 0

    def table(self, y: Array, offset: Array | float) -> Array:
        """The design, then y less the part of its mean that is given: (M, k + C)."""
        is_own = y is self.rows.y and isinstance(offset, float) and offset == 0
        if is_own and len(self.mean.precision) <= _KEPT_COLUMNS:
            return self._own_table
        return self._table_of(y, offset)

    @cached_property
    def _own_table(self) -> Array:
        return self._table_of(self.rows.y, 0.0)

    def _table_of(self, y: Array, offset: Array | float) -> Array:
        rest = (y - (offset + self.mean.held)).reshape(len(y), -1)
        return np.concatenate([self.mean.design, rest], axis=1)


class Solution(NamedTuple):
    """Penalised least squares for C columns: x (k, C), and the whitened residuals."""

    x: Array
    white: Array


class LinearFit:
    """A model at some parameters, for its own rows or for working rows.

    Parameters
    ----------
    W : (M, R), the covariance's design, if it is at hand.
    like : a fit that differs only in its prior scales, and lends its whitening.

    Attributes
    ----------
    products : (k + C, k + C), those of the whitened [design, y] with themselves.
    precision : (k,), that of each coefficient's prior, times tau2.
    root : (k, rank). The coefficients' covariance is tau2 root root'.
    x : (k,) or (k, C), the coefficients of the design.
    rss : the squares of the whitened residuals and of the standardised coefficients.
    """

    def __init__(
        self,
        model: LinearMixedModel,
        parameters: Parameters,
        rows: Rows,
        W: Array | None = None,
        like: "LinearFit | None" = None,
    ) -> None:
        mean = model.mean
        k = len(mean.precision)
        self.model = model
        self.parameters = parameters
        self.rows = rows
        if like is None:
            self.whitener = Whitener(rows, parameters.covariance, W)
            self.products = self._table.T @ self._table
        else:
            self.whitener = like.whitener
            self.products = like.products
        self.precision = mean.scaled_precision(parameters.prior_scales)
        self.root, logdet = model.inverse_root(self.gram)
        x = self.root @ (self.root.T @ self.products[:k, k:])
        contrasts = np.concatenate([-x, np.eye(x.shape[1])])
        if like is None:
            white = self._table @ contrasts if k else self._table
        else:
            table = model.table(rows.y, parameters.offset)
            white = self.whitener.whiten(table @ contrasts)
        self._solution = Solution(x=x, white=white)
        self.x = x.reshape(k, *rows.y.shape[1:])
        self.rss = float(np.vdot(white, white) + self.precision @ row_products(x, x))
        self.rss += mean.held_squares
        # Of the coefficients that are integrated out: how many are flat, and a logdet.
        self._n_flat = (self.root.shape[1] - mean.n_random) * model.reml
        self._logdet = logdet * model.reml
        if mean.n_random:
            self._logdet -= float(np.log(self.precision[mean.is_random]).sum())
        self._n_responses = x.shape[1]
        self.tau2 = rows.tau2(self.rss, self._n_responses * (rows.n_obs - self._n_flat))

    @property
    def gram(self) -> Array:
        """That of the whitened design, plus the prior's precision: (k, k)."""
        k = len(self.precision)
        gram = self.products[:k, :k].copy()
        gram.flat[:: k + 1] += self.precision
        return gram

    @property
    def coefficients(self) -> list[Array]:
        """Those of each term of the mean."""
        return self.model.mean.coefficients(self.x)

    @cached_property
    def nll(self) -> float:
        """The negative log-likelihood; with `reml`, the restricted one."""
        count = self._n_responses
        each = self.whitener.nll(
            self.rss / count, self.tau2, n_flat=self._n_flat, logdet=self._logdet
        )
        return count * each

    def step(self, model: LinearMixedModel) -> "LinearFit":
        """The same rows with another mean, after one step of its fit from this one."""
        return model.fit_at(self.parameters)

    def moved(self, parameters: Parameters) -> "LinearFit":
        """The same model's fit at other parameters, from what this one has at hand."""
        own = self.parameters
        if parameters.covariance is own.covariance and parameters.offset is own.offset:
            return LinearFit(self.model, parameters, self.rows, like=self)
        return self.model.fit_at(parameters)

    # By row.

    @property
    def warm_start(self) -> Array | None:
        """What to pass as `near`, for a fit at other parameters."""
        return None

    @cached_property
    def solved(self) -> Array:
        """inv(Lambda) times the residuals of the mean, in the shape of y."""
        white = self._solution.white
        return self.whitener.finish_solve(white).reshape(self.rows.y.shape)

    @cached_property
    def predictor(self) -> Array:
        """The mean plus the random effects' conditional means, in the shape of y."""
        return self.rows.y - (self.solved.T / self.rows.row_weights).T

    @property
    def residuals(self) -> Rows:
        """The rows, with y less the mean as their response."""
        mean = self.model.mean
        y = self.rows.y - mean.design @ self.x - mean.held - self.parameters.offset
        return replace(self.rows, y=y)

    @cached_property
    def leverages(self) -> Array:
        """Each row's weight times the conditional variance of its predictor: (M,)."""
        if not (self.model.reml and self.root.size):
            return self.whitener.leverages
        E = self.whitener.finish_solve(self._white_errors)[:, : self.root.shape[1]]
        return self.whitener.leverages + row_products(E, E) / self.rows.row_weights

    # The derivatives of the nll.

    @cached_property
    def covariance_derivatives(self) -> Derivatives:
        count = self._n_responses
        unit = math.sqrt(count * self.tau2)
        solution, less = self._differentiated
        E = solution.white / unit
        if self.model.reml and self.root.size:
            self._white_errors[:, -count:] = E
            E = self._white_errors
        derivatives = self.whitener.derivatives(E, less and less.white / unit)
        return derivatives if count == 1 else derivatives.times(count)

    @property
    def offset_derivatives(self) -> Array:
        """In each row's offset: (M,)."""
        white = self._differentiated[0].white.sum(axis=1)
        return -self.whitener.finish_solve(white) / self.tau2

    @property
    def scale_derivatives(self) -> Array:
        """In the log of each term's prior scale: (T,)."""
        mean = self.model.mean
        solution, less = self._differentiated
        squares = row_products(solution.x, solution.x)
        if less is not None:
            squares -= row_products(less.x, less.x)
        left = 1 - self.precision * row_products(self.root, self.root)
        own = self._n_responses * left - self.precision * squares / self.tau2
        sums = np.bincount(mean.term_of_column, own * mean.is_random, len(mean.terms))
        return sums.astype(float)

    @property
    def dispersion_derivative(self) -> float:
        """In the log of the dispersion."""
        return 0.0

    @property
    def _differentiated(self) -> tuple[Solution, Solution | None]:
        """The gradient is that of the logdet and the first's squares less the second's.

        The second is None unless the weights move with the parameters.
        """
        return self._solution, None

    @cached_property
    def _table(self) -> Array:
        """The model's, whitened."""
        table = self.model.table(self.rows.y, self.parameters.offset)
        return self.whitener.whiten(table)

    @cached_property
    def _white_errors(self) -> Array:
        """What the coefficients' standardised errors add to the whitened mean.

        C spare columns follow, so that the residuals join it without a copy. The table
        is used up.
        """
        k, rank = self.root.shape
        padded = np.zeros((k + self._n_responses, rank + self._n_responses), order="F")
        padded[:k, :rank] = self.root
        table = self._table
        del self._table
        return multiply_in_place(table, padded)

    def _solve(self, y: Array) -> Solution:
        """The same least squares for another response (M,)."""
        white = self.whitener.whiten(y[:, None])
        if self.root.size == 0:
            return Solution(x=np.zeros((len(self.root), 1)), white=white)
        E = self._white_errors[:, : self.root.shape[1]]
        scores = E.T @ white
        return Solution(x=self.root @ scores, white=white - E @ scores)
