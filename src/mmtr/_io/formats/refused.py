"""Formats that are known but not read, and the lines that convert each."""

from pathlib import Path

_RECORDINGS = {
    ".edf": "EDF",
    ".bdf": "BDF",
    ".gdf": "GDF",
    ".cnt": "Neuroscan",
    ".mff": "EGI",
    **dict.fromkeys([".vhdr", ".vmrk", ".eeg"], "BrainVision"),
}
_CIFTI = tuple(
    f".{kind}.nii"
    for kind in ("dtseries", "dscalar", "dconn", "ptseries", "pscalar", "pconn")
)
SUFFIXES = tuple(_RECORDINGS)
CUT_INTO_EPOCHS = (
    "Cut it into trials in Python (for a trigger channel, take the events from "
    "mne.find_events): import mne; raw = mne.io.read_raw(path); "
    "events, ids = mne.events_from_annotations(raw); "
    "mne.Epochs(raw, events, ids, tmin=-0.2, tmax=0.8).save('sub-01-epo.fif')"
)
IS_CIFTI = (
    "is a CIFTI file, whose values lie on surfaces and not on a grid. Save them as an "
    "array with a row for each map, and give that as --x. In Python: import nibabel, "
    "numpy; numpy.save('sub-01.npy', nibabel.load(path).get_fdata())"
)


def check_format(path: Path) -> None:
    name = path.name.lower()
    if name.endswith(_CIFTI):
        raise ValueError(f"{path} {IS_CIFTI}")
    if kind := _RECORDINGS.get(path.suffix.lower()):
        header = " The path is that of the .vhdr file." * (kind == "BrainVision")
        raise ValueError(
            f"{path} is a continuous {kind} recording, and only epochs are read."
            f"{header} {CUT_INTO_EPOCHS}"
        )
