"""Groups that cannot do what the model asks of them."""

import numpy as np

from mmtr._inputs.grouping import extra_name
from mmtr._inputs.label_text import MISSING_LABELS
from mmtr._inputs.spelling import lookalikes
from mmtr._model.rows import Rows
from mmtr._selection.constants import FEW_GROUPS
from mmtr._utils.typing import Array

from .checked_fit import CheckedFit, listing

# A column is nearly constant within groups if this share of its variance is there, and
# that is judged on at least so many degrees of freedom.
_NEARLY_CONSTANT = 0.05
_LEAST_DEGREES = 5


def lookalike_labels(fit: CheckedFit) -> str | None:
    findings = [lookalikes(name, labels) for name, labels in _text_labels(fit).items()]
    return " ".join(finding for finding in findings if finding)


def missing_labels(fit: CheckedFit) -> str | None:
    classes = [] if fit.model.classes is None else fit.model.classes.tolist()
    return " ".join(
        f"{name} has the label {label!r}, which counts as one of its own. If it marks "
        "a missing value, drop those rows."
        for name, labels in (_text_labels(fit) | {"y": classes}).items()
        for label in labels
        if label in MISSING_LABELS
    )


def _text_labels(fit: CheckedFit) -> dict[str, list[object]]:
    """Those of each grouping factor that may have text, by its name."""
    model = fit.model
    factors = {"groups": model.labels}
    for f, labels in enumerate(model.extra_labels):
        factors[f"extra_groups' {extra_name(model.schema.extra_names, f)}"] = labels
    return {
        name: labels.tolist()
        for name, labels in factors.items()
        if labels.dtype.kind in "USO"
    }


def constant_y(fit: CheckedFit) -> str | None:
    training = fit.training
    factor = training.pooled_by
    if factor is None:
        return None
    units = "groups"
    count = training.codes[:, factor].max() + 1
    advice = ""
    if factor > 0:
        name = extra_name(fit.model.schema.extra_names, factor - 1)
        units = f"levels of extra_groups' {name}"
        advice = " To fit the groups' own effects, leave that factor out."
    short = units.split()[0]
    return (
        f"y is constant within each of the {count} {units}, so random effects would "
        "explain it all and leave nothing to learn B from. It is fitted without them, "
        f"and B describes differences between {short}. MMTRCV and MMTRClassifierCV "
        f"validate such a fit on whole {short}; do the same to test it, and use "
        f"mmtr.infer in place of the standard errors.{advice}"
    )


def nearly_constant_y(fit: CheckedFit) -> str | None:
    training = fit.training
    if not training.has_groups or fit.model.covariance.width == 0:
        return None
    (share,) = _within_shares(training.rows, training.response.y[:, None])
    if share >= _NEARLY_CONSTANT:
        return None
    return (
        f"y is nearly constant within groups: {100 * share:.2g}% of its variance lies "
        "within them. The random effects take up the differences between groups, so B "
        "is the effect within a group, and may predict new groups poorly. To explain "
        "those differences, give each row its group's mean of y, or commonest class."
    )


def few_groups(fit: CheckedFit) -> str | None:
    count = len(fit.model.labels)
    if not 1 < count < FEW_GROUPS:
        return None
    return (
        f"There are only {count} groups. With under {FEW_GROUPS}, their variances are "
        "barely known, so intervals are too narrow and the selection of entries is "
        "unreliable. Add groups; or, to describe these ones alone, pass their "
        "indicators as covariates, with groups=None."
    )


def class_of_one_group(fit: CheckedFit) -> str | None:
    if fit.model.multinomial is None or not len(fit.model.labels):
        return None
    groups = fit.training.rows.group_of_row
    pairs = np.unique(np.column_stack([fit.y.astype(int), groups]), axis=0)
    lone = np.flatnonzero(np.bincount(pairs[:, 0]) == 1)
    if not len(lone):
        return None
    return (
        f"The class of {fit.name_rows(np.flatnonzero(fit.y == lone[0]))} occurs in one "
        "group only. Its map cannot be told from that group's own, and probabilities "
        "for new groups may be too confident. Add groups, or merge classes."
    )


def group_level_covariates(fit: CheckedFit) -> str | None:
    training = fit.training
    if fit.tried_intercept or not training.has_groups or not fit.covariates.size:
        return None
    shares = _within_shares(training.rows, fit.covariates)
    columns = np.flatnonzero(shares < _NEARLY_CONSTANT).tolist()
    names = [fit.name_covariate(k) for k in columns]
    if not names or _has_intercept_in_z(fit):
        return None
    return (
        f"There is no random intercept, but {listing(names)} "
        f"{'is' if len(names) == 1 else 'are'} constant within groups, or nearly so. "
        "Each row then counts as a new group, and the standard error is far too small. "
        "Set random_intercept=True, or use MMTRCV."
    )


def _has_intercept_in_z(fit: CheckedFit) -> bool:
    least, greatest, _ = fit.ranges("Z")
    return fit.model.has_slopes and bool(((least == greatest) & (least != 0)).any())


def _within_shares(rows: Rows, table: Array) -> Array:
    """The share (k,) of each column's variance (N, k) within groups; 1 if unknown."""
    degrees = rows.n_obs - rows.n_groups
    if degrees < _LEAST_DEGREES:
        return np.ones(table.shape[1])
    table = table - table[0]
    means = rows.group_sums(table) / rows.counts[:, None]
    within = np.square(table - means[rows.group_of_row]).sum(axis=0) / degrees
    total = table.var(axis=0, ddof=1)
    return np.divide(within, total, out=np.ones(len(total)), where=total > 0)
