"""From the estimates of B's entries to all that is said of many of them at once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmtr._utils.typing import Array, Index, Shape

from . import adjacency, clusters, multiple
from .flips import Flips
from .jackknife import Estimates
from .result import Question

CORRECTIONS = ("max", "cluster", "tfce")


@dataclass(frozen=True, eq=False, kw_only=True)
class Corrected:
    """The results for the k entries that have a test.

    Attributes
    ----------
    p_values : (k,), adjusted.
    clusters : (k,), each entry's place in `cluster_p_values`, or -1.
    slice_p_values : for each mode, one for each of its slices.
    """

    p_values: Array
    clusters: Index
    cluster_p_values: Array
    slice_p_values: list[Array]
    p_global: float
    smallest_p: float


def check_correction(correction: str, *, is_crossed: bool) -> None:
    if is_crossed and correction != "max":
        raise ValueError(
            f"correction={correction!r} flips the signs of independent groups, which a "
            "crossed factor of extra_groups ties together; use correction='max'."
        )


def correct(
    estimates: Estimates,
    entries: Index,
    *,
    question: Question,
    neighbours: list[sparse.csr_array],
    n_flips: int,
    rng: np.random.Generator,
) -> Corrected:
    """For estimates of these entries of B, which has `neighbours` along each mode."""
    shape = tuple(matrix.shape[0] for matrix in neighbours)
    entries = entries[estimates.is_tested]
    estimates = estimates.take(np.flatnonzero(estimates.is_tested))
    sets = _sets(entries, shape)
    correction: multiple.Correction | None = None
    if len(estimates.jackknives) > 1:
        many = multiple.by_bounds(estimates, sets)
    else:
        flips = Flips.of(estimates)
        if question.correction == "max":
            correction = multiple.StepDown(flips, floors=estimates.p_values)
        else:
            method = clusters.METHODS[question.correction]
            correction = method(flips, adjacency.of_entries(neighbours, entries))
        many = multiple.by_flips(
            estimates,
            sets,
            flips=flips,
            correction=correction,
            n_flips=n_flips,
            rng=rng,
        )
    if isinstance(correction, clusters.ClusterMass):
        members = np.flatnonzero(correction.scores)
    else:
        members = np.flatnonzero(many.adjusted <= question.alpha)
    numbers = np.full(len(entries), -1)
    numbers[members], cluster_p_values = clusters.regions(
        adjacency.of_entries(neighbours, entries[members]),
        values=estimates.values[members],
        p_values=many.adjusted[members],
    )
    return Corrected(
        p_values=many.adjusted,
        clusters=numbers,
        cluster_p_values=cluster_p_values,
        slice_p_values=np.split(many.of_sets, np.cumsum(shape))[:-1],
        p_global=float(many.of_sets[-1]),
        smallest_p=many.smallest,
    )


def _sets(entries: Index, shape: Shape) -> list[Index]:
    """The places among entries (k,) of each slice of each mode, and then of all."""
    slices = []
    for places, size in zip(np.unravel_index(entries, shape), shape, strict=True):
        ends = np.cumsum(np.bincount(places, minlength=size))
        slices += np.split(np.argsort(places, kind="stable"), ends[:-1])
    return [*slices, np.arange(len(entries))]
