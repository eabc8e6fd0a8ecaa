"""The group lasso of equations (10) and (11), by block coordinate descent."""

import numpy as np
from scipy.optimize import brentq

from mmtr._utils.typing import Array


def group_lasso(
    H: Array,
    g: Array,
    start: Array,
    size: int,
    weight: float,
    tol: float = 1e-11,
    max_sweeps: int = 2000,
) -> Array:
    """Minimise x'Hx - 2g'x + weight * the sum of the norms of blocks of `size`."""
    x = start.copy()
    blocks = [slice(a, a + size) for a in range(0, len(g), size)]
    spectra = [np.linalg.eigh(H[block, block]) for block in blocks]
    units = np.sqrt(np.abs(np.diag(H)))
    for _ in range(max_sweeps):
        previous = x.copy()
        for block, (values, vectors) in zip(blocks, spectra, strict=True):
            x[block] = 0
            keep = values > 1e-14 * values[-1]
            z = vectors[:, keep].T @ (g[block] - H[block] @ x)
            x[block] = vectors[:, keep] @ _shrink(values[keep], z, weight / 2)
        if np.max(units * np.abs(x - previous)) <= tol * np.max(units * np.abs(x)):
            break
    return x


def _shrink(values: Array, z: Array, threshold: float) -> Array:
    """The x with (values + threshold / |x|) x = z, or 0 if there is none."""
    if np.linalg.norm(z) <= threshold:
        return np.zeros(len(z))
    if threshold == 0:
        return z / values
    norm = brentq(
        lambda t: np.linalg.norm(z / (values * t + threshold)) - 1,
        0,
        2 * np.linalg.norm(z / values),
        xtol=1e-300,
        maxiter=1000,
    )
    return z * norm / (values * norm + threshold)
