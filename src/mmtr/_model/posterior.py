"""What a fit knows about its coefficients and its groups, for prediction."""

from dataclasses import dataclass, replace

import numpy as np

from mmtr._mean.refit import Selected
from mmtr._utils.typing import Array, Index

from .whitener import Whitener

# Past this many numbers, only the errors of the unpenalised coefficients are
# followed into the random effects; the other errors count as independent of them.
_MAX_COUPLING = 2**20


@dataclass(frozen=True, eq=False)
class Posterior:
    """A joint normal law of the coefficients and each group's latent vector c_i.

    With e standard normal, the coefficients of [U, (X - centre)[:, columns]] are
    off by tau * root @ e. Given e, c_i has mean means[i] - tau * coupling[i] @ e[:q]
    and covariance tau2 * covs[i], where q is the last size of `coupling`.
    """

    columns: Index
    root: Array
    means: Array
    covs: Array
    coupling: Array

    @classmethod
    def of_fit(cls, white: Whitener, residual: Array, model: Selected) -> "Posterior":
        data, root = white.data, model.root
        K, q, R = data.U.shape[1], root.shape[1], white.covariance.rank + 1
        if q * max(data.n_groups * R, data.n_rows) > _MAX_COUPLING:
            # Turn e so that the unpenalised coefficients depend on its head alone.
            root, q = root @ np.linalg.qr(root[:K].T, mode="complete")[0], min(K, q)
        # In the layout of a loaded model, so that both round alike.
        root = np.ascontiguousarray(root)
        spread = np.vstack(
            [
                data.design(model.columns, block.rows) @ root[:, :q]
                for block in data.blocks
            ]
        )
        return cls(model.columns, root, *_condition(white, residual, spread))

    def with_groups(self, white: Whitener, residual: Array) -> "Posterior":
        """Append the groups of the whitener's data, with the parameters as they are."""
        spread = (
            white.data.design(self.columns) @ self.root[:, : self.coupling.shape[2]]
        )
        old, new = (
            (self.means, self.covs, self.coupling),
            _condition(white, residual, spread),
        )
        means, covs, coupling = map(np.concatenate, zip(old, new, strict=True))
        return replace(self, means=means, covs=covs, coupling=coupling)

    def without_groups(self) -> "Posterior":
        return replace(
            self, means=self.means[:0], covs=self.covs[:0], coupling=self.coupling[:0]
        )

    def random_part(self, W: Array, codes: Index) -> Array:
        """The conditional mean of W_j c for each row; 0 where its code is -1."""
        result = np.zeros(len(W))
        known = codes >= 0
        result[known] = np.einsum("jr,jr->j", W[known], self.means[codes[known]])
        return result

    def variance(self, design: Array, W: Array, codes: Index) -> Array:
        """The variance over tau2 of a new response about its prediction."""
        spread, latent = design @ self.root, np.einsum("jr,jr->j", W, W)
        known, q = np.flatnonzero(codes >= 0), self.coupling.shape[2]
        step = max(2**20 // max(W.shape[1] * max(W.shape[1], q), 1), 1)
        for rows in np.split(known, range(step, len(known), step)):
            latent[rows] = np.einsum(
                "jr,jrs,js->j", W[rows], self.covs[codes[rows]], W[rows]
            )
            spread[rows, :q] -= np.einsum(
                "jr,jrq->jq", W[rows], self.coupling[codes[rows]]
            )
        # Beside huge random effects, rounding can take `latent` below zero.
        return 1 + np.maximum(latent, 0) + np.einsum("jk,jk->j", spread, spread)


def _condition(
    white: Whitener, residual: Array, spread: Array
) -> tuple[Array, Array, Array]:
    means, covs = white.posterior(np.column_stack([residual, spread]))
    return means[:, :, 0].copy(), covs, means[:, :, 1:].copy()
