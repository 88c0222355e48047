"""The fits that learners are made of, on one split of one sample. Equal fits are made once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import joblib
import numpy as np

from bayescate.core.features import one_hot
from bayescate.core.folds import splits_of
from bayescate.core.models import CrossFit, Target, cross_fit
from bayescate.core.overlap import Overlap
from bayescate.core.seeds import derive
from bayescate.data.sample import Sample
from bayescate.frequentist.splitting import Splits, Splitting, fold_count, folds_for, in_pieces
from bayescate.frequentist.super_learner import SuperLearner

PROPENSITY = "propensity"
OUTCOME_ROLES = {None: "outcome", 0: "control outcome", 1: "treated outcome"}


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


@dataclass
class Stages:
    sample: Sample
    splitting: Splitting
    seed: int
    sharing: Sharing
    n_jobs: int | None
    # The user's own models get the outcome as it is. Otherwise it is standardised, so that its units cannot matter.
    standardised: bool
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

    def folds(self, last_stage: bool = False) -> np.ndarray:
        return folds_for(self.sample, fold_count(self.splitting, last_stage), self.seed)

    def propensity(self, model: Any) -> CrossFit:
        """ê, clipped. It has no models if the propensity is known."""
        fit = CrossFit([], self.sample.propensity) if self.sample.propensity is not None else None
        fit = fit or self._fit(PROPENSITY, model, self.treatment, splits_of(self.folds()))
        return CrossFit(fit.models, Overlap.of(self.treatment).clip(fit.training))

    def mean_outcome(self, model: Any, arm: int | None = None, last_stage: bool = False) -> CrossFit:
        """E[y | x], or E[y | x, d = arm]."""
        splits = [(self._in_arm(rows, arm), held_out) for rows, held_out in splits_of(self.folds(last_stage))]
        return self._fit(OUTCOME_ROLES[arm], model, self.outcome, splits)

    def outcome_contrast(self, model: Any) -> CrossFit:
        """E[y | x, 1] - E[y | x, 0] from a single model."""
        splits = splits_of(self.folds(last_stage=True))
        fit = self._fit("outcome given arm", model, self.outcome, splits, x=np.column_stack([self.x, self.treatment]))
        models, training = [_ArmAsFeature(fitted) for fitted in fit.models], np.empty(len(self.x))
        for contrast, (_, held_out) in zip(models, splits, strict=True):
            training[held_out] = contrast.predict(self.x[held_out])
        return CrossFit(models, training)

    def last_stage(
        self,
        role: str,
        model: Any,
        target: np.ndarray | Callable[[int, np.ndarray], np.ndarray],
        weight: np.ndarray | None = None,
        arm: int | None = None,
    ) -> CrossFit:
        """Regress a pseudo-outcome on x. `target` may be a function of a split's number and its training rows."""
        splits = splits_of(self.folds(last_stage=True))
        pieces = [(number, rows) for number, (rows, _) in enumerate(splits)]
        if self.splitting.last_stage == "two_step":
            pieces = in_pieces(self.sample, splits, self.seed)
        pieces = [(number, self._in_arm(rows, arm)) for number, rows in pieces]
        values = [target(number, rows) if callable(target) else target[rows] for number, rows in pieces]
        splits = [(rows, splits[number][1]) for number, rows in pieces]
        return self._fit(role, model, self.outcome, splits, weight=weight, values=values)

    def _in_arm(self, rows: np.ndarray, arm: int | None) -> np.ndarray:
        return rows if arm is None else rows[self.treatment[rows] == arm]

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
        key = *name, self.seed, len(splits), joblib.hash((target, self.sample.propensity if values else None, values))
        if key not in self.sharing.fits:
            if isinstance(model, SuperLearner) and name in self.sharing.fixed_weights:
                model = model._with_weights(self.sharing.fixed_weights[name])
            if self.sample.weight is not None:
                weight = self.sample.weight if weight is None else weight * self.sample.weight
            data = Target(model, self.x if x is None else x, target, weight, self.sample.units)
            self.sharing.fits[key] = cross_fit(data, splits, derive(self.seed, role), self.n_jobs, values)
        self.used[name] = self.sharing.fits[key]
        return self.used[name]


def _fingerprint(model: Any) -> str:
    """Equal for models of one type with equal parameters."""
    parameters = {name: repr(value) for name, value in model.get_params().items()}
    return joblib.hash((type(model).__module__, type(model).__qualname__, parameters))
