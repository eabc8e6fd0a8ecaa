"""What every solver hands back."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from mmtr._utils.linalg import kronecker
from mmtr._utils.typing import Array, Shape

from .covariance import Covariance
from .errors import CoefficientErrors
from .families import Family, Gaussian
from .kernel import Kernel
from .rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling:
    """How Z is standardised: less `centre` (Q,), over one divisor (Q_k,) a mode."""

    centre: Array
    scales: tuple[Array, ...]

    @classmethod
    def none(cls, shape: Shape) -> Self:
        scales = tuple(np.ones(Q) for Q in shape)
        return cls(centre=np.zeros(math.prod(shape)), scales=scales)

    @property
    def divisor(self) -> Array:
        """Of shape (Q,)."""
        return kronecker(self.scales)

    @property
    def is_none(self) -> bool:
        return not self.centre.any() and all((s == 1).all() for s in self.scales)


@dataclass(frozen=True, eq=False, kw_only=True)
class Criteria:
    """How well, and how far, a fit went.

    Attributes
    ----------
    nll : the negative log-likelihood; `restricted` if the mean is integrated out.
    history : (iterations,), the nll after each.
    exact : whether y is fitted without residual.
    boundary : whether a random effect that was asked for is estimated as zero.
    """

    nll: float
    restricted: bool
    ebic: float
    history: Array
    converged: bool
    exact: bool
    boundary: bool = False

    def shifted(self, change: float) -> Self:
        return replace(self, nll=self.nll + change, history=self.history + change)


class HeldOutCheck(NamedTuple):
    """What held-out rows made of a fit.

    Attributes
    ----------
    kappa, lambda_ : the factors on the random effects' variances and on B's prior's.
    is_for_new, is_by_time : whether groups chose them, or stretches of time. If
        neither, the rows tested a nonlinear part, or classes that are nearly separated.
    known_inflation, new_inflation : the factors on the variance of a prediction for a
        known and for a new group; None if no such rows were held out.
    widening : the factor on the prior standard deviation of known groups' effects.
    """

    kappa: float = 1.0
    lambda_: float = 1.0
    is_for_new: bool = False
    is_by_time: bool = False
    known_inflation: float | None = None
    new_inflation: float | None = None
    widening: float = 1.0

    @property
    def is_changed(self) -> bool:
        return (self.kappa, self.lambda_) != (1, 1)


class ClassLink(NamedTuple):
    """How K classes become responses, and their predicted logits probabilities.

    Attributes
    ----------
    targets : (K, K). A row of class j has the response targets[j, k] for logit k.
    shares : (K,), of the training rows.
    known_sharpness, new_sharpness : the factors on how far the logits depart from the
        log shares, for a known and for a new group.
    usual_rows : the median of the training groups' sizes.
    """

    targets: Array
    shares: Array
    known_sharpness: float
    new_sharpness: float
    usual_rows: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The parameters, in the terms of the rows that were fitted.

    Attributes
    ----------
    residuals : those rows, with y less its fixed part as their response. Outside the
        normal family they are working rows, which give the effects' conditional means.
    a, b : (K,) and (P,)
    scaling : that of the rows' Z.
    residuals_at_mode : the working rows that give the effects' modes, if those differ.
    kernel : that of a nonlinear part, whose features are then the last columns of U.
    """

    residuals: Rows
    a: Array
    b: Array
    errors: CoefficientErrors
    covariance: Covariance
    tau2: float
    criteria: Criteria
    family: Family = field(default_factory=Gaussian)
    scaling: Scaling | None = None
    residuals_at_mode: Rows | None = None
    check: HeldOutCheck | None = None
    kernel: Kernel | None = None

    @property
    def b_unit(self) -> Array:
        """What a coefficient of these rows' X is in the caller's units: (P,)."""
        if self.scaling is not None and self.residuals.z_is_x:
            return 1 / self.scaling.divisor
        return np.ones(len(self.b))

    def in_callers_units(self) -> Self:
        """With the restricted nll of a flat prior on B that is flat in those units."""
        if self.errors.prior is not None:
            return self
        change = -float(np.log(self.b_unit[self.errors.columns]).sum())
        return replace(self, criteria=self.criteria.shifted(change))

    def reweighted(self, unit: float) -> Self:
        """The same fit, for weights that are `unit` times those that were used."""
        root = math.sqrt(unit)
        units = np.full(self.residuals.n_rows, unit)
        at_mode = self.residuals_at_mode
        return replace(
            self,
            residuals=self.residuals.weighted(units),
            residuals_at_mode=at_mode and at_mode.weighted(units),
            errors=self.errors.scaled(1 / root, np.ones(len(self.b))),
            covariance=self.covariance.scaled(1 / root),
            tau2=self.tau2 * unit if self.family.is_normal else 1.0,
        )
