"""From each subject's mne.Epochs to a fit, and back to topographic maps.

In this simulated study, activity around C3 at 0.3 s goes with a slower response, more
so in some subjects than in others. In the hard task, so does that around Pz at 0.6 s.
"""

import argparse

import mne
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

import mmtr

MICROVOLT = 1e-6


def simulate_epochs(
    n_trials: int, rate: int, rng: np.random.Generator
) -> mne.BaseEpochs:
    """One subject's trials of a second, with the task and the reaction time in ms."""
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, sfreq=rate, ch_types="eeg")
    info.set_montage(montage)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    nearness = np.exp(-((cdist(places, places) / 0.05) ** 2))
    times = np.arange(rate) / rate

    # Neighbouring channels and samples are alike, as in a recording.
    sources = rng.standard_normal((n_trials, len(places), rate))
    signals = nearness @ gaussian_filter1d(sources, sigma=0.02 * rate, mode="wrap")
    signals *= 10 / signals.std()
    signals += rng.standard_normal(signals.shape)

    def activity(channel: str, time: float) -> np.ndarray:
        course = np.exp(-(((times - time) / 0.06) ** 2))
        region = np.outer(nearness[info.ch_names.index(channel)], course)
        return np.tensordot(signals, region / region.sum())

    is_hard = np.arange(n_trials) % 2 == 1
    slowing = rng.normal(7, 2) * activity("C3", 0.3) + 7 * is_hard * activity("Pz", 0.6)
    metadata = pd.DataFrame(
        {
            "reaction_time": rng.normal(500, 50) + rng.normal(slowing, 50),
            "task": np.where(is_hard, "hard", "easy"),
        }
    )
    return mne.EpochsArray(signals * MICROVOLT, info, metadata=metadata, verbose=False)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="topography.png")
parser.add_argument("--quick", action="store_true", help="fewer trials and samples")
options = parser.parse_args()
rng = np.random.default_rng(0)
n_trials, rate = (30, 10) if options.quick else (100, 128)
study = [simulate_epochs(n_trials, rate, rng) for _ in range(16)]

# In: trials x channels x times, with the subject of each trial and the names.
X = np.concatenate([epochs.get_data(units="uV") for epochs in study])
y = np.concatenate([epochs.metadata["reaction_time"] for epochs in study])
subjects = np.repeat(np.arange(len(study)), [len(epochs) for epochs in study])
first = study[0]
model = mmtr.MMTRCV(max_rank=0 if options.quick else None)
model.fit(X, y, subjects, axis_labels=[first.ch_names, first.times])
print(model.summary())
near, _ = mne.channels.find_ch_adjacency(first.info, "eeg")
tests = mmtr.infer(
    model,
    X,
    y,
    subjects,
    kind="marginal",
    correction="cluster",
    adjacency=[near, None],
    n_flips=999,
)

# Out: the slopes have the shape of an evoked response. Significant clusters are marked.
evoked = mne.EvokedArray(tests.coef, first.info, tmin=first.tmin)
figure = evoked.plot_topomap(
    times=[0.1, 0.3, 0.45, 0.6, 0.8],
    mask=tests.significant,
    scalings=1,
    units="ms/µV",
    size=1.5,
    show=False,
)
figure.savefig(options.output, dpi=90)
