"""scikit-learn's own checks of an estimator. They call `fit(X, y)`, so an adapter supplies the treatment."""

import inspect
import pickle

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import bayescate as bc
from tests.helpers import BAYESIAN, ESTIMATORS, QUIET, linear, quick, trial

NOT_APPLICABLE = {
    "check_sample_weight_equivalence_on_dense_data": "Weights are sampling weights, not counts of repeated rows.",
    "check_sample_weight_equivalence_on_sparse_data": "Weights are sampling weights, not counts of repeated rows.",
    "check_fit1d": "A single column is taken as one covariate.",
    "check_fit2d_predict1d": "A single row is taken as one row.",
    "check_parameters_default_constructible": "Some defaults are frozen dataclasses, as safe to share as tuples.",
    "check_supervised_y_2d": "A target in a table of one column is taken without a warning.",
    "check_array_api_input": "Input goes through pandas, and the array API is not supported.",
}
# These end on bad input, which is refused with a ValueError in our words, where scikit-learn expects its own.
IN_OUR_WORDS = {
    "check_complex_data": "must be real numbers",
    "check_dtype_object": "holds lists or other containers",
    "check_estimators_empty_data_messages": "12 rows and 0 columns",
    "check_fit2d_1sample": "one arm only",
    "check_requires_y_none": "must hold one value for each row",
}


class WithTreatment:
    def fit(self, X, y, sample_weight=None):
        rows = X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))
        treatment = np.random.default_rng(0).permutation(rows) % 2
        # The checks of weights use a column of X as y, and a covariate that is the outcome is rightly refused.
        outcome = y if sample_weight is None else np.asarray(y) + treatment
        return super().fit(X, treatment, outcome, sample_weight=sample_weight)


# At the module's level, where pickle looks for them.
globals().update({name: type(name, (WithTreatment, getattr(bc, name)), {}) for name in ESTIMATORS})


def adapted(name):
    """The checks fit some eighty times, to a dozen rows or two, so each fit is as small as it can be."""
    halves = {"splitting": bc.Splitting(folds=2)}
    if name in BAYESIAN:
        small = quick(name, chains=1, draws=8, tune=2, thin=1)
    elif name == "Bootstrap":
        small = bc.Bootstrap(linear("TLearner", **halves), 2, **QUIET)
    else:
        small = linear(
            name, **halves, **{"CausalForest": {"trees": 100}, "CausalBoosting": {"max_trees": 3}}.get(name, {})
        )
    return globals()[name](**small.get_params(deep=False))


def failures_of(estimator):
    failures = {}
    for instance, check in estimator_checks_generator(estimator):
        name = getattr(check, "func", check).__name__
        if name in NOT_APPLICABLE:
            continue
        try:
            check(instance)
        except Exception as error:
            cause = error.__cause__ or error
            if not (name in IN_OUR_WORDS and isinstance(cause, ValueError) and IN_OUR_WORDS[name] in str(cause)):
                failures[name] = f"{error!r} from {cause!r}"
    return failures


# One class holds the interface of all, so the quick suite checks it through one of them.
@pytest.mark.parametrize(
    "name", [name if name == "TLearner" else pytest.param(name, marks=pytest.mark.slow) for name in ESTIMATORS]
)
def test_estimators_pass_the_checks_that_apply(name):
    assert failures_of(adapted(name)) == {}


def test_the_stack_passes_the_checks_of_a_regressor():
    assert failures_of(bc.SuperLearner([LinearRegression(), Ridge()], folds=2)) == {}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_default_estimators_clone_pickle_and_know_that_they_are_not_fitted(name):
    model = bc.Bootstrap(bc.TLearner()) if name == "Bootstrap" else getattr(bc, name)()
    assert repr(clone(model)) == repr(pickle.loads(pickle.dumps(model))) == repr(model)
    parameters = inspect.signature(type(model)).parameters.values()
    assert all(model.get_params()[one.name] is one.default for one in parameters if one.default is not one.empty)
    assert not any(hasattr(model, name) for name in ("n_features_in_", "feature_names_in_", "propensity_"))
    for method in (model.predict, model.effect, model.average_effect, model.unsupported_rows):
        with pytest.raises(NotFittedError):
            method()


def test_the_columns_are_those_of_the_last_fit(rng):
    X, *rest = trial(rng)
    model = linear("TLearner").fit(X, *rest)
    assert (model.n_features_in_, model.feature_names_in_.tolist()) == (3, ["a", "b", "c"])
    assert model.fit(X[["c", "a"]], *rest).feature_names_in_.tolist() == ["c", "a"]
    assert model.fit(X.to_numpy()[:, :1], *rest).n_features_in_ == 1
    assert not hasattr(model, "feature_names_in_")


def test_a_pipeline_routes_the_treatment_and_the_outcome(rng):

    X, treatment, outcome = trial(rng)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), linear("TLearner").set_fit_request(outcome=True))
        # A second fit needs the request to have outlived the first.
        pipeline.fit(X, treatment, outcome=-outcome).fit(X, treatment, outcome=outcome)
        np.testing.assert_allclose(pipeline.predict(X), 1 + 2 * X["a"], atol=1)


def test_nested_parameters_are_set_by_name():
    model = bc.Bootstrap(linear("DRLearner")).set_params(estimator__propensity_model__C=2)
    assert clone(model).estimator.propensity_model.C == 2
