"""Opening a file with the reader of its format, which its extension tells."""

from collections.abc import Callable
from pathlib import Path

from ..formats import eeg, images, nifti, parquet, refused
from ..formats.excel import read_excel
from ..formats.numpy_files import open_npy, read_npz
from ..options import ReadOptions
from ..tables.array_file import ArrayFile
from ..tables.data_file import DataFile
from ..tables.variable import Variables
from .release import CURRENT, Release

_R = (".rds", ".rdata", ".rda")
_DELIMITED = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data")
_EXCEL = (".xlsx", ".xlsm")
KNOWN_SUFFIXES = (
    *(".npz", ".npy", ".mat", *_R, *_DELIMITED, *_EXCEL, *parquet.SUFFIXES),
    *(*nifti.SUFFIXES, *eeg.SUFFIXES, *images.SUFFIXES, *refused.SUFFIXES),
)


def open_file(
    path: Path, options: ReadOptions, expected: list[str], release: Release = CURRENT
) -> DataFile:
    """`expected` holds names that a table's header is likely to have."""
    refused.check_format(path)
    name = path.name.lower()
    array_formats: dict[tuple[str, ...], tuple[str, Callable[[Path], Variables]]] = {
        (".npz",): ("an .npz file", read_npz),
        (".npy",): ("an .npy file", open_npy),
        (".mat",): ("a MAT-file", release.read_mat),
        _R: ("an R data file", release.read_r),
        nifti.SUFFIXES: ("a NIfTI volume", nifti.open_nifti),
        eeg.FIF_SUFFIXES: ("a file of epochs", release.read_fif),
        (".set",): ("a file of epochs", release.read_eeglab),
    }
    for suffixes, (kind, read) in array_formats.items():
        if name.endswith(suffixes):
            return ArrayFile(path, kind, read)
    if name.endswith(_DELIMITED):
        return release.read_delimited(path, expected, options)
    if name.endswith(_EXCEL):
        return read_excel(path, expected, options)
    if name.endswith(parquet.SUFFIXES):
        return parquet.ParquetTable(path)
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if path.is_dir():
        for inside in sorted(path.iterdir()):
            refused.check_format(inside)
        raise ValueError(
            f"{path} is a folder with no epochs files. Give a pattern such as "
            f"'{path / '*.mat'}', or a table with a row for each image in it: its "
            "path, y and group."
        )
    raise ValueError(
        f"{path} is not named as a known format of data: .npz, .mat, .rds, .RData, "
        ".csv, .tsv, .txt, .dat, .xlsx, .parquet, .nii, -epo.fif or .set."
    )
