"""python write_v73.py: Octave's study_v7.mat again, in version 7.3, by hdf5storage."""

import hdf5storage
import numpy as np
from scipy.io import loadmat

study = loadmat("study_v7.mat")
groups = np.array([[str(cell[0])] for cell in study["groups"].flat], dtype=object)
hdf5storage.savemat(
    "study_v73.mat",
    {"X": study["X"], "study": {"y": study["y"], "groups": groups}},
    store_python_metadata=False,
    truncate_existing=True,
)
