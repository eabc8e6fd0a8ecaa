import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import seeds
from scipy import sparse

from mmtr import _ext, _reference

CHAIN = (np.array([0, 1, 3, 5, 7, 8]), np.array([1, 0, 2, 1, 3, 2, 4, 3]))


@given(seeds, st.integers(1, 12), st.sampled_from([0, 0.2, 1]), st.booleans())
@settings(max_examples=25)
def test_scores_match_the_reference_on_any_graph(seed, size, density, has_ties):
    rng = np.random.default_rng(seed)
    edges = np.triu(rng.random((size, size)) < density, k=1)
    graph = sparse.csr_array(edges | edges.T)
    lists = (graph.indptr.astype(np.intp), graph.indices.astype(np.intp))
    maps = 2 * rng.standard_normal((2, size))
    maps = maps.round() if has_ties else maps
    masses = _reference.cluster_mass(maps, *lists, 1.0)
    assert_close(_ext.cluster_mass(maps, *lists, 1.0), masses, 1e-12)
    assert_close(_ext.tfce(maps, *lists), _reference.tfce(maps, *lists), 1e-12)


@pytest.mark.parametrize("kernels", [_ext, _reference])
def test_a_chain_by_hand(kernels):
    maps = np.array([[3.0, 2, -2, 1, -4]])
    assert kernels.cluster_mass(maps, *CHAIN, 1.0).tolist() == [[5, 5, 2, 0, 4]]
    pair = np.sqrt(2) * 8
    cubes = np.array([[pair + 27 - 8, pair, 8, 1, 64]])
    assert_close(kernels.tfce(maps, *CHAIN), cubes / 3, 1e-12)
