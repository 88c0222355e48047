"""`policy`: whom it treats, and what it says that gains."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import bayescate as bc
from bayescate.analysis.decisions.worth import Worth
from bayescate.core.sample import check_sample
from bayescate.core.scores import Scores
from benchmarks.policies import WeightedSquares, linear_fit

QUIET = {"n_jobs": 1, "progressbar": False, "random_state": 0}
CHANCES = {"call": 1 / 3, "letter": 1 / 3}


def linear():
    return bc.TLearner(outcome_model=WeightedSquares(), **QUIET)


def trial(rng, rows=1000):
    """The effect is the column "gain"."""
    X = pd.DataFrame({"gain": rng.normal(size=rows), "price": rng.uniform(0.1, 1, rows)}, np.arange(rows)[::-1] * 2)
    treated = rng.random(rows) < 0.5
    return X, treated, treated * X["gain"] + rng.normal(0, 0.3, rows)


@pytest.fixture(scope="module")
def study(seed):
    X, treated, outcome = trial(np.random.default_rng(seed))
    return X, linear().fit(X, treated, outcome, propensity=0.5)


@pytest.fixture(scope="module")
def three_arms(seed):
    rng = np.random.default_rng(seed)
    X, arm = trial(rng)[0], rng.choice(["none", "call", "letter"], 1000)
    outcome = (arm == "call") * (1 + X["gain"]) + (arm == "letter") * 0.5 + rng.normal(0, 0.1, 1000)
    return X, linear().fit(X, arm, outcome, control="none", propensity=CHANCES)


@pytest.mark.parametrize("depth", [None, 1, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_rows_are_treated_where_the_effect_beats_the_cost(study, rng, depth, sign):
    (X, fit), new = study, trial(rng)[0]
    rule = bc.policy(fit, cost=0.5, depth=depth, minimise=sign < 0)
    for rows, arms in ((X, rule.assign()), (new, rule.assign(new[["price", "gain"]]))):
        assert arms.dtype == bool
        assert np.mean(arms == (sign * rows["gain"] > 0.5)) > 0.9
    net, value = sign * X["gain"] - 0.5, rule.value()
    best = net.clip(lower=0).mean()
    truth = [best, best - net.mean(), best - np.mean(net > 0) * net.mean()]
    assert value.index.tolist() == ["nobody", "everybody", "random"]
    assert value.columns.tolist() == ["estimate", "sd", "lower", "upper"]
    assert np.all(np.abs(value["estimate"] - truth) < 4 * value["sd"])
    assert np.all(value["lower"] > 0)


def test_the_value_and_its_error_follow_their_formulas(rng):
    x, arm, y, cost = rng.normal(size=(60, 1)), np.arange(60) % 2, rng.normal(size=60), 0.2
    weight, cluster = rng.uniform(1, 2, 60), np.arange(60) // 3
    sample = check_sample(x, arm, y, cluster=cluster, sample_weight=weight)
    scores = Scores(sample, np.full(60, 0.5), np.zeros(60), np.zeros((60, 1)))
    chosen, folds, w = (x[:, 0] > 0) * 1, cluster % 2, weight / weight.sum()
    table = Worth(scores, 1, np.tile([0, cost], (60, 1))).table(chosen, folds, 0.95)

    reward = (4 * arm - 2) * y - cost
    share = np.array([np.average(chosen[folds == k], weights=w[folds == k]) for k in (0, 1)])[folds]
    terms = np.array([chosen * reward, (chosen - 1) * reward, (chosen - share) * (reward - w @ reward)])
    variances = np.array([np.sum(np.bincount(cluster, w * (one - w @ one)) ** 2) * 20 / 19 for one in terms])
    again = [variances[:2].min()] * 2 + [variances[2]]
    assert table["estimate"].to_numpy() == pytest.approx(terms @ w, rel=1e-4)
    assert table["sd"].to_numpy() == pytest.approx(np.sqrt(variances + again), rel=1e-4)


def test_a_rule_that_treats_everybody_is_worth_the_average_effect(study):
    fit = study[1]
    value, average = bc.policy(fit, cost=-10).value(), fit.average_effect().iloc[0]
    assert value.loc["nobody", ["estimate", "sd"]].tolist() == pytest.approx([average["estimate"] + 10, average["sd"]])
    assert not value.loc[["everybody", "random"]].to_numpy().any()


@pytest.mark.parametrize("depth", [None, 2])
def test_a_rule_that_memorises_noise_is_not_credited_with_it(rng, depth):
    x, arm, y = rng.normal(size=(300, 8)), rng.integers(2, size=300), rng.normal(size=300)
    splitting = bc.Splitting(last_stage="in_sample")
    fit = bc.TLearner(outcome_model=KNeighborsRegressor(4), splitting=splitting, **QUIET).fit(x, arm, y, propensity=0.5)
    rule = bc.policy(fit, depth=depth)
    arms, value = rule.assign(), rule.value().loc["random"]
    assert np.mean((arms - arms.mean()) * (4 * arm - 2) * y) > value["estimate"]
    assert value["estimate"] < 3.5 * value["sd"]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["confounded", "clusters"])
def test_a_gain_is_seldom_claimed_where_there_is_none(design, seed):
    fits = [linear_fit(design, 0, 0, 100 * seed + replication) for replication in range(100)]
    claims = [bc.policy(fit, depth=depth).value()["lower"] > 0 for fit in fits for depth in (None, 1)]
    assert np.mean(claims) <= 0.05


@pytest.mark.parametrize("depth", [None, 2])
def test_a_budget_is_a_share_or_a_mean_cost(study, depth):
    X, fit = study
    arms = bc.policy(fit, budget=0.2, depth=depth).assign()
    assert 0.18 < arms.mean() <= 0.2
    assert X["gain"][arms].mean() > 1.1
    assert 0.04 < np.mean(bc.policy(fit, "price", 0.05, depth).assign() * X["price"]) <= 0.05
    assert not bc.policy(fit, budget=0, depth=depth).assign().any()
    assert bc.policy(fit, budget=0.9).assign().equals(bc.policy(fit).assign())


def test_new_rows_are_judged_one_by_one_unless_they_get_a_budget(study, rng):
    rule, new = bc.policy(study[1], budget=0.2), trial(rng)[0] + [1, 0]
    arms = rule.assign(new)
    assert rule.assign(study[0]).mean() == 0.2
    assert arms.mean() > 0.4
    assert arms[:1].equals(rule.assign(new[:1]))
    assert rule.assign(new, budget=0.2).mean() == 0.2
    assert rule.assign(new[:0]).empty


def test_a_constant_effect_still_fills_the_budget(rng):
    X, treated, _ = trial(rng)
    learner = bc.TLearner(outcome_model=DummyRegressor(), **QUIET)
    rule = bc.policy(learner.fit(X, treated, treated + rng.normal(size=1000), propensity=0.5), budget=0.3)
    assert rule.assign().mean() == 0.3
    assert rule.assign(trial(rng, 4000)[0]).mean() == pytest.approx(0.3, abs=0.06)


def test_costs_by_row_reach_new_rows_by_name_or_by_argument(study):
    X, fit = study
    named, given, new = bc.policy(fit, "price"), bc.policy(fit, X["price"]), X[:200] * [1, 2]
    assert named.value().equals(given.value())
    assert np.array_equal(named.assign(new), fit.predict(new) > new["price"])
    assert named.assign(new).equals(given.assign(new, cost=new["price"]))
    with pytest.raises(ValueError, match="Pass cost= here too"):
        given.assign(new)


def test_each_row_gets_the_arm_that_is_worth_most(three_arms):
    X, fit = three_arms
    costs = pd.DataFrame({"letter": X["price"], "call": 0.4})
    rule = bc.policy(fit, costs)
    net = pd.DataFrame({"none": 0, "call": 0.6 + X["gain"], "letter": 0.5 - X["price"]})
    assert np.mean(rule.assign() == net.idxmax(axis=1)) > 0.95
    assert rule.assign().equals(bc.policy(fit, {"none": 0, "letter": "price", "call": 0.4}).assign())
    value = rule.value()
    assert value.loc["everybody", "estimate"] == pytest.approx((net.max(axis=1) - net["call"]).mean(), abs=0.05)
    arms = bc.policy(fit, pd.Series({"call": 0.4, "letter": 0.1}), budget=0.1).assign()
    assert 0.099 < arms.map({"none": 0, "call": 0.4, "letter": 0.1}).mean() <= 0.1 + 1e-9


@pytest.mark.parametrize("depth", [None, 1])
def test_weights_count_in_the_budget_and_rows_of_weight_zero_get_an_arm(rng, depth):
    X, treated, outcome = trial(rng)
    weight = np.where(X["gain"] > 1, 3.0, 1.0) * (np.arange(1000) % 10 > 0)
    fit = linear().fit(X, treated, outcome, propensity=rng.uniform(0.49, 0.51, 1000), sample_weight=weight)
    rule = bc.policy(fit, X["price"] / 10, budget=0.01, depth=depth)
    arms = rule.assign()
    assert arms.index.equals(X.index)
    assert 0.008 < np.average(arms * X["price"] / 10, weights=weight) <= 0.01
    assert X["gain"][arms & (weight == 0)].mean() > 0.5
    assert rule.value().loc["random", "lower"] > 0


def test_the_curve_passes_through_each_budgets_value(study):
    rule = bc.policy(study[1], budget=0.25)
    curve, value = rule.curve(), rule.value()
    assert curve.loc[0.25, value.columns].tolist() == pytest.approx(value.loc["nobody"].tolist())
    assert curve.loc[0.25, "random"] == pytest.approx(value["estimate"]["nobody"] - value["estimate"]["random"])
    assert np.array_equal(rule.plot().lines[0].get_ydata(), curve["estimate"])


def test_a_tree_is_told_and_drawn_in_the_users_words(rng):
    X = pd.DataFrame({"$ a $": rng.choice(["north", "south", "east"], 600), "age": rng.choice([20, 60, np.nan], 600)})
    arm, wanted = rng.choice(["placebo", "pill"], 600), (X["$ a $"] == "east") & ~(X["age"] > 30)
    outcome = (arm == "pill") * (2 * wanted - 1) + rng.normal(0, 0.01, 600)
    fit = bc.TLearner(outcome_model=KNeighborsRegressor(3), **QUIET)
    rule = bc.policy(fit.fit(X.fillna({"age": 0}), arm, outcome, control="placebo", propensity=0.5), depth=2)
    assert "If $ a $ is east and age ≤ 20: assign pill" in repr(rule)
    assert np.array_equal(pickle.loads(pickle.dumps(rule)).assign(X.fillna({"age": 0})) == "pill", wanted)
    assert r"\$ a \$ is east?" in [text.get_text() for text in rule.plot().texts]


def test_a_posterior_gives_the_chance_that_each_arm_is_best(rng):
    X, treated, outcome = trial(rng, 200)
    fit = bc.CausalBART(chains=1, tune=20, draws=40, thin=1, noise="even", **QUIET)
    result = bc.compare([fit, linear()], X, treated, outcome, propensity=0.5)
    rule, draws = bc.policy(result, 0.3, minimise=True), result.estimators["CausalBART"].effect_draws()
    chances = rule.chance_best()
    assert np.allclose(chances[True], (-draws > 0.3).mean(("chain", "draw")))
    assert np.allclose(chances.sum(axis=1), 1)
    assert np.allclose(rule.chance_best(X[:5]), chances[:5])
    assert np.array_equal(rule.assign(), -result.estimate("CausalBART") > 0.3)


def test_only_gains_that_survive_a_confounder_are_treated(study, rng):
    (_, fit), new, strength = study, trial(rng)[0], {"outcome": 0.5, "treatment": 0.5}
    rule, check = bc.policy(fit, 0.1, confounder=strength), bc.sensitivity(fit)
    assert np.array_equal(rule.assign(), check.row_bounds(**strength)["lower"] > 0.1)
    lowering = bc.policy(fit, 0.1, minimise=True, confounder=strength)
    assert np.array_equal(lowering.assign(new), -check.row_bounds(new, **strength)["upper"] > 0.1)
    assert rule.value()["estimate"].iloc[0] < bc.policy(fit, 0.1).value()["estimate"].iloc[0]
    assert bc.policy(fit, depth=1, confounder=strength).assign().mean() < bc.policy(fit, depth=1).assign().mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": 3}, "depth must be 1, 2 or None"),
        ({"budget": 20}, "share treated"),
        ({"budget": -1, "cost": 1}, "number from 0"),
        ({"budget": np.nan}, "number from 0"),
        ({"cost": "fee"}, "not a numeric column"),
        ({"cost": np.nan}, "cost is missing"),
        ({"cost": [1, 2]}, "which cost is whose"),
        ({"cost": {"call": 1}}, "lacks the arm 'letter'"),
        ({"cost": pd.DataFrame({"call": np.ones(1000)})}, "lacks the arm 'letter'"),
        ({"cost": {"call": 1, "visit": 1}}, "not a label"),
        ({"cost": np.ones(7)}, "cost has 7 rows"),
        ({"cost": pd.Series(np.ones(1000))}, "index of cost differs"),
        ({"minimise": "no"}, "True or False"),
        ({"confounder": 0.1}, "shares of the outcome"),
        ({"confounder": {"outcome": 4, "treatment": 3}}, "not a percentage"),
    ],
)
def test_bad_arguments_are_refused(three_arms, options, message):
    with pytest.raises(ValueError, match=message):
        bc.policy(three_arms[1], **options)


def test_what_cannot_give_a_rule_is_refused(study, rng):
    models = {"outcome_model": LinearRegression(), "propensity_model": LinearRegression()}
    dosed = bc.SLearner(**models, **QUIET).fit(study[0], bc.Dose(rng.gamma(5, size=1000)), rng.normal(size=1000))
    for fit, message in ((dosed, "dose_response"), (linear(), "not fitted"), (study[0], "fitted estimator")):
        with pytest.raises(ValueError, match=message):
            bc.policy(fit)
    with pytest.raises(ValueError, match="needs a posterior"):
        bc.policy(study[1]).chance_best()


def test_the_rule_names_its_arm_unless_that_is_plainly_the_treatment(study, rng):
    X, treated, outcome = trial(rng, 200)
    assert bc.policy(study[1]).rules.startswith("Treat a row if")
    swapped = bc.policy(linear().fit(X, treated * 1, outcome, control=1, propensity=0.5))
    assert swapped.rules.startswith("In place of 1, assign 0 to a row if")


def test_only_the_cost_beyond_the_controls_counts(three_arms):
    fit = three_arms[1]
    dear = bc.policy(fit, {"none": 2, "call": 2.5, "letter": 2.25}, budget=0.2)
    assert dear.value().equals(bc.policy(fit, {"call": 0.5, "letter": 0.25}, budget=0.2).value())


def test_a_gain_over_everybody_must_hold_against_each_arm(rng):
    arm, noise = np.arange(300) % 3, np.repeat(np.resize([1, -1], 100), 3)
    # The rule's own arm is the best single one. The other is worse on average, but too noisy to be ruled out.
    sample = check_sample(rng.normal(size=(300, 1)), arm, np.choose(arm, [0, 1, 0.9 + 10 * noise]), control=0)
    scores = Scores(sample, np.full((300, 2), 1 / 3), np.zeros(300), np.zeros((300, 2)))
    line = Worth(scores, 1, np.zeros((300, 3))).table(np.ones(300, int), np.arange(300) % 2, 0.95).loc["everybody"]
    assert line["estimate"] == 0
    assert line["lower"] == pytest.approx(0.1 - 1.97, abs=0.1)


def test_the_value_keeps_to_the_weighted_budget(rng):
    X, treated, _ = trial(rng)
    outcome, weight = treated * (10 + X["gain"]) + rng.normal(0, 0.01, 1000), np.where(X["gain"] > 0, 4, 1)
    rule = bc.policy(linear().fit(X, treated, outcome, propensity=0.5, sample_weight=weight), budget=0.3)
    gain = np.average(rule.assign() * (10 + X["gain"]), weights=weight)
    assert rule.value().loc["nobody", "estimate"] == pytest.approx(gain, rel=0.05)


def test_the_words_give_the_bar_that_the_budget_sets(study):
    rule = bc.policy(study[1], cost=0.5, budget=0.1)
    bar = float(rule.rules.partition("at least ")[2].partition(" times its cost")[0])
    assert 0.5 * bar == pytest.approx(study[1].predict()[rule.assign()].min(), rel=0.03)
