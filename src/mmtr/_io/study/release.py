"""The steps of reading that have changed from one release to another.

A model's new data is read as its fitted data was. So the readers take these steps from
a `Release`, and never ask which it is. To change how a file is read, make the step a
field here, raise READER_VERSION, and give the earlier releases their old step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmtr._inputs.label_text import respelled
from mmtr._utils.typing import Array

from ..formats.delimited import read_delimited
from ..formats.eeg import read_fif
from ..formats.eeglab import read_eeglab
from ..formats.images import read_image
from ..formats.matlab import read_mat
from ..formats.r import read_r
from ..options import ReadOptions
from ..tables.data_file import DataFile
from ..tables.table import Table
from ..tables.times import read_times
from ..tables.variable import Variables
from .column_order import in_numeric_order
from .voxel_grid import report_other_grid


@dataclass(frozen=True, kw_only=True)
class Release:
    """The defaults are today's steps.

    The columns of a matrix of covariates are numbered after `covariate_stem`, or if
    that is None after the matrix.
    """

    read_delimited: Callable[[Path, list[str], ReadOptions], Table] = read_delimited
    read_mat: Callable[[Path], Variables] = read_mat
    read_r: Callable[[Path], Variables] = read_r
    read_fif: Callable[[Path], Variables] = read_fif
    read_eeglab: Callable[[Path], Variables] = read_eeglab
    read_image: Callable[[Path], tuple[np.ndarray, str]] = read_image
    read_times: Callable[[DataFile, str], tuple[Array, str] | None] = read_times
    spell_labels: Callable[[np.ndarray], np.ndarray] = respelled
    order_columns: Callable[[list[str]], list[str]] = in_numeric_order
    report_other_grid: Callable[..., None] = report_other_grid
    covariate_stem: str | None = None


CURRENT = Release()
