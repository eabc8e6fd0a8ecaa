"""1000 flips of 24 maps of 64 channels x 128 times, which should beat MNE 5 times."""

import time

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from threadpoolctl import threadpool_limits

import mmtr

mne = pytest.importorskip("mne")

N_GROUPS = 24
N_ROWS = 20
THRESHOLDS = {"cluster": None, "tfce": {"start": 0, "step": 0.2}}


@pytest.mark.parametrize("correction", THRESHOLDS)
def test_flips_beside_mne(benchmark, correction):
    """mmtr starts from the trials, and MNE from the subjects' finished maps."""
    channels, _ = mne.channels.read_ch_adjacency("biosemi64")
    rng = np.random.default_rng(0)
    X = channels.toarray() @ rng.standard_normal((N_GROUPS, N_ROWS, 64, 128))
    X = gaussian_filter1d(X, sigma=3, axis=-1)
    X -= X.mean(axis=1, keepdims=True)
    y = X[:, :, 30, 60] + rng.standard_normal((N_GROUPS, N_ROWS))
    maps = np.einsum("im,imct->itc", y, X) / np.square(X).sum(axis=1).swapaxes(1, 2)
    rows = (X.reshape(-1, 64, 128), y.ravel(), np.repeat(np.arange(N_GROUPS), N_ROWS))
    model = mmtr.MMTR(lambda_b=0.5, max_rank=0, random_intercept=True).fit(*rows)
    options = {
        "kind": "marginal",
        "correction": correction,
        "adjacency": [channels, None],
        "n_flips": 999,
    }

    tests = benchmark.pedantic(mmtr.infer, (model, *rows), options, rounds=3)

    start = time.perf_counter()
    with threadpool_limits(1):
        _, _, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
            maps,
            threshold=THRESHOLDS[correction],
            n_permutations=1000,
            adjacency=channels,
            verbose="error",
        )
    seconds = time.perf_counter() - start
    benchmark.extra_info.update(
        mne=seconds, times_as_fast=seconds / benchmark.stats.stats.median, target=5.0
    )
    assert tests.significant[30, 60]
    assert p_values.min() <= 0.05
