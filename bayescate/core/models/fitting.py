"""Fits any scikit-learn estimator as a model of a conditional mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from bayescate.core.models.features import completed, medians_of
from bayescate.core.models.inner_folds import needs_groups, reachable_folds, splits_by_unit
from bayescate.core.models.named_columns import Table, names_columns
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import derive, stream
from bayescate.data.aliases import Model
from bayescate.data.encoding import Encoder

_ENSEMBLES = StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor


def check_model(model: Model, argument: str, *, binary: bool, weighted: bool) -> None:
    """Refuse a model that cannot do its job, before anything is fitted."""
    if model is None:
        return
    if isinstance(model, type) or not all(_offers(model, method) for method in ("get_params", "fit", "predict")):
        raise ValueError(f"{argument} must be a scikit-learn estimator such as LinearRegression(), not {model!r}.")
    name = f"{argument}={type(model).__name__}"
    if _classifies(model) and not binary:
        raise ValueError(f"{name} is a classifier, but its target is not binary. Use a regressor.")
    if _classifies(model) and not _offers(model, "predict_proba"):
        raise ValueError(f"{name} gives no probabilities. Wrap it in CalibratedClassifierCV, or use another.")
    if weighted and _weight_argument(model) is None:
        raise ValueError(f"{name} does not take sample_weight, which this fit needs. Use a model that does.")
    if any(needs_groups(cv) and key not in reachable_folds(model) for key, cv in model.get_params().items()):
        raise ValueError(f"{name} has group folds inside a model that splits the rows itself. Give it a number as cv.")
    if hasattr(model, "check_members"):
        model.check_members(argument, binary=binary, weighted=weighted)


def _offers(model: object, method: str) -> bool:
    if hasattr(model, method) or not isinstance(model, BaseEstimator):
        return hasattr(model, method)
    # Until it is fitted, a stack that leaves its final estimator to the default hides its methods.
    unset = [key for key, value in model.get_params().items() if key.endswith("final_estimator") and value is None]
    return hasattr(clone(model).set_params(**dict.fromkeys(unset, LogisticRegression())), method)


def _classifies(model: Model) -> bool:
    return is_classifier(model) if hasattr(model, "__sklearn_tags__") else hasattr(model, "predict_proba")


def _weight_argument(model: Model) -> str | None:
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return (inner := _weight_argument(last)) and f"{name}__{inner}"
    if isinstance(model, _ENSEMBLES):
        members = [member for _, member in model.estimators] + [getattr(model, "final_estimator", None)]
        taken = all(_weight_argument(member) == "sample_weight" for member in members if member not in (None, "drop"))
        return "sample_weight" if taken else None
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    wrapped = getattr(model, "estimator", None) or getattr(model, "regressor", None)
    passes_on = has_fit_parameter(model, "params") or has_fit_parameter(model, "fit_params")
    return _weight_argument(wrapped) if passes_on and wrapped is not None else None


def _takes_weights(model: BaseEstimator) -> bool:
    members = model.members(False).values() if hasattr(model, "check_members") else ()
    return _weight_argument(model) is not None and all(map(_takes_weights, members))


class Predictor(Protocol):
    def predict(self, x: np.ndarray) -> np.ndarray:
        """(row,) or (row, column)"""


class Prepared(ABC):
    """A model that holds the covariates already, and takes weights and missing values as they are."""

    @abstractmethod
    def fitted(self, rows: np.ndarray, target: np.ndarray, weight: np.ndarray | None, seed: int) -> Predictor:
        """`target` and `weight` are those of `rows`."""


class FittedModel:
    """A fitted copy of a model. It gets medians and indicators for missing values, unless it takes them as they are."""

    table: Table | None = None

    def __init__(
        self,
        model: Model,
        x: np.ndarray,
        target: np.ndarray,
        weight: np.ndarray | None,
        units: np.ndarray,
        seed: int,
        encoder: Encoder | None = None,
    ) -> None:
        self.model, self.low, self.high = None, target.min(), target.max()
        if self.low == self.high:
            return
        self.model = clone(model)
        unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
        self.model.set_params(**dict.fromkeys(unseeded, seed))
        missing = np.isnan(x)
        self.empty = missing.all(0)
        self.medians = None
        if encoder is not None and names_columns(model):
            self.table = Table.fitted_for(self.model, encoder, x)
        elif not (hasattr(model, "__sklearn_tags__") and get_tags(model).input_tags.allow_nan):
            self.incomplete = missing.any(0)
            self.medians = medians_of(x)
        arguments = {} if weight is None else {str(_weight_argument(model)): weight}
        if has_fit_parameter(model, "groups"):
            arguments["groups"] = units
        labels = (target == self.high) * int(_classifies(model))
        splits = splits_by_unit(model, labels, units, seed)
        self.model.set_params(**splits)
        self.model.fit(self._complete(x), labels if _classifies(model) else target, **arguments)
        # The splits are as long as the data, and would be kept with every resample's model.
        self.model.set_params(**dict.fromkeys(splits))

    def _complete(self, x: np.ndarray) -> np.ndarray | pd.DataFrame:
        if self.table is not None:
            return self.table(x)
        if self.medians is None:
            return np.where(self.empty, 0, x) if self.empty.any() else x
        return completed(x, self.medians, self.incomplete)

    def predict(self, x: np.ndarray) -> np.ndarray:
        if self.model is None or not len(x):
            return np.full(len(x), self.low, float)
        if _classifies(self.model):
            return self.low + (self.high - self.low) * self.model.predict_proba(self._complete(x))[:, 1]
        return np.ravel(self.model.predict(self._complete(x))).astype(float)


@dataclass(frozen=True)
class Target:
    """What a model is to learn. Rows that share a unit never part in a model's own cross-validation."""

    model: Model | Prepared
    x: np.ndarray
    values: np.ndarray
    weight: np.ndarray | None
    units: np.ndarray
    encoder: Encoder | None = None  # of which `x` is the one-hot form, for a model that names its columns


