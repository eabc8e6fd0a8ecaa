"""Square roots of a Gram matrix whose columns may depend on each other."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri, dtrtrs

from mmtr._utils.typing import Array

# A column is dependent if less than this share of its squared norm is outside the
# others' span. An inverse needs more of it than a factor does.
_DEPENDENT_IN_INVERSE = 1e-12
_DEPENDENT_IN_FACTOR = 1e-13
# No column is near that if all variance inflation factors are under this.
_SAFE_INFLATION = 1e10
# Dividing a column's norm by this puts it ahead in the pivoting.
_PRIORITY = 4
# Each column is behind the one before by this share, so that rounding breaks no tie.
_TIE = 1e-9


def inverse_root(G: Array, first: int = 0) -> tuple[Array, float]:
    """M (k, rank) with M M' a generalised inverse of G (k, k); and log det G.

    Columns that depend on others get a zero row, but never the `first` ones.
    """
    if len(G):
        # Pivoting takes several times as long, and most designs need none.
        R, info = dpotrf(G)
        root, singular = dtrtri(R)
        inflations = np.einsum("kq,kq->k", root, root) * G.diagonal()
        if not (info or singular) and inflations.max() < _SAFE_INFLATION:
            return root, 2 * float(np.log(R.diagonal()).sum())
    norms = np.sqrt(np.maximum(np.diag(G), 0))
    if not norms.any():
        return np.zeros((len(G), 0)), 0.0
    norms[norms == 0] = 1
    norms[:first] /= _PRIORITY
    norms *= 1 + _TIE * np.arange(len(G))
    unit = G / norms
    unit /= norms[:, None]
    R, pivots, rank, info = dpstrf(unit.T, tol=_DEPENDENT_IN_INVERSE, overwrite_a=True)
    kept = pivots[:rank] - 1
    logdet = 2 * np.log(np.diag(R)[:rank] * norms[kept]).sum()
    inverse, singular = dtrtri(R[:rank, :rank], overwrite_c=True)
    if info < 0 or singular:
        raise np.linalg.LinAlgError("the Gram matrix of X could not be inverted")
    root = np.zeros((len(G), rank))
    root[kept] = np.triu(inverse)
    root /= norms[:, None]
    return root, float(logdet)


def factor(G: Array, c: Array, norms: Array) -> tuple[Array, Array]:
    """A (rank + 1, k) and r with A'A = G (k, k) and A'r = c; each ends in zeros.

    norms (k,) are the sizes beside which a column counts as dependent.
    """
    units = np.where(norms > 0, norms, 1.0)
    unit = G / units / units[:, None]
    # LAPACK takes any positive first pivot.
    if unit.diagonal().max(initial=0) <= _DEPENDENT_IN_FACTOR:
        return np.zeros((1, len(c))), np.zeros(1)
    R, pivots, rank, info = dpstrf(unit.T, tol=_DEPENDENT_IN_FACTOR, overwrite_a=True)
    order = pivots - 1
    A = np.zeros((rank + 1, len(c)))
    r = np.zeros(rank + 1)
    A[:rank] = np.triu(R[:rank]).take(np.argsort(order), axis=1) * units
    r[:rank], singular = dtrtrs(R[:rank, :rank], (c / units)[order[:rank]], trans=1)
    if info < 0 or singular:
        raise np.linalg.LinAlgError("the Gram matrix of X could not be factored")
    return A, r
