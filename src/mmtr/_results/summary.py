"""A fitted model as text."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from mmtr._inputs.grouping import extra_name
from mmtr._inputs.inputs import Layout
from mmtr._utils.typing import Shape

from . import preparation, safeguards
from .fitted import VARIANCE_PARTS, FittedModel

_WIDTH = 80
_LISTED_ENTRIES = 10


class Summary(str):
    """Text that a prompt or a notebook shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def summarize(model: FittedModel) -> Summary:
    sections = [
        f"{model.estimator}: mixed model trace regression",
        _paragraphs(_choices(model) + safeguards.describe(model)),
        aligned_table(_overview(model), "<<"),
        aligned_table(_variances(model), "<>>"),
        aligned_table(_shares(model), "<>"),
        aligned_table(_coefficients(model), "<>>"),
        _paragraphs(_notes(model)),
        _paragraphs([f"Warning: {warning}" for warning in model.warnings]),
    ]
    return Summary("\n\n".join(section for section in sections if section))


def entry_name(model: FittedModel, entry: int) -> str:
    """Such as B[Fz, 0.3]. Any class comes first. Unnamed modes count from 0."""
    return f"B[{index_names(model.coef_layout, entry)}]"


def index_names(layout: Layout, entry: int) -> str:
    """What stands between the brackets of an entry's name."""
    index = np.unravel_index(entry, layout.shape)
    names = [
        str(i) if labels is None else _number(labels[i])
        for i, labels in zip(index, layout.labels, strict=True)
    ]
    return ", ".join(names)


def class_tags(model: FittedModel) -> list[str]:
    """What follows a name, for each of `model.by_class`."""
    if model.multinomial is None:
        return [""]
    return [f" [{name}]" for name in model.class_names]


def listed_entries(model: FittedModel) -> list[int]:
    """The flat indices of the entries of B that the summary shows, largest first."""
    B = model.coef
    count = min(np.count_nonzero(B), _LISTED_ENTRIES)
    return np.argsort(-np.abs(B), axis=None, kind="stable")[:count].tolist()


def _choices(model: FittedModel) -> list[str]:
    """What a tuned estimator chose, in words."""
    if not model.is_tuned:
        return []
    count = f"{np.count_nonzero(model.coef)} of its {model.coef.size} entries"
    lengths = np.asarray(model.tuning["smoothness_"])
    is_plain = model.is_normal and "relaxation" in model.penalties
    shrunk = "" if is_plain else ", which a normal prior has shrunk"
    mean = {
        "subset": f"B is sparse: the best subset, with {count}{shrunk}.",
        "lasso": f"B is sparse: a lasso, with {count}.",
        "ridge": "B is dense: every entry is shrunk towards 0 (ridge).",
        "smooth": f"B is dense and smooth, over about {_shape(lengths.astype(int))} "
        f"entries{'' if lengths.all() else ', where 0 marks a mode with no order'}.",
    }[str(model.tuning["mean_"])]
    if model.fixed.nonlinear is not None:
        mean = (
            f"The mean has a nonlinear part, with {model.nonlinear_share:.0%} of its "
            "variance. B is its mean slope over the training rows; see also "
            "importance_ and local_coef."
        )
    terms = sorted(model.covariance.terms, key=lambda term: term.has_slopes)
    descriptions = [term.description for term in terms]
    own = " and ".join(filter(None, descriptions))
    return [
        f"{mean} "
        + (f"Each group has {own}." if own else "No group has effects of its own.")
    ]


def _overview(model: FittedModel) -> list[tuple[str, str]]:
    criteria = model.criteria
    penalties = [
        f"{name} = {_number(value)}" for name, value in model.penalties.items()
    ]
    method = "REML" if criteria.restricted else "ML"
    if not model.is_normal:
        method += ", Laplace" if model.multinomial is None else ", of class scores"
    status = "converged" if criteria.converged else "NOT CONVERGED"
    B = model.coef
    rows = [("Rows", str(model.n_samples)), ("Groups", str(len(model.labels)))]
    if not model.is_normal:
        rows.append(("Family", model.family_name))
    if model.family.dispersion is not None:
        rows.append(("Dispersion", _number(model.family.dispersion)))
    if model.classes is not None:
        names = list(map(printable, model.class_names))
        if model.multinomial is None:
            rows.append(("Positive class", f"{names[1]} (against {names[0]})"))
        else:
            rows.append(("Classes", ", ".join(names)))
    if masked := int(model.schema.x.mask.sum()):
        rows.append(("Masked entries", str(masked)))
    return [
        *rows,
        ("Shape of X", _shape(model.schema.x.shape)),
        ("Shape of Z", _shape(model.schema.z_shape)),
        ("Penalties", ", ".join(penalties) or "none"),
        ("Nonzeros in B", f"{np.count_nonzero(B)} of {B.size}"),
        ("Ranks", ", ".join(map(str, model.covariance.ranks))),
        ("Log-likelihood", f"{-criteria.nll:.2f} ({method})"),
        ("EBIC", f"{criteria.ebic:.2f}"),
        ("Iterations", f"{len(criteria.history)} ({status})"),
    ]


