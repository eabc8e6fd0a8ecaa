"""Simulated studies that look more like real ones than the paper's do.

Each has n groups of m rows, which are sorted by group.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from mmtr._utils.typing import Array, Index


class Study(NamedTuple):
    """X (N, P_1, P_2), y (N,), groups (N,) and the true B (P_1, P_2)."""

    X: Array
    y: Array
    groups: Index
    B: Array


def smooth_images(seed: int, n: int = 40, m: int = 30, side: int = 16) -> Study:
    """Neighbouring pixels are correlated, and B is two blobs."""
    rng = np.random.default_rng(seed)
    X = gaussian_filter(rng.standard_normal((n, m, side, side)), sigma=(0, 0, 1.5, 1.5))
    X = X / X.std() + 0.3 * rng.standard_normal(X.shape)
    B = 0.12 * (_blob(side, row=4, column=5) - _blob(side, row=11, column=10))
    A = gaussian_filter(rng.standard_normal((n, 1, side, side)), sigma=(0, 0, 2, 2))
    signal = (X * (B + 0.012 * A / A.std())).sum(axis=(2, 3))
    intercepts = rng.standard_normal((n, 1))
    noise = 2 * rng.standard_normal((n, m))
    return _study(X, y=signal + intercepts + noise, B=B)


def personal_gains(
    seed: int, n: int = 14, m: int = 150, shape: tuple[int, int] = (8, 6)
) -> Study:
    """A few long recordings. Each scales one dense B and adds slopes of full rank."""
    rng = np.random.default_rng(seed)
    X = _correlated(rng, size=(n, m, *shape), in_time=0.7, in_space=0.8)
    profiles = [rng.uniform(0.3, 1.7, size) for size in shape]
    B = 0.05 * np.outer(*profiles)
    gains = rng.normal(1, 0.5, (n, 1, 1, 1))
    own = B * gains + 0.06 * rng.standard_normal((n, 1, *shape))
    noise = 0.5 * rng.standard_normal((n, m)) @ _ar_root(m, correlation=0.7).T
    intercepts = 0.5 * rng.standard_normal((n, 1))
    return _study(X, y=(X * own).sum(axis=(2, 3)) + intercepts + noise, B=B)


def serial_noise(
    seed: int, n: int = 20, m: int = 60, shape: tuple[int, int] = (6, 4)
) -> Study:
    """Three true entries. The noise is serial, heavy-tailed and unequal by group."""
    rng = np.random.default_rng(seed)
    X = _correlated(rng, size=(n, m, *shape), in_time=0.5, in_space=0.5)
    B = np.zeros(shape)
    B[0, 1] = 0.4
    B[3, 2] = -0.4
    B[5, 0] = 0.4
    spread = np.geomspace(0.1, 0.4, B.size).reshape(shape)[:, ::-1]
    A = spread * rng.standard_normal((n, 1, *shape))
    noise = rng.standard_t(5, (n, m)) @ _ar_root(m, correlation=0.5).T
    noise *= 0.8 * np.exp(0.4 * rng.standard_normal((n, 1)))
    intercepts = rng.standard_normal((n, 1))
    return _study(X, y=(X * (B + A)).sum(axis=(2, 3)) + intercepts + noise, B=B)


def broad_effect(
    seed: int,
    size: float = 0.085,
    n: int = 20,
    m: int = 60,
    shape: tuple[int, int] = (12, 16),
) -> Study:
    """A weak effect over many alike entries.

    Here y drives X, and the pattern that it adds stands for B. The effect's core is
    where that is over 0.5.
    """
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape)
    pattern = np.exp(-((rows - 6) ** 2 + (columns - 9) ** 2) / 18)
    white = rng.standard_normal((n, m, shape[0] + 8, shape[1] + 8))
    X = gaussian_filter(white, sigma=(0, 0, 1.2, 1.2))[..., 4:-4, 4:-4]
    X = X / X.std() + 0.3 * rng.standard_normal(X.shape)
    amplitude = rng.standard_normal((n, m))
    gain = size * rng.normal(1, 0.5, (n, 1))
    X += (gain * amplitude)[..., None, None] * pattern
    return _study(X, y=amplitude + rng.standard_normal((n, 1)), B=pattern)


def _ar_root(size: int, correlation: float) -> Array:
    """The Cholesky factor (size, size) of an autoregression's correlations."""
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.linalg.cholesky(correlation**lags)


def _blob(side: int, row: float, column: float) -> Array:
    """A bump (side, side) at this place of an image that runs from 0 to 15."""
    places = np.linspace(0, 15, side)
    return np.exp(-((places[:, None] - row) ** 2 + (places - column) ** 2) / 8)


def _correlated(
    rng: np.random.Generator, size: tuple[int, ...], in_time: float, in_space: float
) -> Array:
    """Normal numbers of the size (n, m, P_1, P_2), autoregressive on the last three."""
    roots = [_ar_root(size[1], in_time), *(_ar_root(P, in_space) for P in size[2:])]
    noise = rng.standard_normal(size)
    return np.einsum("st,ca,db,itab->iscd", *roots, noise, optimize=True)


def _study(X: Array, y: Array, B: Array) -> Study:
    """From X (n, m, P_1, P_2) and y (n, m)."""
    n, m = y.shape
    groups = np.repeat(np.arange(n), m)
    return Study(X=X.reshape(n * m, *B.shape), y=y.ravel(), groups=groups, B=B)
