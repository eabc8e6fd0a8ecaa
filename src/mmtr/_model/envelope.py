"""How large the rows of X usually are, as a whole and slice by slice.

A size is the root mean square of some standardised entries. A row has one as a whole,
and then one for each slice of each mode, such as a channel or a time.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._utils.typing import Array, Index, Mask

from .block import Block, n_sizes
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
# A sample of rows has about this many sizes, but at least the second number of rows.
_SAMPLED_SIZES = 2**14
_LEAST_SAMPLE = 400
# A weight falls no further past this many times its limit, so it is never 0.
_GONE = 15.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Envelope:
    """S sizes of an X of P entries.

    Attributes
    ----------
    centre : (P,)
    scale : in the shape of one X. It is 0 for an entry that does not count.
    usual : (S,), the largest sizes that keep a row's whole weight; 0 for no limit.
    far : (S,), those beyond which a prediction is an extrapolation; likewise.
    """

    centre: Array
    scale: Array
    usual: Array
    far: Array

    def weights(self, rows: Rows) -> Array:
        """Of observations: (N,). They are 1 unless a row is unusually large."""
        return fading(self.excess(rows, self.usual))

    def outside(self, rows: Rows) -> Index:
        """The observations that lie far outside."""
        return np.flatnonzero(self.excess(rows, self.far) > 1)

    def excess(self, rows: Rows, limits: Array) -> Array:
        """The most (N,) that each row's sizes are of their limits (S,)."""
        return rows.stack(self._excess, limits=limits)

    def sizes(self, block: Block, is_taken: Mask | slice = slice(None)) -> Array:
        """Of a block's rows, or of some: (m, S)."""
        return block.sizes(centre=self.centre, scale=self.scale)[is_taken]

    def _excess(self, block: Block, limits: Array) -> Array:
        return _ratios(self.sizes(block), limits).max(axis=1)


class Survey(NamedTuple):
    """The envelope of N observations, and which of them are artefacts (N,)."""

    envelope: Envelope
    is_artefact: Mask

    @classmethod
    def of(cls, rows: Rows, weights: Array) -> Self:
        """With the entries standardised under these weights (N,)."""
        centre, scale = _standardization(rows, weights)
        none = np.zeros(n_sizes(rows.x_shape))
        envelope = Envelope(centre=centre, scale=scale, usual=none, far=none)
        is_artefact = np.zeros(rows.n_rows, dtype=bool)
        if rows.n_rows < _LEAST_ROWS:
            return cls(envelope, is_artefact)
        usual = _usual(envelope, rows)
        envelope = replace(envelope, usual=usual)
        tally = _Tally.of(envelope, rows, is_kept=~is_artefact)
        if tally.has_artefacts.any():
            limits = _ARTEFACT * usual * tally.has_artefacts
            is_artefact = envelope.excess(rows, limits) > 1
            tally = _Tally.of(envelope, rows, is_kept=~is_artefact)
        far = np.maximum(tally.largest, usual) * (usual > 0)
        far[0] *= _FAR_AS_A_WHOLE
        far[1:] *= _FAR_IN_A_SLICE
        return cls(replace(envelope, far=far), is_artefact)


class _Tally(NamedTuple):
    """For each size (S,): its largest value, and whether some rows stand out in it."""

    largest: Array
    has_artefacts: Mask

    @classmethod
    def of(cls, envelope: Envelope, rows: Rows, is_kept: Mask) -> Self:
        parts = np.array(list(rows.map(_tally, is_kept, envelope=envelope)))
        squares, large_squares, n_large, n_unusual = parts[:, 1:].sum(axis=0)
        matters = large_squares > _LEAST_SHARE * squares
        stands_apart = n_large >= _APART * (n_unusual - n_large)
        return cls(parts[:, 0].max(axis=0), has_artefacts=matters & stands_apart)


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
    scale = counts / np.sqrt(np.where(counts, squares, 1) / weights.sum())
    return centre, scale.reshape(rows.x_shape)


def _usual(envelope: Envelope, rows: Rows) -> Array:
    """From a sample of the rows, which is spread over y so as not to go by order."""
    count = max(_SAMPLED_SIZES // len(envelope.usual), _LEAST_SAMPLE)
    is_taken = np.zeros(rows.n_rows, dtype=bool)
    is_taken[np.argsort(rows.y)[:: math.ceil(rows.n_rows / count)]] = True
    ordered = np.sort(rows.stack(envelope.sizes, is_taken), axis=0)
    median = ordered[len(ordered) // 2]
    tail = _ratios(ordered[int(_TAIL * len(ordered))], median)
    return median * np.maximum(_USUAL, tail**2)


def _tally(block: Block, is_kept: Mask, *, envelope: Envelope) -> Array:
    sizes = envelope.sizes(block, is_kept)
    is_large = sizes > _ARTEFACT * envelope.usual
    return np.array(
        [
            sizes.max(axis=0, initial=0),
            np.einsum("js,js->s", sizes, sizes),
            np.einsum("js,js,js->s", sizes, sizes, is_large),
            is_large.sum(axis=0),
            (sizes > envelope.usual).sum(axis=0),
        ]
    )


def _ratios(sizes: Array, limits: Array) -> Array:
    return sizes / np.where(limits > 0, limits, np.inf)