@dataclass(frozen=True)
class CrossFit:
    """Models fitted to parts of the rows. `training` holds each row's prediction by those that held it out."""

    models: Sequence[Predictor]
    training: np.ndarray
    held_out: tuple[int, ...] = ()  # the fold that each model left out, if they give effects

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.mean([model.predict(x) for model in self.models], 0)

    def predict_held_out(self, x: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Predict each row as a training row of its fold is predicted."""
        if not self.held_out:
            return self.predict(x)
        prediction = np.empty((len(x), *self.models[0].predict(x[:0]).shape[1:]))
        folds = folds % (max(self.held_out) + 1)
        for fold in np.unique(folds):
            models = (model for model, its in zip(self.models, self.held_out, strict=True) if its == fold)
            prediction[folds == fold] = np.mean([model.predict(x[folds == fold]) for model in models], 0)
        return prediction


def cross_fit(
    target: Target,
    splits: list[tuple[np.ndarray, np.ndarray]],
    seed: int,
    n_jobs: int | None,
    values_by_split: list[np.ndarray] | None = None,
) -> CrossFit:
    """Fit to each split's first rows and predict its second. A split may bring target values of its own."""
    tasks = [
        (*split, values_by_split[k] if values_by_split else None, derive(seed, k)) for k, split in enumerate(splits)
    ]
    models, total, count = [], np.zeros(len(target.x)), np.zeros(len(target.x))
    for (model, prediction), (_, held_out) in zip(run_tasks(_fit_split, target, tasks, n_jobs), splits, strict=True):
        models.append(model)
        total[held_out] += prediction
        count[held_out] += 1
    return CrossFit(models, total / count)


def _fit_split(
    target: Target, task: tuple[np.ndarray, np.ndarray, np.ndarray | None, int]
) -> tuple[Predictor, np.ndarray]:
    rows, held_out, values, seed = task
    values, weight = target.values[rows] if values is None else values, None
    if target.weight is not None:
        weight = target.weight[rows] if target.weight[rows].any() else np.ones(len(rows))
        rows, values, weight = rows[weight > 0], values[weight > 0], weight[weight > 0]
    model = _fitted(target, rows, values, weight, seed)
    return model, model.predict(target.x[held_out])


def _fitted(target: Target, rows: np.ndarray, values: np.ndarray, weight: np.ndarray | None, seed: int) -> Predictor:
    if isinstance(target.model, Prepared):
        return target.model.fitted(rows, values, weight, seed)
    if weight is not None and not _takes_weights(target.model):
        # Systematic resampling stands in for the weights: each row's copies are within one of their due.
        places = (np.arange(len(rows)) + stream(seed, "copies").random()) / len(rows)
        copies = np.searchsorted(np.cumsum(weight)[:-1] / weight.sum(), places)
        rows, values, weight = rows[copies], values[copies], None
    return FittedModel(target.model, target.x[rows], values, weight, target.units[rows], seed, target.encoder)
