"""Corrections that let neighbouring entries support each other.

They are the cluster mass of Maris and Oostenveld (2007), and the threshold-free cluster
enhancement of Smith and Nichols (2009).
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from mmtr import _ext
from mmtr._utils.typing import Array, Index

from .flips import TIE, Flips

# An entry is in a cluster if its own two-sided p-value is under this.
_FORMING_LEVEL = 0.05


class LargestScore(ABC):
    """Holds each entry's score against the largest score of each flip.

    Attributes
    ----------
    scores : (k,), those of the observed map.
    """

    def __init__(self, flips: Flips, graph: sparse.csr_array) -> None:
        self._flips = flips
        self._indptr = graph.indptr.astype(np.intp)
        self._indices = graph.indices.astype(np.intp)
        self._largest: list[Array] = []
        (self.scores,) = self._scores(flips.t_values(flips.observed))

    @abstractmethod
    def _scores(self, t_values: Array) -> Array:
        """Those (f, k) of f maps of t."""

    def add(self, signs: Array) -> Array:
        t_values = self._flips.t_values(signs)
        self._largest.append(self._scores(t_values).max(axis=1))
        return np.maximum(t_values.max(axis=1), -t_values.min(axis=1))

    def p_values(self) -> Array:
        largest = np.sort(np.concatenate(self._largest))
        reached = len(largest) - np.searchsorted(largest, TIE * self.scores)
        return reached / len(largest)


class ClusterMass(LargestScore):
    def _scores(self, t_values: Array) -> Array:
        threshold = stdtrit(self._flips.dof, 1 - _FORMING_LEVEL / 2)
        return _ext.cluster_mass(t_values, self._indptr, self._indices, threshold)


class Tfce(LargestScore):
    def _scores(self, t_values: Array) -> Array:
        return _ext.tfce(t_values, self._indptr, self._indices)


METHODS: dict[str, type[ClusterMass | Tfce]] = {"cluster": ClusterMass, "tfce": Tfce}


def regions(
    graph: sparse.csr_array, *, values: Array, p_values: Array
) -> tuple[Index, Array]:
    """Number (k,) the connected regions of one sign, and give each's least p-value.

    They count from 0, by that p-value and then the largest first. Values and p-values
    have the shape (k,).
    """
    edges = graph.tocoo()
    is_alike = np.sign(values[edges.row]) == np.sign(values[edges.col])
    pairs = (edges.row[is_alike], edges.col[is_alike])
    alike = sparse.csr_array((edges.data[is_alike], pairs), shape=graph.shape)
    count, labels = connected_components(alike, directed=False)
    least = np.ones(count)
    np.minimum.at(least, labels, p_values)
    order = np.lexsort([-np.bincount(labels, minlength=count), least])
    return order.argsort()[labels], least[order]
