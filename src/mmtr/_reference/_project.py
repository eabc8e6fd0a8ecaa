"""The latent design W of equation (4), and its derivative."""

import numpy as np

from mmtr._utils.typing import Array, Factors


def project(Z: Array, factors: Factors) -> Array:
    """Z (L_1 ⊗ L_2): the paper's Z (L_2 ⊗ L_1), for rows flattened in C order."""
    return Z @ _kronecker(factors)


def project_gradient(Z: Array, factors: Factors, dW: Array) -> Factors:
    """The gradient of sum(dW * project(Z, factors)) in each factor."""
    return tuple(
        np.einsum(
            "jtq,jts->qs",
            contract_others(Z, factors, mode),
            unfold(dW, [L.shape[1] for L in factors], mode),
        )
        for mode in range(len(factors))
    )


def unfold(rows: Array, shape: list[int], mode: int) -> Array:
    """Each row as a matrix whose columns run along `mode`."""
    arrays = np.moveaxis(rows.reshape(len(rows), *shape), mode + 1, -1)
    return arrays.reshape(len(rows), -1, shape[mode])


def contract_others(Z: Array, factors: Factors, mode: int) -> Array:
    """(Z_ij(1) L_2)' of equation (9) for every row, and its like for other modes."""
    others = _kronecker(factors[:mode] + factors[mode + 1 :])
    return others.T @ unfold(Z, [len(L) for L in factors], mode)


def _kronecker(factors: Factors) -> Array:
    product: np.ndarray = np.ones((1, 1))
    for L in factors:
        product = np.kron(product, L)
    return product
