"""Choosing the nonzero entries of B, and least squares on them."""

import math

import numpy as np
from scipy.linalg.blas import dger
from scipy.special import gammaln

from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

from .refit import inverse_root
from .solver import Mean, MeanSolver, residuals

# The search is cubic in its candidates, and a sparse B does not need more.
_MAX_CANDIDATES = 400
# The lasso that screens them goes down through these shares of the universal level.
# It stops at a light one, unless its rss is still falling steeply, as for a dense B.
_SCREEN, _LIGHT, _STEEP = (1.0, 0.6, 0.3, 0.15, 0.08), 0.3, 1.5


def log_choose(n: float, k: float | np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def universal_level(white: Whitener) -> float:
    """The lambda_b that keeps noise out, for standardised columns of X."""
    (N, P), W = white.data.X.shape, white.W
    # Whitening shrinks a typical column by the root of the mean of diag(inv(Lambda)).
    kept = 1 - white.squared_norm(W) / N if W.size else 1.0
    return math.sqrt(max(kept, 1e-12) * 2 * math.log(P + 1) / N)


def best_subset(solver: MeanSolver, white: Whitener, spread: Array) -> Mean:
    """Generalised least squares on the entries that backward elimination keeps."""
    data, K = white.data, white.data.U.shape[1]
    columns = _candidates(solver, white, spread)
    # Taking out the present fit first keeps the digits of a small residual.
    x = np.concatenate([solver.mean.a, solver.mean.b[columns]])
    b = np.zeros(data.X.shape[1])
    b[columns] = x[K:]
    full = white.gram(columns, residuals(white.engine, data, x[:K], b))
    G, c = full[:-1, :-1], full[-1, :-1]
    root, _ = inverse_root(G, first=K)
    dependent = ~root.any(axis=1)
    c = c + G[:, dependent] @ x[dependent]
    rss = (
        full[-1, -1]
        + x[dependent] @ (c + full[-1, :-1])[dependent]
        - np.sum((c @ root) ** 2)
    )
    x = np.where(dependent, 0, x + root @ (c @ root))
    x = _eliminate(x, root @ root.T, data.floored(rss), K, *data.X.shape)
    b[columns] = x[K:]
    residual = residuals(white.engine, data, x[:K], b)
    return Mean(x[:K], b, residual, white.squared_norm(residual))


def _candidates(solver: MeanSolver, white: Whitener, spread: Array) -> Index:
    """Every entry if least squares can take them, or else those of a light lasso."""
    (N, P), K = white.data.X.shape, white.data.U.shape[1]
    if min(0.85 * (N - K), _MAX_CANDIDATES) >= P:
        return np.arange(P)
    room = min(int(0.7 * (N - K)), _MAX_CANDIDATES)
    level, previous = universal_level(white), math.inf
    for share in _SCREEN:
        _, b, _, rss = solver.solve(white, share * level)
        if np.count_nonzero(b) > room or (share <= _LIGHT and _STEEP * rss > previous):
            break
        previous = rss
    sizes = np.abs(b) * spread
    return np.sort(np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(b), room)])


def _eliminate(x: Array, inverse: Array, rss: float, K: int, N: int, P: int) -> Array:
    """Drop the least significant coefficient again and again, and keep the best fit.

    Fits are compared by their Bayes factor under Zellner's g-prior, with g at its
    estimate F - 1, and a uniform prior on the number of nonzeros. That is an
    extended BIC whose price for an entry follows the strength of the signal.
    """
    inverse = np.asfortranarray(inverse)
    gone = np.where(inverse.diagonal() > 0, 0, np.inf)
    gone[:K] = np.inf
    fits, sums = [x], [rss]
    for _ in range(int(np.isfinite(gone).sum())):
        costs = x * x / np.maximum(inverse.diagonal(), 1e-300 + (gone > 0)) + gone
        j = costs.argmin()
        column = inverse[:, j].copy()
        x = x - column * (x[j] / column[j])
        inverse = dger(-1 / column[j], column, column, a=inverse, overwrite_a=True)
        inverse[j], inverse[:, j], x[j], gone[j] = 0, 0, 0, np.inf
        fits.append(x)
        sums.append(sums[-1] + costs[j])
    k, rss_k, dof = np.arange(len(fits))[::-1], np.array(sums), N - K
    noise = rss_k / np.maximum(dof - k, 1)
    F = (sums[-1] - rss_k) / np.maximum(k, 1) / noise
    evidence = np.where(
        F > 1, k * np.log(np.maximum(F, 1)) + dof * np.log(noise / noise[-1]), 0
    )
    criterion = evidence + 2 * log_choose(P, k)
    return fits[len(fits) - 1 - int(criterion[::-1].argmin())]