def _variances(model: FittedModel) -> list[tuple[str, str, str]]:
    covariance = model.covariance
    variances = [("Noise (tau2)", model.tau2)] if model.is_normal else []
    if covariance.intercept_sd is not None:
        variances.append(("Random intercept", model.intercept_variance))
    if covariance.rank:
        variances.append(("Largest entry of A_i", model.tau2 * model.random_scale))
    if largest := float(model.isotropic_variance.max()):
        variances.append(("Largest isotropic slope", largest))
    for f, variance in enumerate(model.extra_variances.tolist()):
        variances.append((f"Intercept of {_factor(model, f)}", variance))
    rows = [
        (name, _number(value), _number(math.sqrt(value))) for name, value in variances
    ]
    return [("Random effects", "Variance", "Std. dev."), *rows] if rows else []


def _shares(model: FittedModel) -> list[tuple[str, str]]:
    total = sum(model.variances.values())
    if total == 0 or model.criteria.exact:
        return []
    what = "y" if model.is_normal else "the linear predictor"
    rows = [
        (VARIANCE_PARTS[part], f"{value / total:.1%}")
        for part, value in model.variances.items()
    ]
    return [(f"Variance of {what}", "Share"), *rows]


def _coefficients(model: FittedModel) -> list[tuple[str, str, str]]:
    rows = [
        (name + tag, value, std)
        for own, tag in zip(model.by_class, class_tags(model), strict=True)
        for name, value, std in _unpenalised(own)
    ]
    B = model.coef
    errors = model.standard_errors().coef
    for j in listed_entries(model):
        rows.append((entry_name(model, j), B.flat[j], errors.flat[j]))
    return [("Fixed effects", "Estimate", "Std. error")] + [
        (printable(name), _number(value), _number(std)) for name, value, std in rows
    ]


def _unpenalised(model: FittedModel) -> list[tuple[str, float, float]]:
    fixed = model.fixed
    errors = model.standard_errors()
    names = model.schema.covariate_names or [
        f"covariates[{k}]" for k in range(len(fixed.covariate_coef))
    ]
    rows = list(zip(names, fixed.covariate_coef, errors.covariate_coef, strict=True))
    if fixed.has_intercept:
        rows.insert(0, ("Intercept", fixed.intercept, errors.intercept))
    return rows


def _notes(model: FittedModel) -> list[str]:
    notes = preparation.describe(model.schema)
    if model.has_slopes and model.scaling.centre.any():
        notes.append(
            "The random intercept's variance is taken at the mean of "
            f"{'X' if model.schema.z is None else 'Z'}. variance_components() takes it "
            "at 0, as lme4 does."
        )
    if model.multinomial is not None:
        notes.append(
            "Each class has its logit, and they add up to 0. The variances are means "
            "over the classes."
        )
    if np.count_nonzero(model.coef) > _LISTED_ENTRIES:
        notes.append(f"The {_LISTED_ENTRIES} largest entries of B are listed.")
    notes.append(
        "Standard errors ignore selection and shrinkage, and trust the covariance. To "
        "test which entries matter, use mmtr.infer"
        + (", which tests linear effects only." if model.fixed.nonlinear else ".")
    )
    for f, sd in enumerate(model.covariance.level_sds):
        name = f"The {len(model.extra_labels[f])} levels of {_factor(model, f)}"
        if model.nested[f]:
            notes.append(f"{name} are nested in the groups.")
        elif sd:
            notes.append(
                f"{name} recur across groups, so they were taken as crossed with them: "
                "a level has one effect in all groups. To nest them instead, as for "
                "each subject's own \"visit 1\", join each label with its group's."
            )
    if model.criteria.boundary:
        notes.append("Boundary fit: a random effect is estimated as zero.")
    if model.criteria.exact:
        notes.append("Exact fit: the variances and the likelihood mean nothing.")
    return notes


def _factor(model: FittedModel, factor: int) -> str:
    names = model.schema.extra_names
    return (
        printable(names[factor])
        if names
        else f"extra_groups' {extra_name(None, factor)}"
    )


def _paragraphs(texts: list[str]) -> str:
    return "\n".join(
        textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in texts
    )


def aligned_table(rows: Sequence[Sequence[str]], alignments: str) -> str:
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(alignments, widths, strict=True)]
    return "\n".join("  ".join(map(format, row, formats)).rstrip() for row in rows)


def _number(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else printable(str(value))


def _shape(shape: Shape | np.ndarray) -> str:
    return " x ".join(map(str, shape))


def printable(name: str) -> str:
    """A line break or a terminal's escape code in a name is spelled out."""
    return name if name.isprintable() else repr(name)
