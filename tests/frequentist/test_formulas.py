"""Each learner's formula against the same steps, taken here with plain scikit-learn."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import is_classifier
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayescate as bc
from bayescate.core.models.logistic import logistic_regression
from bayescate.core.sample import check_sample
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.stages import Sharing, Stages
from bayescate.frequentist.crossfitting.strata import Strata, _column_confounds, find_strata
from bayescate.frequentist.forests.causal_boosting import _fit_leaves, _strata_weights
from bayescate.frequentist.forests.little_bags import Tree, solve
from bayescate.frequentist.stack.libraries import NAMES, named_library
from bayescate.frequentist.stack.soft_forest import SoftForest
from bayescate.trees.grower import Problem
from tests.helpers import TREATED, confounding_groups, linear


@pytest.mark.parametrize("name", ["SLearner", "TLearner", "XLearner", "DRLearner", "RLearner", "IPWLearner"])
def test_weighted_learners_at_training_rows_and_at_new_rows(name, rng):
    x, new, weight = rng.normal(size=(120, 2)), rng.normal(size=(5, 2)), rng.choice([1, 3], 120)
    d, logistic = rng.binomial(1, expit(x[:, 0] / 2)), logistic_regression(10, tol=1e-10)
    y, weight = 3 + x[:, 0] ** 2 + d * x[:, 1] + rng.normal(size=120), weight / weight.mean()
    model = linear(name, propensity_model=logistic, splitting=bc.Splitting(2)).fit(x, d, y, sample_weight=weight)
    folds, points = model.folds_.to_numpy(), np.vstack([x, new])

    def by_fold(target, rows=True, by=1):
        """(fold left out, point)"""
        targets, parts = np.broadcast_to(target, (2, 120)), [rows & (folds != fold) for fold in (0, 1)]
        lines = (LinearRegression().fit(x[p], t[p], (weight * by)[p]) for p, t in zip(parts, targets, strict=True))
        return np.array([line.predict(points) for line in lines])

    def joined(by_fold):
        return np.append(by_fold[folds, np.arange(120)], by_fold[:, 120:].mean(0))

    others = [folds != fold for fold in (0, 1)]
    chance = joined(np.array([logistic.fit(x[p], d[p], weight[p]).predict_proba(points)[:, 1] for p in others]))
    control, treated = by_fold(y, d == 0), by_fold(y, d == 1)
    e, m0, m1, m = (values[:120] for values in (chance, joined(control), joined(treated), joined(by_fold(y))))
    slopes = [LinearRegression().fit(np.c_[x, d][p], y[p], weight[p]).coef_[-1] for p in others]
    imputed = by_fold(treated[:, :120] - y, d == 0), by_fold(y - control[:, :120], d == 1)
    inverse = d / e - (1 - d) / (1 - e)
    expected = {
        "SLearner": joined(np.outer(slopes, np.ones(125))),
        "TLearner": joined(treated - control),
        "XLearner": chance * joined(imputed[0]) + (1 - chance) * joined(imputed[1]),
        "DRLearner": joined(by_fold(m1 - m0 + inverse * (y - np.where(d, m1, m0)))),
        "RLearner": joined(by_fold((y - m) / (d - e), by=(d - e) ** 2)),
        "IPWLearner": joined(by_fold(inverse * (y - np.average(y, weights=weight)))),
    }
    np.testing.assert_allclose(np.append(model.predict(), model.predict(new)), expected[name], atol=1e-5)
    average = np.average(m1 - m0 + inverse * (y - np.where(d, m1, m0)), weights=weight)
    assert model.average_effect()["estimate"].item() == pytest.approx(average, abs=1e-5)


def test_blocks_are_weighted_by_the_covariates_propensity_over_their_own():
    sample = check_sample([1, 2, 3, 5], [0, 1, 0, 1], [3, 1, 4, 2], propensity=[0.2, 0.2, 0.5, 0.5])
    stages = Stages(sample, bc.Splitting(2), 0, Sharing(), 1, False, Layout(marginal_propensity=np.full(4, 0.4)))
    np.testing.assert_allclose(stages.balancing_weights(None), [0.6 / 0.8, 0.4 / 0.2, 0.6 / 0.5, 0.4 / 0.5])
    np.testing.assert_allclose(stages.evening_weights(None), [0.24 / 0.16, 0.24 / 0.16, 0.24 / 0.25, 0.24 / 0.25])


@pytest.mark.parametrize("name", ["TLearner", "RLearner", "CausalForest", "CausalBoosting"])
def test_without_noise_two_blocks_count_by_their_sampling_weight(name, seed):
    row = np.arange(2000)
    rare, propensity = row < 1000, np.where(row < 1000, 0.2, 0.5)
    treatment = np.where(rare, row % 5 == 0, row % 2 == 0)
    options = {"CausalForest": {"trees": 100}, "CausalBoosting": {"max_trees": 8, "learning_rate": 0.7}}.get(name, {})
    model = linear(name, seed, splitting=bc.Splitting(2), **options)
    model.fit(np.ones(2000), treatment, 4 * rare * treatment, propensity=propensity, sample_weight=1 + 2 * rare)
    # Weighting the blocks by their variance too gives 2.63, and ignoring the sampling weights 2.
    np.testing.assert_allclose([model.predict().mean(), model.predict([1]).item()], 3, atol=0.12)


def test_the_stacks_weights_are_weighted_least_squares_among_those_that_sum_to_one(rng):
    y, weight = rng.uniform(1, 5, 60), rng.uniform(1, 9, 60)
    library = [DummyRegressor(strategy="constant", constant=value) for value in (1, 5)]
    stack, mean = bc.SuperLearner(library, folds=2).fit(np.ones((60, 1)), y, weight), np.average(y, weights=weight)
    np.testing.assert_allclose(stack.weights_, [(5 - mean) / 4, (mean - 1) / 4])
    assert stack.predict(np.ones((1, 1))).item() == pytest.approx(mean)


def test_a_stack_gives_the_chance_of_the_higher_of_two_values():
    x, y = np.ones((8, 1)), np.where(np.arange(8) < 2, 7, 3)
    stack = bc.SuperLearner([DummyRegressor()]).fit(x, y)
    np.testing.assert_allclose([*stack.predict_proba(x)[0], stack.predict(x)[0]], [0.75, 0.25, 4])


def test_the_forests_interval_is_normal_and_as_wide_as_a_difference_in_means(rng, seed):
    treatment, outcome = np.arange(400) % 2, rng.normal(0, 5, 400)
    # With nothing to split on, every tree is one leaf.
    model = linear("CausalForest", seed, trees=1000).fit(np.ones(400), treatment, outcome, propensity=0.5)
    table = model.effect([1], level=1 - 2 * stats.norm.sf(2))
    (estimate, lower, upper), sd = table.iloc[0], outcome.std() / 10
    assert estimate == pytest.approx(outcome[1::2].mean() - outcome[::2].mean(), abs=sd / 3)
    assert estimate - lower == pytest.approx(upper - estimate)
    assert upper - estimate == pytest.approx(2 * sd, rel=0.3)


def test_a_boosting_step_takes_a_share_of_each_arms_weighted_mean():
    arm, outcome = np.array([0.0, 0, 1, 1, 1]), np.array([1.0, 5, 4, 10, 99])
    problem = Problem(np.zeros((5, 1), np.uint8), outcome, arm, np.array([3.0, 1, 1, 1, 1]), arm, 1, 1, 1)
    effects, _ = _fit_leaves(np.zeros((1, 4), np.int32), problem, np.arange(4), 0.1)
    # The controls average 2 and the treated 7.
    np.testing.assert_allclose([*effects, *outcome], [0.5, 0.8, 4.8, 3.3, 9.3, 99])


def test_the_forests_variance_is_that_between_bags_less_that_within(rng):
    a = rng.uniform(1, 2, (30, 4))
    b = 3 * a + rng.normal(size=(30, 4)) + rng.normal(0, 0.3, (30, 1))
    leaf = np.zeros((1, 4), np.int32)
    bags = [[Tree(leaf, moments[:, None]) for moments in bag] for bag in np.stack([a, b], axis=-1)]
    solution = solve(bags, np.zeros((1, 1), np.uint8))
    effect, sd = solution.coefficients, solution.sd(TREATED)
    equation = b - b.sum() / a.sum() * a
    between, noise = np.mean(equation.mean(1) ** 2), equation.var(1, ddof=1).mean() / 4
    error = max(between, noise) * np.sqrt(2 / 30)
    variance = stats.truncnorm.mean((noise - between) / error, np.inf, between - noise, error)
    np.testing.assert_allclose([effect.item(), sd.item()], [b.sum() / a.sum(), np.sqrt(variance) / a.mean()])


def test_boosting_balances_the_arms_within_strata_of_the_propensity():
    treatment, propensity = np.array([0, 1, 0, 1, 1]), np.array([0.11, 0.19, 0.91, 1, 0.85])
    weights = _strata_weights(treatment, propensity, np.array([3.0, 1, 2, 2, 5]))
    np.testing.assert_allclose(weights, [0.75, 0.75, 1, 1, 0])


def test_fixed_effects_equal_regressions_on_a_column_for_each_group(rng):
    first, second, weight = np.arange(600) % 6, rng.integers(4, size=600), rng.uniform(1, 3, 600)
    odds, means = rng.normal(size=600), list(rng.normal(size=(2, 600)))
    treatment = rng.binomial(1, expit(odds + first / 3 - second / 2))
    sample = check_sample(odds, treatment, rng.normal(size=600), sample_weight=weight)
    strata, columns = Strata((first, second), (), np.ones(600, bool)), np.c_[np.eye(6)[first], np.eye(4)[second]]
    logistic = logistic_regression(1e-8, tol=1e-9, max_iter=999).fit(np.c_[odds, columns], treatment, weight)
    expected = logistic.predict_proba(np.c_[odds, columns])[:, 1]
    np.testing.assert_allclose(strata.propensity(sample, expit(odds)), expected, atol=3e-3)

    residual = sample.outcome - np.choose(treatment, means)
    line = LinearRegression().fit(np.c_[treatment, columns], residual, weight)
    expected = [means[arm] + line.predict(np.c_[np.full(600, arm), columns]) for arm in (0, 1)]
    np.testing.assert_allclose(strata.outcome_means(sample, sample.outcome, np.array(means)), expected, atol=1e-5)
    np.testing.assert_allclose(Strata((first,), (), strata.comparable).leverage(sample), 1 / 100)
    clustered = check_sample(odds, treatment, sample.outcome, cluster=np.arange(600) % 12)
    np.testing.assert_allclose(Strata((first, clustered.cluster), (), strata.comparable).leverage(clustered), 1 / 2)


def test_groups_become_strata_only_where_they_seem_to_confound_and_hold_both_arms(rng):
    def found(X, treatment, outcome, site, **design):
        return find_strata(check_sample(X, treatment, outcome, cluster=site, **design), True) is not None

    X, treatment, outcome, site = confounding_groups(rng, 100, 8)
    assert found(X, treatment, outcome, site)
    assert found(X, treatment, rng.normal(size=800), site)
    assert not found(X, treatment, outcome, site, propensity=0.5)
    assert not found(X, np.where(site < 10, treatment, site % 2), outcome, site)
    assert np.mean([found(X, rng.permutation(treatment), outcome, site) for _ in range(100)]) < 0.2
    # Each site's share treated varies by less than chance would have it, yet goes with the site's outcomes.
    assert found(X, np.arange(800) % 8 < 4 + site % 2, outcome + 9 * (site % 2), site)
    # A covariate of the sites explains all that their shares have in common.
    wealth = rng.normal(size=100)[site]
    draws = (rng.binomial(1, (0.5 + 0.2 * wealth).clip(0, 1)) for _ in range(40))
    assert np.mean([found(1e9 + wealth, arms, wealth + rng.normal(size=800), site) for arms in draws]) < 0.3


@pytest.mark.parametrize(("levels", "columns"), [(14, None), (15, (1,))])
def test_a_category_is_a_stratum_from_fifteen_levels_and_is_then_hidden_from_the_models(levels, columns):
    row = np.arange(20 * levels)
    level, treatment = row // 20, row % 20 < np.where(row // 20 % 2, 4, 16)
    X = pd.DataFrame({"a": np.sin(row), "region": level.astype(str), "town": np.resize(list("pqr"), len(row))})
    sample = check_sample(X, treatment, np.cos(row) + level % 2)
    strata = find_strata(sample, True)
    assert (strata and strata.columns) == columns
    assert find_strata(sample, False) is None
    assert find_strata(check_sample(X["a"], treatment, sample.outcome, cluster=level), True).columns == ()
    stages = Stages(sample, bc.Splitting(2), 0, Sharing(), 1, False)
    assert stages._features_without([1]).tolist() == [0, levels + 1, levels + 2, levels + 3]
    assert stages._features_without([0, 1, 2]).tolist() == [0]
    if strata:
        hidden = replace(stages, layout=Layout(strata=strata)).covariate_propensity(LogisticRegression())
        assert all(one.columns.tolist() == [0, 16, 17, 18] for one in hidden.models[0].fits[0].models)


def test_within_strata_the_outcomes_mean_is_the_models_plus_the_groups_mean_residual(rng):
    X, treatment, outcome, site = confounding_groups(rng, 10, 8)
    sample, strata = check_sample(X, treatment, outcome), Strata((site,), (), np.ones(80, bool))
    plain, within = (
        Stages(sample, bc.Splitting(2), 0, Sharing(), 1, False, Layout(strata=one)).mean_outcome(LinearRegression())
        for one in (None, strata)
    )
    np.testing.assert_allclose(within, plain + pd.Series(outcome - plain).groupby(site).transform("mean"))


def test_fits_are_shared_only_if_their_weights_are_the_same(rng):
    sample = check_sample(rng.normal(size=40), np.arange(40) % 2, rng.normal(size=40))
    stages, weight = Stages(sample, bc.Splitting(2), 0, Sharing(), 1, False), rng.uniform(1, 9, 40)
    weights = (None, weight, weight.copy(), 1 / weight)
    fits = [stages.last_stage("effect", DummyRegressor(), sample.outcome, one).training for one in weights]
    assert len(stages.sharing.fits) == len(np.unique(fits, axis=0)) == 3


def test_boosting_without_noise_keeps_every_tree_and_closes_a_share_of_the_gap_with_each(seed):
    treatment, options = np.arange(200) % 2, {"max_trees": 3, "learning_rate": 0.5, "splitting": bc.Splitting(2)}
    model = linear("CausalBoosting", seed, **options).fit(
        np.ones(200), treatment, 8.0 * treatment + np.arange(200) / 1e9, propensity=0.5
    )
    assert model.trees_ == 3
    np.testing.assert_allclose(np.append(model.predict(), model.predict([1])), 4 + 2 + 1, atol=1e-6)
    np.testing.assert_array_equal(model.result_.folds, model.folds_)


def test_a_learner_reports_the_mean_over_folds_of_its_stacks_weights(rng):
    treatment, outcome = np.arange(40) % 2, rng.uniform(1, 5, 40)
    stack = bc.SuperLearner([DummyRegressor(strategy="constant", constant=value) for value in (1, 5)], folds=2)
    model = linear("TLearner", outcome_model=stack, splitting=bc.Splitting(2))
    table = model.fit(np.ones(40), treatment, outcome, propensity=0.5).stack_weights_
    expected = [(outcome[treatment == arm].mean() - 1) / 4 for arm in (0, 1)]
    np.testing.assert_allclose(table.loc["2 DummyRegressor", ["control outcome", "treated outcome"]], expected)


@pytest.mark.parametrize(("groups", "found"), [(4, False), (5, True)])
def test_strata_need_five_groups_with_both_arms(groups, found):
    row = np.arange(20 * groups)
    treatment = row % 20 < np.where(row // 20 % 2, 2, 18)
    sample = check_sample(np.ones(len(row)), treatment, np.cos(row), cluster=row // 20)
    assert (find_strata(sample, True) is not None) == found


@pytest.mark.parametrize(("groups", "found"), [(3, False), (5, True)])
@pytest.mark.parametrize("size", [0.01, -100])
def test_equal_evidence_from_each_group_passes_two_standard_errors_after_four_groups(groups, found, size):
    pairs = np.arange(2 * groups) // 2
    assert _column_confounds(pairs, np.resize([1.0, 0], len(pairs)), np.resize([0, size], len(pairs))) == found


def test_averages_within_a_category_allow_for_the_leverage_of_its_levels(seed):
    row = np.arange(150)
    X, treatment = pd.DataFrame({"region": (row // 10).astype(str)}), row % 10 < np.where(row // 10 % 2, 2, 8)
    sample, model = check_sample(X, treatment, np.cos(row)), linear("TLearner", seed, splitting=bc.Splitting(2))
    result = model.cross_fit(sample, [Layout(seed, strata=find_strata(sample, True))], Sharing())
    np.testing.assert_allclose(result.scores().leverage, 1 / 10)


def test_a_given_propensity_model_is_recalibrated():
    treatment, balanced = np.arange(400) % 5 == 0, LogisticRegression(class_weight="balanced")
    model = linear("TLearner", propensity_model=balanced, splitting=bc.Splitting(2))
    np.testing.assert_allclose(model.fit(np.ones(400), treatment, np.cos(np.arange(400))).propensity_, 0.2, atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("binary", [False, True])
def test_libraries_hold_classifiers_only_for_a_binary_target(name, binary):
    library = named_library(name, binary)
    either = {"mean", "lasso", "soft trees"}
    assert {is_classifier(model) for member, model in library.items() if member not in either} == {binary}


def test_soft_trees_give_the_chance_of_an_event(rng, seed):
    x = rng.normal(size=(400, 1))
    chance = SoftForest(probit=True, random_state=seed).fit(x, np.arange(400) % 5 // 4 * 1.0).predict(x)
    assert chance.mean() == pytest.approx(0.2, abs=0.05)


def test_a_stacks_chances_stay_within_one():
    stack = bc.SuperLearner([LinearRegression()]).fit(np.arange(4.0)[:, None], [0, 0, 1, 1])
    assert stack.predict(np.array([[-9.0], [9]])).tolist() == [0, 1]


def test_the_x_learner_of_the_papers_algorithm(rng):
    x, logistic = rng.normal(size=(150, 2)), logistic_regression(10, tol=1e-10)
    d = rng.binomial(1, expit(x[:, 0] / 2))
    y = 3 + x[:, 0] ** 2 + d * x[:, 1] + rng.normal(size=150)
    options = {"propensity_model": logistic, "splitting": bc.Splitting(3, "in_sample")}
    model = linear("XLearner", imputation="held_out", **options).fit(x, d, y)
    e, m0, m1 = np.empty((3, 150))
    for own in model.folds_.to_numpy() == np.arange(3)[:, None]:
        e[own] = logistic.fit(x[~own], d[~own]).predict_proba(x[own])[:, 1]
        for mean, rows in (m0, ~own & (d == 0)), (m1, ~own & (d == 1)):
            mean[own] = LinearRegression().fit(x[rows], y[rows]).predict(x[own])
    t0 = LinearRegression().fit(x[d == 0], (m1 - y)[d == 0]).predict(x)
    t1 = LinearRegression().fit(x[d == 1], (y - m0)[d == 1]).predict(x)
    np.testing.assert_allclose(model.predict(), e * t0 + (1 - e) * t1, atol=1e-6)
    assert not np.allclose(linear("XLearner", **options).fit(x, d, y).predict(), model.predict(), atol=1e-4)
    with pytest.raises(ValueError, match="imputation must be"):
        linear("XLearner", imputation="paper").fit(x, d, y)
