import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import bayescate as bc
from tests.helpers import QUIET, holds, linear, quick, silent, trial


@pytest.fixture(scope="module")
def data(seed):
    X, treatment, outcome = trial(np.random.default_rng(seed), 500)
    return X.assign(town=np.resize(["p", "q", "r"], 500)), treatment, outcome


@pytest.fixture(scope="module")
def result(data, seed):
    methods = {
        "BCF": quick("BCF", seed, draws=100, tune=60),
        "DR": bc.Bootstrap(linear("DRLearner", seed), 30, **QUIET),
    }
    return bc.compare(methods | {"T": linear("TLearner", seed)}, *data, true_effect=1 + 2 * data[0]["a"])


def test_tables_restate_the_estimators_effects(result, data):
    bcf, dr = (result.estimators[name].effect() for name in ("BCF", "DR"))
    ordered, truth = np.sort(bcf["estimate"]), 1 + 2 * data[0]["a"]
    np.testing.assert_allclose(
        result.summary().iloc[0, :3].tolist(), [ordered[:100].mean(), ordered.mean(), ordered[-100:].mean()]
    )
    assert result.summary()["rows"].tolist() == ["in-sample", "held-out", "held-out"]
    assert result.correlations().loc["BCF", "DR"] == pytest.approx(bcf["estimate"].corr(dr["estimate"]))
    assert result.accuracy().loc["DR", "coverage"] == holds(dr, truth).mean()
    assert result.accuracy().loc["BCF", "mse"] == pytest.approx(((bcf["estimate"] - truth) ** 2).mean())
    assert np.isnan(result.accuracy().loc["T", "coverage"])
    (pair,) = result.interval_agreement().itertuples()
    assert pair.overlapping == ((bcf["lower"] <= dr["upper"]) & (dr["lower"] <= bcf["upper"])).mean()
    assert pair.same_sign == (np.sign(bcf["estimate"]) == np.sign(dr["estimate"])).mean()


def test_every_analysis_points_to_the_covariate_that_drives_the_effect(result, data):
    assert (result.importance().loc["a"] > 0.9).all()
    most = data[0]["a"].nlargest(100).mean()
    assert result.clan("DR").loc["a", "most"] == pytest.approx(most, abs=0.1)
    assert result.clan("DR").loc["a", "p_value"] < 1e-10
    assert result.posterior_clan("BCF").loc["a", "most"] == pytest.approx(most, abs=0.1)
    assert result.posterior_clan("BCF").loc["a", "chance_higher"] == 1
    for method in ("BCF", "DR"):
        curve = result.partial_dependence("a", method)
        np.testing.assert_allclose(curve["estimate"], 1 + 2 * curve.index, atol=0.6)
        assert (curve["lower"] < curve["upper"]).all()
    assert list(result.partial_dependence("town", "T").index) == ["p", "q", "r"]
    tree = result.summary_tree()
    assert tree["rows"].sum() == 500
    assert tree.index[0].startswith("a ≤")
    assert tree["upper"].iloc[0] < tree["lower"].iloc[-1]


def test_validation_judges_every_method_on_held_out_rows(result):
    table = result.validation()
    assert list(table.index) == ["BCF", "DR", "T"]
    assert table["effect_varies"].all()
    np.testing.assert_allclose(table["slope"], 1, atol=0.15)
    assert result.group_effects("DR")["estimate"].is_monotonic_increasing
    assert result.targeting_curve("DR")["estimate"].iloc[-1] == pytest.approx(0, abs=1e-9)
    held_out = result.fits.held_out("BCF", result.contrasts[0]).estimates
    assert result.group_effects("BCF")["predicted"].mean() == pytest.approx(held_out.mean(), abs=1e-6)
    assert np.abs(held_out - result.estimate("BCF")).max() > 0.01


def test_a_method_that_cannot_be_refitted_leaves_the_others_validated(data, monkeypatch):
    whole = linear("SLearner", splitting=bc.Splitting(last_stage="in_sample"))
    result = bc.compare({"whole": whole, "T": linear("TLearner")}, *data)
    monkeypatch.setattr(bc.SLearner, "_fit", Broken.fit)
    with pytest.warns(bc.BayescateWarning, match="whole could not be refitted.*out of order"):
        assert list(result.validation().index) == ["T"]


