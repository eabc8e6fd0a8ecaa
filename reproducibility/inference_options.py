"""Error rates and power of mmtr.infer's clusters, comparisons and effects.

    python reproducibility/inference_options.py reproducibility/results

It needs MNE. A stopped run goes on where it was. After a change to the library, delete
replications/inference_options.jsonl in that folder.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import NamedTuple
from unittest import mock

import mne
import numpy as np
import replications
from replications import Outcomes, Records
from scenarios import Study, broad_effect, serial_noise
from scipy.ndimage import gaussian_filter
from sklearn.base import BaseEstimator, clone

import mmtr
from mmtr._inference.estimation import Estimation, estimate
from mmtr._inference.result import Inference
from mmtr._inference.sample import Sample
from mmtr._utils.typing import Array, Index, Mask

ALPHA = 0.05
N_FLIPS = 199
# MNE's TFCE would take most of this script's time, so both programs' get fewer flips.
FLIPS_BESIDE_MNE = {"max": N_FLIPS, "cluster": N_FLIPS, "tfce": 99}
MNE_THRESHOLDS = {"cluster": None, "tfce": {"start": 0, "step": 0.4}}
KINDS = ("conditional", "marginal")
CORRECTIONS = ("max", "cluster", "tfce")

Infer = Callable[..., Inference]


def fitted(
    estimator: BaseEstimator, X: Array, y: Array, groups: Index, **others: Array
) -> Infer:
    """infer, for a fit to these rows. One fit serves all the calls on them."""
    model = clone(estimator).fit(X, y, groups, **others)
    return partial(mmtr.infer, model, X, y=y, groups=groups, n_flips=N_FLIPS, **others)


# Clusters.


def broad(estimator: BaseEstimator, seed: int) -> Outcomes:
    """A weak effect over many alike entries. Finding it means finding its core."""
    study = broad_effect(seed)
    is_core = study.B > 0.5
    infer = fitted(estimator, study.X, study.y, study.groups)
    outcomes = {}
    for correction, n_flips in FLIPS_BESIDE_MNE.items():
        tests = infer(kind="marginal", correction=correction, n_flips=n_flips)
        outcomes[correction] = tests.significant[is_core].any()
    for correction in MNE_THRESHOLDS:
        found = found_by_mne(study, correction, seed)[is_core].any()
        outcomes[f"mne_{correction}"] = found
    return outcomes


def found_by_mne(study: Study, correction: str, seed: int) -> Mask:
    """Its one-sample test of the maps of each subject's slopes of y on each entry."""
    n = study.groups.max() + 1
    X = study.X.reshape(n, -1, *study.B.shape)
    X = X - X.mean(axis=1, keepdims=True)
    slopes = np.einsum("im,imab->iab", study.y.reshape(n, -1), X) / (X**2).sum(axis=1)
    with mne.use_log_level("error"):
        _, clusters, p_values, _ = mne.stats.permutation_cluster_1samp_test(
            slopes,
            threshold=MNE_THRESHOLDS[correction],
            n_permutations=FLIPS_BESIDE_MNE[correction] + 1,
            seed=seed,
        )
    found = np.zeros(study.B.shape, dtype=bool)
    for place in np.flatnonzero(p_values <= ALPHA):
        found[clusters[place]] = True
    return found


def no_effect(estimator: BaseEstimator, seed: int) -> Outcomes:
    """Smooth maps with a hole and no mean effect, whose rows are neighbours in a ring.

    Each subject has a smooth effect of its own.
    """
    X, y, groups, B = broad_effect(seed, size=0, m=30, shape=(8, 6))
    rng = np.random.default_rng([seed, 1])
    y = y + own_effects(rng, X, groups, sd=0.03)
    X[:, 2:4, 2:4] = np.nan
    ring = np.roll(np.eye(len(B)), 1, axis=1)
    return any_found(fitted(estimator, X, y, groups), adjacency=[ring, None])


def own_effects(rng: np.random.Generator, X: Array, codes: Index, sd: float) -> Array:
    """What smooth random slopes, one map for each code (N,), add to y."""
    slopes = rng.standard_normal((codes.max() + 1, *X.shape[1:]))
    slopes = gaussian_filter(slopes, sigma=(0, 0.8, 0.8), mode="wrap")
    return sd / slopes.std() * (X * slopes[codes]).sum(axis=(1, 2))


def any_found(infer: Infer, **options: object) -> dict[str, bool]:
    """Whether each kind finds anything with each correction, and by its p_global."""
    outcomes = {}
    for kind in KINDS:
        with estimating_once():
            for correction in CORRECTIONS:
                tests = infer(kind=kind, correction=correction, **options)
                outcomes[f"false_{kind}_{correction}"] = tests.significant.any()
        outcomes[f"false_{kind}_global"] = tests.p_global <= ALPHA
    return outcomes


