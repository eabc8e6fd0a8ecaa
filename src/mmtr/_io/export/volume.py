"""B as a NIfTI volume, on the grid of the fitted ones."""

import gzip
from pathlib import Path

from mmtr._results.fitted import FittedModel
from mmtr._utils.files import atomic_write

from ..recipe import Recipe
from ..study import maps


def write_volume(path: Path, fit: FittedModel, recipe: Recipe) -> None:
    """After resizing or binning, each voxel has the value of the entry for it."""
    if recipe.x.space is None:
        raise ValueError(
            f"Cannot write {path}: the model was not fitted by this command to NIfTI "
            "or Analyze volumes, so it does not know where its voxels lie."
        )
    content = maps.image(fit.fixed.coef, recipe).to_bytes()
    with atomic_write(path) as file:
        file.write(gzip.compress(content) if path.suffix.lower() == ".gz" else content)
