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
# MNE's TFCE takes minutes, so its time is scaled up from fewer flips.
MNE_FLIPS = {"cluster": 1000, "tfce": 40}


@pytest.mark.benchmark(timer=time.process_time)
@pytest.mark.parametrize("correction", THRESHOLDS)
def test_flips_beside_mne(benchmark, correction):
    """MNE starts from the subjects' finished maps, and mmtr from the trials.

    So the time of its flips is that of the call, less that of a call with hardly any.
    """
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
    start = time.process_time()
    mmtr.infer(model, *rows, **options | {"n_flips": 19})
    call = benchmark.stats.stats.median
    flips = (call - (time.process_time() - start)) * 1000 / 980

    def by_mne(n_flips):
        return mne.stats.spatio_temporal_cluster_1samp_test(
            maps,
            threshold=THRESHOLDS[correction],
            n_permutations=n_flips,
            adjacency=channels,
            verbose="error",
        )[2]

    n_flips = MNE_FLIPS[correction]
    with threadpool_limits(1):
        by_mne(2)  # Numba compiles, if it is installed
        start = time.process_time()
        p_values = by_mne(n_flips)
    seconds = (time.process_time() - start) * 1000 / n_flips
    benchmark.extra_info.update(
        flips=flips,
        mne=seconds,
        speedup_of_flips=seconds / flips,
        speedup_of_call=seconds / call,
        target=5.0,
    )
    assert tests.significant[30, 60]
    assert p_values.min() <= 0.05
