"""What was read: the arguments of a fit, and the way back to sensors and voxels."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mmtr._utils.optional import require
from mmtr._utils.typing import Array, Index

from ..recipe import Recipe
from . import axis_labels, maps, notes

if TYPE_CHECKING:
    import mne
    import nibabel
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Study:
    """The arguments of `fit`, each under its own name. Print it to see what was read.

    Those that the files do not give are None.

    Attributes
    ----------
    X, Z : ndarray of shape (N, ...)
        A masked entry is NaN in every row, so a fit leaves it out.
    y : ndarray of shape (N,)
        Numbers, or text if it holds classes.
    groups : ndarray of shape (N,)
        Text.
    covariates : DataFrame
        Numbers and categories. Dates and durations have become numbers.
    extra_groups : DataFrame
    weights, offset, time : ndarray of shape (N,)
    by : ndarray of shape (N,)
        Text, for `mmtr.infer`.
    axis_labels : list
        For each mode of X, its names or None.
    info : mne.Info
        For files of epochs, the channels of X in their order, as
        ``mne.channels.find_ch_adjacency`` needs them.
    rows : ndarray of shape (N,)
        Each row's place in the files, from 0, counting those that were left out.
    paths : list of Path
        Every file that was read.
    """

    X: np.ndarray
    y: np.ndarray | None
    groups: np.ndarray | None
    Z: np.ndarray | None
    weights: Array | None
    offset: Array | None
    time: np.ndarray | None
    by: np.ndarray | None
    rows: Index
    paths: list[Path]
    # The rest is private. `extra_labels` is (N, F), named by the recipe. `sensors`
    # describes a file of epochs that has all the channels.
    covariate_columns: dict[str, np.ndarray]
    coded_covariates: dict[str, Array]
    extra_labels: np.ndarray | None
    n_dropped: int
    n_unchosen: int
    recipe: Recipe
    notes: list[str]
    sensors: "mne.Info | None"

    def __repr__(self) -> str:
        roles = [] if self.y is None else notes.describe_roles(self)
        return "\n".join(notes.describe(self) + roles)

    @cached_property
    def covariates(self) -> "pandas.DataFrame | None":
        if not self.recipe.covariates:
            return None
        pandas = require("pandas", "io")
        return pandas.DataFrame(
            {
                name: pandas.Categorical(values) if values.dtype == object else values
                for name, values in self.covariate_columns.items()
            }
        )

    @cached_property
    def extra_groups(self) -> "pandas.DataFrame | None":
        if self.extra_labels is None:
            return None
        frame = require("pandas", "io").DataFrame
        return frame(self.extra_labels, columns=self.recipe.extra_groups)

    @property
    def axis_labels(self) -> list[list[str] | None]:
        return axis_labels.prepared(self.recipe)

    @property
    def info(self) -> "mne.Info | None":
        if self.sensors is None:
            return None
        return self.to_evoked(np.zeros(self.recipe.x.shape)).info

    def to_evoked(self, values: ArrayLike) -> "mne.Evoked":
        """An array of B's shape at the channels and times of X, for MNE's plots.

        A bin lies at its middle. The values are not scaled, so give the plots
        ``scalings=1``.
        """
        return maps.evoked(self._like_b(values), self.sensors, self.recipe)

    def to_image(self, values: ArrayLike) -> "nibabel.Nifti1Image":
        """An array of B's shape on the grid of the volumes, for nilearn or a file.

        After `bin` or `resize`, each voxel has the value of the entry for it.
        """
        if self.recipe.x.space is None:
            raise ValueError("to_image needs an X that was read from NIfTI volumes.")
        return maps.image(self._like_b(values), self.recipe)

    def _like_b(self, values: ArrayLike) -> Array:
        array = np.array(values, dtype=float)
        if array.shape != self.recipe.x.shape:
            raise ValueError(
                f"values must have the shape of one X, {self.recipe.x.shape}, got "
                f"{array.shape}."
            )
        return array
