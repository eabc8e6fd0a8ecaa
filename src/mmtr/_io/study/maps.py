"""An array of B's shape, back on the voxels or the sensors that X came from."""

from typing import TYPE_CHECKING

import numpy as np

from mmtr._inputs.spelling import fold
from mmtr._utils.optional import require
from mmtr._utils.typing import Array

from ..formats.eeg import using_mne
from ..quantities import as_quantities
from ..recipe import Recipe
from .resampling import Resampling

if TYPE_CHECKING:
    import mne
    import nibabel

# Under the code 0, readers ignore the affine.
_ALIGNED = 2
_LONGEST_NIFTI_1 = np.iinfo(np.int16).max
_SAME_RATE = 1e-3


def image(B: Array, recipe: Recipe) -> "nibabel.Nifti1Image":
    """After resizing or binning, each voxel has the value of the entry for it."""
    space = recipe.x.space
    assert space is not None
    # Trailing axes of length 1 were dropped, and a volume may have a fourth.
    shape = (*space.grid, *recipe.x.stored_shape[3:])
    voxels = Resampling(recipe.resize, recipe.bin).undo(B, shape[: B.ndim])
    if voxels.size != np.prod(shape):
        raise ValueError("B does not have the volumes' axes.")
    nibabel = require("nibabel", "io")
    is_short = max(shape) <= _LONGEST_NIFTI_1
    kind = nibabel.Nifti1Image if is_short else nibabel.Nifti2Image
    affine = np.array(space.affine)
    image = kind(voxels.reshape(shape), affine)
    image.set_sform(affine, code=space.code or _ALIGNED)
    image.set_qform(affine, code=space.code or _ALIGNED)
    image.header.set_xyzt_units(xyz=space.unit)
    return image


def evoked(B: Array, sensors: "mne.Info | None", recipe: Recipe) -> "mne.Evoked":
    """B is (channels, times). `sensors` may have other channels, and another rate."""
    if sensors is None:
        raise ValueError(
            "to_evoked needs an X that was read from files of epochs, one of which has "
            "all its channels."
        )
    channels, times = (names or [] for names in recipe.x.labels)
    found = as_quantities(times)
    if recipe.resize or len(channels) != len(B) or found is None:
        raise ValueError(
            "X was resized, or binned along its channels, so has no sensors."
        )
    seconds = found[0] / 1000
    width = recipe.bin[-1] if recipe.bin else 1
    rate = sensors["sfreq"]
    if len(seconds) > 1:
        ratio = rate * np.ptp(seconds) / (len(seconds) - 1)
        # The names of times are rounded, so the file's own rate is the better one.
        rate /= 1 if abs(ratio - 1) < _SAME_RATE else ratio
    places = {fold(name): j for j, name in enumerate(sensors.ch_names)}
    with using_mne() as mne:
        info = mne.pick_info(sensors, [places[fold(name)] for name in channels])
        info["bads"] = []
        # Resampling is MNE's one public way to change the rate.
        n_samples = int(np.ceil(2 * width * sensors["sfreq"] / rate))
        blank = mne.EvokedArray(np.zeros((len(B), n_samples)), info)
        result = mne.EvokedArray(B, blank.resample(rate / width).info)
        return result.shift_time(float(seconds[:width].mean()), relative=False)
