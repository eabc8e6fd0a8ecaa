"""infer's clusters, against MNE's on the same maps."""

import numpy as np
import pytest
from helpers import assert_close
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.ndimage import gaussian_filter

import mmtr
from mmtr import _ext
from mmtr._inference import adjacency

mne = pytest.importorskip("mne")
pytestmark = pytest.mark.filterwarnings("error::mmtr.DataWarning")

SHAPE = (6, 5)
N_GROUPS = 8
RING = sparse.csr_matrix(np.eye(6) + np.roll(np.eye(6), 1, axis=1))
HOLE = np.zeros(SHAPE, dtype=bool)
HOLE[1:, 2] = True


def study(seed, hole=None):
    """Maps, and a call of infer on rows in which each group's slopes are its map."""
    rng = np.random.default_rng(seed)
    maps = gaussian_filter(rng.standard_normal((N_GROUPS, *SHAPE)), (0, 0.6, 0.6))
    maps[:, [0, 4, 5]] += 0.6
    maps[:, 2, :2] -= 0.8
    columns = np.column_stack([np.ones(40), rng.standard_normal((40, 31))])
    design = np.linalg.qr(columns)[0][:, 1:]
    y = maps.reshape(N_GROUPS, -1) @ design[:, :30].T + design[:, 30]
    X = np.tile(design[:, :30], (N_GROUPS, 1)).reshape(-1, *SHAPE)
    if hole is not None:
        X[:, hole] = np.nan
    rows = (X, y.ravel(), np.repeat(np.arange(N_GROUPS), 40))
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True).fit(*rows)
    return maps, lambda **options: mmtr.infer(model, *rows, **options)


def by_mne(maps, first, hole, **options):
    graph = mne.stats.combine_adjacency(6 if first is None else first + first.T > 0, 5)
    return mne.stats.permutation_cluster_1samp_test(
        maps,
        adjacency=graph,
        exclude=None if hole is None else hole.ravel(),
        out_type="mask",
        verbose="error",
        **options,
    )


@pytest.mark.parametrize("kind", ["conditional", "marginal"])
@pytest.mark.parametrize(("first", "hole"), [(None, None), (RING, HOLE)])
def test_the_clusters_and_their_p_values_are_those_of_mne(kind, first, hole):
    maps, infer = study(0, hole)
    tests = infer(kind=kind, correction="cluster", adjacency=[first, None])
    _, clusters, p_values, _ = by_mne(maps, first, hole, n_permutations="all")
    theirs = {mask.tobytes(): p for mask, p in zip(clusters, p_values, strict=True)}
    assert len(tests.clusters) == len(theirs) > 1
    for mask, p in zip(tests.clusters, tests.cluster_p_values, strict=True):
        # Some releases of MNE count the observed signs twice.
        assert p == pytest.approx(theirs[mask.tobytes()], abs=1.01 / 128)
        assert (tests.p_adjusted[mask] == p).all()
    assert (np.diff(tests.cluster_p_values) >= 0).all()
    assert (tests.p_adjusted[~np.any(tests.clusters, axis=0)] == 1).all()
    assert tests.clusters[0][[0, 5]].any(axis=1).all() == (first is RING)


def test_tfce_is_the_limit_of_mnes_steps():
    pytest.importorskip("mne", minversion="1.10")
    maps, infer = study(1)
    t = maps.mean(axis=0) / maps.std(axis=0, ddof=1) * np.sqrt(N_GROUPS)
    graph = adjacency.of_entries(adjacency.of_modes([RING, None], SHAPE), np.arange(30))
    lists = (graph.indptr.astype(np.intp), graph.indices.astype(np.intp))
    steps = {"start": 0, "step": 0.02}
    theirs = by_mne(maps, RING, None, threshold=steps, n_permutations=1)[0]
    assert_close(_ext.tfce(t.reshape(1, -1), *lists)[0], np.abs(theirs).ravel(), 0.02)

    tests = infer(kind="marginal", correction="tfce", adjacency=[RING, None])
    assert tests.significant.sum() > infer(kind="marginal").significant.sum()
    order = np.argsort(-np.abs(theirs), axis=None)
    assert tests.p_adjusted.flat[order[0]] == tests.p_adjusted.min() == 1 / 128


@pytest.mark.parametrize("correction", ["max", "tfce"])
def test_other_clusters_make_up_what_is_significant(correction):
    _, infer = study(2, HOLE)
    tests = infer(correction=correction, alpha=0.3)
    assert_array_equal(np.sum(tests.clusters, axis=0), tests.significant)
    assert not tests.significant[HOLE].any()
    for mask, p in zip(tests.clusters, tests.cluster_p_values, strict=True):
        assert p == tests.p_adjusted[mask].min()
        assert np.ptp(np.sign(tests.coef[mask])) == 0


def test_the_correction_changes_no_other_result():
    _, infer = study(3)
    first = infer()
    for correction in ("cluster", "tfce"):
        second = infer(correction=correction)
        assert second.p_global == first.p_global
        assert_array_equal(second.p_values, first.p_values)
        assert_array_equal(second.slice_p_values(1), first.slice_p_values(1))


def test_three_modes_combine_as_in_mne():
    modes = adjacency.of_modes([None, RING.toarray(), np.zeros((2, 2))], (3, 6, 2))
    theirs = mne.stats.combine_adjacency(3, RING + RING.T > 0, sparse.eye(2)).toarray()
    np.fill_diagonal(theirs, 0)
    kept = np.delete(np.arange(36), [0, 7, 20])
    ours = adjacency.of_entries(modes, kept).toarray()
    assert_array_equal(ours, theirs[np.ix_(kept, kept)] != 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correction": "fdr"}, "correction must be one of"),
        ({"adjacency": RING}, r"adjacency must be a list.*\[matrix, None\]"),
        ({"adjacency": [None, RING]}, r"adjacency\[1\] must have the shape \(5, 5\)"),
        ({"adjacency": [0.3 * RING, None]}, r"adjacency\[0\] must hold 1 or True"),
        ({"adjacency": ["ring", None]}, r"adjacency\[0\]"),
        (
            {"correction": "tfce", "extra_groups": np.arange(320) % 40},
            "crossed factor.*correction='max'",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        study(4)[1](**options)


def test_electrodes_without_their_adjacency_get_a_warning():
    data = mmtr.datasets.make_mmtr(8, 12, (3, 2), rank=1, random_state=0)
    rows = (data.X, data.y, data.groups)
    options = {"kind": "marginal", "correction": "cluster", "n_flips": 99}
    model = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
    model.fit(*rows, axis_labels=[["F1", "F2", "F3"], None])
    formants = mmtr.infer(model, *rows, **options)
    model.fit(*rows, axis_labels=[["Fz", "C3", "PO7"], None])
    chosen = mmtr.infer(model, *rows, **options, adjacency=[None, None])
    with pytest.warns(mmtr.DataWarning, match="Mode 0 of X holds electrodes"):
        chained = mmtr.infer(model, *rows, **options)
    assert_array_equal(chained.p_adjusted, chosen.p_adjusted)
    assert_array_equal(chained.p_adjusted, formants.p_adjusted)
