"""The eigenvalues of a least-squares problem |r - F g|², found in one of three ways."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.lapack import dormqr, dsytrd

from mmtr._utils.typing import Array

# Eigenvalues under this share of the design's size are rounding error.
_ROUNDING = 1e-13
_NOISE = 1e-12
# Columns that LAPACK is given room to take at a time.
_PANEL = 64


class Spectrum(NamedTuple):
    """k eigenpairs of F'F, for an F of p columns, and the parts of r along them.

    r may be C responses, one under the other. So are c and `along`, then.

    Attributes
    ----------
    values : (k,), positive and descending.
    along : (k,), the products of r with the left singular vectors.
    across : the squared length of the rest of r.
    vectors : from weights (c, j) on the first j eigenvectors, to those sums (c, p).
    counts : how many of F'F's eigenvalues each value stands for: 1, or (k,).
    """

    values: Array
    along: Array
    across: float
    vectors: Callable[[Array], Array]
    counts: Array | float = 1.0


def of_gram(G: Array, c: Array, squares: float, size: float = 0.0) -> Spectrum:
    """From G = F'F (p, p), c = F'r (p,) and r'r.

    G's rounding errors are relative to `size`, or to its own if that is larger.
    """
    pairs = _Eigenpairs(G, size)
    along = pairs.coordinates(c) / np.sqrt(pairs.values)
    return Spectrum(
        values=pairs.values,
        along=along,
        across=max(squares - float(np.vdot(along, along)), 0),
        vectors=pairs.combinations,
    )


def of_kernel(
    H: Array, r: Array, times_F: Callable[[Array], Array], size: float
) -> Spectrum:
    """From H = F F' (m, m) and r (m,). times_F multiplies a (c, m) matrix by F."""
    pairs = _Eigenpairs(H, size)
    values = pairs.values
    along = pairs.coordinates(r)

    def vectors(weights: Array) -> Array:
        return times_F(
            pairs.combinations(weights / np.sqrt(values[: weights.shape[1]]))
        )

    across = max(float(np.vdot(r, r) - np.vdot(along, along)), 0)
    return Spectrum(values=values, along=along, across=across, vectors=vectors)


def of_products(
    times_G: Callable[[Array], Array], c: Array, squares: float, *, probes: Array
) -> Iterator[Callable[[], Spectrum]]:
    """Ever better estimates, from the products of F'F with one block (w, p) at a time.

    This is the block Lanczos method, started from c = F'r (p,) and some probes
    (w - 1, p) of random signs. Their squares along the Ritz vectors are the `counts`,
    as in stochastic Lanczos quadrature (Ubaru, Chen and Saad 2017). An estimate is
    worked out only if it is called for.
    """
    basis = np.empty((0, c.shape[-1]))
    T = np.empty((0, 0))
    rng = np.random.default_rng(0)
    block = np.vstack([c, probes])
    while len(basis) + len(block) <= c.shape[-1]:
        # If F has low rank, products come to lie in the basis. Noise leads out of it.
        sizes = np.abs(block).max(axis=1, keepdims=True)
        block = block / np.where(sizes > 0, sizes, 1) + rng.normal(
            0, _NOISE, block.shape
        )
        for _ in range(2):  # once leaves rounding error in the span
            block = np.linalg.qr((block - block @ basis.T @ basis).T)[0].T
        basis = np.vstack([basis, block])
        block = times_G(block)
        border = block @ basis.T
        T = np.block([[T, border[:, : len(T)].T], [border]])
        yield partial(_ritz, T, basis, c=c, squares=squares, probes=probes)


def _ritz(
    T: Array, basis: Array, *, c: Array, squares: float, probes: Array
) -> Spectrum:
    """From T (k, k), which is F'F in an orthonormal basis (k, p)."""
    small = of_gram(T, c @ basis.T, squares)
    V = small.vectors(np.eye(len(small.values)))
    return small._replace(
        vectors=lambda weights: small.vectors(weights) @ basis,
        counts=np.square(V @ (basis @ probes.T)).mean(axis=1),
    )


class _Eigenpairs:
    """Those of a symmetric A (n, n) whose values are not zero, descending.

    The vectors stay the product of reflections and those of a tridiagonal matrix.
    Multiplying that out would take almost as long as all the rest.
    """

    def __init__(self, A: Array, size: float) -> None:
        n = len(A)
        values, vectors = A.diagonal(), np.eye(n)
        if n > 1:
            lwork = _PANEL * n
            packed, diagonal, beside, self._taus, _ = dsytrd(A, lower=True, lwork=lwork)
            self._reflections = np.asfortranarray(packed[1:, :-1])
            values, vectors = eigh_tridiagonal(diagonal, beside)
        kept = np.flatnonzero(values > _ROUNDING * values.max(initial=size))[::-1]
        self.values = values[kept]
        self._vectors = vectors[:, kept]

    def coordinates(self, A: Array) -> Array:
        """The products (c, k) of the rows of A (c, n) with the k vectors; or (k,)."""
        products = self._reflected(np.atleast_2d(A), "T") @ self._vectors
        return products if A.ndim == 2 else products[0]

    def combinations(self, weights: Array) -> Array:
        """The sums (c, n) of the first j vectors, with weights (c, j)."""
        return self._reflected(weights @ self._vectors[:, : weights.shape[1]].T, "N")

    def _reflected(self, A: Array, trans: str) -> Array:
        if A.shape[1] < 2 or len(A) == 0:
            return A
        lwork = _PANEL * (len(A) + 2 * _PANEL)
        rest, _, _ = dormqr("L", trans, self._reflections, self._taus, A.T[1:], lwork)
        return np.column_stack([A[:, 0], rest.T])
