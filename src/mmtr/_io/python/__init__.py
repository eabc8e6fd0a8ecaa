"""`mmtr.read`: the command's readers, with its options as keywords."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

from ..messages import reworded
from ..study.assembly import read_study
from ..study.study import Study
from .keywords import to_options, to_paths, with_keywords

PathLike: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Sequence[str]
Sizes: TypeAlias = int | Sequence[int]


def read(
    paths: PathLike | Iterable[PathLike],
    *,
    x: PathLike | Iterable[PathLike] | None = None,
    y: str | None = None,
    groups: str | None = None,
    no_groups: bool = False,
    z: PathLike | Iterable[PathLike] | None = None,
    covariates: Names | None = None,
    extra_groups: Names | None = None,
    weights: str | None = None,
    offset: str | None = None,
    time: str | None = None,
    by: str | None = None,
    family: str | None = None,
    successes: bool = False,
    where: Names | Mapping[str, object] | None = None,
    pick: Names | None = None,
    crop: tuple[float | None, float | None] | None = None,
    mask: PathLike | None = None,
    resize: Sizes | None = None,
    bin: Sizes | None = None,
    scale: float | None = None,
    missing: str = "error",
    drop_missing: bool = False,
    shape: Sizes | None = None,
    z_shape: Sizes | None = None,
    order: str | None = None,
    axis: int | str | None = None,
    labels: Sequence[PathLike | Iterable[object] | None] | None = None,
    long: Names | None = None,
    value: str | None = None,
    samples: str | None = None,
    trial: Names | None = None,
    no_header: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    like: Study | None = None,
) -> Study:
    """Read a study from files, as the command does.

    Each keyword but `like` is the command's option of that name, which the manual's
    page on file formats describes in full.

    Parameters
    ----------
    paths : path, or a list of them
        Tables, array files or epochs. Each may be a pattern, such as ``"sub*.mat"``,
        or a folder of epochs files.
    x, z : str, path or list, optional
        A variable, some columns, or other files, whose observations are the rows'.
    y : str, default="y"
        The column or variable of the response.
    groups : str, optional
        That of the subjects. By default "groups", or else the files' names give them.
    no_groups : bool, default=False
        There are no subjects.
    covariates, extra_groups : list of str, optional
    weights, offset, time, by : str, optional
        The columns for these arguments of `fit` and `infer`. "subject", "session",
        "run" and "task" may also come from file names, as in BIDS.
    family : str, optional
        Check that y suits this family. Without it, y may be numbers or text.
    successes : bool, default=False
        y counts successes out of `weights` trials. It is read as their proportion.
    where : dict, str or list of str, optional
        The rows to keep, as ``{"event": ["left", "right"]}`` or ``"rt > 0.2"``.
    pick : str or list of str, optional
        The channels to keep: names, patterns such as ``"P*"``, types such as ``"eeg"``,
        or ``"shared"`` for those that all files have.
    crop : (start, stop), optional
        The span to keep, with both ends. Times are in seconds, and None is no limit.
    mask : path or str, optional
        A file or variable that is 0 in the entries of X to leave out.
    resize, bin : int or tuple of int, optional
        A new shape for X; and how many neighbours to average along each axis, or along
        the last.
    scale : float, optional
        Divide X by this.
    missing : {"error", "impute"}, default="error"
        "impute" leaves the gaps of X and Z as NaN, also a channel that is bad in some
        files, for an estimator with ``missing="impute"`` to fill.
    drop_missing : bool, default=False
        Leave out the rows that have any other missing value.
    shape, z_shape : tuple of int, optional
        Of an X or Z that is in columns.
    order : {"rows", "columns"}, optional
        How those columns fill the matrix.
    axis : int or {"first", "middle", "last"}, optional
        The axis of the observations in an array, counted from 0.
    labels : list, optional
        For each axis of X: its names, a variable or text file that has them, or None.
    long : list of str, optional
        In a table with a row for each entry, the columns of X's axes.
    value : str, default="value"
        That table's column of entries.
    samples : str, optional
        In a table with a row for each sample and a column for each channel, the column
        of times. One from MNE's ``to_data_frame()`` is known without it.
    trial : list of str, optional
        In either table, the columns that identify a trial.
    no_header : bool, default=False
        Call a table's columns V1, V2 and so on.
    encoding, decimal, sheet : str, optional
        A text table's encoding; its decimal mark, "point" or "comma"; and a workbook's
        sheet.
    like : Study, optional
        Read rows to predict: with the names, channels, times, mask, bins and scale of
        this study. They need no y.

    Returns
    -------
    Study
        With `X`, `y`, `groups`, `covariates`, `axis_labels` and the other arguments of
        `fit`.
    """
    keywords = dict(locals())
    files = to_paths(keywords.pop("paths"))
    if not isinstance(keywords.pop("like"), Study | None):
        raise ValueError(
            f"like must be a study from mmtr.read, got {type(like).__name__}."
        )
    options = to_options(keywords)
    with reworded(partial(with_keywords, options=options)):
        return read_study(files, options, like.recipe if like else None, reads_y=True)
