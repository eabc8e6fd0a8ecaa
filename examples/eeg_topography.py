"""From each subject's mne.Epochs to a fit, and back to topographic maps.

In this simulated study, activity around C3 at 0.3 s goes with a slower response, more
so in some subjects than in others.
"""

import argparse

import mne
import numpy as np
import pandas as pd

import mmtr

CHANNELS = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
TIMES = np.arange(6) / 10
MICROVOLT = 1e-6


def simulate_epochs(n_trials: int, rng: np.random.Generator) -> mne.BaseEpochs:
    """One subject's trials, with the reaction time in milliseconds as metadata."""
    info = mne.create_info(CHANNELS.split(), sfreq=10, ch_types="eeg")
    info.set_montage("easycap-M1")
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    distances = np.linalg.norm(places - places[info.ch_names.index("C3")], axis=1)
    effect = np.outer(
        np.exp(-((distances / 0.06) ** 2)), np.exp(-(((TIMES - 0.3) / 0.08) ** 2))
    )
    signals = rng.normal(scale=5, size=(n_trials, *effect.shape))
    slowing = rng.normal(4, 1) * np.tensordot(signals, effect)
    reaction_time = rng.normal(500, 50) + slowing + rng.normal(0, 20, n_trials)
    metadata = pd.DataFrame({"reaction_time": reaction_time})
    return mne.EpochsArray(signals * MICROVOLT, info, metadata=metadata, verbose=False)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="topography.png")
parser.add_argument("--quick", action="store_true", help="fewer trials, no slopes")
options = parser.parse_args()
rng = np.random.default_rng(0)
study = [simulate_epochs(40 if options.quick else 100, rng) for _ in range(12)]

# In: trials x channels x times, with the subject of each trial and the names.
X = np.concatenate([epochs.get_data(units="uV") for epochs in study])
y = np.concatenate([epochs.metadata["reaction_time"] for epochs in study])
subjects = np.repeat(np.arange(len(study)), [len(epochs) for epochs in study])
first = study[0]
model = mmtr.MMTRCV(max_rank=0 if options.quick else 1)
model.fit(X, y, subjects, axis_labels=[first.ch_names, first.times])
print(model.summary())
tests = mmtr.infer(model, X, y, subjects)

# Out: B has the shape of an evoked response. Significant channels are marked.
evoked = mne.EvokedArray(tests.coef, first.info, tmin=first.tmin)
figure = evoked.plot_topomap(
    times=first.times,
    mask=tests.significant,
    mask_params={"markersize": 8},
    scalings=1,
    units="ms/µV",
    size=1.5,
    show=False,
)
figure.savefig(options.output, dpi=90)
