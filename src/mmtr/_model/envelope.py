"""How large the rows of X usually are, as a whole and slice by slice.

A size is the root mean square of some standardised entries. A row has one as a whole,
and then one for each slice of each mode, such as a channel or a time.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._utils.typing import Array, Index, Mask

from .block import Block
from .rows import Rows

# A size is usual up to this many times its median, or more if its tail is long.
_USUAL = 2.0
_TAIL = 0.9
# Rows this many times over the usual are artefacts, if they have this share of that
# size's squares, and are this many times as common as the rows in between. A heavy tail
# thins out by degrees, and so fails the last.
_ARTEFACT = 1.5
_LEAST_SHARE = 0.15
_APART = 2
# A new row is far outside at so many times the largest size of the training rows. A
# slice's size varies more than a whole row's.
_FAR_AS_A_WHOLE = 2.0
_FAR_IN_A_SLICE = 5.0
# Fewer rows say too little about what is usual.
_LEAST_ROWS = 20
# A weight falls no further past this many times its limit, so it is never 0.
_GONE = 15.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Envelope:
    """S sizes of an X of P entries.

    Attributes
    ----------
    centre, scale : (P,). An entry that does not count has the scale 0.
    usual : (S,), the largest sizes that keep a row's whole weight; 0 for no limit.
    far : (S,), those beyond which a prediction is an extrapolation; likewise.
    """

    centre: Array
    scale: Array
    usual: Array
    far: Array

    def sizes(self, rows: Rows) -> Array:
        """Of observations: (N, S)."""
        scale = self.scale.reshape(rows.x_shape)
        return rows.stack(Block.sizes, centre=self.centre, scale=scale)

    def weights(self, rows: Rows) -> Array:
        """(N,), which are 1 unless a row is unusually large."""
        return fading(_ratios(self.sizes(rows), self.usual).max(axis=1))

    def outside(self, rows: Rows) -> Index:
        """The rows that lie far outside."""
        return np.flatnonzero(_ratios(self.sizes(rows), self.far).max(axis=1) > 1)


class Survey(NamedTuple):
    """The envelope of N rows, their `weights` (N,), and which are artefacts (N,)."""

    envelope: Envelope
    weights: Array
    is_artefact: Mask

    @classmethod
    def of(cls, rows: Rows, weights: Array) -> Self:
        """With the entries standardised under these weights (N,)."""
        centre, scale = _standardization(rows, weights)
        envelope = Envelope(centre=centre, scale=scale, usual=scale[:0], far=scale[:0])
        sizes = envelope.sizes(rows)
        usual = _usual(sizes) * (rows.n_rows >= _LEAST_ROWS)
        ratios = _ratios(sizes, usual)
        is_artefact = _artefacts(sizes, ratios)
        far = np.maximum(sizes[~is_artefact].max(axis=0, initial=0), usual)
        far[0] *= _FAR_AS_A_WHOLE
        far[1:] *= _FAR_IN_A_SLICE
        return cls(
            envelope=replace(envelope, usual=usual, far=far * (usual > 0)),
            weights=fading(ratios.max(axis=1)),
            is_artefact=is_artefact,
        )


def fading(ratios: Array) -> Array:
    """Weights for values that are so many times a limit: 1, and then ever less.

    They fall as a normal density does, which outruns even the mean of a count.
    """
    excess = np.clip(ratios, 1, _GONE) ** 2 - 1
    return np.exp(-2 * excess)


def _standardization(rows: Rows, weights: Array) -> tuple[Array, Array]:
    """An entry that is mostly at an end of its range, as a dummy is, does not count."""
    least, greatest, total = rows.ranges(weights, of_z=False)
    centre = total / weights.sum()
    (squares,) = rows.sum(Block.squares, weights, centre=centre, of_z=False)
    (at_ends,) = rows.sum(Block.count_at_ends, least=least, greatest=greatest)
    counts = (2 * at_ends < rows.n_rows) & (squares > 0)
    return centre, counts / np.sqrt(np.where(counts, squares, 1) / weights.sum())


def _usual(sizes: Array) -> Array:
    ordered = np.sort(sizes, axis=0)
    median = ordered[len(sizes) // 2]
    tail = _ratios(ordered[int(_TAIL * len(sizes))], median)
    return median * np.maximum(_USUAL, tail**2)


def _artefacts(sizes: Array, ratios: Array) -> Mask:
    is_large = ratios > _ARTEFACT
    squares = sizes**2
    matters = (squares * is_large).sum(axis=0) > _LEAST_SHARE * squares.sum(axis=0)
    between = np.count_nonzero((ratios > 1) & ~is_large, axis=0)
    stands_apart = is_large.sum(axis=0) >= _APART * between
    return is_large @ (matters & stands_apart)


def _ratios(sizes: Array, limits: Array) -> Array:
    return sizes / np.where(limits > 0, limits, np.inf)
