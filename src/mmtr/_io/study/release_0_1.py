"""How release 0.1 read files, mistakes included, for the models that it saved.

docs/file-formats.md lists the differences for users.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..formats import delimited, images, matlab, r
from ..options import ReadOptions
from ..tables.header import find_header
from ..tables.table import Table
from ..tables.variable import Variable, Variables
from .release_0_2 import RELEASE_0_2, with_all_digits


def _read_delimited(path: Path, expected: list[str], options: ReadOptions) -> Table:
    """Escaped quotes only between spaces; no row names if the last column is empty."""
    text = delimited.read_text(path, options.encoding)
    text, delimiter = delimited.find_delimiter(path, text, expected)
    if delimiter == " ":
        text = delimited.double_escaped_quotes(text)
    rows = delimited.split_rows(path, text, delimiter)
    body = rows[find_header(rows, expected).place + 1 :]
    if not options.no_header and any(row.cells[-1] != "" for row in body):
        rows = delimited.name_row_names(path, text, rows, expected)
    return Table(path, rows, expected, options, point_is_usual=delimiter != ";")


def _read_mat(path: Path) -> Variables:
    """Version 7.3 in alphabetical order, and version 6 without its accents."""
    if matlab.is_hdf5(path):
        return dict(sorted(matlab.read_hdf5(path).items()))
    return matlab.read_version_5(path, codec=None)


def _read_r(path: Path) -> Variables:
    """Also inside models. Of members of one name the last counts, and a/b is b in a."""
    variables = r.read_r(
        path, is_opaque=lambda node: False, name_members=list, spell=with_all_digits
    )
    return {
        tuple("/".join(parts).split("/")): partial(_without_dimnames, load)
        for parts, load in variables.items()
    }


def _without_dimnames(load: Callable[[], Variable]) -> Variable:
    return replace(load(), labels=(), member_labels=())


RELEASE_0_1 = replace(
    RELEASE_0_2,
    read_delimited=_read_delimited,
    read_mat=_read_mat,
    read_r=_read_r,
    read_image=images.read_with_pillow,
    read_times=lambda file, name: None,  # dates are categories
    spell_labels=lambda labels: labels,  # 1e+05 is not 100000
    order_columns=lambda names: names,  # x10 may come before x2
    report_other_grid=lambda *_, **__: None,
    covariate_stem="covariates",
)
