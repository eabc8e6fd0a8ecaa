"""Simulated studies of the size that labs have. Each has whole subjects in order."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d


class Study(NamedTuple):
    """X (subjects, trials, *shape), y (subjects, trials), and B if it is known.

    The last `n_test` trials of each subject are for testing.
    """

    X: np.ndarray
    y: np.ndarray
    n_test: int
    B: np.ndarray | None = None

    def rows(self, trials):
        X = self.X[:, trials]
        groups = np.repeat(np.arange(len(X)), X.shape[1])
        return X.reshape(-1, *X.shape[2:]), self.y[:, trials].ravel(), groups

    @property
    def train(self):
        return self.rows(slice(-self.n_test))

    @property
    def test(self):
        return self.rows(slice(-self.n_test, None))


def eeg(seed=0, n=24, m=300, n_channels=64, n_times=128):
    """One amplitude drives y and a component, which moves from subject to subject."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, 1, (n_channels, 2))
    times = np.linspace(0, 1, n_times)

    def bump(centre, width):
        return np.exp(-((places - centre) ** 2).sum(axis=1) / (2 * width**2))

    mixing = np.stack([bump(rng.uniform(-1, 1, 2), 0.5) for _ in range(30)], axis=1)
    X = np.empty((n, m, n_channels, n_times), dtype=np.float32)
    y = np.empty((n, m))
    for i in range(n):
        white = rng.standard_normal((m, 30, n_times))
        slow = 4 * gaussian_filter1d(white, 8)
        sources = slow + 2 * gaussian_filter1d(white[::-1], 2)
        amplitude = rng.standard_normal(m)
        place = bump(rng.normal([0.2, -0.3], 0.12), 0.35)
        course = np.exp(-(((times - rng.normal(0.45, 0.02)) / 0.06) ** 2))
        background = (mixing * rng.lognormal(0, 0.2, 30)) @ sources
        background += 1.5 * rng.standard_normal(X[i].shape)
        X[i] = background + amplitude[:, None, None] * np.outer(place, course)
        y[i] = amplitude + rng.normal(0, 0.5) + 0.7 * rng.standard_normal(m)
    return Study(X=X, y=y, n_test=m // 6)


def binned_eeg(seed=0, n=24):
    """The same, averaged over 8 times."""
    study = eeg(seed, n)
    return study._replace(X=study.X.reshape(n, 300, 64, 16, 8).mean(axis=-1))


def brain(seed=0, n=20, m=80, shape=(32, 36, 28)):
    """Smooth volumes, and two blobs that each subject scales."""
    rng = np.random.default_rng(seed)
    voxels = np.moveaxis(np.indices(shape), 0, -1)
    first, second = (
        np.exp(-((voxels - centre) ** 2).sum(axis=-1) / 18)
        for centre in ([9, 12, 10], [22, 24, 16])
    )
    B = 0.012 * (first - second)
    X = rng.standard_normal((n, m, *shape), np.float32)
    X = gaussian_filter(X, (0, 0, 1.5, 1.5, 1.5))
    X /= X.std()
    signal = rng.normal(1, 0.3, (n, 1)) * np.tensordot(X, B.astype(np.float32), 3)
    y = signal + rng.normal(0, 0.5, (n, 1)) + rng.standard_normal((n, m))
    return Study(X=X, y=y, n_test=m // 5, B=B)


def many_levels(n_levels, *, is_nested=False):
    """The arguments of `fit`: 2000 groups of 100 rows, and a factor of variance 1/4."""
    rng = np.random.default_rng(0)
    N = 200_000
    groups = np.arange(N) // 100
    levels = (
        np.arange(N) * n_levels // N if is_nested else rng.integers(n_levels, size=N)
    )
    X = rng.standard_normal((N, 3, 2))
    y = X[:, 0, 0] + rng.standard_normal(2000)[groups] + rng.standard_normal(N)
    y += 0.5 * rng.standard_normal(n_levels)[levels]
    return {"X": X, "y": y, "groups": groups, "extra_groups": levels}
