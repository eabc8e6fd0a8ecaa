"""One observation in a file of its own: an image, a .npy array or a NIfTI volume."""

import gzip
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mmtr._utils.optional import require

from .formats.numpy_files import read_npy
from .parsing import FormatError, check_size, inflate, parsing, shape_text

# Pillow would run Ghostscript on some of the formats that are left out.
_IMAGE_FORMATS = ["PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM", "WEBP"]
SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".pgm", ".ppm"),
    *(".webp", ".npy", ".nii", ".nii.gz"),
)


def read_files(paths: Sequence[Path], size: tuple[int, ...] | None) -> np.ndarray:
    """The files' arrays along a new first axis, each resized to `size` if given."""
    for index, path in enumerate(paths):
        array, kind = _read_file(path)
        if size is not None:
            array = resize(array[None], size, str(path))[0]
        if index == 0:
            check_size((len(paths), *array.shape))
            stack, first_kind = np.empty((len(paths), *array.shape)), kind
        if array.shape != stack.shape[1:]:
            raise ValueError(
                f"{path} is {shape_text(array.shape)}, but {paths[0]} is "
                f"{shape_text(stack.shape[1:])}; give one size with --resize."
            )
        if kind != first_kind:
            raise ValueError(
                f"{path} is {kind}, but {paths[0]} is {first_kind}, so their values "
                "cannot be compared; convert them to one kind."
            )
        stack[index] = array
    return stack


def resize(stack: np.ndarray, size: tuple[int, ...], what: str) -> np.ndarray:
    """Nearest neighbour: entry i of m is entry floor(i n / m) of n."""
    if len(size) != stack.ndim - 1:
        raise ValueError(
            f"{what} is {shape_text(stack.shape[1:])}, which cannot be resized to "
            f"{shape_text(size)}: the numbers of axes differ."
        )
    check_size((len(stack), *size))
    kept = (np.arange(m) * n // m for m, n in zip(size, stack.shape[1:], strict=True))
    return stack[:, *np.ix_(*kept)]


def _read_file(path: Path) -> tuple[np.ndarray, str]:
    """The array, and what must be the same in other files for it to be comparable."""
    name = path.name.lower()
    with parsing(path, "an image, a .npy file or a NIfTI volume"):
        if name.endswith(".npy"):
            with open(path, "rb") as file:
                array, kind = read_npy(file), "a NumPy array"
        elif name.endswith((".nii", ".nii.gz")):
            array, kind = _read_nifti(path)
        else:
            array, kind = _read_image(path)
        if array.dtype.kind not in "biuf" or array.size == 0:
            raise FormatError("holds no real numbers.")
    return array, kind


def _read_image(path: Path) -> tuple[np.ndarray, str]:
    """Upright and grey, on the scale of the file: 0 to 255 for eight bits."""
    pillow = require("PIL.Image", "io")
    with pillow.open(path, formats=_IMAGE_FORMATS) as image:
        check_size((image.height, image.width, 4))
        image.verify()
    with pillow.open(path, formats=_IMAGE_FORMATS) as image:
        # A camera's JPEG may carry previews as further frames.
        if image.format != "MPO" and getattr(image, "n_frames", 1) > 1:
            raise FormatError("has several frames; save a volume as .npy or NIfTI.")
        image = require("PIL.ImageOps", "io").exif_transpose(image)
    if image.mode == "F":
        return np.asarray(image), "a floating-point image"
    if image.mode.startswith("I"):
        return np.asarray(image), "an image of 16 bits or more"
    if image.mode in ("1", "L", "LA"):
        return np.asarray(image.convert("L")), "an 8-bit image"
    # In whole numbers, so that a grey pixel keeps its value exactly.
    return np.asarray(image.convert("RGB")) @ [30, 59, 11] / 100, "an 8-bit image"


def _read_nifti(path: Path) -> tuple[np.ndarray, str]:
    nibabel = require("nibabel", "io")
    with gzip.open(path) if path.suffix.lower() == ".gz" else open(path, "rb") as file:
        content = inflate(file)
    second = nibabel.Nifti2Header.may_contain_header(content)
    # nibabel would print a line for each oddity of the header.
    log = logging.getLogger("nibabel.global")
    log.addFilter(silence := lambda record: False)
    try:
        kind = nibabel.Nifti2Image if second else nibabel.Nifti1Image
        volume = kind.from_bytes(content)
    finally:
        log.removeFilter(silence)
    check_size(volume.shape)
    array = np.asarray(volume.dataobj)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    axes = "".join(code or "?" for code in nibabel.aff2axcodes(volume.affine))
    return array, f"a volume in {axes} orientation"
