"""The container. Nothing that is read from it can be larger than the file itself."""

import io
import json
import math
import os
import stat
import sys
import tokenize
import warnings
import zipfile
from importlib.metadata import version
from typing import Any, TypeAlias

import numpy as np
from numpy.lib import format as npy

from mmtr._utils.files import atomic_write

# Parsed JSON, whose types are checked as it is read.
Header: TypeAlias = dict[str, Any]
Arrays: TypeAlias = dict[str, np.ndarray]

FORMAT = "mmtr-model"
VERSION = 3
HEADER = "model.json"
_FOREIGN = "it is not an mmtr model file"
# What zipfile, json and NumPy's header parser raise on bytes that they cannot read.
_UNREADABLE = (
    zipfile.BadZipFile,
    tokenize.TokenError,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    Warning,
)


class FormatError(Exception):
    """Why a file cannot be loaded, as a clause."""


def expect(condition: object, fault: str) -> None:
    if not condition:
        raise FormatError(f"it is damaged ({fault})")


def write(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    stamp = {"format": FORMAT, "version": VERSION, "written_by": version("mmtr")}
    text = json.dumps(stamp | header, indent=1, allow_nan=False)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so that one model always gives one file.
        archive.writestr(zipfile.ZipInfo(HEADER), text)
        for name, array in arrays.items():
            info = zipfile.ZipInfo(f"{name}.npy")
            portable = array.astype(array.dtype.newbyteorder("<"), order="C")
            with archive.open(info, "w", force_zip64=array.nbytes > 2**30) as member:
                npy.write_array(member, portable, version=(1, 0), allow_pickle=False)


def read(path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
    status = os.stat(os.fspath(path))
    if not stat.S_ISREG(status.st_mode):
        raise FormatError("it is not a regular file")
    with open(path, "rb") as file:
        start = file.read(4)
        if start != b"PK\3\4":
            raise FormatError(_FOREIGN if start else "it is empty")
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_members(archive, status.st_size)
        except _UNREADABLE as error:
            raise FormatError(f"it is truncated or damaged ({error})") from error


def _read_members(archive: zipfile.ZipFile, size: int) -> tuple[Header, Arrays]:
    if HEADER not in archive.namelist():
        raise FormatError(_FOREIGN)
    members = archive.infolist()
    if any(member.compress_type != zipfile.ZIP_STORED for member in members):
        raise FormatError("it is compressed, unlike the files that mmtr.save writes")
    declared = sum(max(member.file_size, member.compress_size) for member in members)
    expect(declared <= size, f"it declares {declared} bytes, but has {size}")
    header = json.loads(archive.read(HEADER))
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise FormatError(_FOREIGN)
    found = header.get("version")
    expect(type(found) is int and found >= 1, "it has no version")
    if header["version"] > VERSION:
        raise FormatError(
            f"it has format version {found}, and this mmtr reads up to {VERSION}; "
            "upgrade mmtr"
        )
    return header, {
        member.filename.removesuffix(".npy"): _array(
            repr(member.filename), archive.read(member)
        )
        for member in members
        if member.filename.endswith(".npy")
    }


def _array(name: str, content: bytes) -> np.ndarray:
    """Like numpy.load, which would allocate whatever size the header declares."""
    stream = io.BytesIO(content)
    expect(npy.read_magic(stream) == (1, 0), f"{name} is not of NPY version 1.0")
    with warnings.catch_warnings(action="error"):
        shape, fortran, dtype = npy.read_array_header_1_0(stream)
    expect(dtype.kind in "biufUSMm" and dtype.itemsize, f"{name} has dtype {dtype}")
    held = len(content) - stream.tell()
    expect(
        min(shape, default=0) >= 0 and math.prod(shape) * dtype.itemsize == held,
        f"{name} declares the shape {shape}, but holds {held} bytes",
    )
    flat = np.frombuffer(content, dtype, offset=stream.tell())
    flat = flat.astype(dtype.newbyteorder("="))
    if dtype.kind == "U":
        valid = flat.view(np.uint32) <= sys.maxunicode
        expect(valid.all(), f"{name} is not Unicode")
    return np.asarray(flat.reshape(shape, order="F" if fortran else "C"), order="C")
