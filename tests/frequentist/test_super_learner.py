import numpy as np
import pytest
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

import bayescate as bc
from tests.helpers import quick, rmse, trial


def test_weight_goes_to_the_model_that_is_right(rng, seed):
    x = rng.normal(size=(1000, 2))
    library = {"line": LinearRegression(), "steps": DecisionTreeRegressor(max_depth=2), "mean": DummyRegressor()}
    for best, y in {"line": x.sum(1), "steps": 3.0 * (np.abs(x[:, 0]) > 1)}.items():
        weights = bc.SuperLearner(library, random_state=seed).fit(x, y + rng.normal(0, 0.3, 1000)).weights_
        assert weights[best] > 0.85
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1)


def test_it_gives_probabilities_for_a_binary_target(rng, seed):
    x = rng.normal(size=(2000, 2))
    stack = bc.SuperLearner([LogisticRegression(), DummyRegressor()], random_state=seed).fit(
        x, rng.random(2000) < expit(x[:, 0])
    )
    assert rmse(stack.predict_proba(x)[:, 1], expit(x[:, 0])) < 0.05


def test_copies_of_a_row_cannot_vouch_for_a_model_that_memorises(rng, seed):
    rows = np.repeat(np.arange(300), 4)
    x, y = rng.normal(size=(300, 3))[rows], rng.normal(size=300)[rows]
    stack = bc.SuperLearner({"memory": DecisionTreeRegressor(), "mean": DummyRegressor()}, random_state=seed)
    assert stack.fit(x, y).weights_["memory"] > 0.9
    assert stack.fit(x, y, groups=rows).weights_["memory"] < 0.3


def test_a_learner_reports_the_weights_of_each_function(rng):
    table = quick("DRLearner").fit(*trial(rng)).stack_weights_
    assert set(table) == {"propensity", "control outcome", "treated outcome", "DR effect"}
    np.testing.assert_allclose(table.sum(), 1)


@pytest.mark.slow
@pytest.mark.parametrize("binary", [False, True])
def test_the_papers_library_fits(rng, seed, binary):
    X, _, _ = trial(rng, 300)
    y = X["a"] + rng.normal(0, 0.3, 300)
    stack = bc.SuperLearner("paper+lasso", folds=2, random_state=seed).fit(X, y > 0 if binary else y)
    assert list(stack.weights_.index) == ["boosting", "neural network", "random forest", "lasso"]
    assert np.corrcoef(stack.predict(X), X["a"])[0, 1] > 0.8


def test_rows_of_weight_zero_change_nothing(rng, seed):
    x, weight = rng.normal(size=(200, 2)), rng.integers(3, size=200)
    y, kept = np.where(weight > 0, x[:, 0] > rng.normal(size=200), 50), weight > 0
    stack = bc.SuperLearner([LogisticRegression(), DummyRegressor()], 3, random_state=seed)
    whole = stack.fit(x, y, weight).predict(x)
    np.testing.assert_array_equal(whole, stack.fit(x[kept], y[kept], weight[kept]).predict(x))
