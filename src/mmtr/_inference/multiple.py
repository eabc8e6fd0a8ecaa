"""Testing many entries: p-values adjusted for all of them, and those of whole sets."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from mmtr._mean.roots import inverse_root
from mmtr._utils.typing import Array, Index

from .flips import TIE, Flips
from .jackknife import Estimates


class Multiple(NamedTuple):
    """p-values of k entries (k,) and of s sets (s,), and the least that they can be."""

    adjusted: Array
    of_sets: Array
    smallest: float


class Correction(Protocol):
    """Adjusts the p-values of k entries, from the flips that it is shown."""

    def add(self, signs: Array) -> Array:
        """Count flips (f, n), and give each one's largest |t| (f,), on any scale."""

    def p_values(self) -> Array:
        """Of shape (k,)."""


class StepDown:
    """Westfall and Young's (1993) step-down on the largest statistic.

    No entry's p-value gets under its own unadjusted one, among `floors` (k,).
    """

    def __init__(self, flips: Flips, floors: Array) -> None:
        (sizes,) = flips.sizes(flips.observed)
        self._order = np.argsort(sizes)
        self._sizes = sizes[self._order]
        self._flips = replace(flips, parts=flips.parts[:, self._order])
        self._floors = floors
        self._reached = np.zeros(len(sizes))
        self._count = 0

    def add(self, signs: Array) -> Array:
        largest = np.maximum.accumulate(self._flips.sizes(signs), axis=1)
        self._reached += (largest >= TIE * self._sizes).sum(axis=0)
        self._count += len(signs)
        return largest[:, -1]

    def p_values(self) -> Array:
        counts = np.empty(len(self._order))
        counts[self._order[::-1]] = np.maximum.accumulate(self._reached[::-1])
        return np.maximum(counts / self._count, self._floors)


def holm(p_values: Array) -> Array:
    """Holm's (1979) adjustment of p-values (k,), which holds under any dependence."""
    order = np.argsort(p_values)
    steps = p_values[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return adjusted


def by_bounds(estimates: Estimates, sets: list[Index]) -> Multiple:
    """From the entries' own p-values, which is all that a crossed factor allows."""
    p_values = estimates.p_values
    of_sets = [holm(p_values[members]).min(initial=1) for members in sets]
    return Multiple(adjusted=holm(p_values), of_sets=np.array(of_sets), smallest=0.0)


def by_flips(
    estimates: Estimates,
    sets: list[Index],
    *,
    flips: Flips,
    correction: Correction,
    n_flips: int,
    rng: np.random.Generator,
) -> Multiple:
    """A set's statistic is the squared length of its standardised estimates.

    The last set is that of all entries, whose test takes the more extreme of that and
    the largest entry's statistic.
    """
    tables = [_narrowed(_set_parts(estimates, members, flips)) for members in sets]
    owners = np.repeat(np.arange(len(sets)), [table.shape[1] for table in tables])
    places = (owners, np.arange(len(owners)))
    set_sums = sparse.csr_array(
        (np.ones(len(owners)), places), (len(sets), len(owners))
    )
    table = np.hstack(tables)
    lengths = set_sums @ flips.squares(flips.observed, table)
    reached = np.zeros(len(sets))
    of_all = []
    for signs in flips.signs(n_flips, rng):
        flipped = set_sums @ flips.squares(signs, table)
        reached += (flipped >= TIE * lengths).sum(axis=1)
        of_all.append(np.stack([correction.add(signs), flipped[-1]]))
    statistics = np.hstack(of_all)
    total = statistics.shape[1]
    return Multiple(
        adjusted=correction.p_values(),
        of_sets=np.append(reached[:-1] / total, _either(statistics)),
        smallest=1 / total,
    )


def _either(statistics: Array) -> float:
    """The p-value of the most extreme of s statistics (s, flips), observed first."""
    under = [np.searchsorted(np.sort(row), TIE * row) for row in statistics]
    extremes = np.max(under, axis=0)
    return float(np.mean(extremes >= extremes[0]))


def _set_parts(estimates: Estimates, members: Index, flips: Flips) -> Array:
    """The groups' parts (n, rank) of a set. One fit's are whitened by its design.

    The fitted covariance would not do. It follows the groups' scatter about their mean,
    which a flip changes, and so it would favour the observed signs.
    """
    if estimates.root is None:
        return flips.parts[:, members]
    root = estimates.root[members]
    whitener, _ = inverse_root(root @ root.T)
    jackknife = estimates.jackknives[0].take(members).pooled()
    return jackknife.parts(estimates.values[members])[flips.groups] @ whitener


def _narrowed(table: Array) -> Array:
    """At most n columns whose rows have the same products as those of table (n, k)."""
    is_wide = table.shape[1] > len(table)
    return np.transpose(np.linalg.qr(table.T, mode="r")) if is_wide else table
