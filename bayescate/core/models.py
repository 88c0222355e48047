"""Fits any scikit-learn estimator as a model of a conditional mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import derive


def check_model(model: Any, argument: str, *, binary: bool, weighted: bool) -> None:
    """Refuse a model that cannot do its job, before anything is fitted."""
    if model is None:
        return
    if isinstance(model, type) or not all(hasattr(model, method) for method in ("fit", "predict", "get_params")):
        raise ValueError(f"{argument} must be a scikit-learn estimator such as LinearRegression(), not {model!r}.")
    name = f"{argument}={type(model).__name__}"
    if _classifies(model) and not binary:
        raise ValueError(f"{name} is a classifier, but its target is not binary. Use a regressor.")
    if _classifies(model) and not hasattr(model, "predict_proba"):
        raise ValueError(f"{name} gives no probabilities. Wrap it in CalibratedClassifierCV, or use another.")
    if weighted and _weight_argument(model) is None:
        raise ValueError(f"{name} does not take sample_weight, which this fit needs. Use a model that does.")
    if hasattr(model, "_check_members"):
        model._check_members(argument, binary=binary, weighted=weighted)


def _classifies(model: Any) -> bool:
    return is_classifier(model) if hasattr(model, "__sklearn_tags__") else hasattr(model, "predict_proba")


def _weight_argument(model: Any) -> str | None:
    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return (inner := _weight_argument(last)) and f"{name}__{inner}"
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    wrapped = getattr(model, "estimator", None) or getattr(model, "regressor", None)
    passes_on = has_fit_parameter(model, "params") or has_fit_parameter(model, "fit_params")
    return _weight_argument(wrapped) if passes_on and wrapped is not None else None


class FittedModel:
    """A fitted copy of a model. It gets medians and indicators for missing values, unless it takes them as they are."""

    def __init__(
        self, model: Any, x: np.ndarray, target: np.ndarray, weight: np.ndarray | None, units: np.ndarray, seed: int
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
        if not (hasattr(model, "__sklearn_tags__") and get_tags(model).input_tags.allow_nan):
            self.incomplete = missing.any(0)
            self.medians = np.nanmedian(np.where(self.empty, 0, x), 0) if missing.any() else np.median(x, 0)
        arguments = {} if weight is None else {str(_weight_argument(model)): weight}
        if has_fit_parameter(model, "groups"):
            arguments["groups"] = units
        self.model.fit(self._complete(x), (target == self.high) * 1 if _classifies(model) else target, **arguments)

    def _complete(self, x: np.ndarray) -> np.ndarray:
        if self.medians is None:
            return np.where(self.empty, 0, x) if self.empty.any() else x
        missing = np.isnan(x)
        return np.hstack([np.where(missing, self.medians, x), missing[:, self.incomplete]])

    def predict(self, x: np.ndarray) -> np.ndarray:
        if self.model is None or not len(x):
            return np.full(len(x), self.low, float)
        if _classifies(self.model):
            return self.low + (self.high - self.low) * self.model.predict_proba(self._complete(x))[:, 1]
        return np.ravel(self.model.predict(self._complete(x))).astype(float)


@dataclass(frozen=True)
class Target:
    """What a model is to learn. Rows that share a unit never part in a model's own cross-validation."""

    model: Any
    x: np.ndarray
    values: np.ndarray
    weight: np.ndarray | None
    units: np.ndarray


@dataclass(frozen=True)
class CrossFit:
    """Models fitted to parts of the rows. `training` holds each row's prediction by those that held it out."""

    models: list[Any]
    training: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.mean([model.predict(x) for model in self.models], 0)


def cross_fit(
    target: Target,
    splits: list[tuple[np.ndarray, np.ndarray]],
    seed: int,
    n_jobs: int | None,
    values_by_split: list[np.ndarray] | None = None,
) -> CrossFit:
    """Fit to each split's first rows and predict its second. A split may bring target values of its own."""
    tasks = [(*split, values_by_split and values_by_split[k], derive(seed, k)) for k, split in enumerate(splits)]
    models, total, count = [], np.zeros(len(target.x)), np.zeros(len(target.x))
    for (model, prediction), (_, held_out) in zip(run_tasks(_fit_split, target, tasks, n_jobs), splits, strict=True):
        models.append(model)
        total[held_out] += prediction
        count[held_out] += 1
    return CrossFit(models, total / count)


def _fit_split(target: Target, task: tuple[np.ndarray, np.ndarray, Any, int]) -> tuple[FittedModel, np.ndarray]:
    rows, held_out, values, seed = task
    values, weight = target.values[rows] if values is None else values, None
    if target.weight is not None:
        weight = target.weight[rows] if target.weight[rows].any() else np.ones(len(rows))
        rows, values, weight = rows[weight > 0], values[weight > 0], weight[weight > 0]
    model = FittedModel(target.model, target.x[rows], values, weight, target.units[rows], seed)
    return model, model.predict(target.x[held_out])
