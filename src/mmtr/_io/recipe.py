"""What a model remembers of how its data was read. Model files store these fields."""

from dataclasses import dataclass, field
from typing import TypeAlias

from mmtr._inputs.dummy_coding import Categories

from .options import Shape

# For each axis, the name of each place along it, or None.
AxisLabels: TypeAlias = tuple[list[str] | None, ...]

# For each axis, the places along it that are kept, or None for all.
Kept: TypeAlias = tuple[list[int] | None, ...]

# Raised whenever a file comes to be read differently; see study/release.py.
READER_VERSION = 3


@dataclass(frozen=True)
class Space:
    """Where the voxels of a volume lie.

    `affine` (4 x 4) takes a voxel's indices to world coordinates, and so holds the
    `orientation`, such as "LAS". `grid` has the three lengths before any resizing or
    binning. `code` is NIfTI's number for the world (4 is MNI), and `unit` its unit.
    """

    affine: list[list[float]]
    grid: Shape
    orientation: str
    code: int
    unit: str


@dataclass(frozen=True)
class MatrixRecipe:
    """How X or Z was made.

    `names` has its one variable, or the column of each entry in row-major order.
    `stored_shape` is that of an observation before resizing and binning. `labels` are
    the file's names along those axes, and `given_labels` the user's. `masked` has the
    (start, stop) of each run of entries of `shape`, in row-major order, left out.
    `kept` has the places along the stored axes that were picked or cropped to. Epochs
    have none, as they are cut by their names before they count as stored.
    """

    names: list[str]
    shape: Shape
    stored_shape: Shape
    labels: AxisLabels = ()
    given_labels: AxisLabels = ()
    space: Space | None = None
    masked: list[tuple[int, int]] = field(default_factory=list)
    kept: Kept = ()


@dataclass(frozen=True)
class LongRecipe:
    """The columns of a long table: one for each mode, the value, and the trial's."""

    modes: list[str]
    value: str
    trial: list[str] | None


@dataclass(frozen=True)
class SampleRecipe:
    """The columns of a table with a row for each sample: the time, and the trial's."""

    time: str
    trial: list[str] | None


@dataclass(frozen=True)
class Recipe:
    """All that is needed to prepare new rows as the fitted ones were.

    `classes` are those of y, in sorted order; of two, the second is the positive one.
    `groups` is None for a fit without any. If the files were the groups, `file_depth`
    is how many parts of a path made its label, and `subjects` has the group of each
    subject that the paths named. `covariate_origins` are the variables that held the
    covariates, `units` has the unit of each that is a time, and `covariate_means` the
    mean of each that is no category. `event_codes` are by name, if they were used.
    `magnitude` is the largest absolute entry of X, which reveals a change of scale.
    `is_cut` says that channels were picked or times cropped, so that new epochs may
    have others. With `may_fill`, X and Z keep their gaps for the model to fill.
    """

    x: MatrixRecipe
    z: MatrixRecipe | None = None
    y: str = "y"
    classes: list[str] = field(default_factory=list)
    successes: bool = False
    groups: str | None = "groups"
    file_depth: int = 0
    subjects: dict[str, str] = field(default_factory=dict)
    covariates: Categories = field(default_factory=dict)
    covariate_origins: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    covariate_means: dict[str, float] = field(default_factory=dict)
    weights: str | None = None
    offset: str | None = None
    time: str | None = None
    extra_groups: list[str] = field(default_factory=list)
    event_codes: dict[str, int] = field(default_factory=dict)
    long: LongRecipe | None = None
    samples: SampleRecipe | None = None
    is_cut: bool = False
    may_fill: bool = False
    no_header: bool = False
    resize: Shape | None = None
    bin: Shape | None = None
    scale: float = 1.0
    magnitude: float | None = None
    version: int = READER_VERSION
