"""Ordinary scikit-learn models as base learners."""

import numpy as np
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import bayescate as bc
from bayescate.core.models import FittedModel
from bayescate.core.models.logistic import logistic_regression
from tests.helpers import linear, rmse, trial

LINES = [("plain", LinearRegression()), ("ridge", Ridge(1e-9))]
LOGITS = [("one", LogisticRegression()), ("two", logistic_regression(0.1))]
TWO_FOLDS = {"splitting": bc.Splitting(2)}


@pytest.mark.parametrize(
    ("regressor", "classifier"),
    [
        (StackingRegressor(LINES, cv=3), StackingClassifier(LOGITS, cv=3)),
        (make_pipeline(StandardScaler(), StackingRegressor(LINES, cv=GroupKFold(3))), LogisticRegression()),
        (VotingRegressor([*LINES, ("none", "drop")]), VotingClassifier(LOGITS, voting="soft")),
    ],
)
def test_stacks_and_votes_serve_and_get_the_weights(regressor, classifier, rng):
    X, treatment, outcome = trial(rng, 600, noise=0.1)
    spoilt = np.arange(600) % 3 == 0
    models = {"outcome_model": regressor, "effect_model": regressor, "propensity_model": classifier}
    fit = linear("RLearner", **models, **TWO_FOLDS).fit(
        X, treatment, outcome + 9 * spoilt * treatment, sample_weight=np.where(spoilt, 1e-6, 1)
    )
    assert rmse(fit.predict(X), 1 + 2 * X["a"]) < 0.6


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (VotingRegressor([*LINES, ("near", KNeighborsRegressor())]), "does not take sample_weight"),
        (StackingRegressor(LINES, KNeighborsRegressor()), "does not take sample_weight"),
        (StackingRegressor([("search", GridSearchCV(Ridge(), {}, cv=GroupKFold(2)))], cv=2), "group folds inside"),
    ],
)
def test_ensembles_that_cannot_work_are_refused(model, message, rng):
    with pytest.raises(ValueError, match=message):
        linear("RLearner", effect_model=model).fit(*trial(rng))


@pytest.mark.parametrize("cv", [GroupKFold(3), 3, None])
def test_a_searchs_own_folds_keep_units_whole(cv, rng):
    units = np.tile(np.arange(100), 5)
    x, noise = rng.normal(size=(100, 2))[units], rng.normal(size=100)[units]
    search = make_pipeline(StandardScaler(), GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 200]}, cv=cv))
    assert FittedModel(search, x, noise, None, units, 0).model[-1].best_params_ == {"n_neighbors": 200}
    assert FittedModel(search, x, noise, None, np.arange(500), 0).model[-1].best_params_ == {"n_neighbors": 1}


def by_name(*steps):
    return make_pipeline(make_column_transformer(*steps), LinearRegression())


NAMING = {
    "lists": by_name((StandardScaler(), ["b"]), (OneHotEncoder(), ["town"])),
    "imputer": by_name((SimpleImputer(), ["b"]), (OneHotEncoder(), ["town"])),
    "text": by_name(("passthrough", slice("b", "b")), (OneHotEncoder(), make_column_selector(dtype_include=object))),
    "stack": bc.SuperLearner([by_name((StandardScaler(), ["b"]), (OneHotEncoder(), ["town"]))]),
    "boosting": HistGradientBoostingRegressor(
        max_iter=25, learning_rate=0.3, min_samples_leaf=5, categorical_features=["town"]
    ),
}


@pytest.mark.parametrize("name", ["SLearner", "TLearner"])
@pytest.mark.parametrize("model", NAMING)
def test_models_that_name_columns_get_the_columns_of_x(name, model, rng):
    X, _, _ = trial(rng, 600)
    X["town"] = rng.choice(["p", "q", "r", None], 600)
    treatment = rng.random(600) < np.where(X["town"] == "q", 0.7, 0.3)
    outcome = 0.1 * X["b"] + 4 * (X["town"] == "q") + 2 * treatment
    X.loc[:59, "b"] = np.nan
    fit = linear(name, outcome_model=NAMING[model], **TWO_FOLDS).fit(X, treatment, outcome)
    for effects in (fit.predict(), fit.predict(X), fit.average_effect()["estimate"]):
        assert effects.mean() == pytest.approx(2, abs=0.05)
