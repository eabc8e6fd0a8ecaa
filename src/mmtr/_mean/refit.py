"""Generalised least squares on the model that a penalised fit selected."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpstrf, dtrtri

from mmtr._model.whitener import Whitener
from mmtr._utils.typing import Array, Index

from .solver import Mean, MeanSolver, correlations, residuals


class Selected(NamedTuple):
    """A selected model. Its design is data.design(columns), and G its Gram matrix.

    root @ root.T is the inverse of G, taken over the independent directions, and
    logdet is the log-determinant of G over those.
    """

    columns: Index
    root: Array
    logdet: float


def inverse_root(G: Array, first: int = 0) -> tuple[Array, float]:
    """M with M M' a generalised inverse of G, by pivoted Cholesky; and log det G.

    Columns that depend on others get a zero row, but never the `first` ones.
    """
    norms = np.sqrt(np.diag(G))
    if not norms.any():
        return np.zeros((len(G), 0)), 0.0
    norms[norms == 0] = 1
    norms[:first] /= 4  # a larger diagonal is pivoted on earlier
    unit = G / norms
    unit /= norms[:, None]
    factor, pivots, rank, info = dpstrf(unit.T, tol=1e-12, overwrite_a=True)
    kept = pivots[:rank] - 1
    logdet = 2 * np.log(np.diag(factor)[:rank] * norms[kept]).sum()
    inverse, singular = dtrtri(factor[:rank, :rank], overwrite_c=True)
    if info < 0 or singular:
        raise np.linalg.LinAlgError("the Gram matrix of X could not be inverted")
    root = np.zeros((len(G), rank))
    root[kept] = np.triu(inverse)
    root /= norms[:, None]
    return root, float(logdet)


def select(solver: MeanSolver, white: Whitener) -> Selected:
    """The model that the solver's current solution selects."""
    columns = np.flatnonzero(solver.penalty.support(solver.mean.b))
    G = solver.gram(white, columns)
    basis = solver.penalty.subspace(solver.mean.b)
    if basis is None:
        return Selected(columns, *inverse_root(G))
    basis = block_diag(np.eye(len(solver.mean.a)), basis)
    root, logdet = inverse_root(basis.T @ G @ basis)
    return Selected(columns, basis @ root, logdet)


def least_squares(white: Whitener, start: Mean, model: Selected) -> Mean:
    """The unpenalised fit of `model`, which contains `start`."""
    c_U, c_X, _ = correlations(white, start.residual)
    step = model.root @ (np.concatenate([c_U, c_X[model.columns]]) @ model.root)
    a, b = start.a + step[: len(c_U)], start.b.copy()
    b[model.columns] += step[len(c_U) :]
    residual = residuals(white.engine, white.data, a, b)
    return Mean(a, b, residual, white.squared_norm(residual))


def restricted_nll(white: Whitener, rss: float, tau2: float, model: Selected) -> float:
    """The negative REML log-likelihood, as lme4 defines it."""
    k = model.root.shape[1]
    return white.nll(rss, tau2) + (model.logdet - k * math.log(2 * math.pi * tau2)) / 2