def test_bayesian_models_can_be_held_out_too(rng, seed):
    X, treatment, outcome = trial(rng)
    outcome[0] += 100
    held_out = bc.compare([quick("BCF", seed, noise="even")], X, treatment, outcome, out_of_fold=True)
    assert held_out.summary().loc["BCF", "rows"] == "held-out"
    assert held_out.effects["estimate"][0, 0] == pytest.approx(1 + 2 * X["a"][0], abs=1.5)
    assert list(held_out.validation().index) == ["BCF"]


class Counted(LinearRegression):
    fits = 0

    def fit(self, X, y, sample_weight=None):
        Counted.fits += 1
        return super().fit(X, y, sample_weight)


def test_nuisance_fits_are_paid_for_once_and_sharing_changes_nothing(data):
    def method(name):
        return bc.Bootstrap(linear(name, 1, outcome_model=Counted()), 3, **QUIET)

    Counted.fits = 0
    together = bc.compare([method(name) for name in ("TLearner", "XLearner", "DRLearner")], *data)
    assert Counted.fits == (1 + 3) * 2 * 5
    pd.testing.assert_frame_equal(together.estimators["DRLearner"].effect(), method("DRLearner").fit(*data).effect())


class Broken(LinearRegression):
    def fit(self, X, y, sample_weight=None):
        raise RuntimeError("out of order")


def test_one_failure_does_not_lose_the_others_and_given_estimators_are_untouched(data):
    fitted, unfitted = linear("SLearner").fit(*data), linear("TLearner")
    with pytest.warns(bc.BayescateWarning, match="bad failed.*out of order"):
        result = bc.compare({"bad": linear("TLearner", outcome_model=Broken()), "S": fitted, "T": unfitted}, *data)
    assert list(result.summary().index) == ["S", "T"]
    assert "out of order" in " ".join(repr(result).split())
    assert result.estimators["S"] is fitted
    assert not hasattr(unfitted, "_sample")


def test_mistaken_calls_say_what_to_pass(data):
    with pytest.raises(ValueError, match="fitted to other data"):
        bc.compare([linear("SLearner").fit(*data)], data[0], data[1], data[2] + 1)
    with pytest.raises(ValueError, match=r"compare\(None, X"):
        bc.compare(*data)


