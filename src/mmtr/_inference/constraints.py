"""Linear constraints that every row of X obeys, as average-referenced channels do.

Adding a constraint's coefficients to B changes no prediction. So an entry is left out
of the fit for each, and of all the B that fit alike, the smallest is reported.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import qr

from mmtr._utils.typing import Array, Index, Mask

# A direction of the standardised entries with less variance than this is a constraint.
_EXACT = 1e-10
# So is one with less than this, as rounding leaves, if there is a gap above it: all the
# directions that are kept must have that many times as much.
_ROUNDED = 1e-3
_GAP = 50


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraints:
    """c of them, on k entries.

    Attributes
    ----------
    basis : (k, c), orthonormal columns whose products with the centred rows are 0.
    free : (k - c,), the places of entries from which all the others follow.
    is_exact : whether they hold more closely than rounded numbers would.
    """

    basis: Array
    free: Index
    is_exact: bool = True

    @classmethod
    def none(cls, k: int) -> Self:
        return cls(basis=np.empty((k, 0)), free=np.arange(k))

    @classmethod
    def of(cls, gram: Array) -> Self:
        """From the products (k, k) of the centred columns. A zero column is in none."""
        k = len(gram)
        norms = np.sqrt(gram.diagonal())
        norms[norms == 0] = 1
        correlations = gram / norms / norms[:, None]
        np.fill_diagonal(correlations, 1)
        count = _count(np.linalg.eigvalsh(correlations))
        if not count:
            return cls.none(k)
        variances, vectors = np.linalg.eigh(correlations)
        variance = variances[count - 1]
        vectors = vectors[:, :count]
        # Rounding gives every entry a slight coefficient, which its unit could magnify.
        slight = min(max(variance, _EXACT), 0.1 / k)
        is_involved = np.square(vectors).sum(axis=1) > slight
        basis = np.zeros((k, count))
        basis[is_involved] = np.linalg.qr((vectors / norms[:, None])[is_involved])[0]
        _, pivots = qr(vectors.T, mode="r", pivoting=True)
        free = np.sort(pivots[count:]).astype(np.intp)
        return cls(basis=basis, free=free, is_exact=bool(variance < _EXACT))

    @property
    def count(self) -> int:
        return self.basis.shape[1]

    def after(self, n_others: int) -> Self:
        """The same, for coefficients in which that many others come first."""
        basis = np.pad(self.basis, [(n_others, 0), (0, 0)])
        free = np.concatenate([np.arange(n_others), n_others + self.free])
        return replace(self, basis=basis, free=free)

    def smallest(self, coefficients: Array) -> Array:
        """The least B (k, ...) that fits as these of the free entries (k - c, ...)."""
        B = np.zeros((len(self.basis), *coefficients.shape[1:]))
        B[self.free] = coefficients
        return B - self.basis @ (self.basis.T @ B)

    def depends_on(self, chosen: Mask) -> Mask:
        """Which entries (k,) of that B move with the chosen free ones (k - c,)."""
        units = np.arange(len(chosen))[:, None] == np.flatnonzero(chosen)
        return np.square(self.smallest(1.0 * units)).sum(axis=1) > _EXACT


def _count(variances: np.ndarray) -> int:
    """How many of these ascending variances (k,) are those of constraints."""
    is_gap = (variances[:-1] < _ROUNDED) & (variances[1:] > _GAP * variances[:-1])
    below_gap = np.flatnonzero(is_gap).max(initial=-1) + 1
    return int(max(below_gap, np.count_nonzero(variances < _EXACT)))
