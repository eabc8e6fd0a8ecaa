"""The null law of a map of estimates, from flipping the signs of the groups' parts.

An estimate is a sum of a part from each group, whose sign is random if the truth is 0
(Hemerik, Goeman and Finos 2020). Two sets of groups may differ in size and variance, so
there each flip is studentised anew, as in the wild bootstrap.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mmtr._utils.typing import Array, Index

from .jackknife import Estimates

# A flip that gives this share of the observed statistic has tied with it.
TIE = 1 - 1e-9
# Numbers that are worked on at a time, so that they stay in cache.
_CHUNK = 2**15
# But a pass over the entries takes at least this many flips.
_LEAST_FLIPS = 32
# A group with less of every estimate takes no part.
_NO_SHARE = 1e-12
# Under this share of the parts' squares, a variance is rounding error.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Flips:
    """n groups' parts of k estimates. Signs have the shape (f, n).

    Attributes
    ----------
    groups : (n,), their numbers, in an order that no label, row order or unit changes.
    parts : (n, k), with columns of length 1.
    strata : for each set of groups, their places. Most tests have one set.
    """

    groups: Index
    parts: Array
    strata: list[Index]

    @classmethod
    def of(cls, estimates: Estimates) -> Self:
        (jackknife,) = estimates.jackknives
        parts = jackknife.parts(estimates.values)
        lengths = np.linalg.norm(parts, axis=0)
        parts /= np.where(lengths > 0, lengths, 1)
        groups = np.flatnonzero(jackknife.shares.max(axis=1) > _NO_SHARE)
        groups = groups[np.argsort(np.square(parts[groups]).sum(axis=1))]
        codes = jackknife.strata[groups]
        strata = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        if min(map(len, strata)) < 2:
            strata = [np.arange(len(groups))]
        return cls(groups=groups, parts=parts[groups], strata=strata)

    @property
    def dof(self) -> int:
        return len(self.groups) - len(self.strata)

    @property
    def observed(self) -> Array:
        """The signs (1, n) that flip nothing."""
        return np.ones((1, len(self.groups)))

    def signs(self, n_flips: int, rng: np.random.Generator) -> Iterator[Array]:
        """The observed ones, then others, a few at a time; all, if there are few."""
        yield self.observed
        n = len(self.groups)
        step = max(_CHUNK // max(self.parts.shape), _LEAST_FLIPS)
        n_others = 2 ** (n - 1) - 1
        count = min(n_others, n_flips)
        for start in range(0, count, step):
            numbers = 1 + np.arange(start, min(start + step, count))
            if count == n_others:
                is_flipped = (numbers[:, None] >> np.arange(n)) & 1
            else:
                is_flipped = rng.random((len(numbers), n)) < 0.5
            yield 1.0 - 2 * is_flipped

    def t_values(self, signs: Array) -> Array:
        """Student's or Welch's statistics (f, k) of the flipped parts."""
        total, *others = [signs[:, own] @ self.parts[own] for own in self.strata]
        variance = np.square(total)
        variance *= -1 / (len(self.strata[0]) - 1)
        for sums, own in zip(others, self.strata[1:], strict=True):
            total += sums
            variance -= np.square(sums) / (len(own) - 1)
        variance += self._squares
        np.maximum(variance, _LEAST_VARIANCE, out=variance)
        total /= np.sqrt(variance, out=variance)
        return total

    def sizes(self, signs: Array) -> Array:
        """Statistics (f, k) in the order of the sizes of `t_values`, at less cost."""
        is_plain = len(self.strata) == 1
        return np.abs(signs @ self.parts if is_plain else self.t_values(signs))

    def squares(self, signs: Array, table: Array) -> Array:
        """The squared sums (c, f) of the flipped rows of any table (n, c) of parts.

        Between sets their estimated variance is taken off, but for a constant, as by
        Chen and Qin (2010). Without that, the estimated common mean would bias them.
        """
        squares = table.T @ signs.T
        squares *= squares
        if len(self.strata) > 1:
            for own in self.strata:
                squares += np.square(table[own].T @ signs[:, own].T) / (len(own) - 1)
        return squares

    @cached_property
    def _squares(self) -> Array:
        """What no flip changes of the variance (k,)."""
        squares = np.zeros(self.parts.shape[1])
        for own in self.strata:
            squares += np.square(self.parts[own]).sum(axis=0) / (1 - 1 / len(own))
        return squares
