"""The named libraries of SuperLearner."""

import warnings

from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayescate.core.models.logistic import logistic_regression
from bayescate.data.aliases import Model
from bayescate.frequentist.stack.linear import LOGISTIC_PENALTY, RIDGE_PENALTIES
from bayescate.frequentist.stack.soft_forest import SoftForest

NAMES = ("fast", "paper", "paper+lasso")


def named_library(name: str, binary: bool) -> dict[str, Model]:
    if name == "fast":
        linear = logistic_regression(LOGISTIC_PENALTY, max_iter=200) if binary else RidgeCV(RIDGE_PENALTIES)
        return {"mean": DummyRegressor(), "linear": _scaled(linear), "soft trees": SoftForest(probit=binary)}
    boosting = (HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor)(
        max_depth=4, learning_rate=0.05, max_iter=150, early_stopping=False
    )
    # The network stops after 100 iterations by design. A filter around each fit would not be thread-safe.
    warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn.neural_network")
    network = _scaled(
        (MLPClassifier if binary else MLPRegressor)(hidden_layer_sizes=(8,), solver="lbfgs", alpha=1.0, max_iter=100)
    )
    library = {
        "boosting": boosting,
        "neural network": network if binary else TransformedTargetRegressor(network, transformer=StandardScaler()),
        "random forest": (RandomForestClassifier if binary else RandomForestRegressor)(
            1000, min_samples_leaf=10, max_features="sqrt" if binary else 1 / 3
        ),
    }
    return library | ({"lasso": _scaled(LassoCV(cv=3))} if name == "paper+lasso" else {})


def _scaled(model: Model) -> Model:
    return make_pipeline(StandardScaler(), model)
