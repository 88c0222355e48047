import doubleml
import numpy as np
import pandas as pd
import pytest
from doubleml.utils import gain_statistics
from sklearn.dummy import DummyClassifier, DummyRegressor

import bayescate as bc
from bayescate.analysis.confounding.benchmarks import scores_without
from bayescate.analysis.subject import Subject
from benchmarks.inference import Confounded
from tests.helpers import QUIET, campaign, dosing, linear, quick, trial

SHARES = {"outcome": 0.04, "treatment": 0.03}


def observed(rng, n=1500, effect=0.5):
    """X["a"] confounds, and X["kind"] moves the outcome alone."""
    X = pd.DataFrame({"a": rng.uniform(-1.5, 1.5, n), "b": rng.normal(size=n), "kind": rng.choice(list("pqr"), n)})
    treatment = 0.7 * X["a"] + rng.logistic(size=n) > 0
    return X, treatment, 0.6 * X["a"] + (X["kind"] == "q") + effect * treatment + rng.normal(size=n)


def double_ml(scores, score="ATE"):
    data = doubleml.DoubleMLData.from_arrays(scores.sample.x, scores.sample.outcome, scores.sample.treatment)
    given = {"ml_g0": scores.mean(0), "ml_g1": scores.mean(1), "ml_m": scores.propensity}
    model = doubleml.DoubleMLIRM(data, DummyRegressor(), DummyClassifier(), n_folds=2, score=score)
    return model.fit(external_predictions={"d": {name: values[:, None] for name, values in given.items()}})


@pytest.mark.parametrize(("of", "score", "effect"), [("all", "ATE", 0.5), ("treated", "ATTE", -0.5)])
def test_bounds_and_robustness_values_agree_with_doubleml(rng, of, score, effect):
    fit = linear("TLearner").fit(*observed(rng, effect=effect))
    check, model = bc.sensitivity(fit, of), double_ml(fit.result_.scores(), score)
    theirs = model.sensitivity_analysis(cf_y=0.5, cf_d=0.6).sensitivity_params
    bounds, summary = check.bounds(outcome=0.5, treatment=0.6).iloc[0], check.summary().iloc[0]
    for side in ("lower", "upper"):
        assert bounds[side] == pytest.approx(theirs["theta"][side].item(), rel=1e-8)
    # DoubleML 0.11 gives each side the other's standard error. The next test settles which is whose.
    margins = sorted(abs(bounds[f"interval_{side}"] - bounds[side]) for side in ("lower", "upper"))
    assert margins == pytest.approx(sorted(1.645 * error.item() for error in theirs["se"].values()), rel=2e-3)
    assert summary["robustness_value"] == pytest.approx(theirs["rv"].item(), abs=2e-5)
    share, side = summary["robustness_value_interval"], "interval_lower" if effect > 0 else "interval_upper"
    assert check.bounds(share, share)[side].item() == pytest.approx(0, abs=1e-8)


def test_each_bounds_error_is_the_jackknifes(rng):
    fit = linear("TLearner").fit(*observed(rng))
    scores, bounds = fit.result_.scores(), bc.sensitivity(fit).bounds(outcome=0.5, treatment=0.6).iloc[0]
    e, d, residual = scores.propensity, scores.sample.treatment, scores.residual
    weight = d / e - (1 - d) / (1 - e)
    parts = np.array([scores.mean(1) - scores.mean(0) + weight * residual, residual**2, 2 / (e * (1 - e)) - weight**2])
    effect, noise, squares = (parts.sum(1, keepdims=True) - parts) / (len(d) - 1)
    for sign, side in ((-1, "lower"), (1, "upper")):
        sd = np.sqrt(len(d) - 1) * np.std(effect + sign * np.sqrt(0.75 * noise * squares))
        assert bounds[f"interval_{side}"] - bounds[side] == pytest.approx(sign * 1.646 * sd, rel=2e-3)


