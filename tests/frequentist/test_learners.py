import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import bayescate as bc
from bayescate.core.folds import splits_of
from bayescate.core.models.logistic import logistic_regression
from tests.helpers import LEARNERS, linear, quick, rmse, trial

IN_SAMPLE = bc.Splitting(last_stage="in_sample")


def confounded(rng, n):
    x = rng.normal(size=(n, 3))
    treatment = rng.binomial(1, expit(0.8 * x[:, 0]))
    return x, treatment, 2 * x[:, 0] + treatment * (1 + x[:, 1]) + rng.normal(size=n)


def line_for_each_arm():
    interactions = FunctionTransformer(lambda x: np.hstack([x, x[:, :-1] * x[:, -1:]]))
    return make_pipeline(interactions, LinearRegression())


@pytest.mark.parametrize("name", ["SLearner", "TLearner", "XLearner", "DRLearner", "RLearner"])
def test_with_linear_models_and_the_same_folds_it_agrees_with_econml(name, rng):
    x, treatment, outcome = confounded(rng, 600)
    line, logit = LinearRegression(), logistic_regression(1e-6, tol=1e-10)
    ours = linear(name, splitting=IN_SAMPLE, propensity_model=logit)
    if name == "SLearner":
        ours.set_params(outcome_model=line_for_each_arm())
    # EconML's X-learner fits its propensity in-sample, so both get the same fixed one.
    fixed = treatment.mean() if name == "XLearner" else None
    folds = splits_of(ours.fit(x, treatment, outcome, propensity=fixed).folds_.to_numpy())
    dml, dr, metalearners = (pytest.importorskip(f"econml.{part}") for part in ("dml", "dr", "metalearners"))
    theirs = {
        "SLearner": metalearners.SLearner(overall_model=line_for_each_arm()),
        "TLearner": metalearners.TLearner(models=line),
        "XLearner": metalearners.XLearner(models=line, propensity_model=DummyClassifier()),
        "DRLearner": dr.DRLearner(
            model_propensity=logit, model_regression=line_for_each_arm(), model_final=line, cv=folds
        ),
        "RLearner": dml.NonParamDML(model_y=line, model_t=logit, model_final=line, discrete_treatment=True, cv=folds),
    }[name].fit(outcome, treatment, X=x)
    np.testing.assert_allclose(ours.predict(x), theirs.effect(x), atol=1e-5)


@pytest.mark.parametrize(("outcome_wrong", "propensity_wrong"), [(True, False), (False, True), (True, True)])
def test_dr_learner_is_consistent_unless_both_nuisance_models_are_wrong(rng, outcome_wrong, propensity_wrong):
    x, *rest = confounded(rng, 40_000)
    wrong = {"outcome_model": DummyRegressor()} if outcome_wrong else {}
    wrong |= {"propensity_model": DummyClassifier()} if propensity_wrong else {}
    error = rmse(linear("DRLearner", **wrong).fit(x, *rest).predict(), 1 + x[:, 1])
    assert error > 1 if outcome_wrong and propensity_wrong else error < 0.2


def own_row_correlation(model, rng):
    x, treatment, outcome = rng.normal(size=(1500, 4)), rng.integers(0, 2, 1500), rng.normal(size=1500)
    return np.corrcoef(model.fit(x, treatment, outcome, propensity=0.5).predict(), (2 * treatment - 1) * outcome)[0, 1]


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("last_stage", ["kfold", "half", "two_step", "in_sample"])
def test_on_pure_noise_only_in_sample_estimates_follow_their_own_row(name, last_stage, rng):
    # A tree may all but ignore the S-learner's treatment column, which would hide a leak.
    memorisers = {"outcome_model": KNeighborsRegressor(1), "effect_model": DecisionTreeRegressor()}
    models = {key: model for key, model in memorisers.items() if key in linear(name).get_params()}
    correlation = own_row_correlation(linear(name, splitting=bc.Splitting(last_stage=last_stage), **models), rng)
    assert correlation > 0.25 if last_stage == "in_sample" else abs(correlation) < 0.15