@contextmanager
def estimating_once() -> Iterator[None]:
    """Calls of infer that differ only in their correction share their estimates."""
    kept: list[Estimation] = []

    def once(samples: list[Sample], *, kind: str, effect: str) -> Estimation:
        if not kept:
            kept.append(estimate(samples, kind=kind, effect=effect))
        return kept[0]

    with mock.patch("mmtr._inference.infer.estimate", once):
        yield


# Comparisons. Both labels have the same B, which is not 0.


def conditions(
    estimator: BaseEstimator, seed: int, n_lacking: int = 0, is_binary: bool = False
) -> Outcomes:
    """16 subjects have 40 trials of one condition, and 20 noisier ones of another.

    Some subjects may lack the second. Their slopes differ between the conditions.
    """
    X, y, groups, _ = serial_noise(seed, n=16, m=60, shape=(6, 3))
    rng = np.random.default_rng([seed, 1])
    by = (np.arange(len(y)) % 3 == 0) & (groups >= n_lacking)
    y = y + own_effects(rng, X, 2 * groups + by, sd=0.05)
    if not is_binary:  # noise would flatten a logistic slope, which is a difference
        y = y + by * (1 + rng.standard_normal(len(y)))
    return compared(estimator, X, y, groups, by=by, is_binary=is_binary)


def sets(estimator: BaseEstimator, seed: int, sizes: tuple[int, int]) -> Outcomes:
    """Controls, and patients whose slopes and noise are three times as variable."""
    X, _, groups, _ = broad_effect(seed, size=0, n=sum(sizes), m=30, shape=(6, 6))
    rng = np.random.default_rng([seed, 1])
    by = groups >= sizes[0]
    noise = own_effects(rng, X, groups, sd=0.02) + 0.5 * rng.standard_normal(len(X))
    y = (
        0.5 * X[:, 2, 2]
        + rng.standard_normal(sum(sizes))[groups]
        + (1 + 2 * by) * noise
    )
    return compared(estimator, X, y, groups, by=by)


def compared(
    estimator: BaseEstimator,
    X: Array,
    y: Array,
    groups: Index,
    *,
    by: Mask,
    is_binary: bool = False,
) -> Outcomes:
    """And then with a difference of 0.1 in six entries, at the same covariance."""
    other = y + 0.1 * by * X[:, 3:6, 1:3].sum(axis=(1, 2))
    if is_binary:
        y = y > 0
        other = other > 0
    infer = partial(fitted(estimator, X, y, groups), by=by)
    tests = infer(y=other, kind="marginal", correction="cluster")
    return any_found(infer) | {"difference": tests.significant[3:6, 1:3].any()}


# Effects within and between subjects.


def subject_means(
    estimator: BaseEstimator,
    seed: int,
    between: float = 0.4,
    slope_sd: float = 0.0,
    is_binary: bool = False,
) -> Outcomes:
    """60 subjects have 8 rows. Their intercepts may follow their means of X[:, 0, 0].

    Within subjects, only X[:, 1, 1] has an effect.
    """
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(60), 8)
    means = 2 * rng.standard_normal((60, 2, 2))
    X = means[groups] + rng.standard_normal((480, 2, 2))
    intercepts = between * means[:, 0, 0] + 0.6 * rng.standard_normal(60)
    y = 0.5 * X[:, 1, 1] + intercepts[groups] + own_effects(rng, X, groups, sd=slope_sd)
    y = y + rng.logistic(size=480) > 0 if is_binary else y + rng.standard_normal(480)
    infer = fitted(estimator, X, y, groups)
    is_null = np.array([[True, True], [True, False]])
    is_null_between = np.array([[not between, True], [True, False]])
    default = infer()
    is_warned = any("disagree" in warning for warning in default.warnings)
    outcomes = {
        "both": default.significant[0, 0],
        "warned": is_warned,
        "silent": default.significant[0, 0] and not is_warned,
    }
    for kind in KINDS:
        within = infer(kind=kind, effect="within").significant
        of_means = infer(kind=kind, effect="between").significant
        outcomes[f"within_{kind}"] = within[is_null].any()
        outcomes[f"between_{kind}"] = of_means[is_null_between].any()
        outcomes[f"between_power_{kind}"] = of_means[0, 0] if between else []
    return outcomes


# Constraints and categories.


def referenced(estimator: BaseEstimator, seed: int) -> Outcomes:
    """Average-referenced channels, kept to two decimals. The subjects are at 4 sites.

    B is not 0 in one column, and the sites, of 3 to 8 subjects, do not differ.
    """
    X, y, groups, B = serial_noise(seed)
    y = y - np.tensordot(X, B) + 0.4 * (X[:, 0, 1] - X[:, 3, 1])
    X = np.round(X - X.mean(axis=1, keepdims=True), 2)
    sites = np.eye(4)[np.searchsorted([8, 13, 17], groups, side="right"), 1:]
    tests = fitted(estimator, X, y, groups, covariates=sites)()
    is_true = np.zeros(B.shape, dtype=bool)
    is_true[[0, 3], 1] = True
    return {
        "constrained_false": tests.significant[~is_true].any(),
        "constrained_power": tests.significant[is_true],
        "false_sites": [p <= ALPHA for p in tests.categorical_p_values.values()],
    }


