"""Maximum likelihood with the mean's coefficients in the search, beside the covariance.

They enter as an offset, so the search needs only products with X, block by block.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mmtr._mean.roots import inverse_root
from mmtr._model.rows import Rows
from mmtr._model.terms import Prior
from mmtr._utils.typing import Array

from .laplace import GeneralizedMixedModel, NoModeError
from .linear import LinearFit
from .search import CovarianceTerms, Optimum, OuterCoefficients, Search

# The step of the differences that give the Hessian, in `Search`'s coordinates.
_DIFFERENCE = 1e-4
# A direction of the covariance with less curvature than this share is flat.
_FLAT = 1e-4
_SLIGHT_LEVERAGE = 0.01
# A search ends on a slope if it gained this much, and about as much more is left.
_LEVEL = 0.1
_MAX_STARTS = 5


class Maximum(NamedTuple):
    """Where a search ended, and the coefficients a (K,) and b (P,) there.

    Those of ``rows.design(rows.entries)`` have the covariance tau2 root root'.
    """

    optimum: Optimum
    a: Array
    b: Array
    root: Array


def maximize(first: LinearFit, prior: Prior, *, tol: float, max_iter: int) -> Maximum:
    """From the covariance, the a and the b of a first fit, over all entries of X.

    The coefficients' steps are scaled at the start of a search. If it ends on a slope,
    it starts again there, guided by the curvature: with huge counts, that differs by
    many powers of ten between the parameters.
    """
    model = first.model.with_mean()
    rows = model.rows
    design = _design(rows)
    a, b = first.coefficients
    fit = first
    gram = _gram(fit)
    root, _ = inverse_root(gram)
    # The same mean, with a zero for each column that the root leaves out as dependent.
    x = root @ (root.T @ (gram @ np.concatenate([a, b[rows.entries]])))
    history: list[float] = []
    for _ in range(_MAX_STARTS):
        steps = root * math.sqrt(rows.n_groups * fit.tau2)
        start = replace(fit.parameters, offset=design @ x)
        terms = CovarianceTerms(rows, start.covariance, prior)
        coordinates = (OuterCoefficients(design @ aslinearoperator(steps)), terms)
        search = Search(model, start, *coordinates, near=fit.warm_start)
        optimum = search.run(tol, max_iter - len(history), by_curvature=bool(history))
        history += optimum.history
        x = x + steps @ optimum.x[: steps.shape[1]]
        fit = optimum.fit
        root, _ = inverse_root(_gram(fit))
        gradient = search.value(optimum.x).gradient
        left = float(gradient @ gradient) / rows.n_groups
        is_level = bool(min(left, optimum.gain) < max(_LEVEL, tol))
        if is_level or len(history) >= max_iter:
            break
    # Outside the normal law, that root is off from the Hessian's by about the mean
    # leverage.
    if (
        isinstance(model, GeneralizedMixedModel)
        and fit.leverages.mean() > _SLIGHT_LEVERAGE
        and x.size
    ):
        exact = replace(model, tol=_DIFFERENCE**2)
        search = Search(exact, start, *coordinates, near=fit.warm_start)
        with contextlib.suppress(NoModeError):  # huge counts leave no such exact mode
            own = _hessian_root(search, optimum.x, count=steps.shape[1])
            root = steps @ own if own.shape[1] == root.shape[1] else root
    converged = optimum.converged and is_level
    a, b = _coefficients(rows, x)
    return Maximum(
        optimum._replace(history=history, converged=converged), a=a, b=b, root=root
    )


def _coefficients(rows: Rows, x: Array) -> tuple[Array, Array]:
    """a (K,) and b (P,), from those of ``rows.design(rows.entries)``."""
    b = np.zeros(rows.n_entries)
    b[rows.entries] = x[rows.n_free :]
    return x[: rows.n_free], b


def _design(rows: Rows) -> LinearOperator:
    """``rows.design(rows.entries)``, for products with vectors. X stays where it is."""

    def times(x: Array) -> Array:
        a, b = _coefficients(rows, x)
        return rows.U @ a + rows.times(b)

    def correlations(u: Array) -> Array:
        return np.concatenate([u @ rows.U, rows.correlations(u)[rows.entries]])

    shape = (rows.n_rows, rows.n_free + len(rows.entries))
    return LinearOperator(shape, matvec=times, rmatvec=correlations, dtype=np.float64)


def _gram(fit: LinearFit) -> Array:
    """That of the same design, whitened: (k, k)."""
    rows = fit.rows
    return fit.whitener.gram(rows.entries, rows.y)[:-1, :-1]


def _hessian_root(search: Search, end: Array, count: int) -> Array:
    """A root of the first `count` parameters' part of the inverse Hessian at `end`.

    That is the covariance that glmer and glmmTMB report.
    """
    here = search.value(end).gradient
    steps = _DIFFERENCE * np.eye(len(end))
    H = np.array([search.value(end + step).gradient - here for step in steps])
    H = (H + H.T) / (2 * _DIFFERENCE)
    values, vectors = np.linalg.eigh(H[count:, count:])
    # Turning the factors, or trading their sizes, changes nothing.
    is_curved = values > _FLAT * values.max(initial=1)
    cross = H[:count, count:] @ vectors[:, is_curved] / np.sqrt(values[is_curved])
    return inverse_root(H[:count, :count] - cross @ cross.T)[0]
