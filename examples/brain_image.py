"""From each subject's nilearn images to a fit, and back to a brain image.

In this simulated study, each trial has a volume of betas and a rating, which rises with
activity in the right parietal lobe. The template comes with nilearn.
"""

import argparse

import numpy as np
from nibabel import Nifti1Image
from nilearn import datasets, image, plotting

import mmtr

CENTRE = (38, -46, 42)  # MNI coordinates, in mm
RADIUS = 20


def simulate_subject(
    brain: Nifti1Image, n_trials: int, rng: np.random.Generator
) -> tuple[Nifti1Image, np.ndarray]:
    """A 4-D image with a volume for each trial, and the trials' ratings."""
    places = image.coord_transform(*np.indices(brain.shape), brain.affine)
    distances = np.linalg.norm(np.stack(places, axis=-1) - CENTRE, axis=-1)
    effect = np.exp(-((distances / RADIUS) ** 2)) * image.get_data(brain)
    betas = rng.normal(size=(*brain.shape, n_trials))
    ratings = rng.normal() + np.tensordot(effect, betas, axes=3)
    return image.new_img_like(brain, betas), ratings + rng.normal(0, 0.5, n_trials)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="brain.png")
parser.add_argument("--quick", action="store_true", help="fewer trials and voxels")
options = parser.parse_args()
rng = np.random.default_rng(0)
brain = datasets.load_mni152_brain_mask(resolution=24 if options.quick else 14)
study = [simulate_subject(brain, 20 if options.quick else 60, rng) for _ in range(10)]
images, ratings = zip(*study, strict=True)

# In: trials come first, and voxels that are NaN in every trial are left out.
X = np.moveaxis(image.get_data(image.concat_imgs(images)), -1, 0)
X = np.where(image.get_data(brain), X, np.nan)
subjects = np.repeat(np.arange(len(images)), [own.shape[-1] for own in images])
model = mmtr.MMTRCV(max_rank=0).fit(X, np.concatenate(ratings), subjects)
print(model.summary())

# Out: B is a volume on the same grid.
weights = image.new_img_like(brain, model.coef_)
display = plotting.plot_glass_brain(
    weights, plot_abs=False, colorbar=True, cmap="RdBu_r", symmetric_cbar=True
)
display.savefig(options.output, dpi=90)
display.close()
