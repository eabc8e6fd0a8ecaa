"""The estimates that a call asks for: of which kind, which effect, and which rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mmtr._likelihood.linear import LinearFit
from mmtr._results.prediction import check_z
from mmtr._utils.typing import Array, Index, Mask

from . import classes, conditional, confounding, effects, marginal
from .constraints import Constraints
from .difference import difference
from .jackknife import Coefficients, Estimates, side_by_side
from .sample import EXPLAINED, Sample

KINDS = ("conditional", "marginal")
EFFECTS = ("both", "within", "between")


class Collinearity(NamedTuple):
    """The constraints on X, and the variance inflation factor of each free entry."""

    constraints: Constraints
    inflations: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimation:
    """The estimates of the K covariates, and of the entries of X that vary.

    Attributes
    ----------
    entries : the place of each in the flattened B. Any classes follow one another, here
        and among the covariates.
    is_absorbed : (K,), whether `by` or `effect` leaves a covariate no variation.
    collinearity : None if each entry was fitted by itself.
    confounded : the entries of B whose effects within and between groups differ.
    """

    of_covariates: Estimates
    of_entries: Estimates
    entries: Index
    is_absorbed: Mask
    collinearity: Collinearity | None = None
    confounded: Sequence[int] = ()


def estimate(samples: list[Sample], *, kind: str, effect: str) -> Estimation:
    """From one sample; or from two, as the last less the first."""
    sample = samples[0]
    if not len(sample.rows.entries):
        raise ValueError("X is constant in every entry, so there is nothing to test.")
    if effect == "within" and sample.is_between:
        raise ValueError("effect='within' needs a y that varies within groups.")
    method = _marginal if kind == "marginal" else _conditional
    by_class = zip(*[classes.of_each(own, kind) for own in samples], strict=True)
    each = [method(list(sides), effect) for sides in by_class]
    estimation = each[0] if len(each) == 1 else _joined(each, sample.rows.n_entries)
    if not estimation.of_entries.is_tested.any():
        raise ValueError(
            f"X has no entry that can be tested: each {_cause(kind, effect)}."
        )
    return estimation


def _joined(each: list[Estimation], n_entries: int) -> Estimation:
    """One class after another."""
    starts = n_entries * np.arange(len(each))
    return replace(
        each[0],
        of_covariates=side_by_side([own.of_covariates for own in each]),
        of_entries=side_by_side([own.of_entries for own in each]),
        entries=np.add.outer(starts, each[0].entries).ravel(),
        is_absorbed=np.tile(each[0].is_absorbed, len(each)),
        confounded=[
            start + entry
            for start, own in zip(starts.tolist(), each, strict=True)
            for entry in own.confounded
        ],
    )


def _cause(kind: str, effect: str) -> str:
    alone = "or rests on one group or level"
    if effect == "between":
        return f"has one mean in all groups, is explained by the covariates, {alone}"
    if kind == "conditional" and effect == "both":
        return f"is explained by the covariates, {alone}; {conditional.USE_MARGINAL}"
    return (
        f"is explained by the groups and covariates, {alone}. For an X that is "
        "constant within groups, use effect='between'"
    )


def _marginal(samples: list[Sample], effect: str) -> Estimation:
    nulls = [sample.fit_without_x() for sample in samples]
    of_entries = _compared(
        [
            marginal.fit_each(sample, null, effect)
            for sample, null in zip(samples, nulls, strict=True)
        ]
    )
    covariates = samples[0].covariates
    of_free = of_entries  # of which none is taken, unless there are covariates
    if len(covariates):
        merged = conditional.with_few_units(samples, nulls)
        of_free = _compared(_jackknives(merged, nulls, Constraints.none(0)))
    return Estimation(
        of_covariates=of_free.take(covariates),
        of_entries=of_entries,
        entries=samples[0].rows.entries,
        is_absorbed=_is_absorbed(samples),
    )


def _conditional(samples: list[Sample], effect: str) -> Estimation:
    for sample in samples:
        check_z(sample.model, sample.inputs)
        conditional.check_size(sample, effect)
    constraints = conditional.constraints_of(samples)
    if effect != "both":
        variation = effects.within if effect == "within" else effects.between
        samples = [variation(sample) for sample in samples]
    fits = [conditional.fit_all(sample, constraints) for sample in samples]
    samples = conditional.with_few_units(samples, fits)
    each = _jackknives(samples, fits, constraints)
    inflations = np.max([conditional.inflations(fit) for fit in fits], axis=0)
    del fits
    rows = samples[0].rows
    entries = rows.n_free + np.arange(len(rows.entries))
    is_confounded = np.zeros(len(entries), dtype=bool)
    if effect == "both":
        for sample, own in zip(samples, each, strict=True):
            is_confounded |= confounding.find(sample, own.take(entries), constraints)
    of_all = _compared(each)
    return Estimation(
        of_covariates=of_all.take(samples[0].covariates),
        of_entries=of_all.take(entries),
        entries=rows.entries,
        is_absorbed=_is_absorbed(samples),
        collinearity=Collinearity(constraints=constraints, inflations=inflations),
        confounded=rows.entries[is_confounded].tolist(),
    )


def _jackknives(
    samples: list[Sample], fits: list[LinearFit], constraints: Constraints
) -> list[Coefficients]:
    return [
        conditional.jackknife(sample, fit, constraints)
        for sample, fit in zip(samples, fits, strict=True)
    ]


def _compared(each: list[Coefficients]) -> Estimates:
    return each[0] if len(each) == 1 else difference(*each)


def _is_absorbed(samples: list[Sample]) -> Mask:
    tables = [sample.rows.U[:, sample.covariates] for sample in samples]
    is_constant = [
        np.ptp(U, axis=0) <= EXPLAINED * np.abs(U).max(axis=0) for U in tables
    ]
    return np.any(is_constant, axis=0)
