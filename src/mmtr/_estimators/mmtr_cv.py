"""The recommended estimator for a number or a count."""

from sklearn.utils import Tags

from mmtr._inputs import arguments
from mmtr._inputs.inputs import Inputs
from mmtr._inputs.splits import CrossValidation
from mmtr._model.families import FAMILIES
from mmtr._utils.typing import Seed

from . import tuned
from .base import Solution
from .regressor import Regressor, needs_positive_y


@tuned.documents_options
class MMTRCV(tuned.TunedModel, Regressor):
    """Mixed model trace regression with nothing to set.

    B may be sparse, dense or smooth. Each group may have a random intercept, a random
    matrix of low rank, and a random slope of its own for every entry. The marginal
    likelihood chooses the kind of B, cross-validation tunes the matrix effect, and
    terms that do not help are dropped. Predictions do not depend on the units of y, or
    of a whole row or column of X or Z. Those of a single entry of Z do matter.

    Parameters
    ----------
    family : str, default="gaussian"
        Or "poisson" or "negative_binomial" for counts, with the log link; or "binomial"
        for proportions, with the logit link and the numbers of trials as `weights`. For
        classes, see `MMTRClassifierCV`.
    {options}

    Attributes
    ----------
    {tuned_attributes}
    {fitted_attributes}

    See Also
    --------
    MMTRClassifierCV : The same for a yes-or-no response.
    MMTR, MMTRIC : The paper's estimator.

    Examples
    --------
    >>> from mmtr import MMTRCV, datasets
    >>> data = datasets.make_mmtr(random_state=0)
    >>> model = MMTRCV().fit(data.X, data.y, groups=data.groups)
    >>> model.mean_, model.ranks_
    ('subset', (2, 2))
    """

    def __init__(
        self,
        *,
        family: str = "gaussian",
        mean: str = "auto",
        isotropic: bool | str = "auto",
        tune_for: str = "known",
        robust: bool = False,
        nonlinear: bool = False,
        cv: CrossValidation = 5,
        max_rank: arguments.MaxRank = None,
        missing: str = "error",
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: bool = False,
    ) -> None:
        self.family = family
        self.mean = mean
        self.isotropic = isotropic
        self.tune_for = tune_for
        self.robust = robust
        self.nonlinear = nonlinear
        self.cv = cv
        self.max_rank = max_rank
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = needs_positive_y(self.family)
        return tags

    def _solve(self, inputs: Inputs) -> Solution:
        family = FAMILIES[arguments.choice("family", self.family, FAMILIES)]
        return tuned.solve(self, inputs, family)
