"""Keeps clusters, and copies of a row, together in a model's own cross-validation."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.seeds import stream

DEFAULT_FOLDS = 5
# These hand all of their rows, in order, to the models within them.
_TRANSPARENT = Pipeline, TransformedTargetRegressor, VotingClassifier, VotingRegressor


def needs_groups(cv: object) -> bool:
    return (
        hasattr(cv, "split")
        and not isinstance(cv, str)
        and bool(get_routing_for_object(cv).consumes("split", ["groups"]))
    )


def reachable_folds(model: BaseEstimator) -> dict[str, BaseEstimator]:
    """The predictors that cross-validate on all of the model's rows, by the name of their `cv` parameter."""
    parts, found = {"": model} | model.get_params(), {}
    for name in parts:
        *path, last = name.split("__")
        *ancestors, owner = (parts["__".join(path[:depth])] for depth in range(len(path) + 1))
        if last == "cv" and hasattr(type(owner), "predict") and all(isinstance(one, _TRANSPARENT) for one in ancestors):
            found[name] = owner
    return found


def splits_by_unit(
    model: BaseEstimator, labels: np.ndarray, units: np.ndarray, seed: int
) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    """Values for the model's `cv` parameters. `labels` are a classifier's classes, and zeros for a regressor."""
    splits = {}
    for name, owner in reachable_folds(model).items():
        # To these two, None means leaving out one row at a time, in closed form.
        cv = DEFAULT_FOLDS if owner.cv is None and not isinstance(owner, RidgeCV | RidgeClassifierCV) else owner.cv
        if needs_groups(cv):
            splits[name] = list(owner.cv.split(labels[:, None], labels, units))
        elif isinstance(cv, int) and len(np.unique(units)) < len(units):
            folds = assign_folds(labels, units, cv, stream(seed, "inner folds"))
            splits |= {name: splits_of(folds)} if folds.any() else {}
    return splits
