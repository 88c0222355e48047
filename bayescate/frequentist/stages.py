"""The fits that learners are made of, on one split of one sample. Equal fits are made once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import joblib
import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator

from bayescate.core.calibration import calibrated
from bayescate.core.features import one_hot
from bayescate.core.folds import splits_of
from bayescate.core.models import CrossFit, FittedModel, Target, cross_fit
from bayescate.core.overlap import Overlap
from bayescate.core.seeds import derive
from bayescate.data.sample import Sample
from bayescate.frequentist.layout import Layout
from bayescate.frequentist.splitting import Splits, Splitting, fold_count, folds_for, in_pieces
from bayescate.frequentist.strata import MANY_LEVELS
from bayescate.frequentist.super_learner import SuperLearner
from bayescate.frequentist.upgrades import Upgraded

PROPENSITY = "propensity"
OUTCOME_ROLES = {None: "outcome", 0: "control outcome", 1: "treated outcome"}
_NOTHING_GIVEN = Layout()


@dataclass(frozen=True)
class Sharing:
    """What learners that are fitted to one sample have in common."""

    fits: dict[tuple[Any, ...], CrossFit] = field(default_factory=dict)
    # Stack weights by role and model, to be used as they are instead of cross-validating.
    fixed_weights: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class _ArmAsFeature:
    """Reads a model of (x, d) as the difference that d makes."""

    model: Any

    def predict(self, x: np.ndarray) -> np.ndarray:
        control, treated = (self.model.predict(np.column_stack([x, np.full(len(x), arm)])) for arm in (0, 1))
        return treated - control


@dataclass(frozen=True)
class _OnColumns:
    """Gives a model only the features that it was fitted to."""

    model: FittedModel
    columns: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.model.predict(x[:, self.columns])


@dataclass
class Stages(Upgraded):
    sample: Sample
    splitting: Splitting
    seed: int
    sharing: Sharing
    n_jobs: int | None
    # The user's own models get the outcome as it is. Otherwise it is standardised, so that its units cannot matter.
    standardised: bool
    layout: Layout = _NOTHING_GIVEN
    recalibrates: bool = True
    allows_for_skew: bool = True
    used: dict[tuple[str, str], CrossFit] = field(default_factory=dict)

    @cached_property
    def x(self) -> np.ndarray:
        return one_hot(self.sample.encoder, self.sample.x)

    @property
    def outcome(self) -> np.ndarray:
        return self.sample.standard_outcome if self.standardised else self.sample.outcome

    @property
    def treatment(self) -> np.ndarray:
        return self.sample.treatment

    @property
    def comparable(self) -> np.ndarray | None:
        return None if self.layout.strata is None else self.layout.strata.comparable

    def folds(self, last_stage: bool = False) -> np.ndarray:
        given = self.layout.last_folds if last_stage else self.layout.folds
        return folds_for(self.sample, fold_count(self.splitting, last_stage), self.seed) if given is None else given

    def whole_layout(self) -> Layout:
        return replace(self.layout, seed=self.seed, folds=self.folds(), last_folds=self.folds(last_stage=True))

    def covariate_propensity(self, model: BaseEstimator | None) -> CrossFit:
        """ê(x), clipped. It has no models if the propensity is known."""
        if self.sample.propensity is not None:
            fit = CrossFit([], self.sample.propensity)
        else:
            fit = self._nuisance(PROPENSITY, model, self.treatment, splits_of(self.folds()))
            fit = calibrated(fit, self.sample) if model is not None and self.recalibrates else fit
        return CrossFit(fit.models, Overlap.of(self.treatment).clip(fit.training))

    def propensity(self, model: BaseEstimator | None) -> np.ndarray:
        """Each training row's chance of treatment given its covariates and its strata, clipped."""
        propensity, strata = self.covariate_propensity(model).training, self.layout.strata
        return (
            propensity
            if strata is None
            else Overlap.of(self.treatment).clip(strata.propensity(self.sample, propensity))
        )

    def mean_outcome(self, model: BaseEstimator | None) -> np.ndarray:
        """E[y | x, strata] at the training rows."""
        mean = self._nuisance(OUTCOME_ROLES[None], model, self.outcome, splits_of(self.folds())).training
        strata = self.layout.strata
        return mean if strata is None else self.outcome - strata.within(self.outcome - mean, self.sample.weights)

    def arm_means(self, model: BaseEstimator | None) -> list[np.ndarray]:
        """E[y | x, strata, d] at the training rows, for d of 0 and of 1."""
        fits = (self._nuisance(OUTCOME_ROLES[arm], model, self.outcome, self._splits(arm)) for arm in (0, 1))
        means, strata = [fit.training for fit in fits], self.layout.strata
        return means if strata is None else strata.arm_means(self.sample, self.outcome, means)

    def balancing_weights(self, model: BaseEstimator | None) -> np.ndarray | None:
        """P(d | x) / P(d | x, blocks or strata), under which x alone confounds. None if it does so already.

        Any function of x would serve as the numerator. The closer it is to the propensity, the more even the weights.
        """
        if (marginal := self._marginal_propensity(model)) is None:
            return None
        propensity, comparable = self.propensity(model), 1 if self.comparable is None else self.comparable
        return comparable * np.where(self.treatment == 1, marginal / propensity, (1 - marginal) / (1 - propensity))

    def evening_weights(self, model: BaseEstimator | None) -> np.ndarray:
        """Var(d | x) / Var(d | x, blocks or strata), or a regression on d - e would favour the evenly split ones."""
        if (marginal := self._marginal_propensity(model)) is None:
            return np.ones(len(self.sample))
        propensity, comparable = self.propensity(model), 1 if self.comparable is None else self.comparable
        return comparable * marginal * (1 - marginal) / (propensity * (1 - propensity))

    def arm_outcome(self, model: BaseEstimator | None, arm: int, weight: np.ndarray | None) -> CrossFit:
        """E[y | x, d = arm], split as the last stage is."""
        fit = self._fit(OUTCOME_ROLES[arm], model, self.outcome, self._splits(arm, last_stage=True), weight=weight)
        return replace(fit, held_out=tuple(range(len(fit.models))))

    def outcome_contrast(self, model: BaseEstimator | None, weight: np.ndarray | None) -> CrossFit:
        """E[y | x, 1] - E[y | x, 0] from a single model."""
        x, splits = np.column_stack([self.x, self.treatment]), self._splits(None, last_stage=True)
        models = [
            _ArmAsFeature(one) for one in self._fit("outcome given arm", model, self.outcome, splits, x, weight).models
        ]
        fit = CrossFit(models, np.empty(0), tuple(range(len(models))))
        return replace(fit, training=fit.predict_held_out(self.x, self.folds(last_stage=True)))

    def last_stage(
        self,
        role: str,
        model: Any,
        target: np.ndarray | Callable[[int, np.ndarray], np.ndarray],
        weight: np.ndarray | None = None,
        arm: int | None = None,
    ) -> CrossFit:
        """Regress a pseudo-outcome on x. `target` may be a function of a split's number and its training rows."""
        splits = self._splits(None, last_stage=True)
        pieces = [(number, rows) for number, (rows, _) in enumerate(splits)]
        if self.splitting.last_stage == "two_step":
            pieces = in_pieces(self.sample, splits, self.layout.pieces, self.seed)
        pieces = [(number, self._in_arm(rows, arm)) for number, rows in pieces]
        values = [target(number, rows) if callable(target) else target[rows] for number, rows in pieces]
        splits = [(rows, splits[number][1]) for number, rows in pieces]
        fit = self._fit(role, model, self.outcome, splits, weight=weight, values=values)
        return replace(fit, held_out=tuple(number for number, _ in pieces))

    def _splits(self, arm: int | None, last_stage: bool = False) -> Splits:
        return [(self._in_arm(rows, arm), held_out) for rows, held_out in splits_of(self.folds(last_stage))]

    def _in_arm(self, rows: np.ndarray, arm: int | None) -> np.ndarray:
        return rows if arm is None else rows[self.treatment[rows] == arm]

    def _features_without(self, columns: Iterable[int]) -> np.ndarray:
        """The places in `x` of all other columns' features. A model needs one, so the first stays if none else does."""
        widths = np.maximum(self.sample.encoder.levels, 1)
        others = np.flatnonzero(np.repeat(~np.isin(np.arange(len(widths)), list(columns)), widths))
        return others if len(others) else np.zeros(1, int)

    def _marginal_propensity(self, model: BaseEstimator | None) -> np.ndarray | None:
        """The part of the propensity that x explains, if it may depend on more than x."""
        sample, layout = self.sample, self.layout
        varies = sample.propensity is not None and sample.constant_propensity is None
        if layout.marginal_propensity is None and (varies or layout.strata is not None):
            x, rows = self.x, np.ones(len(sample), bool)
            if layout.strata is not None:
                large = np.flatnonzero(sample.encoder.levels >= MANY_LEVELS)
                x, rows = x[:, self._features_without(large)], layout.strata.comparable
            stack = SuperLearner(random_state=derive(self.seed, "marginal"))
            stack.fit(x[rows], logit(self.propensity(model)[rows]), sample.weights[rows], sample.units[rows])
            self.layout = replace(layout, marginal_propensity=Overlap.of(self.treatment).clip(expit(stack.predict(x))))
        return self.layout.marginal_propensity

    def _nuisance(self, role: str, model: BaseEstimator | None, target: np.ndarray, splits: Splits) -> CrossFit:
        """Categories that are strata are hidden: a level's held-out mean runs against the row's own value."""
        if self.layout.strata is None or not self.layout.strata.columns:
            return self._fit(role, model, target, splits)
        columns = self._features_without(self.layout.strata.columns)
        fit = self._fit(role, model, target, splits, self.x[:, columns])
        return CrossFit([_OnColumns(fitted, columns) for fitted in fit.models], fit.training)

    def _fit(
        self,
        role: str,
        model: Any,
        target: np.ndarray,
        splits: Splits,
        x: np.ndarray | None = None,
        weight: np.ndarray | None = None,
        values: list[np.ndarray] | None = None,
    ) -> CrossFit:
        model = SuperLearner() if model is None else model
        name = role, _fingerprint(model)
        key: tuple[str | int, ...] = (
            *name,
            self.seed,
            len(splits),
            joblib.hash((target, self.sample.propensity if values else None, values)),
        )
        if x is not None or weight is not None:
            key += (joblib.hash((None if x is None else x.shape, weight)),)
        if key not in self.sharing.fits:
            if isinstance(model, SuperLearner) and name in self.sharing.fixed_weights:
                model = model._with_weights(self.sharing.fixed_weights[name])
            if self.sample.weight is not None:
                weight = self.sample.weight if weight is None else weight * self.sample.weight
            data = Target(model, self.x if x is None else x, target, weight, self.sample.units, self.sample.encoder)
            self.sharing.fits[key] = cross_fit(data, splits, derive(self.seed, role), self.n_jobs, values)
        self.used[name] = self.sharing.fits[key]
        return self.used[name]


def _fingerprint(model: Any) -> str:
    """Equal for models of one type with equal parameters."""
    parameters = {name: repr(value) for name, value in model.get_params().items()}
    return joblib.hash((type(model).__module__, type(model).__qualname__, parameters))
