"""``mmtr fit --infer``: which entries matter, as a table."""

import argparse
import contextlib
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mmtr._estimators.base import MixedModel, fitted
from mmtr._inference.conditional import USE_MARGINAL
from mmtr._inference.infer import infer
from mmtr._inference.result import Inference
from mmtr._io.messages import count, listing
from mmtr._io.study import axis_labels
from mmtr._io.study.assembly import Study
from mmtr._results.fitted import FittedModel
from mmtr._results.summary import aligned_table, class_tags, entry_name, printable
from mmtr._utils.warnings import DataWarning

from .console import say
from .estimator import Arrays
from .neighbours import read_adjacency

_FEWEST_LISTED = 10
_TRY_MARGINAL = (
    "Where entries are many and alike, none may add to the rest though X matters. "
    "--infer-kind marginal tests each by itself."
)
_NO_EDGES = (
    "A cluster's p-value says that there is an effect, and not where it begins or ends."
)
_MEANINGS = {
    "conditional": "each entry given all the others",
    "marginal": "each entry by itself",
}
_CORRECTIONS = {
    "max": "adjustment",
    "cluster": "adjustment by cluster mass",
    "tfce": "threshold-free cluster enhancement",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The tests that the flags ask for. With no `kind`, the data decides."""

    kind: str | None
    correction: str
    adjacency: list[sparse.csr_array] | None
    by: np.ndarray | None
    effect: str
    seed: int


def requested(options: argparse.Namespace, study: Study) -> Request | None:
    """Read before the fit, so that a mistake does not wait for it."""
    flags = [options.infer_kind, options.correction, options.adjacency, options.effect]
    if not (options.infer or options.by or any(flags)):
        return None
    adjacency = None
    if options.adjacency:
        labels = axis_labels.for_model(study.recipe)
        adjacency = read_adjacency(options.adjacency, labels)
    return Request(
        kind=options.infer_kind,
        correction=options.correction or "max",
        adjacency=adjacency,
        by=None if study.by is None else _two_labels(study.by, name=options.by),
        effect=options.effect or "both",
        seed=options.seed,
    )


def run_tests(model: MixedModel, arrays: Arrays, request: Request) -> Inference:
    """Without a kind, the conditional one, or the marginal where that is refused."""
    try:
        return _infer(model, arrays, request, kind=request.kind or "conditional")
    except ValueError as error:
        if request.kind is not None or USE_MARGINAL not in str(error):
            raise ValueError(_with_flags(str(error))) from error
        say(f"Falling back to marginal tests. {_with_flags(str(error))}")
    return run_tests(model, arrays, replace(request, kind="marginal"))


def describe(model: MixedModel, result: Inference) -> str:
    """What is significant, or else the strongest few; then the covariates."""
    fit = fitted(model)
    found = _entries if result.correction == "max" else _clusters
    sections = [_heading(fit, result), found(fit, result), _covariates(fit, result)]
    if result.correction != "max" and result.significant.any():
        sections.append(_NO_EDGES)
    is_said = any("kind='marginal'" in warning for warning in result.warnings)
    if result.kind == "conditional" and not (result.significant.any() or is_said):
        sections.append(_TRY_MARGINAL)
    sections += [f"Warning: {_with_flags(warning)}" for warning in result.warnings]
    return "\n\n".join(filter(None, sections))


def _two_labels(texts: np.ndarray, name: str) -> np.ndarray:
    """Labels (N,) that are numbers sort as such: 10 comes after 9."""
    distinct = np.unique(texts).tolist()
    if len(distinct) != 2:
        raise ValueError(
            f"--by needs two labels, but {name!r} has {len(distinct)}: "
            f"{listing(distinct)}."
        )
    for kind in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            first, last = map(kind, distinct)
            if first < last or last < first:
                return np.where(texts == distinct[0], first, last)
    return texts


def _infer(model: MixedModel, arrays: Arrays, request: Request, kind: str) -> Inference:
    arrays = {"groups": None} | arrays
    # They are said below, with flags for the arguments that they name.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        result = infer(
            model,
            **arrays,
            kind=kind,
            correction=request.correction,
            adjacency=request.adjacency,
            by=request.by,
            effect=request.effect,
            random_state=request.seed,
        )
    for warning in result.warnings:
        say(f"warning: {_with_flags(warning)}")
    return result


def _with_flags(message: str) -> str:
    """With the command's flags in place of Python's arguments."""
    message = re.sub(r"\bkind='(\w+)'", r"--infer-kind \1", message)
    return re.sub(r"\b(correction|effect)='(\w+)'", r"--\1 \2", message)


def _heading(fit: FittedModel, result: Inference) -> str:
    units = count(result.n_groups, "group" if len(fit.labels) else "row")
    lines = [
        f"{result.kind.capitalize()} tests, {_MEANINGS[result.kind]}, from {units}"
    ]
    if result.effect != "both":
        lines.append(f"Only the variation of X {result.effect} groups is used.")
    if result.by is not None:
        first, last = (printable(str(label)) for label in result.by)
        lines.append(f"Every estimate is a difference: {last} less {first}.")
    lines.append(
        f"Significant at {result.alpha:g} after {_CORRECTIONS[result.correction]} (*): "
        f"{result.significant.sum()} of {result.tested.sum()}. That all of "
        f"{'B' if result.by is None else 'the difference'} is 0: "
        f"p = {result.p_global:.2g}."
    )
    return "\n".join(lines)


def _clusters(fit: FittedModel, result: Inference) -> str:
    p_values = result.cluster_p_values
    if not len(p_values):
        return "There is no cluster."
    listed = max(np.count_nonzero(p_values <= result.alpha), _FEWEST_LISTED)
    table = [["Cluster", "Entries", "Strongest", "Its estimate", "p", ""]]
    for number, p in enumerate(p_values[:listed]):
        entries = np.flatnonzero(result.clusters[number])
        peak = entries[result.p_values.flat[entries].argmin()]
        table.append(
            [
                str(number + 1),
                str(len(entries)),
                entry_name(fit, peak),
                f"{result.coef.flat[peak]:.4g}",
                f"{p:.2g}",
                "*" if p <= result.alpha else "",
            ]
        )
    return aligned_table(table, alignments="<><>><")


def _entries(fit: FittedModel, result: Inference) -> str:
    tested = np.flatnonzero(result.tested)
    order = np.lexsort([result.p_values.flat[tested], result.p_adjusted.flat[tested]])
    listed = tested[order][: max(result.significant.sum(), _FEWEST_LISTED)]
    lower, upper = result.interval()
    table = [["Entry", "Estimate", "Std. error", "2.5%", "97.5%", "p", "Adjusted", ""]]
    for j in listed:
        numbers = [f"{a.flat[j]:.4g}" for a in (result.coef, result.std, lower, upper)]
        p_values = [f"{p.flat[j]:.2g}" for p in (result.p_values, result.p_adjusted)]
        star = "*" if result.significant.flat[j] else ""
        table.append([entry_name(fit, j), *numbers, *p_values, star])
    return aligned_table(table, alignments="<>>>>>><")


def _covariates(fit: FittedModel, result: Inference) -> str:
    if not result.covariate_names:
        return ""
    table = [["Covariate", "Estimate", "Std. error", "p"]]
    for name, coef, std, p in zip(
        [name + tag for tag in class_tags(fit) for name in result.covariate_names],
        result.covariate_coef.flat,
        result.covariate_std.flat,
        result.covariate_p_values.flat,
        strict=True,
    ):
        table.append([printable(name), f"{coef:.4g}", f"{std:.4g}", f"{p:.2g}"])
    for name, joint in result.categorical_p_values.items():
        table.append([f"{printable(name)} (jointly)", "", "", f"{joint:.2g}"])
    return aligned_table(table, alignments="<>>>")