@pytest.mark.parametrize("name", ["CausalForest", "CausalBoosting"])
def test_on_pure_noise_tree_ensembles_do_not_follow_their_own_row(name, rng, seed):
    assert abs(own_row_correlation(quick(name, seed), rng)) < 0.15


def test_the_median_of_repeated_splits_is_steadier_than_one_split(rng):
    data = trial(rng, 300, noise=2)

    def spread(repeats):
        splitting = bc.Splitting(last_stage="half", repeats=repeats)
        return np.std(
            [linear("RLearner", seed, splitting=splitting).fit(*data).predict() for seed in range(5)], 0
        ).mean()

    assert spread(9) < 0.7 * spread(1)


def test_a_classifiers_probabilities_are_used(rng):
    X, treatment, _ = trial(rng, 4000)
    outcome = rng.random(4000) < 0.1 + 0.15 * treatment
    model = linear("TLearner", outcome_model=LogisticRegression()).fit(X, treatment, outcome)
    assert model.predict().mean() == pytest.approx(0.15, abs=0.05)


@pytest.mark.parametrize(
    "model", [make_pipeline(StandardScaler(), LinearRegression()), HistGradientBoostingRegressor(max_iter=25)]
)
def test_any_model_takes_text_missing_values_and_weights(model, rng):
    X, *rest = trial(rng, 500)
    X = X.assign(b=X["b"].mask(X["c"] > 1), town=rng.choice(list("pqr"), 500), empty=np.nan)
    fit = linear("RLearner", outcome_model=model, effect_model=model).fit(X, *rest)
    assert pd.Series(fit.predict(X.assign(c=np.nan))).corr(X["a"]) > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect_model": KNeighborsRegressor()}, "effect_model=KNeighborsRegressor does not take sample_weight"),
        ({"effect_model": bc.SuperLearner([KNeighborsRegressor()])}, "KNeighborsRegressor does not take sample_weight"),
        ({"outcome_model": LogisticRegression()}, "is a classifier, but its target is not binary"),
        ({"propensity_model": RidgeClassifier()}, "gives no probabilities"),
        ({"outcome_model": "forest"}, "must be a scikit-learn estimator"),
        ({"splitting": bc.Splitting(folds=150)}, "has 100 rows. 150 folds need at least 150"),
    ],
)
def test_models_and_folds_that_cannot_work_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        linear("RLearner", **options).fit(*trial(rng))


def test_the_forests_own_intervals_have_about_the_right_width(rng):
    grid, estimates, sds = rng.normal(size=(30, 3)), [], []
    for seed in range(12):
        X, treatment, _ = trial(rng, 500)
        # Smoothing adds an allowance for bias, which the estimates' spread about a constant effect cannot show.
        forest = linear("CausalForest", seed, trees=600, smoothing=0)
        effect = forest.fit(X, treatment, rng.normal(size=500)).effect(grid)
        estimates.append(effect["estimate"])
        sds.append((effect["upper"] - effect["lower"]) / 3.92)
    assert 0.7 < np.mean(sds) / np.sqrt(np.mean(np.square(estimates))) < 1.6


def test_boosting_keeps_more_trees_where_there_is_more_to_find(rng):
    X, treatment, outcome = trial(rng, 1000)
    signal, noise = (
        linear("CausalBoosting", max_trees=100).fit(X, treatment, y) for y in (outcome, rng.normal(size=1000))
    )
    assert noise.trees_ < signal.trees_
    assert rmse(signal.predict(), 1 + 2 * X["a"]) < 0.7


PAPER = {"DRLearner": (1.11, 1.17), "RLearner": (0.8, 1.34), "TLearner": (1.17, 2.09), "XLearner": (0.58, 1.1)}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PAPER, "CausalForest"])
@pytest.mark.parametrize("setting", [1, 2])
def test_default_error_is_below_the_papers(name, setting, rng, seed):
    errors = []
    for study in (bc.datasets.simulation(setting, random_state=rng) for _ in range(3)):
        model = getattr(bc, name)(random_state=seed, progressbar=False).fit(study.X, study.treatment, study.outcome)
        errors.append(rmse(model.predict(), study.true_effect) ** 2 + (0.25 if setting == 1 else 0))
    assert np.mean(errors) < PAPER.get(name, (0.86, 1.34))[setting - 1]
