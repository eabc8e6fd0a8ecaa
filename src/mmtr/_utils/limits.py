"""Sizes past which a fit is refused before it can overflow an index or memory."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

# BLAS counts with 32-bit integers.
MAX_BLAS_SIZE = 2**31 - 1
# Requests up to this size are not worth reading the limits for.
SMALL_BYTES = 2**26
GIB = 2**30
FLOAT_BYTES = 8
# The Gram matrix itself, the blocks' shares of it and its factors.
GRAM_COPIES = 7

PROC = Path("/proc/self")
CGROUPS = Path("/sys/fs/cgroup")


class TooLargeError(ValueError):
    """A problem that cannot be solved on this machine."""


def memory_limit() -> float:
    """Bytes that could be had: physical memory, or less under a cgroup or a ulimit."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page = resource.getpagesize()
    limits = [page * os.sysconf("SC_PHYS_PAGES"), *_cgroup_caps()]
    pages_used = _read(PROC / "statm").split()
    for kind, column in [(resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)]:
        cap, _ = resource.getrlimit(kind)
        if cap != resource.RLIM_INFINITY:
            used = page * int(pages_used[column]) if pages_used else 0
            limits.append(max(cap - used, 0))
    return min(limits)


def _read(path: Path) -> str:
    """The text of one of the kernel's files, or nothing where it cannot be read."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""


class _Mount(NamedTuple):
    """The folder `point` shows the cgroup `root` and all below it."""

    version: int
    root: str
    point: Path


def _cgroup_mounts() -> set[_Mount]:
    """Where memory cgroups may be seen: the usual places, and those mounted."""
    mounts = {
        _Mount(version=1, root="/", point=CGROUPS / "memory"),
        _Mount(version=2, root="/", point=CGROUPS),
    }
    pattern = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    lines = re.findall(pattern, _read(PROC / "mountinfo"), flags=re.MULTILINE)
    for root, point, kind, options in lines:
        version = 2 if kind == "cgroup2" else 1
        if version == 2 or "memory" in options.split(","):
            folder = Path(_unescape(point))
            mounts.add(_Mount(version=version, root=_unescape(root), point=folder))
    return mounts


def _unescape(path: str) -> str:
    """Undo the octal codes that mountinfo writes for spaces and backslashes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _own_cgroup(version: int) -> PurePosixPath:
    """The path of this process in the hierarchy that controls memory."""
    controller = "memory" if version == 1 else ""
    lines = re.findall(r"^\d+:(.*?):(.*)$", _read(PROC / "cgroup"), flags=re.MULTILINE)
    for controllers, path in lines:
        if controller in controllers.split(","):
            return PurePosixPath(path)
    return PurePosixPath("/")


def _cgroup_caps() -> Iterator[int]:
    """The caps, in bytes, of this process's cgroup and of all above it.

    Slurm caps a job or a step, and runs the process in an uncapped group below that.
    """
    for mount in _cgroup_mounts():
        group = _own_cgroup(mount.version)
        if ".." in group.parts or not group.is_relative_to(mount.root):
            continue
        group = group.relative_to(mount.root)
        name = "memory.limit_in_bytes" if mount.version == 1 else "memory.max"
        for level in [group, *group.parents]:
            cap = _read(mount.point / level / name).strip()
            if cap.isdecimal():  # not "max"
                yield int(cap)
        # Version 1 also tells of caps above the part that a container is shown.
        stat = _read(mount.point / group / "memory.stat")
        yield from map(int, re.findall(r"hierarchical_memory_limit (\d+)", stat))


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more memory than there is."""
    if n_bytes > SMALL_BYTES and n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs {n_bytes / GIB:.3g} GiB, but only {limit / GIB:.3g} GiB "
            f"of memory can be had; {remedy}."
        )


def check_gram(n_columns: int) -> None:
    """The Gram matrix must fit, with the blocks' shares of it and its factors."""
    check_memory(
        GRAM_COPIES * FLOAT_BYTES * n_columns**2,
        what=f"The Gram matrix of {n_columns} entries of X",
        remedy="raise lambda_b or shrink X",
    )


def check_workspace(
    shape: tuple[int, ...],
    ranks: tuple[int, ...],
    n_rows: int,
    n_groups: int,
    largest: int,
) -> None:
    """Refuse factors of these ranks if the E step could not index or hold its work.

    `shape` is that of one Z, `ranks` has one entry a mode, and `largest` is the number
    of rows in the largest group.
    """
    R = math.prod(ranks)
    if R == 0:
        return
    what = f"Z of shape {shape} at ranks {ranks}"
    remedy = "lower max_rank or shrink Z"
    for Q, S in zip(shape, ranks, strict=True):
        T = R // S
        if (
            max(Q * Q, T * T, max(largest, 128) * T, 4 * math.prod(shape))
            > MAX_BLAS_SIZE
        ):
            raise TooLargeError(f"{what} passes the 32-bit sizes of BLAS; {remedy}.")
        H_and_M = 3 * (Q * S) ** 2 + (T * Q) ** 2 + largest * T * Q
        n_floats = H_and_M + (n_groups + 4) * R * R + 2 * n_rows * R
        check_memory(FLOAT_BYTES * n_floats, what=what, remedy=remedy)
