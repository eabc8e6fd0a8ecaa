"""Which entries of B are neighbours: those next to each other along one mode."""

import math
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mmtr._inputs.arrays import numeric
from mmtr._inputs.axes import AxisLabels
from mmtr._utils.typing import Index, Shape
from mmtr._utils.warnings import warn_caller

Matrix: TypeAlias = sparse.sparray | sparse.spmatrix | ArrayLike
Adjacency: TypeAlias = Sequence[Matrix | None] | None

# The names of the 10-10 system.
_ELECTRODE = re.compile(r"(Fp|FP|AF|F[CT]?|[CT]P?|PO?|O|I)([zZ]|\d\d?)")


def of_modes(
    adjacency: Adjacency, shape: Shape, names: list[str] | None = None
) -> list[sparse.csr_array]:
    """The caller's matrices, checked, symmetric, and without their diagonals.

    `names` are what errors call them.
    """
    if adjacency is None:
        adjacency = [None] * len(shape)
    if not isinstance(adjacency, list | tuple) or len(adjacency) != len(shape):
        example = ", ".join(["matrix"] + ["None"] * (len(shape) - 1))
        raise ValueError(
            "adjacency must be a list with a matrix or None for each mode of X, whose "
            f"shape is {shape}, such as [{example}]."
        )
    names = names or [f"adjacency[{mode}]" for mode in range(len(shape))]
    return list(map(_of_mode, adjacency, shape, names))


def check_chains(labels: AxisLabels) -> None:
    """Warn if a mode that was left as a chain holds electrodes."""
    for mode, names in enumerate(labels):
        matches = [_ELECTRODE.fullmatch(str(name)) for name in names or []]
        # Names with one stem, such as F1, F2 and F3, are more likely in their order.
        stems = {match[1] for match in matches if match}
        if 2 * sum(map(bool, matches)) > len(matches) and len(stems) > 2:
            warn_caller(
                f"Mode {mode} of X holds electrodes, but without adjacency each one's "
                "neighbours are the two beside it in the list. Give adjacency, as from "
                "mne.channels.find_ch_adjacency, so that clusters follow the scalp."
            )


def unconnected(size: int) -> sparse.csr_array:
    """For a mode in which no entry has a neighbour."""
    return sparse.csr_array((size, size), dtype=bool)


def of_entries(modes: list[sparse.csr_array], entries: Index) -> sparse.csr_array:
    """The graph (k, k) of some entries (k,) of the flattened B. No other links them."""
    shape = [matrix.shape[0] for matrix in modes]
    places = np.full(math.prod(shape), -1)
    places[entries] = np.arange(len(entries))
    pairs = []
    for mode, own in enumerate(np.unravel_index(entries, shape)):
        edges = modes[mode][own].tocoo()
        stride = math.prod(shape[mode + 1 :])
        others = places[entries[edges.row] + stride * (edges.col - own[edges.row])]
        pairs.append(np.array([edges.row, others])[:, others >= 0])
    rows, columns = np.hstack(pairs)
    return _graph(rows, columns, size=len(entries))


def _of_mode(matrix: Matrix | None, size: int, name: str) -> sparse.csr_array:
    if matrix is None:
        return _graph(np.arange(size - 1), np.arange(1, size), size=size)
    given = matrix if sparse.issparse(matrix) else numeric(name, matrix)
    if np.shape(given) != (size, size):
        raise ValueError(
            f"{name} must have the shape {(size, size)}, as that mode of X has {size} "
            f"entries, got {np.shape(given)}. Make it for the model's axis_labels_, "
            "which may lack the channels that are bad."
        )
    edges = sparse.coo_array(given)
    is_edge = (edges.data != 0) & (edges.row != edges.col)
    if (edges.data[is_edge] != 1).any():
        raise ValueError(
            f"{name} must hold 1 or True for neighbours, and 0 or False for others. "
            "From distances, make it by comparing them with a limit."
        )
    return _graph(edges.row[is_edge], edges.col[is_edge], size=size)


def _graph(rows: Index, columns: Index, size: int) -> sparse.csr_array:
    """With an edge each way between these pairs."""
    pairs = (np.concatenate([rows, columns]), np.concatenate([columns, rows]))
    return sparse.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), (size, size))