def test_benchmarks_agree_with_doubleml_and_tell_a_confounder_from_a_predictor(rng):
    fit = linear("TLearner").fit(*observed(rng, 4000))
    table = bc.sensitivity(fit, benchmark=["a", "kind", ["a", "kind"]]).benchmarks()
    short = scores_without(Subject.of(fit, None, None, ""), [0])
    theirs = gain_statistics(double_ml(fit.result_.scores()), double_ml(short))
    expected = [theirs[name].item() for name in ("cf_y", "cf_d", "delta_theta")]
    assert table.loc["a", ["outcome", "treatment", "change"]].tolist() == pytest.approx(expected, rel=1e-8)
    assert table.loc["kind", "treatment"] < 0.02 < table.loc["a", "treatment"]
    assert table.loc["kind", "outcome"] == pytest.approx(2 / 9, abs=0.07)
    assert table.loc["a + kind", "outcome"] > table.loc[["a", "kind"], "outcome"].max()


def test_the_worst_confounder_of_a_known_strength_attains_the_bound(rng):
    study = Confounded(rng.uniform(-2, 2, 20_000), worst=True)
    known, fit = pd.DataFrame(study.truth()).mean(), linear("TLearner").fit(*study.draw(rng))
    shares = {"outcome": known["explained"] / known["residual"], "treatment": known["added"] / known["weight"]}
    bounds, sd = bc.sensitivity(fit).bounds(**shares).iloc[0], fit.average_effect()["sd"].item()
    assert bounds["estimate"] - known["effect"] > 5 * sd
    assert bounds["lower"] == pytest.approx(known["effect"], abs=4 * sd)


@pytest.mark.parametrize("known", [False, True])
def test_a_rows_bound_follows_its_own_noise_and_propensity(rng, known):
    X = pd.DataFrame(rng.uniform(-1, 1, (6000, 2)), columns=["a", "b"])
    chance, noise = 1 / (1 + np.exp(-2 * X["a"])), np.exp(X["b"])
    treatment = rng.random(len(X)) < chance
    fit = linear("TLearner").fit(X, treatment, rng.normal(treatment, noise), propensity=chance if known else None)
    check, expected = bc.sensitivity(fit), noise * np.sqrt(0.04 * 0.03 / 0.97 / (chance * (1 - chance)))
    for table in (check.row_bounds(**SHARES), check.row_bounds(X, **SHARES)):
        assert np.mean(np.abs((table["upper"] - table["lower"]) / 2 / expected - 1)) < 0.09
    assert ("at random" in check.sentence()) == known


def test_a_group_or_a_pair_of_arms_is_analysed_as_if_it_were_the_whole_study(rng):
    X, _, outcome = trial(rng, 3000)
    arm, group = pd.Series(rng.choice(["none", "call", "loud"], len(X))), X["a"] > 0
    outcome = X["b"] + rng.normal(size=len(X)) * np.where(group, 3, 1) * np.where(arm == "loud", 5, 1)
    fit = linear("TLearner").fit(X, arm, outcome, control="none", propensity={"call": 1 / 3, "loud": 1 / 3})
    bounds = bc.sensitivity(fit, by=group).bounds(outcome=1, treatment=0.5)
    # Between two equal arms E[α²] is 4, so S is twice the noise.
    assert (bounds["upper"] - bounds["estimate"]).loc["call"].tolist() == pytest.approx([2, 6], rel=0.15)
    assert bounds["estimate"].equals(fit.average_effect(by=group)["estimate"])
    rows = bc.sensitivity(fit, treatment="call").row_bounds(outcome=1, treatment=0.5)
    assert (rows["upper"] - rows["estimate"]).groupby(group).mean().tolist() == pytest.approx([2, 6], rel=0.13)


