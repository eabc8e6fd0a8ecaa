"""A fitted model from a header and arrays, none of which is trusted."""

import math
from dataclasses import replace

import numpy as np

from mmtr._inputs.arguments import is_integer
from mmtr._inputs.arrays import as_matrix_shape
from mmtr._inputs.axes import checked_labels
from mmtr._inputs.inputs import Layout, Schema
from mmtr._model.covariance import Covariance
from mmtr._model.errors import CoefficientErrors, DensePrior
from mmtr._model.estimate import Criteria, Scaling
from mmtr._model.families import FAMILIES, Family
from mmtr._model.posterior import Effects, GroupEffects, LevelEffects
from mmtr._model.terms import TERMS
from mmtr._results.fitted import (
    MEANS,
    VARIANCE_PARTS,
    FittedModel,
    FixedEffects,
    Tuning,
)
from mmtr._utils.typing import Shape

from . import classes, members, nonlinear, preparation, safeguards, values
from .archive import Arrays, Header, expect
from .members import Members


def restore(header: Header, arrays: Arrays) -> FittedModel:
    """The model that `writing.describe` was given."""

    def of_response(own: Arrays) -> FittedModel:
        return safeguards.restored(_of_response(header, own), own)

    if header["estimator"] != "MMTRClassifierCV":
        return of_response(arrays)
    labels = read_labels(header, arrays, "classes")
    expect(len(labels) >= 2, "there are fewer than two classes")
    if len(labels) == 2:
        expect(header["family"] == "binomial", "two classes are not binomial")
        return replace(of_response(arrays), classes=labels)
    return classes.restored(arrays, classes=labels, of_logit=of_response)


def _of_response(header: Header, arrays: Arrays) -> FittedModel:
    x_shape = arrays["coef"].shape
    z_shape = arrays["z_center"].shape
    expect(min(x_shape, default=0) and min(z_shape, default=0), "X or Z has no entries")
    labels = read_labels(header, arrays, "groups")
    lengths = {
        "entries": math.prod(x_shape),
        "modes": len(x_shape),
        "groups": len(labels),
        "extra": len(header["nested"]),
    }
    file = Members(arrays, lengths)
    fixed = _fixed(header, file)
    covariance = _covariance(file, as_matrix_shape(z_shape))
    lengths["latent"] = covariance.width
    extra_labels = [
        read_labels(header, arrays, f"extra_{f}_labels")
        for f in range(lengths["extra"])
    ]
    effects = _effects(file, extra_labels)
    expect(lengths["coupled"] <= lengths["directions"], "coupling does not suit root")
    expect(file.number("tau2") > 0, "tau2 is not positive")
    n_samples = header["n_samples"]
    expect(is_integer(n_samples) and n_samples > 1, "n_samples")
    expect(
        set(header["variances"]) <= set(VARIANCE_PARTS), "variances has an unknown part"
    )
    variances = {part: float(x) for part, x in header["variances"].items()}
    expect(
        "nonlinear" not in variances or variances["nonlinear"] + variances["mean"] > 0,
        "the mean's variance is not positive",
    )
    expect(len(x_shape) == 1 or header["feature_names"] is None, "feature_names")
    return FittedModel(
        estimator=header["estimator"],
        schema=_schema(header, file, x_shape, z_shape),
        family=_family(header, file),
        fixed=fixed,
        tau2=file.number("tau2"),
        covariance=covariance,
        scaling=_scaling(file, n_modes=len(covariance.factors)),
        effects=effects,
        labels=labels,
        extra_labels=extra_labels,
        nested=tuple(map(bool, header["nested"])),
        n_samples=n_samples,
        criteria=_criteria(header, file),
        penalties={name: float(text) for name, text in header["penalties"].items()},
        tuning=_tuning(header, file),
        feature_names=_names(header, "feature_names", count=x_shape[0]),
        variances=variances,
        warnings=tuple(_names(header, "warnings") or ()),
    )


def read_labels(header: Header, arrays: Arrays, name: str) -> np.ndarray:
    if name in header:
        labels = np.fromiter(map(values.decode, header[name]), dtype=object)
    else:
        labels = arrays[name]
    expect(labels.ndim == 1, f"{name} is not a list")
    expect(len(set(labels.tolist())) == len(labels), "a label is repeated")
    return labels


def _flag(header: Header, name: str) -> bool:
    expect(type(header[name]) is bool, f"{name} is not true or false")
    return header[name]


def _names(header: Header, key: str, count: int | None = None) -> list[str] | None:
    names = header[key]
    if names is not None:
        are_texts = type(names) is list and all(type(name) is str for name in names)
        expect(are_texts, f"{key} is not a list of strings")
        expect(
            count in (None, len(names)), f"{key} has {len(names)} names, not {count}"
        )
    return names


def _schema(header: Header, file: Members, x_shape: Shape, z_shape: Shape) -> Schema:
    def layout(letter: str, shape: Shape) -> Layout:
        mask = file.array(f"{letter}_mask", "*")
        expect(
            mask.shape == shape, f"{letter}_mask has shape {mask.shape}, not {shape}"
        )
        names = [values.decode(entry) for entry in header[f"{letter}_labels"]]
        return Layout(labels=checked_labels(names, shape), mask=mask)

    z_is_x = _flag(header, "z_is_x")
    expect(x_shape == z_shape or not z_is_x, "Z is X, but has another shape")
    lengths = file.lengths
    schema = Schema(
        x=layout("x", x_shape),
        z=None if z_is_x else layout("z", z_shape),
        n_covariates=lengths["covariates"],
        n_extra=lengths["extra"],
        covariate_names=_names(header, "covariate_names", count=lengths["covariates"]),
        z_names=_names(header, "z_names"),
        extra_names=_names(header, "extra_names", count=lengths["extra"]),
        has_offset="has_offset" in header and _flag(header, "has_offset"),
        has_weights="has_weights" in header and _flag(header, "has_weights"),
    )
    return preparation.restored(schema, header, file)


