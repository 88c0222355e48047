import numpy as np
import pandas as pd
import pytest

import bayescate as bc
from tests.helpers import campaign, dosing, holds, linear, quick, silent, trial


def shifted(rng, n, shift):
    return pd.DataFrame(rng.normal([shift, 0, 0], size=(n, 3)), columns=["a", "b", "c"])


@pytest.mark.parametrize("name", ["BCF", "TLearner", "SLearner"])
def test_the_average_moves_to_the_target_even_if_the_fit_sees_no_variation(rng, name):
    # A linear S-learner's effect is the same for every row.
    fit = (quick if name == "BCF" else linear)(name).fit(*trial(rng, 600))
    with silent():
        line = fit.average_effect(target=shifted(rng, 800, 0.7), level=0.9999).loc["target"]
    assert holds(line, 2.4)
    assert line["sd"] < 0.16


def test_the_studys_own_rows_as_a_target_give_its_own_average(rng):
    X, treatment, outcome = trial(rng, 500)
    fit = linear("DRLearner").fit(X, treatment, outcome + 9)
    for scale in ("difference", "ratio"):
        own, moved = fit.average_effect(scale=scale).iloc[0], fit.average_effect(target=X, scale=scale).iloc[0]
        assert moved["estimate"] == pytest.approx(own["estimate"], abs=0.2 * own["sd"])
        assert moved["sd"] == pytest.approx(own["sd"], rel=0.05)


def test_the_targets_own_sampling_error_counts_unless_its_rows_are_taken_as_given(rng):
    fit, target = linear("TLearner").fit(*trial(rng, 1000)), shifted(rng, 50, 0)
    population, sample = (fit.average_effect(target=target, estimand=one)["sd"] for one in ("population", "sample"))
    assert (population**2 - sample**2).item() == pytest.approx(4 * target["a"].var() / 50, rel=0.15)


def test_the_odds_carry_a_curved_effect_that_the_fit_and_the_regression_both_miss(rng):
    X, treatment, _ = trial(rng, 3000)
    fit = linear("TLearner").fit(X, treatment, treatment * X["a"] ** 2 + rng.normal(0, 0.1, len(X)), propensity=0.5)
    target = shifted(rng, 3000, 0) * [0.5, 1, 1]
    assert fit.predict(target).mean() > 0.8
    assert fit.average_effect(target=target)["estimate"].item() == pytest.approx(0.25, abs=0.08)


def test_a_target_beyond_the_study_is_flagged_and_can_be_trimmed(rng):
    fit, target = linear("TLearner").fit(*trial(rng, 400)), shifted(rng, 400, 2.5).clip(upper=4)
    with pytest.warns(bc.BayescateWarning, match="target lacks support"):
        whole = fit.average_effect(target=target)
    with silent():
        assert fit.average_effect("overlap", target=target)["estimate"].item() < whole["estimate"].item() - 0.5


def test_arms_doses_and_groups_have_targets(rng):
    target = shifted(rng, 600, 0.5)
    table = linear("TLearner").fit(*campaign(rng, 1200)[0], control="none").average_effect(target=target, level=0.9999)
    assert holds(table.droplevel(1).loc[["call", "letter", "visit"]], np.array([2, -1, 3])).all()
    fit = quick("SLearner").fit(*dosing(rng, 600)[0])
    assert holds(fit.average_effect(treatment=7, against=3, target=target, level=0.9999), 5).all()
    assert holds(fit.average_effect(target=target, level=0.9999), 1.25).all()
    groups = linear("TLearner").fit(*trial(rng, 600)).average_effect(target=target, by=target["a"] > 0.5, level=0.9999)
    assert holds(groups, 2 + 2 * np.sqrt(2 / np.pi) * np.array([-1, 1])).all()


def test_a_target_that_makes_no_sense_is_refused(rng):
    fit, target = linear("TLearner").fit(*trial(rng)), shifted(rng, 20, 0)
    for arguments, message in [
        ({"of": "treated", "target": target}, "no arm"),
        ({"target": target[:1]}, "at least 2"),
        ({"target": target[["a", "b"]]}, "lacks 'c'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.average_effect(**arguments)


def test_a_small_target_does_not_leave_the_answer_to_the_fits_shape(rng):
    X, treatment, _ = trial(rng, 1000)
    outcome = treatment * np.sin(2 * X["a"]) + rng.normal(0, 0.1, len(X))
    fit = linear("TLearner").fit(X, treatment, outcome, propensity=0.5)
    targets = [shifted(rng, 15, 0) * [0.3, 1, 1] + [0.8, 0, 0] for _ in range(4)]
    errors = [fit.average_effect(target=one)["estimate"].item() - np.sin(2 * one["a"]).mean() for one in targets]
    assert fit.predict(pd.concat(targets)).mean() < 0.4
    assert abs(np.mean(errors)) < 0.15


def test_the_odds_build_on_the_studys_weights(rng):
    X, treatment, _ = trial(rng, 3000)
    outcome, weight = treatment * X["a"] ** 2 + rng.normal(0, 0.1, len(X)), np.where(X["a"].abs() > 1, 1, 5)
    fit = linear("TLearner").fit(X, treatment, outcome, propensity=0.5, sample_weight=weight)
    assert fit.average_effect()["estimate"].item() < 0.6
    assert fit.average_effect(target=X)["estimate"].item() == pytest.approx(np.mean(X["a"] ** 2), abs=0.25)
