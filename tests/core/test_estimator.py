"""What the base class gives every estimator."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import bayescate as bc
from tests.helpers import ESTIMATORS, holds, linear, quick, silent, trial

BOTH_KINDS = ["BCF", "DRLearner"]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_rows_of_weight_zero_change_nothing_and_are_scored_as_new_rows(name, rng, seed):
    X, treatment, outcome = trial(rng)
    kept, weight = rng.random(200) < 0.8, rng.uniform(1, 2, 200)
    X = X.assign(a=X["a"].where(kept, 50), town=np.where(kept, rng.choice(list("pqr"), 200), "elsewhere"))
    outcome, cluster = (outcome > 1).where(kept, 1e6).astype(float), np.arange(200)[::-1] // 4
    whole = quick(name, seed).fit(X, treatment, outcome, sample_weight=weight * kept, cluster=cluster)
    part = quick(name, seed).fit(
        X[kept], treatment[kept], outcome[kept], sample_weight=weight[kept], cluster=cluster[kept]
    )
    assert whole.effect().index.equals(X.index)
    pd.testing.assert_frame_equal(whole.effect()[kept], part.effect())
    pd.testing.assert_frame_equal(whole.effect()[~kept], part.effect(X[~kept]))
    pd.testing.assert_series_equal(whole.propensity_[kept], part.propensity_)
    pd.testing.assert_frame_equal(whole.average_effect(by=X["town"]), part.average_effect(by=X["town"][kept]))


def test_a_comparison_keeps_rows_of_weight_zero_in_its_effects_and_out_of_its_tables(rng):
    X, treatment, outcome = trial(rng)
    kept, truth = X["c"] < 1, 1 + 2 * X["a"]
    methods = {"DR": bc.Bootstrap(linear("DRLearner"), 20, n_jobs=1, progressbar=False, memory_limit=0)}
    whole = bc.compare(methods, X, treatment, outcome.where(kept), sample_weight=kept, true_effect=truth)
    part = bc.compare(methods, X[kept], treatment[kept], outcome[kept], true_effect=truth[kept])
    np.testing.assert_allclose(whole.to_frame()["DR_estimate"][~kept], part.estimators["DR"].predict(X[~kept]))
    assert whole.estimators["DR"].propensity_.between(0, 1).all()
    for table in ("summary", "accuracy", "validation", "balance", "clan", "summary_tree", "importance"):
        pd.testing.assert_frame_equal(getattr(whole, table)(), getattr(part, table)())
    assert f"{(~kept).sum()} more of weight zero" in whole.to_html()


@pytest.mark.parametrize("name", BOTH_KINDS)
def test_a_group_that_lacks_an_arm_gets_no_average(name, rng, seed):
    X, treatment, outcome = trial(rng)
    model, site = quick(name, seed).fit(X, treatment, outcome + 20), np.where(X["c"] > 0, "open", "other")
    with silent():
        both = model.average_effect(by=site)
    for scale in ("ratio", "difference"):
        with pytest.warns(bc.BayescateWarning, match="No average is given for 'shut'"):
            table = model.average_effect(by=np.where((treatment == 0) & (X["c"] < -0.5), "shut", site), scale=scale)
        assert table.loc["shut"].isna().all()
    pd.testing.assert_series_equal(table.loc["open"], both.loc["open"])


@pytest.mark.parametrize("name", BOTH_KINDS)
def test_grouping_by_the_treatment_gives_the_effects_on_the_controls_and_on_the_treated(name, rng, seed):
    X, treatment, outcome = trial(rng)
    model = quick(name, seed).fit(X, treatment, outcome)
    table = model.average_effect(by=treatment.map({0: "usual", 1: "new"}))
    np.testing.assert_array_equal(table.loc[["usual"]], model.average_effect("control"))
    np.testing.assert_array_equal(table.loc[["new"]], model.average_effect("treated"))


@pytest.mark.parametrize("name", BOTH_KINDS)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_arm_without_events_warns_and_its_average_holds_the_truth(name, sign, rng, seed):
    treatment, events = np.arange(400) < 30, np.arange(400) >= 385
    with pytest.warns(bc.BayescateWarning, match="in all 30 rows of the treated arm"):
        model = quick(name, seed).fit(rng.normal(size=(400, 2)), treatment, sign * events, propensity=30 / 400)
    assert holds(model.average_effect(), 0).item()


@pytest.mark.parametrize(("control", "treated", "down", "up"), [(0, 0, 1, 1), (1, 1, 1, 1), (0, 1, 2, 0), (1, 0, 0, 2)])
def test_groups_without_variation_get_the_exact_binomial_bounds(control, treated, down, up, rng):
    treatment, quiet = np.arange(200) % 2, np.arange(200) < 40
    outcome = 3 * np.where(quiet, np.where(treatment, treated, control), rng.integers(2, size=200))
    model = linear("TLearner").fit(quiet, treatment, outcome, propensity=0.5)
    line, bound = model.average_effect(by=quiet, level=0.9).loc[True], 3 * stats.beta.ppf(0.95, 1, 20)
    effect = 3 * (treated - control)
    expected = [effect, effect - np.sqrt(down) * bound, effect + np.sqrt(up) * bound]
    np.testing.assert_allclose(line[["estimate", "lower", "upper"]], expected, atol=1e-9)
    assert line["sd"] == pytest.approx(np.sqrt(max(down, up)) * bound / stats.norm.ppf(0.95))


def test_a_group_whose_arm_has_no_events_gets_no_ratio(rng):
    X, treatment, _ = trial(rng, 400)
    spared = np.arange(400) < 80
    outcome = rng.binomial(1, 0.4, 400) * (1 - spared * treatment)
    # The models' errors leave that arm's mean a little above zero in about half of the splits.
    for seed in range(8):
        model = linear("TLearner", seed, splitting=bc.Splitting(2)).fit(X, treatment, outcome, propensity=0.5)
        with pytest.raises(ValueError, match="positive in both arms"):
            model.average_effect(by=spared, scale="ratio")


def test_a_group_whose_counts_are_all_zero_in_an_arm_is_reported(rng):
    X, treatment, _ = trial(rng)
    site = np.where(np.arange(200) < 40, "quiet", "busy")
    model = linear("TLearner").fit(X, treatment, rng.poisson(2, 200) * ((site == "busy") | (treatment == 0)))
    with pytest.warns(bc.BayescateWarning, match="In 'quiet', all rows of an arm have the same outcome"):
        model.average_effect(by=site)
    with silent():
        model.average_effect(by=np.arange(200) < 100)


def test_averages_and_curves_of_a_binary_outcome_lie_within_one(rng, seed):
    X, treatment, _ = trial(rng)
    outcome, high = (X["a"] > 0) == treatment, X["a"] > 0
    # One exception in each arm of each group, so that none is constant.
    outcome[outcome.groupby([high, treatment]).head(1).index] ^= True
    model = bc.Bootstrap(linear("TLearner", seed), 20, n_jobs=1, progressbar=False)
    result = bc.compare({"T": model}, X, treatment, outcome, propensity=0.5)
    for table in (result.estimators["T"].average_effect(by=high, level=0.9999), result.partial_dependence("a", "T")):
        assert (table["lower"].min(), table["upper"].max()) == (-1, 1)


def test_far_rows_are_flagged_whatever_the_covariates_origin(rng):
    X, *rest = trial(rng)
    model = linear("TLearner").fit(X + 1e9, *rest, propensity=0.5)
    with pytest.warns(bc.BayescateWarning, match="'a' lies far outside"):
        model.predict(X.head(1).assign(a=100) + 1e9)


@pytest.mark.parametrize("name", BOTH_KINDS)
def test_only_rows_far_outside_the_training_range_are_flagged(name, rng, seed):
    X, *rest = trial(rng)
    model, width = quick(name, seed).fit(X, *rest), np.ptp(X["a"])
    with silent():
        model.effect(X.head(3).assign(a=[X["a"].max() + 0.4 * width, X["a"].min() - 0.4 * width, np.nan]))
    with pytest.warns(bc.BayescateWarning, match="In 2 rows of X, 'a' lies far outside"):
        model.predict(X.head(3).assign(a=[X["a"].max() + 0.6 * width, X["a"].min() - 0.6 * width, 0]))


@pytest.mark.parametrize("name", BOTH_KINDS)
def test_a_propensity_that_misses_the_share_treated_is_reported(name, rng, seed):
    X, _, outcome = trial(rng, 400)
    treatment = np.arange(400) % 5 == 0
    with pytest.warns(bc.BayescateWarning, match=r"averages 0\.80, but 20% of the rows are treated"):
        quick(name, seed).fit(X, treatment, outcome, propensity=0.8)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The propensity averages")
        quick(name, seed).fit(X, treatment, outcome, propensity=0.22)


@pytest.mark.parametrize("name", ["SLearner", "TLearner", "XLearner", "DRLearner", "RLearner", "IPWLearner"])
def test_effects_on_a_binary_outcome_and_their_intervals_lie_within_one(name, rng):
    X, treatment, _ = trial(rng, 300)
    outcome = (X["a"] > 0) == treatment
    model = bc.Bootstrap(linear(name), 10, n_jobs=1, progressbar=False).fit(X, treatment, outcome, propensity=0.5)
    largest = [np.nanmax(np.abs(part)) for part in (model.effect(), model.effect(X), model.effect_draws())]
    assert max(largest) < 1 if name == "SLearner" else largest == [1, 1, 1]


def test_ordered_categories_keep_their_order(rng):
    X, *rest = trial(rng)
    levels = ["low", "medium", "high"]
    X["income"] = pd.cut(X["a"], [-np.inf, -0.5, 0.5, np.inf], labels=levels)
    result = bc.compare({"T": linear("TLearner")}, X, *rest)
    for by in ("income", X["income"]):
        assert list(result.estimators["T"].average_effect(by=by).index) == levels
    assert list(result.partial_dependence("income", "T").index) == levels
    assert [label.get_text() for label in result.plot_partial_dependence("income")[0].get_xticklabels()] == levels


@pytest.mark.parametrize("labels", [range(3), range(2020, 2023), [2, 0, 1]])
def test_columns_named_by_integers_are_matched_by_name_and_arrays_by_position(labels, rng):
    X, *rest = trial(rng)
    X = X.set_axis(labels, axis=1)
    model = linear("TLearner").fit(X, *rest)
    for same in (X.iloc[:, ::-1], X.sort_index(axis=1), X.assign(extra=1), X.to_numpy()):
        np.testing.assert_allclose(model.predict(same), model.predict(X))
    with pytest.raises(ValueError, match=f"lacks '{labels[0]}'"):
        model.predict(X.rename(columns={labels[0]: 7}))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame])
def test_long_integer_codes_stay_distinct(container, rng):
    _, treatment, noise = trial(rng, 300, noise=0.1)
    codes, place = [10**18 + k for k in range(3)], np.arange(300) % 3
    column = [None, *(codes[k] for k in place[1:])]
    X = container({"code": pd.array(column) if container is pd.DataFrame else column})
    model = linear("TLearner").fit(X, treatment, treatment * place + rng.normal(0, 0.01, len(noise)))
    np.testing.assert_allclose(model.predict(X)[1:], place[1:], atol=0.2)
    for by in ("code", X["code"], column):
        np.testing.assert_allclose(model.average_effect(by=by)["estimate"].loc[codes], [0, 1, 2], atol=0.05)
    clustered = [
        linear("TLearner").fit(X, treatment, noise, cluster=first + np.arange(300) // 10).average_effect()
        for first in (0, 10**18)
    ]
    pd.testing.assert_frame_equal(*clustered)
