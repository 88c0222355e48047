import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayescate as bc
from tests.helpers import QUIET, TREATED, campaign, dosing, holds, linear, quick, trial

SURE = 0.9999


@pytest.mark.parametrize("clustered", [False, True])
def test_it_is_weighted_least_squares_of_the_score_with_bell_and_mccaffreys_errors(rng, clustered):
    X, treatment, outcome = trial(rng, 120)
    weight, units = rng.uniform(1, 3, 120), np.arange(120) // (6 if clustered else 1)
    options = {"cluster": units if clustered else None, "sample_weight": weight, "propensity": 0.5}
    fit = linear("TLearner").fit(X, treatment, outcome, **options)
    terms = np.sqrt(weight)[:, None] * np.c_[np.ones(120), X[["b", "a"]]]
    score, solver = np.sqrt(weight) * fit.result_.scores().effect(TREATED), np.linalg.pinv(terms)
    stretch = linalg.inv(linalg.sqrtm((np.eye(120) - terms @ solver) * np.equal.outer(units, units)))
    shares = pd.DataFrame((solver * (stretch @ (score - terms @ solver @ score))).T).groupby(units).sum()
    table = bc.projection(fit, ["b", "a"])
    assert table.index.tolist() == ["intercept", "b", "a"]
    assert table["estimate"].to_numpy() == pytest.approx(solver @ score, rel=1e-5)
    assert table["sd"].to_numpy() == pytest.approx(np.linalg.norm(shares, axis=0), rel=1e-5)


def test_a_term_that_rests_on_a_few_rows_has_few_degrees_of_freedom(rng):
    X, treatment, outcome = trial(rng, 400)
    rare = treatment.groupby(treatment).cumcount() < 2
    table = bc.projection(linear("TLearner").fit(X, treatment, outcome, propensity=0.5), rare.rename("rare"))
    quantiles = np.minimum(table["upper"] - table["estimate"], table["estimate"] - table["lower"]) / table["sd"]
    assert quantiles.tolist() == pytest.approx([1.97, 3.16], abs=0.06)


def test_a_posteriors_slopes_are_not_shrunk_and_are_as_sure_as_a_learners(rng):
    data = trial(rng, 400, noise=1)
    fit = quick("BCF").fit(*data)
    table, learner = bc.projection(fit, level=SURE), bc.projection(linear("TLearner").fit(*data))
    assert holds(table, np.array([1, 2, 0, 0])).all()
    assert table["sd"].to_numpy() == pytest.approx(learner["sd"], rel=0.3)
    average = fit.average_effect().iloc[0]
    assert bc.projection(fit, [])["estimate"].item() == pytest.approx(average["estimate"], abs=0.2 * average["sd"])


def test_categories_missing_values_and_useless_terms(rng):
    X, treatment, _ = trial(rng, 900)
    X = X.assign(kind=rng.choice(list("pqr"), 900), twice=2 * X["b"], a=X["a"].mask(X["c"] > 1))
    X.loc[treatment[treatment == 1].index[:3], "kind"] = "s"
    effect = 1 + X["a"].fillna(3) + 2 * (X["kind"] == "r")
    fit = linear("TLearner").fit(X, treatment, rng.normal(treatment * effect, 0.3), propensity=0.5)
    with pytest.warns(bc.BayescateWarning) as caught:
        table = bc.projection(fit, ["a", "kind", "b", "twice"], level=SURE)
    truth = {"intercept": 1, "a": 1, "a is missing": 3 - X["a"].mean(), "kind = q": 0, "kind = r": 2, "b": 0}
    assert holds(table.dropna(), pd.Series(truth)).all()
    assert ["'twice'" in str(caught[0].message), "'kind = s'" in str(caught[1].message)] == [True, True]


def test_outside_columns_are_paired_with_all_of_the_rows(rng):
    X, treatment, outcome = trial(rng)
    fit = linear("TLearner").fit(X, treatment, outcome, sample_weight=X["c"] > -1)
    outside = bc.projection(fit, pd.DataFrame({"tenths": 10 * X["a"]}))
    assert 10 * outside.loc["tenths"].to_numpy() == pytest.approx(bc.projection(fit, "a").loc["a"].to_numpy())
    for on, message in [(X[:50], "has 50 rows"), (X[::-1], "index of on"), (["age"], "'age', which X lacks")]:
        with pytest.raises(ValueError, match=message):
            bc.projection(fit, on)


def test_arms_a_comparison_and_a_dose_have_projections(rng):
    result = bc.compare({"t": linear("TLearner")}, *campaign(rng, 800)[0], control="none", **QUIET)
    table = bc.projection(result, ["a", "c"], level=SURE)
    assert holds(table.loc[["call", "letter", "visit"]], np.array([1, 2, 0, -1, 0, 1, 3, 0, 0])).all()
    assert holds(bc.projection(result, "a", treatment="call", against="visit", level=SURE), np.array([-2, 2])).all()
    fit = quick("SLearner").fit(*dosing(rng, 600)[0])
    assert holds(bc.projection(fit, "a", treatment=7, against=3, level=SURE), np.array([4, 2])).all()


def test_levels_are_never_set_against_one_that_lacks_an_arm(rng):
    X, treatment, _ = trial(rng, 900)
    X["kind"] = rng.choice(list("pqr"), 900)
    treatment *= X["kind"] != "p"
    fit = linear("TLearner").fit(X, treatment, rng.normal(treatment * (1 + 3 * (X["kind"] == "r"))))
    with pytest.warns(bc.BayescateWarning, match="'kind = p'"):
        table = bc.projection(fit, "kind", level=SURE)
    assert holds(table.dropna(), pd.Series({"intercept": 1, "kind = r": 3})).all()


def test_the_outcome_and_the_treatment_are_refused_as_terms(rng):
    X, treatment, outcome = trial(rng)
    fit = linear("TLearner").fit(X, treatment, outcome)
    for role, column in (("treatment", treatment), ("outcome", outcome)):
        with pytest.raises(ValueError, match=f"is the {role} itself"):
            bc.projection(fit, X.join(column))