@pytest.mark.parametrize("argument", ["cluster", "propensity", "sample_weight"])
def test_fitted_estimators_and_the_comparison_share_one_design(argument, data):
    values = {"cluster": np.arange(500) // 10, "propensity": np.resize([0.4, 0.6], 500)}
    design = {argument: values.get(argument, np.arange(500) % 7)}
    right = bc.compare([linear("DRLearner")], *data, **design)
    plain, designed = linear("DRLearner").fit(*data), linear("DRLearner").fit(*data, **design)
    with pytest.warns(bc.BayescateWarning, match=f"not fitted with this {argument}"):
        refitted = bc.compare([plain], *data, **design)
    with silent():
        adopted, same = bc.compare([designed], *data), bc.compare([designed], *data, **design)
    assert adopted.estimators["DRLearner"] is same.estimators["DRLearner"] is designed
    for result in (refitted, adopted):
        pd.testing.assert_frame_equal(result.average_effects(), right.average_effects())
        pd.testing.assert_frame_equal(result.clan(), right.clan())


def test_a_fitted_posterior_is_refitted_with_the_comparisons_clusters(data, seed):
    fitted, cluster = quick("BCF", seed).fit(*data), np.arange(500) // 10
    with pytest.warns(bc.BayescateWarning, match="BCF was not fitted with this cluster"):
        result = bc.compare([fitted], *data, cluster=cluster)
    np.testing.assert_array_equal(
        result.average_effects(), quick("BCF", seed).fit(*data, cluster=cluster).average_effect()
    )


def test_fits_that_disagree_on_the_design_are_reported(data):
    fits = [linear("TLearner").fit(*data, cluster=cluster) for cluster in (None, np.arange(500) // 10)]
    with pytest.warns(bc.BayescateWarning, match="differ in cluster="):
        assert list(bc.compare(fits, *data).estimators.values()) == fits


def test_poor_overlap_is_reported_once(rng):
    X, _, outcome = trial(rng, 400)
    methods = {name: linear(f"{name}Learner", seed) for seed, name in enumerate("STR")}
    with pytest.warns(bc.BayescateWarning) as caught:
        result = bc.compare(methods, X, 3 * X["a"] > rng.logistic(size=400), outcome)
    assert [str(one.message)[:21] for one in caught if "overlap" in str(one.message)] == ["S, T, R: Poor overlap"]
    assert " ".join(repr(result).split()).count("poor overlap") == 1
    assert all(result.warnings.values())


def test_a_constant_estimate_ranks_no_row_above_another_however_the_rows_are_sorted(data):
    order = np.argsort(data[0]["a"].to_numpy())
    constant = linear("SLearner", splitting=bc.Splitting(last_stage="in_sample"))
    result = bc.compare({"S": linear("SLearner"), "whole": constant}, *(part.iloc[order] for part in data))
    line = result.validation().loc["S"]
    assert np.isnan(line["slope"])
    assert not line["effect_varies"]
    assert line["targeting_area"] == pytest.approx(0, abs=1e-12)
    assert np.ptp(result.group_effects("S")["estimate"]) < 1e-9
    np.testing.assert_allclose(result.clan("whole")["difference"], 0, atol=1e-9)
    assert not result.importance().any().any()
    assert list(result.summary_tree("whole").index) == ["all rows"]
    assert "no clear evidence" in result.to_html()


def test_clan_errors_grow_when_rows_share_clusters(rng):
    X, treatment, outcome = trial(rng, 400)
    cluster = np.arange(400) // 10
    X["wealth"] = rng.normal(size=40)[cluster]
    data = X, treatment, outcome + 6 * treatment * X["wealth"]
    widths = [
        np.ptp(
            bc.compare([linear("TLearner")], *data, cluster=c)
            .clan("TLearner")
            .loc["wealth", ["most_lower", "most_upper"]]
        )
        for c in (None, cluster)
    ]
    assert widths[1] > 1.8 * widths[0]


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True])
def test_with_no_heterogeneity_false_findings_stay_within_their_rate(rng, clustered):
    found = []
    for seed in range(200):
        X, treatment, _ = trial(rng, 400)
        cluster = np.arange(400) // (5 if clustered else 1)
        noise = rng.normal(size=400)[cluster] * treatment + rng.normal(size=400)
        X["a"] = X["a"].to_numpy()[cluster]
        result = bc.compare([linear("DRLearner", seed)], X, treatment, X["b"] + treatment + noise, cluster=cluster)
        table, groups = result.validation(), result.group_effects("DRLearner")
        lower_bounds = table[["slope_lower", "r_loss_gain_lower", "targeting_area_lower"]].iloc[0]
        found.append([*(lower_bounds > 0), not holds(groups, 1).iloc[-1]])
    assert np.all(np.mean(found, 0) <= [0.05, 0.05, 0.05, 0.08])


@pytest.mark.slow
def test_on_the_papers_setting_1_heterogeneity_is_found_nine_times_in_ten(rng, seed):
    found = []
    for study in (bc.datasets.simulation(1, random_state=rng) for _ in range(10)):
        table = bc.compare([quick("DRLearner", seed)], study.X, study.treatment, study.outcome).validation()
        found.append(table[["slope_lower", "r_loss_gain_lower", "targeting_area_lower"]].iloc[0] > 0)
    assert np.all(np.sum(found, 0) >= 9)


def test_the_warning_of_a_failed_method_points_at_the_callers_line(rng):
    with pytest.warns(bc.BayescateWarning, match="failed and is left out") as caught:
        bc.compare([linear("TLearner"), bc.CausalForest(trees=1)], *trial(rng), progressbar=False)
    assert {warning.filename for warning in caught} == {__file__}
