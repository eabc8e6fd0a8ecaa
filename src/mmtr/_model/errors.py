"""How uncertain the coefficients of the mean are."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmtr._utils.linalg import along_modes, kronecker
from mmtr._utils.typing import Array, Index, Shape


@dataclass(frozen=True, eq=False, kw_only=True)
class DensePrior:
    """b = scale * (R_1 ⊗ ... ⊗ R_d) g, for g of independent N(0, tau2) entries.

    Attributes
    ----------
    shape : that of B.
    scale : (P,), which is 0 for an entry that does not vary.
    roots : R_k of shape (P_k, r_k) for each mode; None for the identity.
    """

    shape: Shape
    scale: Array
    roots: tuple[Array | None, ...]

    @property
    def latent_shape(self) -> Shape:
        """That of g."""
        pairs = zip(self.shape, self.roots, strict=True)
        return tuple(size if R is None else R.shape[1] for size, R in pairs)

    @property
    def width(self) -> int:
        """r, the number of entries of g."""
        return math.prod(self.latent_shape)

    def features(self, X: Array, columns: Index) -> Array:
        """The design (rows, r) of g, from the design X (rows, s) of b[columns]."""
        scaled = X * self.scale[columns]
        if len(columns) < len(self.scale):
            padded = np.zeros((len(X), len(self.scale)))
            padded[:, columns] = scaled
            scaled = padded
        return along_modes(scaled, self.shape, self.roots)

    def entries(self, g: Array) -> Array:
        """b (k, P), for each row of g (k, r)."""
        transposed = [None if R is None else R.T for R in self.roots]
        return along_modes(g, self.latent_shape, transposed) * self.scale

    def variances(self) -> Array:
        """Those of the entries of b, over tau2: (P,)."""
        diagonals = [
            np.ones(size) if R is None else np.square(R).sum(axis=1)
            for size, R in zip(self.shape, self.roots, strict=True)
        ]
        return kronecker(diagonals) * self.scale**2

    def scaled(self, factor: Array | float) -> Self:
        return replace(self, scale=self.scale * factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientErrors:
    """The errors of the coefficients of [U, centred X[:, columns]].

    With e standard normal, they are tau * root @ e. Under a dense prior, the last r
    columns of root are orthonormal directions of its g, each shrunk by the data, and g
    keeps its prior in all other directions. So no P x P matrix is held.

    Attributes
    ----------
    columns : (s,), ascending.
    root : (K + s, q)
    prior : None unless B is dense.
    shrinkage : (r,), the standard deviation that is left in each of those directions.
    """

    columns: Index
    root: Array
    prior: DensePrior | None = None
    shrinkage: Array | None = None

    @property
    def n_free(self) -> int:
        """K."""
        return len(self.root) - len(self.columns)

    def variances(self) -> Array:
        """Those of the K + s coefficients, over tau2."""
        variances = np.einsum("kq,kq->k", self.root, self.root)
        if self.prior is not None:
            prior = self.prior.variances()[self.columns]
            variances[self.n_free :] += self._unseen(prior, self.root[self.n_free :])
        return variances

    def unseen_variance(self, design: Array) -> Array:
        """What the directions outside root add to rows (m, K + s), over tau2: (m,)."""
        if self.prior is None:
            return np.zeros(len(design))
        X = design[:, self.n_free :]
        prior = np.square(self.prior.features(X, self.columns)).sum(axis=1)
        return self._unseen(prior, X @ self.root[self.n_free :])

    def scaled(self, factor: float, entry_factors: Array) -> Self:
        """With all errors times factor, and those of b times entry_factors (P,) too."""
        root = self.root * factor
        root[self.n_free :] *= entry_factors[self.columns, None]
        prior = (
            None if self.prior is None else self.prior.scaled(factor * entry_factors)
        )
        return replace(self, root=root, prior=prior)

    def _unseen(self, prior: Array, errors: Array) -> Array:
        assert self.shrinkage is not None
        seen = errors[:, errors.shape[1] - len(self.shrinkage) :] / self.shrinkage
        return np.maximum(prior - np.einsum("jr,jr->j", seen, seen), 0)
