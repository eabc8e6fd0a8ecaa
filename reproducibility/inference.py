"""Error rates, coverage and power of mmtr.infer, on data whose B is known.

    python reproducibility/inference.py reproducibility/results

With --defaults it fits MMTRCV() or MMTRClassifierCV() in place of quicker models, which
takes several times as long, and its files are named inference_defaults.

Each data set's results are kept as they come, so a stopped run goes on where it was.
After a change to the library, delete replications/inference.jsonl in that folder.
MMTR_DATA names the folder that holds hapt_stairs.npz.
"""

import math
import os
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import replications
from replications import Outcomes, Records
from scenarios import serial_noise
from scipy.signal import lfilter
from scipy.special import logit, ndtr
from sklearn.base import BaseEstimator, clone, is_classifier

import mmtr
from mmtr._utils.typing import Array, Index

ALPHA = 0.05
N_FLIPS = 999
STAIRS = "hapt_stairs.npz"


class Data(NamedTuple):
    """X (N, P_1, P_2), y (N,), groups (N,) and the true B (P_1, P_2).

    `null_y` (N,) is what y would be if B were 0. `others` are further arguments of fit.
    """

    X: Array
    y: Array
    null_y: Array
    groups: Index
    B: Array
    others: dict[str, np.ndarray]


def normal(X: Array, y: Array, groups: Index, B: Array, **others: np.ndarray) -> Data:
    null_y = y - np.tensordot(X, B)
    return Data(X=X, y=y, null_y=null_y, groups=groups, B=B, others=others)


def serial(seed: int, n: int) -> Data:
    return normal(*serial_noise(seed, n=n))


def unequal(seed: int) -> Data:
    """Groups of 5 to 300 rows. The largest three hold half of them."""
    sizes = np.geomspace(5, 300, num=20).round()
    X, y, groups, B = serial_noise(seed, n=20, m=300)
    kept = np.arange(len(y)) % 300 < sizes[groups]
    return normal(X[kept], y[kept], groups[kept], B)


def binary(seed: int) -> Data:
    """A logistic model with random slopes, whose outcomes come in runs."""
    X, _, groups, B = serial_noise(seed)
    B = 1.5 * B
    rng = np.random.default_rng([seed, 1])
    latent = random_effects(rng, X, groups) + logit(ndtr(autoregression(rng, len(X))))
    y = latent + np.tensordot(X, B) > 0
    return Data(X=X, y=y, null_y=latent > 0, groups=groups, B=B, others={})


def group_covariate(seed: int) -> Data:
    """Six of the 20 groups are treated, to no effect."""
    X, y, groups, B = serial_noise(seed)
    return normal(X, y, groups, B, covariates=(groups < 6)[:, None] * 1.0)


def crossed(seed: int) -> Data:
    """All groups see 30 items twice. An item has its own part of X, and of y."""
    X, y, groups, B = serial_noise(seed)
    rng = np.random.default_rng([seed, 1])
    items = np.arange(len(y)) % 30
    shared = 0.7 * rng.standard_normal((30, *B.shape))[items]
    slopes = 0.15 * rng.standard_normal((30, *B.shape))[items]
    X = X + shared
    y = y + np.tensordot(shared, B) + (X * slopes).sum(axis=(1, 2))
    y += rng.standard_normal(30)[items]
    return normal(X, y, groups, B, extra_groups=items)


def stairs(seed: int) -> Data:
    """Real spectra of 30 people, standardised, with a simulated y."""
    X, groups = read_stairs()
    B = np.zeros(X.shape[1:])
    B[0, 2] = 0.4
    B[1, 7] = -0.4
    B[2, 12] = 0.4
    rng = np.random.default_rng(seed)
    spread = np.exp(0.4 * rng.standard_normal(groups.max() + 1))
    noise = spread[groups] * autoregression(rng, len(X))
    y = np.tensordot(X, B) + random_effects(rng, X, groups) + noise
    return normal(X, y, groups, B)


def stairs_path() -> Path:
    if not (folder := os.environ.get("MMTR_DATA")):
        raise FileNotFoundError(f"set MMTR_DATA to the folder that holds {STAIRS}")
    if not (path := Path(folder) / STAIRS).exists():
        raise FileNotFoundError(f"{STAIRS} is not in {folder}, which MMTR_DATA names")
    return path


@cache
def read_stairs() -> tuple[Array, Index]:
    with np.load(stairs_path()) as file:
        X = file["X"].astype(float)
        _, groups = np.unique(file["groups"], return_inverse=True)
    return (X - X.mean(axis=0)) / X.std(axis=0), groups


def random_effects(rng: np.random.Generator, X: Array, groups: Index) -> Array:
    """What the groups' intercepts, and slopes of unequal spread, add to y: (N,)."""
    n = groups.max() + 1
    spread = np.geomspace(0.1, 0.4, num=X[0].size).reshape(X.shape[1:])
    slopes = spread * rng.standard_normal((n, *X.shape[1:]))
    return (X * slopes[groups]).sum(axis=(1, 2)) + rng.standard_normal(n)[groups]


def autoregression(rng: np.random.Generator, size: int) -> Array:
    """Standard normal numbers, each correlated 0.5 with the last."""
    shocks = rng.standard_normal(size)
    shocks[1:] *= math.sqrt(0.75)
    return lfilter([1], [1, -0.5], shocks)


