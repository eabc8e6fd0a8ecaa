"""Cluster mass and threshold-free cluster enhancement, from connected components."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mmtr._utils.typing import Array, Index, Mask


def cluster_mass(maps: Array, indptr: Index, indices: Index, threshold: float) -> Array:
    """For each entry of maps (f, k), the sum of the sizes of its cluster's values."""
    graph = _graph(indptr, indices)
    masses = np.zeros(maps.shape)
    for values, own in zip(maps, masses, strict=True):
        for signed in (values, -values):
            own += _cluster_sums(graph, signed > threshold, terms=signed)
    return masses


def tfce(maps: Array, indptr: Index, indices: Index) -> Array:
    """For each entry, the integral of sqrt(its cluster's extent) h² over heights h."""
    graph = _graph(indptr, indices)
    scores = np.zeros(maps.shape)
    for values, own in zip(maps, scores, strict=True):
        for signed in (values, -values):
            for low, high in pairwise([0, *np.unique(signed[signed > 0])]):
                extents = _cluster_sums(graph, signed > low, terms=np.ones(len(values)))
                own += np.sqrt(extents) * (high**3 - low**3) / 3
    return scores


def _graph(indptr: Index, indices: Index) -> Mask:
    k = len(indptr) - 1
    edges = np.ones(len(indices), dtype=bool)
    return sparse.csr_array((edges, indices, indptr), shape=(k, k)).toarray()


def _cluster_sums(graph: Mask, is_in: Mask, terms: Array) -> Array:
    """The sum of terms (k,) over each entry's cluster; 0 if it is in none."""
    _, labels = connected_components(graph & np.outer(is_in, is_in))
    return np.where(is_in, np.bincount(labels, weights=terms)[labels], 0)
