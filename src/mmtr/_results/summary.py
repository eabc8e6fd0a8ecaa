"""A fitted model as text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

_LISTED_ENTRIES = 10


class Summary(str):
    """Text that a prompt or a notebook shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


def summarize(model: Any) -> Summary:
    sections = [
        f"{type(model).__name__}: mixed model trace regression",
        _table(_overview(model), "<<"),
        _table(_variances(model), "<>>"),
        _table(_coefficients(model), "<>>"),
        "\n".join(textwrap.fill(note, 80) for note in _notes(model)),
    ]
    return Summary("\n\n".join(sections))


def _overview(model: Any) -> list[tuple[str, str]]:
    # A tuned estimator's choice, or else the argument.
    penalties = [
        f"{name} = {_number(getattr(model, attribute))}"
        for name in ("lambda_b", "lambda_l", "relaxation")
        for attribute in (f"{name}_", name)
        if hasattr(model, attribute)
    ]
    method = "REML" if model._restricted else "ML"
    status = "converged" if model.converged_ else "NOT CONVERGED"
    return [
        ("Rows", str(model.n_samples_)),
        ("Groups", str(len(model.groups_))),
        ("Shape of X", _shape(model.coef_.shape)),
        ("Shape of Z", _shape(model.z_center_.shape)),
        ("Penalties", ", ".join(penalties) or "none"),
        ("Nonzeros in B", f"{np.count_nonzero(model.coef_)} of {model.coef_.size}"),
        ("Ranks", ", ".join(map(str, model.ranks_))),
        ("Log-likelihood", f"{model.log_likelihood_:.2f} ({method})"),
        ("EBIC", f"{model.ebic_:.2f}"),
        ("Iterations", f"{model.n_iter_} ({status})"),
    ]


def _variances(model: Any) -> list[tuple[str, str, str]]:
    variances = {"Noise (tau2)": model.tau2_}
    if model._theta is not None:
        variances["Random intercept"] = model.intercept_variance_
    if min(model.ranks_) > 0:
        variances["Largest entry of A_i"] = model.tau2_ * model.random_scale_
    return [("Random effects", "Variance", "Std. dev.")] + [
        (name, _number(value), _number(math.sqrt(value)))
        for name, value in variances.items()
    ]


def _coefficients(model: Any) -> list[tuple[str, str, str]]:
    rows = []
    if model._has_intercept:
        rows.append(("Intercept", model.intercept_, model.intercept_std_))
    names = model.covariate_names_ or [
        f"covariates[{k}]" for k in range(len(model.covariate_coef_))
    ]
    rows += zip(names, model.covariate_coef_, model.covariate_coef_std_, strict=True)
    B, features = model.coef_, getattr(model, "feature_names_in_", None)
    listed = min(np.count_nonzero(B), _LISTED_ENTRIES)
    for j in np.argsort(-np.abs(B), axis=None, kind="stable")[:listed]:
        index = ", ".join(map(str, np.unravel_index(j, B.shape)))
        name = f"B[{index if features is None else features[j]}]"
        rows.append((name, B.flat[j], model.coef_std_.flat[j]))
    return [("Fixed effects", "Estimate", "Std. error")] + [
        (_printable(name), _number(value), _number(std)) for name, value, std in rows
    ]


def _notes(model: Any) -> list[str]:
    notes = []
    if np.count_nonzero(model.coef_) > _LISTED_ENTRIES:
        notes.append(f"The {_LISTED_ENTRIES} largest entries of B are listed.")
    notes.append("Standard errors ignore selection and shrinkage; see mmtr.bootstrap.")
    if model.boundary_:
        notes.append("Boundary fit: a random effect is estimated as zero.")
    if model._exact:
        notes.append("Exact fit: the variances and the likelihood mean nothing.")
    return notes


def _table(rows: Sequence[Sequence[str]], alignments: str) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(alignments, widths, strict=True)]
    return "\n".join("  ".join(map(format, row, formats)).rstrip() for row in rows)


def _number(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else _printable(str(value))


def _shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _printable(name: str) -> str:
    """A line break or a terminal's escape code in a name is spelled out."""
    return name if name.isprintable() else repr(name)