class Scenario(NamedTuple):
    draw: Callable[[int], Data]
    estimator: BaseEstimator


# Choosing the factors takes most of MMTRCV's time, so it goes without them.
ISOTROPIC = mmtr.MMTRCV(max_rank=0, isotropic=True)
# This one's covariance is plainly wrong, as every scenario has random slopes.
INTERCEPT = mmtr.GeneralizedMMTR(max_rank=0, random_intercept=True)
SCENARIOS = {
    "8 groups": Scenario(partial(serial, n=8), mmtr.MMTR()),
    "20 groups": Scenario(partial(serial, n=20), ISOTROPIC),
    "50 groups": Scenario(partial(serial, n=50), INTERCEPT),
    "Unequal groups": Scenario(unequal, mmtr.MMTR()),
    "Binary y": Scenario(binary, mmtr.MMTRClassifierCV(max_rank=0, isotropic=True)),
    "Covariate of the group": Scenario(group_covariate, INTERCEPT),
    "X of hapt_stairs": Scenario(stairs, INTERCEPT),
    "Crossed items": Scenario(crossed, INTERCEPT),
}
TABLES = {
    "Each entry given the others": {
        "false": "False entries",
        "any_false": "Any false entry, adjusted",
        "coverage": "Coverage",
        "true_coverage": "Coverage of the nonzero entries",
        "power": "Power",
        "adjusted_power": "Power, adjusted",
        "false_slices": "False rows and columns",
        "false_covariate": "False covariate",
    },
    'kind="marginal", on the same data with B = 0': {
        "marginal_false": "False entries",
        "marginal_any_false": "Any false entry, adjusted",
        "marginal_global": "False p_global",
    },
}
FALSE_WARNINGS = {"false_warning": "The effects within and between groups disagree"}


def estimator_of(name: str, is_default: bool) -> BaseEstimator:
    quick = SCENARIOS[name].estimator
    if not is_default:
        return quick
    return mmtr.MMTRClassifierCV() if is_classifier(quick) else mmtr.MMTRCV()


def replicate(name: str, seed: int, is_default: bool) -> Outcomes:
    X, y, null_y, groups, B, others = SCENARIOS[name].draw(seed)
    with warnings.catch_warnings(action="ignore"):
        model = clone(estimator_of(name, is_default)).fit(X, y, groups, **others)
        infer = partial(mmtr.infer, model, X, groups=groups, n_flips=N_FLIPS, **others)
        tests = infer(y)
        marginal = infer(null_y, kind="marginal")
    is_true = B != 0
    lower, upper = tests.interval(level=1 - ALPHA)
    is_covered = (lower <= B) & (upper >= B)
    slices = [tests.slice_p_values(m)[~is_true.any(axis=1 - m)] for m in (0, 1)]
    return {
        "false": tests.p_values[~is_true] <= ALPHA,
        "any_false": tests.significant[~is_true].any(),
        "coverage": is_covered,
        "true_coverage": is_covered[is_true],
        "power": tests.p_values[is_true] <= ALPHA,
        "adjusted_power": tests.significant[is_true],
        "false_slices": np.concatenate(slices) <= ALPHA,
        "false_covariate": tests.covariate_p_values <= ALPHA,
        "false_warning": any("disagree" in warning for warning in tests.warnings),
        "marginal_false": marginal.p_values <= ALPHA,
        "marginal_any_false": marginal.significant.any(),
        "marginal_global": marginal.p_global <= ALPHA,
    }


def report(records: Records, seeds: range, is_default: bool) -> str:
    lines = [
        "# Error rates of mmtr.infer" + ", after the default estimators" * is_default,
        "",
        f"Percentages at the {ALPHA:.0%} level, over {len(seeds)} data sets a scenario "
        f"(seeds {seeds[0]} to {seeds[-1]}, {N_FLIPS} flips), with standard errors in "
        "parentheses. "
        "`reproducibility/inference.py` describes the scenarios.",
    ]
    for title, columns in TABLES.items():
        lines += replications.percentages(title, columns, records)
    if is_default:
        lines += replications.percentages("False warnings", FALSE_WARNINGS, records)
    estimators = {name: estimator_of(name, is_default) for name in records}
    return "\n".join([*lines, *replications.costs(estimators, records), ""])


def main(argv: list[str] | None = None) -> None:
    parser = replications.parser_for(__doc__, SCENARIOS)
    parser.add_argument(
        "--defaults", action="store_true", help="fit the default models"
    )
    options = parser.parse_args(argv)
    seeds = replications.seeds_of(parser, options)
    if any(SCENARIOS[name].draw is stairs for name in options.only):
        try:
            stairs_path()
        except FileNotFoundError as error:
            parser.error(f"{error}; or choose other scenarios with --only")
    stem = "inference_defaults" if options.defaults else "inference"
    records = replications.run(
        partial(replicate, is_default=options.defaults),
        path=options.folder / "replications" / f"{stem}.jsonl",
        names=options.only,
        seeds=seeds,
    )
    page = report(records, seeds, is_default=options.defaults)
    (options.folder / f"{stem}.md").write_text(page, encoding="utf-8")
    print(page)


if __name__ == "__main__":
    main()