def _family(header: Header, file: Members) -> Family:
    family = FAMILIES[header["family"]]
    if family.dispersion is None:
        return family
    expect(file.number("dispersion") > 0, "dispersion is not positive")
    return replace(family, dispersion=file.number("dispersion"))


def _fixed(header: Header, file: Members) -> FixedEffects:
    found = file.table(members.FIXED)
    lengths = file.lengths
    has_intercept = _flag(header, "has_intercept")
    size = has_intercept + lengths["covariates"] + lengths["selected"]
    part = None
    if "nonlinear_coef" in file:
        part = nonlinear.restored(file, _prior(file, "metric", found["coef"].shape))
        size += lengths["landmarks"]
    expect(
        lengths["directions"] <= lengths["fixed"] == size,
        "root does not suit the coefficients",
    )
    columns = found["columns"]
    expect(
        np.array_equal(columns, np.intersect1d(columns, np.arange(lengths["entries"]))),
        "columns are not ascending entries of B",
    )
    errors = CoefficientErrors(columns=columns, root=found["root"])
    if "prior_scale" in file:
        prior = _prior(file, "prior", found["coef"].shape)
        shrinkage = file.array("shrinkage", "shrunk")
        is_sound = len(shrinkage) <= lengths["directions"] and (shrinkage > 0).all()
        expect(is_sound, "shrinkage does not suit root")
        errors = replace(errors, prior=prior, shrinkage=shrinkage)
    return FixedEffects(
        coef=found["coef"],
        intercept=float(found["intercept"]),
        covariate_coef=found["covariate_coef"],
        has_intercept=has_intercept,
        x_centre=found["x_center"],
        covariate_centre=found["covariate_center"],
        errors=errors,
        nonlinear=part,
    )


def _prior(file: Members, name: str, shape: Shape) -> DensePrior:
    file.lengths |= {f"P{k}": size for k, size in enumerate(shape)}
    names = [f"{name}_root_{k}" for k in range(len(shape))]
    roots = tuple(
        file.array(own, f"P{k} {own}") if own in file else None
        for k, own in enumerate(names)
    )
    scale = file.array(f"{name}_scale", "entries")
    prior = DensePrior(shape=shape, scale=scale, roots=roots)
    # The file holds the sum of the roots' widths, and the prior has their product.
    widths = prior.latent_shape
    expect(
        np.less_equal(widths, shape).all(),
        f"the {name}'s widths {widths} do not suit B of shape {shape}",
    )
    return prior


def _covariance(file: Members, modes: Shape) -> Covariance:
    file.lengths |= {f"Q{k}": Q for k, Q in enumerate(modes)}
    file.lengths["z_modes"] = len(modes)
    terms = [kind.from_arrays(file) for kind in TERMS]
    covariance = Covariance(tuple(term for term in terms if term is not None))
    expect(
        np.less_equal(covariance.ranks, modes).all(),
        f"the ranks {covariance.ranks} do not suit Z of shape {modes}",
    )
    return covariance


def _scaling(file: Members, n_modes: int) -> Scaling:
    scales = tuple(file.array(f"z_scale_{k}", f"Q{k}") for k in range(n_modes))
    expect(all((scale > 0).all() for scale in scales), "a scale of Z is not positive")
    return Scaling(centre=file.array("z_center", "*").ravel(), scales=scales)


def _effects(file: Members, extra_labels: list[np.ndarray]) -> Effects:
    groups = GroupEffects(**file.table(members.GROUPS))
    sizes = groups.sizes
    are_possible = ((sizes >= 0) & (sizes <= file.lengths["latent"])).all()
    expect(are_possible and sizes.sum() == len(groups.axes), "sizes do not suit axes")
    levels = []
    for f, labels in enumerate(extra_labels):
        expect(len(labels) > 0, "a factor has no levels")
        file.lengths["levels"] = len(labels)
        levels.append(LevelEffects(**file.table(members.LEVELS, prefix=f"extra_{f}_")))
        owners = levels[-1].owners
        expect(((owners >= -1) & (owners < len(sizes))).all(), "an owner is no group")
    for variances in [groups.variances, *(level.variances for level in levels)]:
        expect((variances >= 0).all(), "a variance is negative")
    return Effects(groups=groups, levels=tuple(levels))


def _criteria(header: Header, file: Members) -> Criteria:
    return Criteria(
        nll=-file.number("log_likelihood"),
        restricted=_flag(header, "restricted"),
        ebic=file.number("ebic"),
        history=file.array("history", "iterations"),
        converged=_flag(header, "converged"),
        exact=_flag(header, "exact"),
        boundary=_flag(header, "boundary"),
    )


def _tuning(header: Header, file: Members) -> Tuning:
    found = file.table(members.TUNING.get(header["estimator"], {}))
    tuning: dict[str, float | str | np.ndarray] = {
        f"{name}_": array if array.ndim else float(array)
        for name, array in found.items()
    }
    if "smoothness" in found:
        expect(header["mean"] in MEANS, "the kind of mean is unknown")
        lengths = found["smoothness"]
        is_sound = ((lengths >= 0) & (lengths <= 2 * file.lengths["entries"])).all()
        expect(is_sound, "smoothness is out of range")
        tuning["mean_"] = header["mean"]
    return tuning
