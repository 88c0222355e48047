"""Confounding that the covariates' models cannot see: known blocks, clusters, large categories and sampling."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import bayescate as bc
from tests.helpers import LEARNERS, QUIET, confounding_groups, holds, linear, quick, rmse, trial

EVERY = [*LEARNERS, "CausalForest", "CausalBoosting"]


def unbiased(name, seed, **options):
    options |= {
        "SLearner": {"outcome_model": make_pipeline(PolynomialFeatures(2), LinearRegression())},
        "CausalForest": {"trees": 100, "min_leaf": 20},
        "CausalBoosting": {"max_trees": 40, "learning_rate": 0.3, "depth": 1},
    }.get(name, {})
    return linear(name, seed, splitting=bc.Splitting(2), **options)


def blocks(rng, rows=6000):
    """The effect is 4 in the block that treats a tenth, and 0 in the one that treats half."""
    x, rare = rng.normal(size=(rows, 1)), np.arange(rows) % 2
    propensity = np.where(rare, 0.1, 0.5)
    treatment = rng.binomial(1, propensity)
    return (x, treatment, x[:, 0] + rare * (3 + 4 * treatment) + rng.normal(size=rows)), propensity


@pytest.mark.parametrize("name", EVERY)
def test_blocks_that_show_only_in_the_propensity_count_by_their_size(name, rng, seed):
    data, propensity = blocks(rng)
    model = unbiased(name, seed).fit(*data, propensity=propensity)
    # Weighting the blocks by their variance gives 1.06, and ignoring them -0.9.
    assert model.predict().mean() == pytest.approx(2, abs=0.45)
    assert model.predict(data[0], propensity=propensity).mean() == pytest.approx(2, abs=0.45)


def test_blocks_are_allowed_for_by_a_model_without_weights_and_in_resamples(rng, seed):
    data, propensity = blocks(rng)
    learner = unbiased("TLearner", seed, outcome_model=KNeighborsRegressor(100))
    model = bc.Bootstrap(learner, 3, **QUIET).fit(*data, propensity=propensity)
    assert model.predict().mean() == pytest.approx(2, abs=0.45)
    assert model.effect_draws().mean() == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("name", ["TLearner", "RLearner"])
def test_a_known_propensity_that_the_covariates_explain_adds_no_weights(name, rng, seed):
    X, _, noise = trial(rng, 1000)
    propensity = expit(X["a"].clip(-3, 3))
    X["a"], treatment = logit(propensity), rng.binomial(1, propensity)
    (stages,) = unbiased(name, seed).fit(X, treatment, noise, propensity=propensity).result_.nuisances.repeats
    np.testing.assert_allclose([stages.balancing_weights(None), stages.evening_weights(None)], 1, atol=0.02)


@pytest.mark.parametrize("name", EVERY)
def test_clusters_that_confound_are_compared_within(name, rng, seed):
    *data, site = confounding_groups(rng, 1000, 6)
    model = unbiased(name, seed).fit(*data, cluster=site)
    # Without the clusters every estimate is near 2.7.
    assert model.predict().mean() == pytest.approx(1, abs=0.25)
    assert model.average_effect()["estimate"].item() == pytest.approx(1, abs=0.15)


def test_a_large_category_that_confounds_is_compared_within(rng, seed):
    X, *rest, level = confounding_groups(rng, 200, 8)
    X["region"] = [f"r{k}" for k in level]
    model = bc.Bootstrap(quick("DRLearner", seed), 2, **QUIET).fit(X, *rest, sample_weight=np.arange(1600) > 0)
    assert model.average_effect()["estimate"].item() == pytest.approx(1, abs=0.25)
    assert model.effect_draws().mean() == pytest.approx(1, abs=0.4)
    assert 0 < model.propensity_[0] < 1
    one_armed = pd.Series(rest[0][1:]).groupby(level[1:]).transform("nunique").to_numpy() == 1
    assert set(1 + np.flatnonzero(one_armed)) <= set(model.unsupported_rows_)


def test_the_average_within_clusters_is_the_mean_of_their_differences(rng):
    _, treatment, outcome, site = confounding_groups(rng, 80, 5)
    model = linear("DRLearner").fit(np.ones(400), treatment, outcome, cluster=site)
    means = pd.Series(outcome).groupby([site, treatment]).mean().unstack()
    differences, treated = (means[1] - means[0]).dropna(), pd.Series(treatment).groupby(site).sum()
    # The outcome models differ a little by fold, and that is all that clusters with one arm add.
    assert model.average_effect()["estimate"].item() == pytest.approx(differences.mean(), abs=0.03)
    on_treated = np.average(differences, weights=treated[differences.index])
    assert model.average_effect("treated")["estimate"].item() == pytest.approx(on_treated, abs=0.05)
    with pytest.warns(bc.BayescateWarning, match="No average is given for 'False'"):
        model.average_effect(by=np.isin(site, differences.index))


@pytest.mark.parametrize("name", ["TLearner", "DRLearner", "RLearner", "CausalForest", "CausalBoosting"])
def test_case_control_weights_keep_effects_to_scale(name, rng, seed):
    group, treatment = rng.integers(2, size=(2, 400_000))
    outcome = rng.binomial(1, 0.005 + 0.02 * treatment * group)
    chance = np.where(outcome, 0.5, 0.005)
    kept = rng.random(len(group)) < chance
    X, weight = np.c_[group[kept], rng.normal(size=kept.sum())], 1 / chance[kept]
    options = {"CausalForest": {"trees": 200}, "CausalBoosting": {"max_trees": 60, "learning_rate": 0.1}}.get(name, {})
    model = linear(name, seed, **options).fit(X, treatment[kept], outcome[kept], propensity=0.5, sample_weight=weight)
    effects = [np.average(model.predict(), weights=weight * (X[:, 0] == k)) for k in (0, 1)]
    np.testing.assert_allclose(effects, [0, 0.02], atol=0.007)


@pytest.mark.parametrize("model", [LogisticRegression(class_weight="balanced"), KNeighborsClassifier(2)])
def test_a_miscalibrated_propensity_model_is_mended_and_reported(model, rng, seed):
    x = rng.normal(size=(4000, 1))
    truth = expit(0.4 * x[:, 0] - 1.8)
    treatment = rng.binomial(1, truth)
    data, design = (x, treatment, treatment + rng.normal(size=4000)), {"sample_weight": np.arange(4000) >= 500}
    with pytest.warns(bc.BayescateWarning, match="recalibrated"):
        mended = linear("DRLearner", seed, propensity_model=model).fit(*data, **design).propensity_
    for rows in (slice(500), slice(500, None)):
        assert rmse(mended[rows], truth[rows]) < (0.025 if isinstance(model, LogisticRegression) else 0.065)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*recalibrated")
        linear("DRLearner", seed).fit(*data)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(150, 4), (40, 15)])
def test_averages_hold_where_clusters_confound_and_only_if_they_are_given(count, size, rng, seed):
    covered = []
    for _ in range(150):
        *data, site = confounding_groups(rng, count, size)
        fits = [unbiased("DRLearner", seed).fit(*data, cluster=cluster) for cluster in (site, None)]
        covered.append([holds(fit.average_effect(), 1).item() for fit in fits])
    given, ignored = np.mean(covered, 0)
    assert given >= 0.89
    assert ignored < 0.2
