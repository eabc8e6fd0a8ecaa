"""Choosing the nonzero entries of B, and least squares on them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dger
from scipy.special import gammaln

from mmtr._model.rows import Rows
from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

from .roots import inverse_root
from .solver import MeanFit

_TINY = 1e-300


class Subset(NamedTuple):
    """A fit, and minus its log marginal likelihood, as in `DenseFit.criterion`."""

    mean: MeanFit
    criterion: float


def log_choose(n: float, k: float | np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def best_subset(whitener: Whitener, start: MeanFit, columns: Index) -> Subset:
    """Generalised least squares on those of `columns` that backward elimination keeps.

    `start` is any fit. Taking it out first keeps the digits of a small residual.
    Several responses keep the same entries.
    """
    rows = whitener.rows
    K = rows.n_free
    x = np.concatenate([start.a, start.b[columns]])
    b = np.zeros(start.b.shape)
    b[columns] = x[K:]
    G, before, squares = _products(whitener, columns, rows.residuals(x[:K], b))
    root, _ = inverse_root(G, first=K)
    dependent = ~root.any(axis=1)
    c = before + G[:, dependent] @ x[dependent]
    rss = squares + np.vdot(x[dependent], (c + before)[dependent])
    rss -= np.sum((root.T @ c) ** 2)
    x = x + root @ (root.T @ c)
    x[dependent] = 0

    fits, sums = _eliminate(x, root @ root.T, rows.floored(rss), n_free=K)
    costs = _costs(rows, sums)
    best = int(costs.argmin())
    b[columns] = fits[best][K:]
    null = rows.n_responses * (whitener.logdet + inverse_root(G[:K, :K])[1]) / 2
    null += rows.misfit(sums[0], rows.n_responses * (rows.n_obs - K))
    return Subset(
        mean=MeanFit.at(whitener, a=fits[best][:K], b=b), criterion=null + costs[best]
    )


def _products(
    whitener: Whitener, columns: Index, r: Array
) -> tuple[Array, Array, float]:
    """Of the whitened design with itself, and with r (M, ...); and r's squares."""
    if r.ndim == 1:
        full = whitener.gram(columns, r)
        return full[:-1, :-1], full[-1, :-1], full[-1, -1]
    design = whitener.whiten(whitener.rows.design(columns))
    white = whitener.whiten(r)
    return design.T @ design, design.T @ white, float(np.vdot(white, white))


def _eliminate(
    x: Array, inverse: Array, rss: float, n_free: int
) -> tuple[list[Array], Array]:
    """Drop the least significant coefficient of x, (k,) or (k, C), again and again.

    `inverse` (k, k) is that of the Gram matrix. Returns the fits with 0, 1, 2, ...
    entries left, and their residual sums of squares.
    """
    inverse = np.asfortranarray(inverse)
    gone = np.where(inverse.diagonal() > 0, 0, np.inf)
    gone[:n_free] = np.inf
    fits = [x]
    sums = [rss]
    for _ in range(int(np.isfinite(gone).sum())):
        squares = np.square(x).reshape(len(x), -1).sum(axis=1)
        costs = squares / np.maximum(inverse.diagonal(), _TINY + (gone > 0)) + gone
        j = costs.argmin()
        column = inverse[:, j].copy()
        x = x - np.multiply.outer(column, x[j] / column[j])
        inverse = dger(-1 / column[j], column, column, a=inverse, overwrite_a=True)
        inverse[j] = inverse[:, j] = x[j] = 0
        gone[j] = np.inf
        fits.append(x)
        sums.append(sums[-1] + costs[j])
    return fits[::-1], np.array(sums[::-1])


def _costs(rows: Rows, sums: Array) -> Array:
    """Minus the log Bayes factor against B = 0, for fits with 0, 1, 2, ... entries.

    The prior is Zellner's (1986), with g at its estimate F - 1 (Liang and others 2008),
    and is uniform on the number of nonzeros (Scott and Berger 2010). That is an
    extended BIC whose price for an entry follows the strength of the signal.
    """
    sizes = np.arange(len(sums))
    k = rows.n_responses * sizes
    dof = rows.n_responses * (rows.n_obs - rows.n_free)
    left = np.maximum(dof - k, 1)
    noise = sums / left
    F = (sums[0] - sums) / np.maximum(k, 1) / noise
    gain = dof * np.log(noise[0] / noise)
    twice = np.where(F > 1, k * np.log(np.maximum(F, 1)) - gain, 0)
    return twice / 2 + log_choose(len(rows.entries), sizes)