class Scenario(NamedTuple):
    outcomes: Callable[[BaseEstimator, int], Outcomes]
    estimator: BaseEstimator


# The fit only weights the rows, so these are quick ones.
INTERCEPT = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
LOGISTIC = mmtr.GeneralizedMMTR("binomial", max_rank=0, random_intercept=True)
SLOPES = mmtr.MMTR(max_rank=1, random_intercept=True)
SCENARIOS = {
    "Broad effect": Scenario(broad, mmtr.MMTR(max_rank=0, random_intercept=True)),
    "No effect; a mask and a ring": Scenario(no_effect, INTERCEPT),
    "Two conditions": Scenario(conditions, SLOPES),
    "Two conditions; 5 subjects lack one": Scenario(
        partial(conditions, n_lacking=5), INTERCEPT
    ),
    "Two conditions; binary y": Scenario(partial(conditions, is_binary=True), LOGISTIC),
    "18 controls, 7 patients": Scenario(partial(sets, sizes=(18, 7)), INTERCEPT),
    "7 controls, 18 patients": Scenario(partial(sets, sizes=(7, 18)), INTERCEPT),
    "Confounded means": Scenario(subject_means, INTERCEPT),
    "Confounded means; random slopes": Scenario(
        partial(subject_means, slope_sd=0.2), SLOPES
    ),
    "Confounded means; binary y": Scenario(
        partial(subject_means, is_binary=True), LOGISTIC
    ),
    "Means that are not confounded": Scenario(
        partial(subject_means, between=0, slope_sd=0.2), SLOPES
    ),
    "Average reference; four sites": Scenario(referenced, INTERCEPT),
}
TABLES = {
    "Finding a broad effect": {
        "max": "Marginal, max",
        "cluster": "Marginal, cluster",
        "mne_cluster": "MNE, cluster",
        "tfce": "Marginal, tfce",
        "mne_tfce": "MNE, TFCE",
    },
    "Any false finding, with each kind and correction": {
        f"false_{kind}_{correction}": f"{kind.capitalize()}, {correction}"
        for kind, correction in product(KINDS, [*CORRECTIONS, "global"])
    },
    "Finding a difference": {"difference": "Marginal, cluster"},
    'effect="both"': {
        "both": "The entry with no effect within is significant",
        "warned": "A warning says that the effects disagree",
        "silent": "Significant, with no warning",
    },
    'effect="within" and effect="between"': {
        f"{key}_{kind}": f"{heading}, {kind}"
        for key, heading in [
            ("within", "Within: any false entry"),
            ("between", "Between: any false entry"),
            ("between_power", "Between: power"),
        ]
        for kind in KINDS
    },
    "Constraints and categories": {
        "constrained_false": "Any false entry",
        "constrained_power": "Power, adjusted",
        "false_sites": "False joint test of the sites",
    },
}


def replicate(name: str, seed: int) -> Outcomes:
    scenario = SCENARIOS[name]
    with warnings.catch_warnings(action="ignore"):
        return scenario.outcomes(scenario.estimator, seed)


def report(records: Records, seeds: range) -> str:
    lines = [
        "# Clusters, comparisons and effects in mmtr.infer",
        "",
        f"Percentages at the {ALPHA:.0%} level, over {len(seeds)} data sets a scenario "
        f"(seeds {seeds[0]} to {seeds[-1]}, {N_FLIPS} flips), with standard errors in "
        f"parentheses. MNE is version {mne.__version__}, on each subject's map of "
        f"slopes; its TFCE takes steps of {MNE_THRESHOLDS['tfce']['step']}, and "
        f"beside it both programs take {FLIPS_BESIDE_MNE['tfce']} flips. "
        "`reproducibility/inference_options.py` describes the scenarios.",
    ]
    for title, columns in TABLES.items():
        lines += replications.percentages(title, columns, records)
    estimators = {name: scenario.estimator for name, scenario in SCENARIOS.items()}
    return "\n".join([*lines, *replications.costs(estimators, records), ""])


def main(argv: list[str] | None = None) -> None:
    parser = replications.parser_for(__doc__, SCENARIOS)
    options = parser.parse_args(argv)
    seeds = replications.seeds_of(parser, options)
    path = options.folder / "replications" / "inference_options.jsonl"
    records = replications.run(replicate, path=path, names=options.only, seeds=seeds)
    page = report(records, seeds)
    (options.folder / "inference_options.md").write_text(page, encoding="utf-8")
    print(page)


if __name__ == "__main__":
    main()