def test_weights_count_as_copies_and_rows_of_no_weight_get_bounds(rng):
    X, treatment, _ = trial(rng, 3000)
    weight = np.select([X["a"] > 0, X["a"] > -1], [4, 1], 0)
    noise = np.where(X["a"] > 0, 1, 3)
    fit = linear("TLearner").fit(X, treatment, rng.normal(0, noise), propensity=0.5, sample_weight=weight)
    check = bc.sensitivity(fit)
    assert check.lines[0].scale == pytest.approx(2 * np.sqrt(np.average(noise**2, weights=weight)), rel=0.08)
    assert check.row_bounds(**SHARES).dropna().index.equals(X.index)


def test_a_few_huge_weights_do_not_make_an_effect_look_robust(rng):
    X, treatment, outcome = trial(rng, 400)
    # These two rows take the debiased E[α²] to 1.8, although no true propensity allows less than 4.
    chance = np.where((treatment == 1) & (np.cumsum(treatment) <= 2), 0.045, 0.5)
    fit = linear("TLearner").fit(X, treatment, outcome, propensity=chance)
    assert bc.sensitivity(fit).lines[0].scale > 2 * fit.result_.scores().residual.std()


def test_a_posterior_a_comparison_and_a_dose_show_their_own_estimates(rng):
    data = observed(rng, 200, effect=2)
    result = bc.compare({"bcf": quick("BCF"), "t": linear("TLearner")}, *data, **QUIET)
    check = bc.sensitivity(result, benchmark="a")
    assert check.summary()["estimate"].equals(result.estimators["bcf"].average_effect()["estimate"])
    assert check.lines[0].scale == bc.sensitivity(result.estimators["t"]).lines[0].scale
    assert check.row_bounds(data[0][:3], **SHARES).eval("interval_lower < lower < estimate < upper").all()
    assert check.sentence() in repr(check)
    check = bc.sensitivity(fit := quick("SLearner").fit(*dosing(rng, 200)[0]), treatment=7, against=3)
    assert check.summary()["estimate"].equals(fit.average_effect(treatment=7, against=3)["estimate"])
    assert np.allclose(check.row_bounds(**SHARES)["estimate"], fit.predict(treatment=7, against=3))
    with pytest.raises(ValueError, match="same doses"):
        bc.sensitivity(fit).row_bounds(**SHARES)


def test_the_plot_marks_the_robustness_value_and_each_benchmark(rng):
    check = bc.sensitivity(linear("TLearner").fit(*observed(rng)), benchmark={"$ wealth": ["a"]})
    value, mark = (line.get_xydata()[0] for line in check.plot().lines)
    assert value == pytest.approx(check.summary()["robustness_value"].item())
    assert mark == pytest.approx(check.benchmarks()[["treatment", "outcome"]].to_numpy()[0])
    assert len(bc.sensitivity(linear("TLearner").fit(*campaign(rng)[0], control="none")).plot()) == 3


def test_questions_without_an_answer_are_refused(rng):
    X, treatment, outcome = trial(rng)
    fit = linear("TLearner").fit(X, treatment, outcome)
    for ask, message in [
        (lambda: bc.sensitivity(fit, benchmark=["income"]), "'income', which X lacks"),
        (lambda: bc.sensitivity(fit, by=treatment), "of='treated'"),
        (lambda: bc.sensitivity(fit).bounds(outcome=4, treatment=3), "not a percentage"),
        (lambda: bc.sensitivity(X), "fitted estimator"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [(-1, "a could be enough to erase it"), (0.8, "a could leave it within reach of chance"), (5, "not be enough")],
)
def test_the_sentence_says_how_much_harm_a_benchmark_could_do(rng, errors, verdict):
    X, treatment, outcome = observed(rng, 4000, effect=0)
    fit = linear("TLearner").fit(X, treatment, outcome)
    line, sd = bc.sensitivity(fit, benchmark="a").benchmarks().iloc[0], fit.average_effect()["sd"].item()
    # This moves the benchmark's lower bound to so many standard errors above zero.
    fit.fit(X, treatment, outcome + treatment * (errors * sd - line["lower"]))
    assert verdict in bc.sensitivity(fit, benchmark="a").sentence()
