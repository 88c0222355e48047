"""The four answers, against studies whose right answers are known."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescate as bc
from bayescate.analysis.methods import titles_of
from bayescate.bayes.posterior.diagnostics import Convergence
from bayescate.core import cautions
from bayescate.core.models.calibration import RECALIBRATED
from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS
from bayescate.report.findings import Findings
from bayescate.report.findings.cautions import Cautions
from bayescate.report.findings.decision import Goal
from bayescate.report.findings.words import Words
from tests.helpers import campaign, dosing, linear, trial
from tests.treatments.test_inputs import cheap


def compared(X, treatment, outcome, **options):
    return bc.compare([linear("DRLearner")], X, treatment, outcome, **{"propensity": 0.5, "level": 0.999} | options)


def said(result, question, **goal):
    findings = Findings(result, Goal(**goal))
    assert not findings.cautions.failed_parts
    return findings.answers[question].headline, findings.recommended()


def numbers(text):
    return [float(one.replace(",", "")) for one in re.findall(r"-?\d[\d,]*\.?\d*", text)]


@pytest.fixture(scope="module")
def data(seed):
    return trial(np.random.default_rng(seed), 2000)


@pytest.fixture(scope="module")
def varying(data):
    return compared(*data)


@pytest.fixture(scope="module")
def constant(data, seed):
    X, treatment, _ = data
    return compared(X, treatment, 2 * treatment + np.random.default_rng([seed, 1]).normal(size=2000))


def test_the_verdict_on_the_average_follows_the_direction_that_is_good(varying):
    (good, _), (bad, _) = said(varying, "average"), said(varying, "average", minimise=True)
    assert good.startswith("Yes. On average, the treatment raises gain by")
    assert bad.startswith("No, it does harm.")
    line = varying.average_effects().iloc[0]
    np.testing.assert_allclose(numbers(good), line[["estimate", "lower", "upper"]], rtol=0.01)
    assert Findings(varying, Goal(minimise=True)).premises.startswith("Lower is taken to be better for gain.")


def test_a_chance_is_spoken_of_in_percentage_points(data, rng):
    X, treatment, _ = data
    result = compared(X, treatment, pd.Series(rng.random(2000) < 0.5 - 0.3 * treatment, name="death"))
    text, arms = said(result, "decision", minimise=True, cost=0.1)
    assert "lowers the chance of death by" in text
    assert "percentage points" in text
    estimate, lower, upper = numbers(text)
    assert lower < estimate < upper
    assert estimate == pytest.approx(20, abs=8)
    assert set(arms) == {"1"}


def test_the_variation_names_who_gains_and_by_how_much(varying):
    text, _ = said(varying, "variation")
    assert "mostly with a: it is highest where a is high" in text
    # The mean of a normal's outer fifth is 1.4.
    np.testing.assert_allclose(numbers(text)[::3], [1 + 2 * 1.4, 1 - 2 * 1.4], atol=0.4)


@pytest.mark.parametrize(
    ("goal", "least"), [({}, -0.5), ({"cost": 2}, 0.5), ({"budget": 0.16}, 1), ({"cost": 2, "depth": 1}, 0.5)]
)
def test_the_recommended_arm_is_the_best_one(varying, data, goal, least):
    text, arms = said(varying, "decision", **goal)
    best = data[0]["a"] > least
    assert np.mean((arms == "1") == best) > 0.92
    assert numbers(text)[0] == pytest.approx(100 * np.mean(arms == "1"), abs=0.51)
    gain = np.mean(best * (1 + 2 * data[0]["a"] - goal.get("cost", 0)))
    assert numbers(text.partition("raises gain by")[2])[0] == pytest.approx(gain, abs=0.12)


@pytest.mark.parametrize(
    ("goal", "arm", "advice"),
    [
        ({"depth": 2}, "1", "Treat everybody"),
        ({"cost": 3}, "0", "treat nobody"),
        ({"minimise": True}, "0", "treat nobody"),
        ({"cost": 1, "budget": 0.25}, "1", "Treat any 25%"),
    ],
)
def test_where_nothing_varies_all_get_one_arm(constant, goal, arm, advice):
    text, arms = said(constant, "decision", **goal)
    assert text.startswith("No targeting is recommended")
    assert advice in text
    assert np.mean(arms == arm) == goal.get("budget", 1)
    if "budget" in goal:
        assert numbers(text)[1] == pytest.approx(0.25, abs=0.05)


def test_costs_that_differ_justify_a_rule_on_their_own(constant):
    cost = np.resize([0, 5], 2000)
    assert np.mean((said(constant, "decision", cost=cost)[1] == "1") == (cost == 0)) > 0.99


def test_variation_that_changes_no_decision_leads_to_no_targeting(data):
    X, treatment, outcome = data
    text, arms = said(compared(X, treatment, outcome + 20 * treatment), "decision")
    assert "choosing whom to treat gains nothing clear. Treat everybody" in text
    assert set(arms) == {"1"}


def test_several_arms_are_chosen_among_whichever_contrast_is_shown(rng, seed):
    data, effects, _ = campaign(rng, 1500)
    result = bc.compare([cheap("DRLearner", seed, SEVERAL_ARMS)], *data, control="none").contrast("letter")
    _, arms = said(result, "decision", cost={"call": 0, "letter": 0, "visit": 2})
    assert np.mean(arms == effects.assign(visit=1.0).idxmax(axis=1)) > 0.88


def test_the_recommended_dose_balances_gain_and_cost(rng, seed):
    data, _ = dosing(rng, 1500)
    result = bc.compare([cheap("RLearner", seed, A_DOSE)], *data)
    # The mean slope is 1 - 0.2·(dose - 5), which equals the cost at a dose of 2.5.
    np.testing.assert_allclose(said(result, "decision", cost=1.5)[1], 2.5, atol=0.9)
    assert said(result, "decision")[1].min() > 7.5


def test_doses_that_only_some_could_have_had_get_one_warning_and_are_not_recommended(rng, seed):
    (X, dose, outcome), _ = dosing(rng, 400)
    doses = dose.values + 3 * X["b"]
    findings = Findings(bc.compare([cheap("RLearner", seed, A_DOSE)], X, bc.Dose(doses), outcome), Goal(minimise=True))
    (caution,) = findings.cautions
    low, high = numbers(caution.remedy.partition("only from")[2])
    assert doses.quantile(0.03) < low - 0.1 < findings.recommended()[0] < high + 0.1 < doses.quantile(0.97)


def test_a_bad_goal_is_an_error_and_not_a_page(varying):
    for goal, message in (({"budget": 30}, "share from 0 to 1"), ({"cost": "price"}, "price"), ({"depth": 3}, "depth")):
        with pytest.raises(ValueError, match=message):
            varying.to_html(**goal)


def test_warnings_that_differ_by_method_are_told_once_with_a_remedy(varying):
    sample = varying.sample
    unsettled = [Convergence(rhat, 50, 1.2, 50, 1.3, 9).problem("Run longer, with thin=24.") for rhat in (1.1, 1.2)]
    constant_arm = cautions.constant_arm(replace(sample, outcome=sample.outcome * sample.treatment))
    others = [cautions.miscalibration(sample, np.full(2000, 0.2)), constant_arm, RECALIBRATED]
    result = varying.titled({})
    result.warnings = {"one": [unsettled[0], *others], "two": [unsettled[1], *others]}
    found = list(Cautions(result, Words.of(sample)))
    assert len(found) == 4
    assert all(caution.remedy and not re.search(r"[=_]|\(\)", str(caution)) for caution in found)
    assert "for “one” and “two”" in found[0].problem
    assert "24" in found[0].remedy


def test_only_a_methods_own_short_name_is_spelt_out():
    fits = {"DR": bc.Bootstrap(bc.DRLearner()), "mine": bc.XLearner(), "T": bc.SLearner()}
    assert titles_of(fits, fits) == {"DR": "doubly robust learner"}


def test_the_highest_effect_is_called_the_worst_if_lower_is_better(varying):
    assert "least favourable (highest) where a is high" in said(varying, "variation", minimise=True)[0]


def test_arms_are_named_if_the_control_is_the_one_labelled_1(data):
    result = compared(*data, control=1)
    assert "“0” in place of “1” lowers gain" in said(result, "average")[0]
    assert said(result, "decision")[0].startswith("Give “0” to the")


def test_an_average_that_may_be_zero_is_not_said_to_need_a_hidden_cause(data):
    X, treatment, outcome = data
    line = compared(*data, propensity=None).average_effects().iloc[0]
    result = compared(X, treatment, outcome - treatment * (line["estimate"] - 2.5 * line["sd"]), propensity=None)
    assert said(result, "average")[0].startswith("The data cannot tell.")
    assert "To erase" not in said(result, "trust")[0]
