"""B as a NIfTI volume, on the grid of the fitted ones."""

import gzip
from pathlib import Path

import numpy as np

from mmtr._results.fitted import FittedModel
from mmtr._utils.files import atomic_write

from ..recipe import Recipe
from ..study import maps


def write_volume(path: Path, fit: FittedModel, recipe: Recipe) -> None:
    """With more than two classes, a last axis has a volume for each."""
    if recipe.x.space is None:
        raise ValueError(
            f"Cannot write {path}: the model was not fitted by this command to NIfTI "
            "or Analyze volumes, so it does not know where its voxels lie."
        )
    first, *others = [maps.image(own.fixed.coef, recipe) for own in fit.by_class]
    if others:
        voxels = np.stack([own.dataobj for own in (first, *others)], axis=-1)
        first = type(first)(voxels, first.affine, first.header)
    content = first.to_bytes()
    with atomic_write(path) as file:
        file.write(gzip.compress(content) if path.suffix.lower() == ".gz" else content)
