"""Sizes past which a fit is refused before it can overflow an index or memory."""

import contextlib
import math
import os
import sys
from pathlib import Path

# BLAS counts with 32-bit integers.
MAX_BLAS_SIZE = 2**31 - 1


class TooLargeError(ValueError):
    """A problem that cannot be solved on this machine."""


def memory_limit() -> float:
    """Bytes that could be had: physical memory, or what is left under a lower cap."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page = resource.getpagesize()
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, ValueError):  # a container's cap
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(cap)
    return min(limits)


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse `what` if it needs more memory than there is."""
    if n_bytes > 2**26 and n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs {n_bytes / 2**30:.3g} GiB, but only {limit / 2**30:.3g} GiB "
            f"of memory can be had; {remedy}."
        )


def check_gram(n_columns: int) -> None:
    """The Gram matrix must fit, with the blocks' shares of it and its factors."""
    check_memory(
        7 * 8 * n_columns**2,
        f"The Gram matrix of {n_columns} entries of X",
        "raise lambda_b or shrink X",
    )


def check_workspace(
    shape: tuple[int, ...],
    ranks: tuple[int, ...],
    n_rows: int,
    n_groups: int,
    largest: int,
) -> None:
    """Refuse factors of these ranks if the E step could not index or hold its work."""
    R = math.prod(ranks)
    if R == 0:
        return
    what, remedy = f"Z of shape {shape} at ranks {ranks}", "lower max_rank or shrink Z"
    for Q, S in zip(shape, ranks, strict=True):
        T = R // S
        if (
            max(Q * Q, T * T, max(largest, 128) * T, 4 * math.prod(shape))
            > MAX_BLAS_SIZE
        ):
            raise TooLargeError(f"{what} passes the 32-bit sizes of BLAS; {remedy}.")
        H_and_M = 3 * (Q * S) ** 2 + (T * Q) ** 2 + largest * T * Q
        check_memory(
            8 * (H_and_M + (n_groups + 4) * R * R + 2 * n_rows * R), what, remedy
        )
