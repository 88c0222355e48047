"""Effects on censored times: the correction, the curves, and what is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescate as bc
from bayescate.core.sample import check_sample
from bayescate.core.survival import hazards
from bayescate.core.survival.correction import FollowUp, allowing_for_censoring
from benchmarks.other_designs import survival
from tests.helpers import holds, linear, quick, rmse


def kaplan_meier(time, event):
    return stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf


def area(curve, horizon):
    times = np.append(0, curve.quantiles[curve.quantiles < horizon])
    return np.diff(times, append=horizon) @ curve.evaluate(times)


@pytest.fixture(scope="module")
def study(seed):
    return survival(np.random.default_rng(seed), 1200)


@pytest.fixture(scope="module")
def learner(study, seed):
    return linear("DRLearner", seed).fit(study.X, study.treatment, study.outcome)


def test_without_censoring_the_outcome_is_the_restricted_time(rng):
    time, data = rng.exponential(size=500), (rng.normal(size=(500, 2)), np.arange(500) % 2)
    for measure, expected in (("restricted_mean", np.minimum(time, 1.5)), ("probability", time > 1.5)):
        sample = check_sample(*data, bc.Survival(time, np.ones(500), 1.5, measure))
        np.testing.assert_allclose(allowing_for_censoring(sample).outcome, expected, atol=1e-8)


@pytest.mark.parametrize("grain", [0.25, 1e-9], ids=["tied", "distinct"])
def test_without_covariates_each_arms_mean_is_kaplan_and_meiers(rng, monkeypatch, grain):
    monkeypatch.setattr(hazards, "LEAST_EXITS", np.inf)
    arm = np.arange(900) % 3
    times, leaves = np.ceil(rng.exponential([1 + arm, 3 - arm]) / grain) * grain
    time, event = np.minimum(times, leaves), times <= leaves
    for measure in ("restricted_mean", "probability"):
        sample = check_sample(rng.normal(size=(900, 1)), arm, bc.Survival(time, event, 1.5, measure))
        outcome = allowing_for_censoring(sample).outcome
        for rows in arm == np.arange(3)[:, None]:
            curve = kaplan_meier(time[rows], event[rows])
            expected = curve.evaluate(1.5) if measure == "probability" else area(curve, 1.5)
            assert outcome[rows].mean() == pytest.approx(expected, abs=1e-8 if grain > 0.1 else 0.006)


def test_at_tied_times_survival_and_follow_up_multiply_to_the_share_at_risk(rng, monkeypatch):
    monkeypatch.setattr(hazards, "LEAST_EXITS", np.inf)
    arm, time = np.arange(300) % 2, rng.integers(1, 6, 300)
    sample = check_sample(rng.normal(size=(300, 1)), arm, bc.Survival(time, rng.integers(0, 2, 300), 4))
    *_, third, fourth = FollowUp.of(sample).steps()
    assert third.modelled[0, 0] * fourth.followed[0] == pytest.approx(np.mean(time[arm == 0] >= 4))


def test_a_weight_counts_as_so_many_copies_of_a_row(rng, monkeypatch):
    monkeypatch.setattr(hazards, "LEAST_EXITS", np.inf)
    x, arm, time, event = (
        rng.normal(size=(150, 1)),
        np.arange(150) % 2,
        rng.exponential(size=150),
        rng.random(150) < 0.6,
    )
    weight = rng.integers(1, 5, 150)
    rows = np.repeat(np.arange(150), weight)
    weighted = check_sample(x, arm, bc.Survival(time, event, 1), sample_weight=weight)
    copied = check_sample(x[rows], arm[rows], bc.Survival(time[rows], event[rows], 1))
    np.testing.assert_allclose(
        allowing_for_censoring(weighted).outcome[rows], allowing_for_censoring(copied).outcome, atol=1e-7
    )


@pytest.mark.slow
def test_one_right_hazard_undoes_censoring_that_depends_on_a_covariate(rng, monkeypatch):
    frail, arm = rng.integers(0, 2, (2, 8000))
    times, leaves = rng.exponential([np.where(frail, 0.5, 4), np.where(frail, 0.8, 20)])
    outcome = bc.Survival(np.minimum(times, leaves), times <= leaves, 1, "probability")
    follow_up = FollowUp.of(check_sample(frail[:, None], arm, outcome))
    right = follow_up.hazards
    monkeypatch.setattr(hazards, "LEAST_EXITS", np.inf)
    blind = replace(follow_up).hazards

    def error(of_event, of_censoring):
        vars(follow_up)["hazards"] = of_event[0], of_censoring[1]
        return follow_up.corrected().outcome.mean() - np.mean(times > 1)

    assert np.abs([error(right, right), error(right, blind), error(blind, right)]).max() < 0.02
    assert error(blind, blind) > 0.03


@pytest.mark.slow
def test_estimators_find_the_effects_and_a_saved_fit_keeps_them(study, learner, seed, tmp_path):
    posterior = quick("BCF", seed).fit(study.X, study.treatment, study.outcome)
    for fit in (learner, posterior):
        assert holds(fit.average_effect(level=0.9999), study.average).all()
        assert rmse(fit.predict(), study.effect) < 0.85 * study.effect.std()
    posterior.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effect(), posterior.effect())
    assert "The event is event = True" in repr(loaded.diagnose())
    result = bc.compare(
        {"BCF": loaded, "DR": learner, "R": linear("RLearner")}, study.X, study.treatment, study.outcome
    )
    assert result.correlations().min().min() > 0.6
    with pytest.raises(ValueError, match="other data"):
        bc.compare(learner, study.X, study.treatment, replace(study.outcome, horizon=2))


def test_a_policy_is_valued_in_time_without_the_event(study, learner):
    rule = bc.policy(learner, cost=0.3)
    truth = np.mean((rule.assign() == 1) * (study.effect - 0.3))
    assert holds(rule.value(0.9999).loc[["nobody"]], truth).all()
    with pytest.raises(ValueError, match="does not take a fit with survival times"):
        bc.sensitivity(learner)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_in_a_trial_the_curves_are_kaplan_and_meiers(rng, seed):
    arm, X = np.arange(1500) % 3, pd.DataFrame({"sex": rng.integers(0, 2, 1500)})
    times, leaves = rng.exponential([1 + arm + X["sex"], np.full(1500, 4)])
    time, event = np.minimum(times, leaves), times <= leaves
    fit = linear("DRLearner", seed).fit(X, arm, bc.Survival(time, event, 2))
    table, by_sex = bc.survival_curves(fit), bc.survival_curves(fit, [1], by="sex", level=0.9999)
    for code in range(3):
        curve, expected = table.loc[code], kaplan_meier(time[arm == code], event[arm == code])
        np.testing.assert_allclose(curve["estimate"], expected.evaluate(curve.index), atol=0.025)
        usual = expected.confidence_interval()
        width = usual.high.evaluate(2) - usual.low.evaluate(2)
        assert curve["upper"].iloc[-1] - curve["lower"].iloc[-1] == pytest.approx(width, rel=0.15)
        assert (curve["band_lower"] < curve["lower"]).all()
    assert holds(by_sex, np.array([np.exp(-1 / (1 + sex + arm)) for sex, arm, _ in by_sex.index])).all()
    assert [len(ax.lines) for ax in bc.plot_survival(fit, by="sex")] == [3, 3]
    with pytest.raises(ValueError, match="from 0 to the horizon"):
        bc.survival_curves(fit, [3])


def test_before_its_first_event_a_curve_is_as_uncertain_as_its_rows_are_few(rng, seed):
    arm, spared = np.arange(600) % 2, np.arange(600) % 5
    time = np.where(spared > 0, 2, rng.exponential(size=600))
    fit = linear("DRLearner", seed).fit(spared[:, None] > 0, arm, bc.Survival(time, time < 2, 1))
    assert bc.survival_curves(fit, [1], by=spared)["lower"].max() < 1 - 3 / 60


def test_few_clusters_do_not_carry_the_starts_wide_interval_to_later_times(rng, seed):
    outcome = bc.Survival(rng.exponential(10, 800), np.ones(800), 1)
    fit = linear("DRLearner", seed).fit(
        rng.normal(size=(800, 1)), np.arange(800) % 2, outcome, cluster=np.arange(800) // 100
    )
    among_others, alone = (bc.survival_curves(fit, times)["lower"].xs(1, level="time") for times in ([0, 1], [1]))
    np.testing.assert_allclose(among_others, alone)


def test_the_curves_adjust_for_confounding(study, learner):
    curves = bc.survival_curves(learner)["estimate"].unstack(0)
    between = np.trapezoid(curves[1] - curves[0], curves.index)
    assert between == pytest.approx(learner.average_effect()["estimate"].item(), abs=0.05)


def test_an_event_of_other_values_is_read_as_told(study):
    event = study.outcome.event
    for values, label in ((event + 1, 2), (np.where(event, "Dead", "alive"), "dead")):
        with pytest.raises(ValueError, match="either could mean the event"):
            check_sample(study.X, study.treatment, replace(study.outcome, event=values))
        sample = check_sample(study.X, study.treatment, replace(study.outcome, event=values, event_value=label))
        np.testing.assert_array_equal(sample.event, event)


def test_a_horizon_that_few_reach_is_warned_of(rng):
    x, arm = rng.integers(0, 2, (2, 600))
    times, leaves = rng.exponential([np.full(600, 3), np.where(x, 0.3, 9)])
    with pytest.warns(bc.BayescateWarning, match="chance of being followed to the horizon"):
        linear("RLearner").fit(x[:, None], arm, bc.Survival(np.minimum(times, leaves), times <= leaves, 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda study: {"time": study.outcome.time - 0.1}, "time is negative"),
        (lambda study: {"time": pd.to_timedelta(study.outcome.time, "D")}, "dates or durations"),
        (lambda study: {"horizon": 1000}, "beyond follow-up"),
        (lambda study: {"horizon": None}, "horizon must be a positive number"),
        (lambda study: {"event": study.outcome.event & (study.treatment == 0)}, "treated arm .* has no event"),
        (lambda study: {"event": np.zeros(len(study.X))}, "no events"),
        (lambda study: {"event": study.outcome.event + study.treatment}, "Competing events"),
        (lambda study: {"event": study.outcome.time, "time": study.outcome.event}, "swapped"),
        (lambda study: {"measure": "hazard"}, "measure must be one of"),
    ],
)
def test_bad_times_are_refused(study, change, message):
    with pytest.raises(ValueError, match=message):
        check_sample(study.X, study.treatment, replace(study.outcome, **change(study)))


def test_a_censored_group_without_events_is_warned_of(rng):
    spared, arm = np.arange(600) < 100, np.arange(600) % 2
    time, leaves = np.where(spared, 99, rng.exponential(2, 600)), rng.exponential(5, 600)
    outcome = bc.Survival(np.minimum(time, leaves), time <= leaves, horizon=2)
    fit = linear("DRLearner").fit(np.column_stack([spared, rng.normal(size=600)]), arm, outcome)
    with pytest.warns(bc.BayescateWarning, match="'spared'"):
        fit.average_effect(by=np.where(spared, "spared", "other"))
