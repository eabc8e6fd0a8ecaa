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
# So is one with less than this, if all the directions that are kept have that many
# times as much, and it has at most this multiple of what rounding would give it.
_ROUNDED = 1e-3
_GAP = 50
_ROUNDING_MARGIN = 4
# By these wider limits a direction is suspect. It may be real, so it is kept.
_SUSPECT = 2e-2
_SUSPECT_GAP = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraints:
    """c of them, on k entries.

    Attributes
    ----------
    basis : (k, c), orthonormal columns whose products with the centred rows are 0.
    free : (k - c,), the places of entries from which all the others follow.
    is_exact : whether they hold more closely than rounded numbers would.
    has_suspects : whether others nearly hold, as after coarse rounding.
    """

    basis: Array
    free: Index
    is_exact: bool = True
    has_suspects: bool = False

    @classmethod
    def none(cls, k: int) -> Self:
        return cls(basis=np.empty((k, 0)), free=np.arange(k))

    @classmethod
    def of(cls, tables: list[Array]) -> Self:
        """Those of some tables (N, k) of centred rows. A zero column is in none."""
        gram = np.sum([X.T @ X for X in tables], axis=0) / sum(map(len, tables))
        sds = np.sqrt(gram.diagonal())
        sds[sds == 0] = 1
        correlations = gram / sds / sds[:, None]
        np.fill_diagonal(correlations, 1)
        variances = np.linalg.eigvalsh(correlations)
        n_suspects = _count(variances, limit=_SUSPECT, gap=_SUSPECT_GAP)
        if not n_suspects:
            return cls.none(len(gram))
        variances, vectors = np.linalg.eigh(correlations)
        count = _count(variances, limit=_ROUNDED, gap=_GAP)
        rounding = (_steps(tables[0]) / sds) ** 2 / 12 @ np.square(vectors[:, :count])
        if (variances[:count] > _ROUNDING_MARGIN * rounding + _EXACT).any():
            count = int(np.count_nonzero(variances < _EXACT))
        found = cls.none(len(gram))
        if count:
            found = cls._along(vectors[:, :count], sds, variance=variances[count - 1])
        return replace(found, has_suspects=n_suspects > count)

    @classmethod
    def _along(cls, vectors: Array, sds: Array, variance: float) -> Self:
        """From directions (k, c) of standardised entries, of at most this variance."""
        k, count = vectors.shape
        # Rounding gives every entry a slight coefficient, which its unit could magnify.
        slight = min(max(variance, _EXACT), 0.1 / k)
        is_involved = np.square(vectors).sum(axis=1) > slight
        basis = np.zeros((k, count))
        basis[is_involved] = np.linalg.qr((vectors / sds[:, None])[is_involved])[0]
        _, pivots = qr(vectors.T, mode="r", pivoting=True)
        return cls(
            basis=basis,
            free=np.sort(pivots[count:]).astype(np.intp),
            is_exact=bool(variance < _EXACT),
        )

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


def _count(variances: np.ndarray, *, limit: float, gap: float) -> int:
    """How many of these ascending variances (k,) are those of constraints."""
    is_gap = (variances[:-1] < limit) & (variances[1:] > gap * variances[:-1])
    below_gap = np.flatnonzero(is_gap).max(initial=-1) + 1
    return int(max(below_gap, np.count_nonzero(variances < _EXACT)))


def _steps(X: Array) -> Array:
    """The least difference (k,) between two values in each column of X (N, k)."""
    differences = np.diff(np.sort(X, axis=0), axis=0)
    largest = differences.max(axis=0)
    return np.where(differences > 0, differences, largest).min(axis=0)
