"""NIfTI and Analyze volumes, parsed by nibabel, and the space that they lie in."""

import gzip
import io
from functools import partial
from pathlib import Path

import numpy as np

from mmtr._utils.optional import require

from ..guards import FormatError, check_size, inflate, silenced
from ..messages import shape_text
from ..recipe import Space
from ..tables.variable import Variable, Variables
from .refused import IS_CIFTI

SUFFIXES = (".nii", ".nii.gz", ".img", ".hdr", ".img.gz", ".hdr.gz")
_SPACE_UNIT_BITS = 0b111
_CIFTI_INTENTS = range(3000, 3100)
_UNITS = {1: "meter", 2: "mm", 3: "micron"}


def open_nifti(path: Path) -> Variables:
    """X, with a volume for each row along the file's fourth axis."""
    array, space = read_nifti(path)
    if array.ndim > 4:
        raise FormatError(f"is {shape_text(array.shape)}, which is over four axes.")
    volumes = np.moveaxis(array, 3, 0) if array.ndim == 4 else array[None]
    volumes = without_last_ones(volumes, n_kept=3)
    return {("X",): partial(Variable, volumes, axis=0, space=space)}


def read_nifti(path: Path) -> tuple[np.ndarray, Space]:
    """The voxels, times the header's slope plus its intercept."""
    nibabel = require("nibabel", "io")
    is_pair = not path.name.lower().endswith((".nii", ".nii.gz"))
    files = {"image": _content(partner(path, "img") if is_pair else path)}
    if is_pair:
        files["header"] = _content(partner(path, "hdr"))
        kinds = [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage]
    else:
        kinds = [nibabel.Nifti2Image, nibabel.Nifti1Image]
    header = files.get("header", files["image"])
    kind = next(
        (kind for kind in kinds if kind.header_class.may_contain_header(header)),
        kinds[-1],
    )
    streams = {role: io.BytesIO(content) for role, content in files.items()}
    if kind is nibabel.Spm2AnalyzeImage:  # SPM keeps the affine in a third file
        beside = path.with_name(path.name.removesuffix(".gz")).with_suffix(".mat")
        streams["mat"] = io.BytesIO(beside.read_bytes() if beside.is_file() else b"")
    with silenced("nibabel.global"):
        volume = kind.from_file_map(kind.make_file_map(streams), mmap=False)
    if int(volume.header.get("intent_code", 0)) in _CIFTI_INTENTS:
        raise FormatError(IS_CIFTI)
    check_size(volume.shape)
    array = np.asarray(volume.dataobj)
    space = Space(
        affine=volume.affine.tolist(),
        grid=(*array.shape, 1, 1)[:3],
        orientation="".join(c or "?" for c in nibabel.aff2axcodes(volume.affine)),
        code=int(volume.header.get("sform_code") or volume.header.get("qform_code", 0)),
        unit=_UNITS.get(
            int(volume.header.get("xyzt_units", 0)) & _SPACE_UNIT_BITS, "unknown"
        ),
    )
    return without_last_ones(array, n_kept=2), space


def partner(path: Path, extension: str) -> Path:
    """The .img or .hdr file of a pair, either of which may be compressed."""
    stem, _, own = path.name.removesuffix(".gz").rpartition(".")
    if own.lower() == extension:
        return path
    name = f"{stem}.{extension.upper() if own.isupper() else extension}"
    for candidate in (path.with_name(name), path.with_name(f"{name}.gz")):
        if candidate.is_file():
            return candidate
    raise FormatError(f"needs {name} beside it.")


def _content(path: Path) -> bytes:
    with gzip.open(path) if path.suffix.lower() == ".gz" else open(path, "rb") as file:
        return inflate(file)


def without_last_ones(array: np.ndarray, n_kept: int) -> np.ndarray:
    while array.ndim > n_kept and array.shape[-1] == 1:
        array = array[..., 0]
    return array
