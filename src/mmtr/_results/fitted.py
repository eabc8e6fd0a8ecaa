"""A fit, as one frozen value in the caller's units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from mmtr._inputs.inputs import Layout, Schema
from mmtr._model.covariance import Covariance
from mmtr._model.envelope import Envelope
from mmtr._model.errors import CoefficientErrors
from mmtr._model.estimate import ClassLink, Criteria, HeldOutCheck, Scaling
from mmtr._model.families import Family
from mmtr._model.noise import Robustness
from mmtr._model.posterior import Effects
from mmtr._utils.limits import check_memory
from mmtr._utils.typing import Array, Factors

from .nonlinear import NonlinearPart

# What a tuned estimator tried and chose, by the names of its attributes.
Tuning: TypeAlias = Mapping[str, float | str | np.ndarray]

Part = TypeVar("Part", Array, float)

MEANS = ("subset", "lasso", "ridge", "smooth")
VARIANCE_PARTS = {
    "mean": "Mean (B and covariates)",
    "nonlinear": "Nonlinear part",
    "intercepts": "Groups' intercepts",
    "slopes": "Groups' slopes",
    "extra": "Further factors",
    "noise": "Noise",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedEffects:
    """The mean, and its errors.

    Attributes
    ----------
    coef : B, in the shape of one X.
    covariate_coef, covariate_centre : (K,)
    x_centre : (P,). `errors` is that of the design less the two centres.
    nonlinear : if there is one, B is the mean slope. The design of `errors` then has
        its features after the covariates, and B without its share.
    """

    coef: Array
    intercept: float
    covariate_coef: Array
    has_intercept: bool
    x_centre: Array
    covariate_centre: Array
    errors: CoefficientErrors
    nonlinear: NonlinearPart | None = None

    @property
    def importance(self) -> Array:
        if self.nonlinear is None:
            return np.abs(self.coef)
        return self.nonlinear.importance.reshape(self.coef.shape)

    def free_design(self, covariates: Array) -> Array:
        """U, from the covariates (N, K)."""
        ones = np.ones((len(covariates), int(self.has_intercept)))
        return np.hstack([ones, covariates - self.covariate_centre])


class StandardErrors(NamedTuple):
    coef: Array
    intercept: float | Array
    covariate_coef: Array


class Logit(NamedTuple):
    """What the model of one class's logit does not share with the others'."""

    fixed: FixedEffects
    effects: Effects
    tau2: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Multinomial:
    """More than two classes.

    Attributes
    ----------
    logits : one for each class. They add up to 0.
    novelty : (n,), from 0 for a group of the fit, towards 1 for one that was calibrated
        on next to no rows.
    """

    logits: tuple[Logit, ...]
    link: ClassLink
    novelty: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """All that prediction, saving, plots and the command need.

    Attributes
    ----------
    estimator : the name of the class that made it.
    covariance : that of Z under `scaling`, over tau2.
    labels, extra_labels : those of the groups and of each further factor's levels.
    nested : for each further factor, whether each of its levels is in one group.
    classes : the labels of y, for a classifier.
    penalties : by name, as the summary shows them.
    variances : what each part of the model adds to the variance of the linear
        predictor, over the training rows, and then the noise.
    warnings : what was found amiss in the data.
    envelope : that of the training rows' X; None if the model's file had none.
    check, robustness : None unless the fit was checked on held-out rows, or is robust.
    multinomial : None unless there are more than two classes. `fixed` and `effects` are
        then only the first's, so go `by_class`; tau2 and `variances` are means.
    """

    estimator: str
    schema: Schema
    family: Family
    fixed: FixedEffects
    tau2: float
    covariance: Covariance
    scaling: Scaling
    effects: Effects
    labels: np.ndarray
    extra_labels: list[np.ndarray]
    nested: tuple[bool, ...]
    n_samples: int
    criteria: Criteria
    penalties: Mapping[str, float] = field(default_factory=dict)
    tuning: Tuning = field(default_factory=dict)
    classes: np.ndarray | None = None
    feature_names: list[str] | None = None
    variances: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    envelope: Envelope | None = None
    check: HeldOutCheck | None = None
    robustness: Robustness | None = None
    multinomial: Multinomial | None = None

    @property
    def by_class(self) -> list["FittedModel"]:
        """The normal model of each class's logit; or else just this model."""
        if self.multinomial is None:
            return [self]
        plain = replace(self, multinomial=None, classes=None)
        return [replace(plain, **own._asdict()) for own in self.multinomial.logits]

    def stacked(self, read: Callable[["FittedModel"], Part]) -> Part | Array:
        """What is read from it; or from each class's model, along a new first axis."""
        if self.multinomial is None:
            return read(self)
        return np.array([read(own) for own in self.by_class])

    @property
    def coef(self) -> Array:
        """B, in the shape of one X; or one for each class."""
        return self.stacked(lambda own: own.fixed.coef)

    @property
    def coef_layout(self) -> Layout:
        """That of `coef`."""
        x = self.schema.x
        if self.multinomial is None or self.classes is None:
            return x
        mask = np.repeat(x.mask[None], len(self.classes), axis=0)
        return Layout(labels=(self.classes.tolist(), *x.labels), mask=mask)

    @property
    def is_normal(self) -> bool:
        return self.family.is_normal and self.multinomial is None

    @property
    def family_name(self) -> str:
        return self.family.name if self.multinomial is None else "multinomial"

    @property
    def class_names(self) -> list[str]:
        return [] if self.classes is None else list(map(str, self.classes))

    @property
    def is_tuned(self) -> bool:
        """Whether the kind of mean was chosen from the data."""
        return "mean_" in self.tuning

    @property
    def nonlinear_share(self) -> float:
        if (own := self.variances.get("nonlinear", 0.0)) == 0:
            return 0.0
        return own / (own + self.variances["mean"])

    @property
    def importance(self) -> Array:
        """The root mean square slope of each entry, in the shape of `coef`."""
        return self.stacked(lambda own: own.fixed.importance)

    @property
    def has_slopes(self) -> bool:
        """Whether the random effects depend on Z."""
        return self.covariance.has_slopes

    @property
    def factors(self) -> Factors:
        """L_k (Q_k, S_k), for the caller's Z."""
        pairs = zip(self.covariance.factors, self.scaling.scales, strict=True)
        return tuple(L / scale[:, None] for L, scale in pairs)

    @property
    def random_scale(self) -> float:
        return math.prod(map(_largest_variance, self.factors))

    @property
    def intercept_variance(self) -> float:
        w = self.covariance.intercept_design
        return self.tau2 * float(w @ w)

    @property
    def isotropic_variance(self) -> Array:
        """That of each entry's own random slope, in the shape of one Z."""
        divisor = self.scaling.divisor.reshape(self.schema.z_shape)
        variances = self.tau2 * self.covariance.entry_variance / divisor**2
        return np.where(self.schema.z_layout.mask, 0, variances)

    @property
    def extra_variances(self) -> Array:
        """Those of the further factors' intercepts: (F,)."""
        return self.tau2 * self.covariance.level_sds**2

    @property
    def random_intercepts(self) -> Array:
        """Each group's, at its mode: (n,), or (K, n) for K classes."""
        design = self.covariance.intercept_design
        return self.stacked(lambda own: own.effects.groups.modes @ design)

    @property
    def extra_effects(self) -> list[Array]:
        """Each further factor's intercepts, likewise."""
        tables = [
            [level.modes for level in own.effects.levels] for own in self.by_class
        ]
        if self.multinomial is None:
            return tables[0]
        return [np.array(factor) for factor in zip(*tables, strict=True)]

    def random_effects(self) -> Array:
        """Each group's A_i, at its mode: (n, *shape of one Z), after any classes."""
        if self.multinomial is not None:
            return self.stacked(FittedModel.random_effects)
        slopes = self.slopes_of(self.effects.groups.modes)
        return slopes.reshape(len(slopes), *self.schema.z_shape)

    def mode_covariances(self) -> Factors:
        """Sigma_k (Q_k, Q_k), each with the largest diagonal entry 1, or zero."""
        factors = self.factors
        check_memory(
            8 * sum(len(L) ** 2 for L in factors), "covariances_", "use factors_"
        )
        products = (L @ L.T for L in factors)
        return tuple(Sigma / (Sigma.diagonal().max() or 1) for Sigma in products)

    def slopes_of(self, latents: Array) -> Array:
        """The random matrices, flattened (k, Q), of some latent vectors (k, R)."""
        divisor = self.scaling.divisor
        check_memory(8 * len(latents) * len(divisor), "random_effects_", "use predict")
        slopes = self.covariance.slopes(latents) / divisor
        slopes[:, self.schema.z_layout.mask.ravel()] = 0
        return slopes

    def standard_errors(self) -> StandardErrors:
        """With more than two classes, each part has a first axis for them."""
        if self.multinomial is not None:
            parts = zip(*[own.standard_errors() for own in self.by_class], strict=True)
            found = StandardErrors._make(map(np.array, parts))
            # The logits' errors shrink with their signal; that of the shares remains.
            of_logs = 1 / (self.n_samples * self.multinomial.link.shares)
            least = np.square(np.eye(len(of_logs)) - 1 / len(of_logs)) @ of_logs
            return found._replace(intercept=np.maximum(found.intercept, np.sqrt(least)))
        fixed = self.fixed
        errors = fixed.errors
        std = np.sqrt(self.tau2 * errors.variances())
        coef = np.zeros(fixed.coef.shape)
        coef.flat[errors.columns] = std[errors.n_free :]
        at_zero = fixed.free_design(np.zeros((1, len(fixed.covariate_coef))))
        n_free = at_zero.size
        if (part := fixed.nonlinear) is not None:
            coef.flat[:] = np.sqrt(self.tau2 * part.slope_variances)
            at_zero = np.hstack([at_zero, part.origin[None]])
        origin = np.hstack([at_zero, -fixed.x_centre[None, errors.columns]])
        variance = (
            np.square(origin @ errors.root).sum() + errors.unseen_variance(origin)[0]
        )
        return StandardErrors(
            coef=coef,
            intercept=math.sqrt(self.tau2 * variance),
            covariate_coef=std[int(fixed.has_intercept) : n_free],
        )


def _largest_variance(L: Array) -> float:
    """The largest diagonal entry of L L'."""
    return float(np.square(L).sum(axis=1).max())
