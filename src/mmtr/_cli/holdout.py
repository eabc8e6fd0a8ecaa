"""Whether the random effects help, judged on rows that the fit has not seen."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone
from sklearn.metrics import log_loss, r2_score

from mmtr._estimators.base import MixedModel, fitted
from mmtr._io.messages import count
from mmtr._io.study.assembly import Study
from mmtr._model.families import Binomial, Family
from mmtr._utils.typing import Array, Mask
from mmtr._utils.warnings import DataWarning

from . import estimator
from .estimator import Arrays

_FEWEST_GROUPS_TO_FIT = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Holdout:
    """Test rows, (N,): some of each known group, and all of some new ones.

    If the study has times, the first are one stretch of each group.
    """

    study: Study
    known: Mask
    new: Mask | None

    @classmethod
    def of(cls, study: Study, share: float, seed: int) -> "Holdout":
        groups = np.zeros(len(study.X)) if study.groups is None else study.groups
        if study.time is None:
            known = split(groups, share, seed)
        else:
            known = split_stretches(groups, study.time, share, seed)
        if len(np.unique(np.asarray(study.y)[known])) == 1:
            raise ValueError(
                "y is constant on the --holdout rows; give a larger share."
            )
        return cls(study=study, known=known, new=split_groups(groups, share, seed))

    def compare(self, model: MixedModel, arrays: Arrays) -> str:
        """A fitted model, one with only a random intercept, and pooled ridge."""
        what = "rows" if self.study.time is None else "rows in stretches"
        title = (
            f"Test {_score_name(model)} on {self.known.sum()} held-out {what}, "
            f"fitted to the other {(~self.known).sum()}"
        )
        full, score = self._test(model, arrays, self.known)
        ridge = self._pooled_ridge(model, arrays, self.known)
        if self.study.groups is None:
            return _table(title, {"No random effects": score} | ridge)
        simple = _intercept_only(model)
        ranks = ", ".join(map(str, fitted(full).covariance.ranks))
        scores = {
            f"Matrix random effects (ranks {ranks})": score,
            "Random intercept only": self._test(simple, arrays, self.known)[1],
        }
        return f"{self._new_groups(model, arrays)}\n\n{_table(title, scores | ridge)}"

    def _new_groups(self, model: MixedModel, arrays: Arrays) -> str:
        if self.new is None:
            return "There are too few groups to test on new ones."
        n_groups = len(set(np.asarray(self.study.groups)[self.new]))
        models = {
            "With matrix random effects": model,
            "With a random intercept only": _intercept_only(model),
        }
        try:
            scores = {
                name: self._test(one, arrays, self.new)[1]
                for name, one in models.items()
            }
            scores |= self._pooled_ridge(model, arrays, self.new)
        except ValueError as error:  # as when a site's only groups are left out
            return f"New groups could not be tested; try another --seed. {error}"
        title = (
            f"Test {_score_name(model)} on {count(n_groups, 'new group')}, whose "
            f"{self.new.sum()} rows were all left out"
        )
        return _table(title, scores)

    def _pooled_ridge(
        self, model: MixedModel, arrays: Arrays, test: Mask
    ) -> dict[str, float]:
        """The score of a dense B with no groups."""
        has_classes = bool(self.study.recipe.classes)
        ridge = estimator.tuned(fitted(model).family.name, has_classes=has_classes)
        ridge.set_params(mean="dense", missing=model.missing)
        pooled = estimator.without(arrays, "groups", "Z", "extra_groups", "time")
        return {"Pooled ridge": self._test(ridge, pooled, test)[1]}

    def _test(
        self, model: MixedModel, arrays: Arrays, test: Mask
    ) -> tuple[MixedModel, float]:
        training = {name: part[~test] for name, part in arrays.items()}
        testing = {name: part[test] for name, part in arrays.items()}
        with warnings.catch_warnings():
            # The fit to all rows has said what there is to say about the data.
            warnings.simplefilter("ignore", DataWarning)
            refit = estimator.fit(clone(model), training, self.study)
        y = np.asarray(self.study.y)
        if self.study.recipe.classes:
            y = estimator.as_numbers(y)
            if len(np.unique(y[~test])) < len(self.study.recipe.classes):
                raise ValueError("--holdout left out all the rows of one class.")
        mean = estimator.mean_of_y(refit, testing)
        family = fitted(refit).family
        return refit, _score(family, y[test], mean, weights=testing.get("weights"))


def split(groups: np.ndarray, share: float, seed: int) -> Mask:
    """Random test rows. Each group keeps a row, so that its effects are estimated."""
    shuffled = np.random.default_rng(seed).permutation(len(groups))
    spare = np.delete(shuffled, np.unique(groups[shuffled], return_index=True)[1])
    size = round(share * len(groups))
    if not 2 <= size <= len(spare):
        raise ValueError(
            f"--holdout {share:g} is {size} of the {len(groups)} rows. It must be at "
            f"least 2, and at most the {len(spare)} that leave a row in every group."
        )
    test = np.zeros(len(groups), dtype=bool)
    test[spare[:size]] = True
    return test


def split_stretches(
    groups: np.ndarray, time: np.ndarray, share: float, seed: int
) -> Mask:
    """That share of each group's distinct times, in one run that starts at random."""
    rng = np.random.default_rng(seed)
    test = np.zeros(len(groups), dtype=bool)
    for label in np.unique(groups):
        rows = np.flatnonzero(groups == label)
        times, places = np.unique(time[rows], return_inverse=True)
        size = min(round(share * len(times)), len(times) - 1)
        start = rng.integers(len(times) - size + 1)
        test[rows] = (start <= places) & (places < start + size)
    if test.sum() < 2:
        raise ValueError(
            f"--holdout {share:g} of each group's times is {test.sum()} of the "
            f"{len(groups)} rows, and must be at least 2; give a larger share."
        )
    return test


def split_groups(groups: np.ndarray, share: float, seed: int) -> Mask | None:
    """All the rows of random groups; None if too few would be left to fit."""
    labels = np.random.default_rng(seed).permutation(np.unique(groups))
    size = min(max(round(share * len(labels)), 1), len(labels) - _FEWEST_GROUPS_TO_FIT)
    return np.isin(groups, labels[:size]) if size > 0 else None


def _intercept_only(model: MixedModel) -> MixedModel:
    changes = {"max_rank": 0, "random_intercept": True, "isotropic": False}
    known = model.get_params()
    return clone(model).set_params(**{k: v for k, v in changes.items() if k in known})


def _score_name(model: MixedModel) -> str:
    if fitted(model).multinomial is not None:
        return Binomial.loss_name
    family = fitted(model).family
    return "R2" if family.is_normal else family.loss_name


def _score(family: Family, y: Array, mean: Array, weights: Array | None) -> float:
    if mean.ndim == 2:
        classes = np.arange(mean.shape[1])
        return float(log_loss(y, mean, sample_weight=weights, labels=classes))
    if not family.is_normal:
        return float(np.average(family.loss(y, mean), weights=weights))
    if np.ptp(y) == 0:
        raise ValueError("y is constant on those rows, so they have no R2.")
    return float(r2_score(y, mean, sample_weight=weights))


def _table(title: str, scores: dict[str, float]) -> str:
    width = max(map(len, scores))
    lines = [f"{name:{width}}  {score:7.4f}" for name, score in scores.items()]
    return "\n".join([title, *lines])
