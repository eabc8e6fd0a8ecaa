"""An R file's content, without its compression."""

import bz2
import gzip
import io
import lzma
import shutil
import sys
import tempfile
from pathlib import Path
from typing import IO, cast

from mmtr._utils.optional import require

from ..guards import FormatError

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_MOST_BYTES_IN_MEMORY = 2**23


def unpacked(path: Path) -> IO[bytes]:
    """Open at its start. All is unpacked, so that the checksum is verified.

    A workspace may hold much that is not used, so a large one goes to a temporary file.
    """
    with _open(path) as stream:
        chunk = stream.read(_MOST_BYTES_IN_MEMORY)
        if len(chunk) < _MOST_BYTES_IN_MEMORY:
            return io.BytesIO(chunk)
        folder = tempfile.gettempdir()
        room = shutil.disk_usage(folder).free / 2
        content = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            while chunk:
                if content.tell() + len(chunk) > room:
                    raise FormatError(
                        f"unpacking it takes over half of the room in {folder}; save "
                        "less in it, or set TMPDIR to another folder."
                    )
                content.write(chunk)
                chunk = stream.read(_MOST_BYTES_IN_MEMORY)
        except BaseException:
            content.close()
            raise
    content.seek(0)
    return content


def _open(path: Path) -> IO[bytes]:
    with open(path, "rb") as file:
        start = file.read(4)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if start.startswith(b"BZh"):
        return bz2.open(path)
    if start == b"\xfd7zX":
        return lzma.open(path)
    if start == b"\x28\xb5\x2f\xfd":
        try:
            return require(_ZSTD, "io").open(path)
        except ImportError as error:
            raise ImportError(f"{path} is compressed with zstd. {error}") from error
    return open(path, "rb")
