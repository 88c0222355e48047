"""The fits that learners are made of, on one split of one sample. Equal fits are made once."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import joblib
import numpy as np

from bayescate.core.folds import splits_of
from bayescate.core.models import CrossFit, Target, cross_fit
from bayescate.core.models.calibration import calibrated
from bayescate.core.models.features import one_hot
from bayescate.core.sample import Sample
from bayescate.core.seeds import derive
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS, Arms, Treatment, by_column
from bayescate.data.aliases import Model
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.readers import JointPropensity, OnColumns, TreatmentAsFeature
from bayescate.frequentist.crossfitting.splitting import Splits, Splitting, fold_count, folds_for, in_pieces
from bayescate.frequentist.crossfitting.strata import MANY_LEVELS
from bayescate.frequentist.stack.brief import BriefStack, Covariates
from bayescate.frequentist.stack.super_learner import SuperLearner

PROPENSITY = "propensity"
_NOTHING_GIVEN = Layout()


@dataclass(frozen=True)
class Sharing:
    """What learners that are fitted to one sample have in common."""

    fits: dict[tuple[Hashable, ...], CrossFit] = field(default_factory=dict)
    # Stack weights by role and model, to be used as they are instead of cross-validating.
    fixed_weights: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)


@dataclass
class Stages:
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
    def kind(self) -> Treatment:
        return self.sample.treatment_kind

    @property
    def arms(self) -> range:
        return range(self.kind.width + 1)

    def role(self, name: str, number: int) -> str:
        """A fit's name, which also seeds it. `number` is an arm's code, or else that of a column."""
        if self.kind.design == TWO_ARMS:
            return name
        return f"{name} ({self.kind.labels[number] if isinstance(self.kind, Arms) else number + 1})"

    @property
    def comparable(self) -> np.ndarray | None:
        return None if self.layout.strata is None else self.layout.strata.comparable

    def folds(self, last_stage: bool = False) -> np.ndarray:
        given = self.layout.last_folds if last_stage else self.layout.folds
        return folds_for(self.sample, fold_count(self.splitting, last_stage), self.seed) if given is None else given

    def whole_layout(self) -> Layout:
        return replace(self.layout, seed=self.seed, folds=self.folds(), last_folds=self.folds(last_stage=True))

    def propensity_fits(self, model: Model) -> list[CrossFit]:
        """One for each of the treatment's targets, or none if the propensity is known."""
        if self.sample.propensity is not None:
            return []
        fits, mends = [], model is not None and self.recalibrates
        for number, target in enumerate(np.ascontiguousarray(self.kind.targets(self.treatment).T)):
            fit = self._nuisance(self.role(PROPENSITY, number), model, target, splits_of(self.folds()))
            if mends and isinstance(self.kind, Arms):
                fit = calibrated(fit, self.sample, self.kind.arm_of(number))
            fits.append(fit)
        return fits

    def covariate_propensity(self, model: Model) -> CrossFit:
        """ê(x), clipped at the training rows. It has no models if the propensity is known."""
        if self.sample.propensity is not None:
            return CrossFit([], self.kind.clip(self.sample.propensity))
        fits = self.propensity_fits(model)
        joint = JointPropensity(self.kind, [replace(fit, training=np.empty(0)) for fit in fits])
        training = self.kind.propensity_from(np.column_stack([fit.training for fit in fits]))
        return CrossFit([joint], self.kind.clip(training))

    def propensity(self, model: Model) -> np.ndarray:
        """Each training row's, given its covariates and its strata, clipped."""
        propensity, strata = self.covariate_propensity(model).training, self.layout.strata
        return propensity if strata is None else self.kind.clip(strata.propensity(self.sample, propensity))

    def mean_outcome(self, model: Model) -> np.ndarray:
        """E[y | x, strata] at the training rows."""
        mean, strata = self._nuisance("outcome", model, self.outcome, self._splits(None)).training, self.layout.strata
        return mean if strata is None else self.outcome - strata.within(self.outcome - mean, self.sample.weights)

    def outcome_means(self, model: Model) -> np.ndarray:
        """E[y | x, strata, b] (1 + column, row) where b is 0, and where each column alone is 1: for arms, in each."""
        means, strata = self._means_given_covariates(model), self.layout.strata
        return means if strata is None else strata.outcome_means(self.sample, self.outcome, means)

    def uptake_fits(self, model: Model) -> list[CrossFit]:
        """P(d = 1 | x, instrument) without the offer and with it."""
        roles, uptake = ("uptake without the offer", "uptake with the offer"), self.sample.of_uptake.outcome
        return [self._nuisance(role, model, uptake, self._splits(offer)) for offer, role in enumerate(roles)]

    def uptake_means(self, model: Model) -> np.ndarray:
        """The same (offer, row) at the training rows, given their strata too."""
        means, strata = np.array([fit.training for fit in self.uptake_fits(model)]), self.layout.strata
        return means if strata is None else strata.outcome_means(self.sample, self.sample.of_uptake.outcome, means)

    def _means_given_covariates(self, model: Model) -> np.ndarray:
        if isinstance(self.kind, Arms):
            fits = (self._nuisance(self._arm_role(arm), model, self.outcome, self._splits(arm)) for arm in self.arms)
            return np.array([fit.training for fit in fits])
        x = self.x[:, self._features_without(() if self.layout.strata is None else self.layout.strata.columns)]
        readers = self._one_model(model, x, self.outcome, self._splits(None), None)
        intercept, *coefficients = _by_fold(readers, x, self.folds()).training.T
        return intercept + np.array([np.zeros(len(x)), *coefficients])

    def balancing_weights(self, model: Model) -> np.ndarray | None:
        """P(arm | x) / P(arm | x, blocks or strata), under which x alone confounds. None if it does so already.

        Any function of x would serve as the numerator. The closer it is to the propensity, the more even the weights.
        """
        if not isinstance(self.kind, Arms) or (marginal := self._marginal_propensity(self.kind, model)) is None:
            return None
        ratios = self.kind.chances(marginal) / self.kind.chances(self.propensity(model))
        return self._counted * ratios[np.arange(len(ratios)), self.treatment.astype(int)]

    def evening_weights(self, model: Model) -> np.ndarray:
        """Var(d | x) / Var(d | x, blocks or strata), or a regression on d - e would favour the evenly split ones."""
        if not isinstance(self.kind, Arms) or (marginal := self._marginal_propensity(self.kind, model)) is None:
            return self._counted
        propensity = self.propensity(model)
        return self._counted * marginal * (1 - marginal) / (propensity * (1 - propensity))

    def centred_treatment(self, model: Model, propensity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b(t) - e (row, column), and weights for a regression on it."""
        columns = self.kind.columns(self.treatment)
        # No one weight evens out several columns' variances, so blocks and strata are balanced away instead.
        if self.kind.design == SEVERAL_ARMS and (balancing := self.balancing_weights(model)) is not None:
            return columns - np.asarray(self.layout.marginal_propensity), balancing
        return columns - by_column(propensity), self.evening_weights(model)

    @property
    def _counted(self) -> np.ndarray:
        return np.ones(len(self.sample)) if self.comparable is None else self.comparable * 1.0

    def arm_outcome(self, model: Model, arm: int, weight: np.ndarray | None, last_stage: bool = True) -> CrossFit:
        """E[y | x, arm], split as the last stage is, or else as the nuisances are."""
        fit = self._fit(self._arm_role(arm), model, self.outcome, self._splits(arm, last_stage), weight=weight)
        return replace(fit, held_out=tuple(range(len(fit.models))))

    def _arm_role(self, arm: int) -> str:
        return self.role("treated outcome", arm) if arm else "control outcome"

    def outcome_contrast(self, model: Model, weight: np.ndarray | None) -> CrossFit:
        """The coefficients of b(t) in a single model of the outcome."""
        outcome = self.outcome
        if self.layout.strata is not None and weight is None:
            # With no weights to balance the strata, their levels are taken out of the outcome.
            outcome = outcome - (self.outcome_means(model)[0] - self._means_given_covariates(model)[0])
        readers = self._one_model(model, self.x, outcome, self._splits(None, last_stage=True), weight)
        return _by_fold([one.without_intercept() for one in readers], self.x, self.folds(last_stage=True))

    def _one_model(
        self, model: Model, x: np.ndarray, outcome: np.ndarray, splits: Splits, weight: np.ndarray | None
    ) -> list[TreatmentAsFeature]:
        role = "outcome given arm" if isinstance(self.kind, Arms) else "outcome given dose"
        fit = self._fit(role, model, outcome, splits, np.c_[x, self.kind.columns(self.treatment)], weight)
        return [TreatmentAsFeature.with_intercept(one, self.kind, self.treatment) for one in fit.models]

    def last_stage(
        self,
        role: str,
        model: Model,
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

    def _marginal_propensity(self, arms: Arms, model: Model) -> np.ndarray | None:
        """The part of the propensity that x explains, if it may depend on more than x."""
        sample, layout = self.sample, self.layout
        varies = sample.propensity is not None and sample.constant_propensity is None
        if layout.marginal_propensity is None and (varies or layout.strata is not None):
            x, rows = self.x, np.ones(len(sample), bool)
            if layout.strata is not None:
                large = np.flatnonzero(sample.encoder.levels >= MANY_LEVELS)
                x, rows = x[:, self._features_without(large)], layout.strata.comparable
            stack, design = (
                SuperLearner(random_state=derive(self.seed, "marginal")),
                (sample.weights[rows], sample.units[rows]),
            )
            odds = [stack.fit(x[rows], one[rows], *design).predict(x) for one in arms.log_odds(self.propensity(model))]
            self.layout = replace(layout, marginal_propensity=arms.clip(arms.from_log_odds(np.array(odds))))
        return self.layout.marginal_propensity

    def _nuisance(self, role: str, model: Model, target: np.ndarray, splits: Splits) -> CrossFit:
        """Categories that are strata are hidden: a level's held-out mean runs against the row's own value."""
        if self.layout.strata is None or not self.layout.strata.columns:
            return self._fit(role, model, target, splits)
        columns = self._features_without(self.layout.strata.columns)
        fit = self._fit(role, model, target, splits, self.x[:, columns])
        return CrossFit([OnColumns(fitted, columns) for fitted in fit.models], fit.training)

    def _fit(
        self,
        role: str,
        model: Model,
        target: np.ndarray,
        splits: Splits,
        x: np.ndarray | None = None,
        weight: np.ndarray | None = None,
        values: list[np.ndarray] | None = None,
    ) -> CrossFit:
        model = SuperLearner() if model is None else model
        name = role, fingerprint(model)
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
                model = self._with_weights(model, self.sharing.fixed_weights[name], x, role)
            if self.sample.weight is not None:
                weight = self.sample.weight if weight is None else weight * self.sample.weight
            data = Target(model, self.x if x is None else x, target, weight, self.sample.units, self.sample.encoder)
            self.sharing.fits[key] = cross_fit(data, splits, derive(self.seed, role), self.n_jobs, values)
        self.used[name] = self.sharing.fits[key]
        return self.used[name]

    def _with_weights(self, stack: SuperLearner, weights: np.ndarray, x: np.ndarray | None, role: str) -> Model:
        if stack.library != "fast":
            return stack.with_weights(weights)
        covariates = self._covariates if x is None else Covariates(x, self.sample.units)
        return BriefStack(covariates, weights, steady=role.startswith(PROPENSITY))

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates(self.x, self.sample.units)


def _by_fold(models: list[TreatmentAsFeature], x: np.ndarray, folds: np.ndarray) -> CrossFit:
    fit = CrossFit(models, np.empty(0), tuple(range(len(models))))
    return replace(fit, training=fit.predict_held_out(x, folds))


def fingerprint(model: Model, module: str | None = None) -> str:
    """Equal for models of one type with equal parameters. `module` is the type's, unless it has moved."""
    parameters = {name: repr(value) for name, value in model.get_params().items()}
    return joblib.hash((module or type(model).__module__, type(model).__qualname__, parameters))
