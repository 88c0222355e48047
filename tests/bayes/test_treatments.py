"""Several arms and doses in the Bayesian models."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import ndtr
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayescate as bc
from benchmarks import treatments
from tests.helpers import BAYESIAN, holds, quick, rmse

LONGER = {"draws": 100, "tune": 60}


@pytest.fixture(scope="module", params=BAYESIAN)
def arms(request, seed):
    study = treatments.arms(np.random.default_rng(seed), 1500)
    return quick(request.param, seed, **LONGER).fit(*study.data, **study.given), study


@pytest.fixture(scope="module")
def dose(seed):
    study = treatments.dose(np.random.default_rng(seed), 1500)
    return quick("BCF", seed, **LONGER).fit(*study.data), study


def usual_doses(dose):
    """The quartiles, which are a few units apart here and so rounded to hundredths."""
    return np.quantile(dose.values, [0.25, 0.75], method="nearest").round(2)


def test_each_arms_effect_is_found(arms):
    fit, study = arms
    truth = np.concatenate([study.effect(arm, "none") for arm in fit.average_effect().index.unique("treatment")])
    assert rmse(fit.effect()["estimate"], truth) < 0.35
    assert holds(fit.effect(), truth).mean() > 0.8
    np.testing.assert_allclose(fit.propensity_.sum(axis=1), 1)


def test_any_two_arms_are_contrasted_draw_by_draw(arms):
    draws = arms[0].effect_draws()
    between = arms[0].effect_draws(treatment="call", against="letter")
    np.testing.assert_allclose(between, draws.sel(treatment="call") - draws.sel(treatment="letter"), atol=1e-4)
    averages = arms[0].idata_.posterior["average_effect"]
    np.testing.assert_allclose(averages.sel(arm="visit"), draws.sel(treatment="visit").mean("row"), atol=1e-4)
    az.plot_trace(arms[0].idata_)


def test_a_dose_has_a_curve_for_each_row_and_a_slope(dose):
    fit, study = dose
    table, truth = fit.effect(treatment=6, against=2), study.effect(6, 2)
    assert rmse(table["estimate"], truth) < 0.3
    assert holds(table, truth).mean() > 0.75
    step = fit.predict(treatment=5.05, against=4.95) / 0.1
    np.testing.assert_allclose(fit.predict(treatment=5), step, atol=2e-3)


def test_the_average_curve_is_that_of_the_rows_and_its_band_holds(dose):
    fit, study = dose
    curve = bc.dose_response(fit, [3, 5, 7], against=2, level=0.999)
    np.testing.assert_allclose(
        curve["estimate"], [fit.predict(treatment=a, against=2).mean() for a in (3, 5, 7)], atol=1e-4
    )
    truth = [study.effect(a, 2).mean() for a in (3, 5, 7)]
    assert ((curve["band_lower"] < truth) & (truth < curve["band_upper"])).all()
    groups, upper = study.X["x2"] > 0, {"treatment": 7, "against": 2}
    by_group = bc.dose_response(fit, [7], groups, against=2)["estimate"]
    np.testing.assert_allclose(by_group, fit.average_effect(by=groups, **upper)["estimate"], atol=1e-3)


@pytest.mark.parametrize("fitted", ["arms", "dose"])
def test_saved_fits_and_the_pymc_model_give_the_fits_own_effects(fitted, arms, dose, tmp_path):
    fit, study = {"arms": arms, "dose": dose}[fitted]
    asked = dict(zip(("against", "treatment"), usual_doses(study.treatment), strict=True)) if fitted == "dose" else {}
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effect(study.X, **asked), fit.effect(**asked), atol=1e-4)
    model = loaded.model_
    effect = model["effect"].eval(
        {model["draw_key"]: loaded.idata_.posterior["draw_key"][0, 3].item()}, mode="FAST_COMPILE"
    )
    np.testing.assert_allclose(effect, fit.effect_draws(**asked)[0, 3], atol=1e-4)


def test_the_unsampled_model_of_a_dose_gives_the_effect_that_its_mean_implies(dose, seed):
    X, given, outcome = dose[1].X[:100], dose[1].treatment.values[:100], dose[1].outcome[:100]
    model = quick("BCF", seed).build_model(X, bc.Dose(given), outcome)
    mean, means = model["outcome"].owner.op.dist_params(model["outcome"].owner)[0], []
    for at in usual_doses(bc.Dose(given)):
        model.set_data("treatment", np.full(100, at))
        means.append(pm.draw([mean, model["effect"]], random_seed=seed, mode="FAST_COMPILE"))
    np.testing.assert_allclose(means[1][0] - means[0][0], means[0][1], rtol=1e-4, atol=1e-4)


def test_a_small_arm_borrows_and_a_useless_one_stays_at_zero(rng, seed):
    study = treatments.small_arm(rng)
    joint = quick("BCF", seed, **LONGER).fit(*study.data, **study.given)
    assert np.corrcoef(joint.predict(treatment="small"), study.effect("small", "none"))[0, 1] > 0.9
    assert rmse(joint.predict(treatment="useless"), 0) < 0.3


@pytest.mark.parametrize("name", BAYESIAN)
def test_arms_with_blocks_clusters_weights_and_a_binary_outcome(name, rng, seed):
    x, block, cluster = rng.normal(size=(3000, 2)), rng.integers(0, 2, 3000), np.arange(3000) // 50
    chances = pd.DataFrame(np.array([[0.6, 0.2, 0.2], [0.2, 0.3, 0.5]])[block], columns=["none", "a", "b"])
    arm = (rng.random((3000, 1)) > chances.to_numpy().cumsum(1)).sum(1)
    risks = ndtr(-0.7 + block[:, None] + x[:, :1] / 2 + np.array([0, 0.5, -0.5]))
    options = {"propensity": chances, "cluster": cluster, "sample_weight": rng.uniform(1, 3, 3000), "control": "none"}
    outcome = rng.binomial(1, risks[np.arange(3000), arm])
    fit = quick(name, seed, **LONGER).fit(x, chances.columns[arm], outcome, **options)
    for of, rows in (("all", [arm >= 0] * 2), ("treated", [arm == 1, arm == 2])):
        table, truth = fit.average_effect(of), [np.mean((risks[:, k] - risks[:, 0])[rows[k - 1]]) for k in (1, 2)]
        assert (abs(table["estimate"] - truth) < 4 * table["sd"]).all()
        assert table["sd"].between(0.012, 0.045).all()


def test_only_the_arm_that_is_absent_gets_wider_intervals(rng, seed):
    x = rng.normal(size=(1800, 2))
    arm = np.where(x[:, 0] > 0.3, rng.integers(0, 2, 1800), rng.integers(0, 3, 1800))
    with pytest.warns(bc.BayescateWarning, match="Poor overlap.*'2'"):
        fit = quick("BCF", seed, **LONGER).fit(x, arm, x[:, 1] + arm + rng.normal(size=1800), control=0)
    widths = [np.ptp(fit.effect(treatment=k)[x[:, 0] > 1.5], axis=1).mean() for k in (1, 2)]
    assert widths[1] > 4 * widths[0]


def test_a_dose_that_goes_by_cluster_with_heavy_tails_is_not_confounded(rng, seed):
    x, cluster = rng.normal(size=(2800, 2)), np.arange(2800) // 8
    quality = rng.normal(size=350)[cluster]
    given = quality + rng.normal(size=2800)
    outcome = x[:, 0] + 2 * quality + 0.5 * given + rng.standard_t(2.5, 2800) + 40 * (np.arange(2800) == 0)
    fit = quick("BCF", seed, **LONGER).fit(x, bc.Dose(given), outcome, cluster=cluster)
    for line, truth in ((fit.average_effect(), 0.5), (fit.average_effect(treatment=1, against=-1), 1)):
        assert abs(line["estimate"].item() - truth) < 4 * line["sd"].item() < 1.2 * truth


def test_a_factor_that_is_given_to_whole_clusters_is_still_measured(rng, seed):
    cluster = np.arange(1200) // 10
    x = np.column_stack([rng.normal(size=1200), rng.normal(size=(120, 3))[cluster]])
    quality = rng.normal(size=120)[cluster]
    whole, chosen = cluster % 2, rng.binomial(1, ndtr(quality))
    outcome = x[:, 0] + quality + 2 * whole + chosen + rng.normal(size=1200)
    fit = quick("BCF", seed, **LONGER).fit(x, 2 * whole + chosen, outcome, cluster=cluster)
    table = fit.average_effect()
    assert (abs(table["estimate"] - [1, 2, 3]) < 4 * table["sd"]).all()
    assert (table["sd"] < 0.3).all()


def test_one_crossover_does_not_make_a_cluster_trial_lose_its_overlap(rng, seed):
    cluster = np.arange(1200) // 30
    x, treatment = rng.normal(size=(40, 3))[cluster], np.r_[1, cluster[1:] % 2]
    fit = quick("BCF", seed).fit(x, treatment, treatment + rng.normal(size=1200), cluster=cluster)
    assert fit.unsupported_rows_.empty
    assert abs(fit.average_effect()["estimate"].item() - 1) < 0.4


def test_a_few_pairs_among_single_rows_are_not_the_only_comparison(rng, seed):
    cluster = np.r_[np.arange(940), 940 + np.arange(60) // 2]
    treatment = rng.normal(size=970)[cluster] + rng.normal(size=1000) / 2 > 0
    fit = quick("BCF", seed).fit(rng.normal(size=1000), treatment, treatment + rng.normal(size=1000), cluster=cluster)
    assert fit.average_effect()["sd"].item() < 2 * np.sqrt(4 / 1000)


def test_the_level_of_large_sites_does_not_leak_into_an_arm_that_few_have(rng, seed):
    site = np.repeat(np.arange(20), [150] * 5 + [15] * 15)
    arm = np.where((site < 3) & (rng.random(975) < 0.2), 2, rng.integers(0, 2, 975))
    outcome = 5 * (site < 5) + arm + rng.normal(size=975)
    fit = quick("BCF", seed, **LONGER).fit(rng.normal(size=975), arm, outcome, cluster=site)
    line = fit.average_effect(treatment=2).squeeze()
    assert abs(line["estimate"] - 2) < 0.6
    assert line["sd"] < 0.4


def test_a_groups_slope_is_corrected_where_the_model_cannot_see_the_group(rng, seed):
    given, group = rng.uniform(0, 10, 1000), np.arange(1000) % 2
    fit = quick("BCF", seed).fit(rng.normal(size=1000), bc.Dose(given, 1), group * given + rng.normal(size=1000))
    np.testing.assert_allclose(fit.average_effect(by=group)["estimate"], [0, 1], atol=0.25)


def test_the_users_own_propensity_models_serve(arms, dose):
    study = arms[1]
    own = quick("CausalBART", propensity_model=LogisticRegression()).fit(*study.data, **study.given)
    assert rmse(own.propensity_, arms[0].propensity_) < 0.06
    assert rmse(own.predict(study.X), own.predict()) < 0.1
    own = quick("BCF", propensity_model=LinearRegression()).fit(*dose[1].data)
    assert rmse(own.propensity_, dose[0].propensity_) < 0.4


def test_causal_bart_refuses_a_dose_and_names_bcf(dose):
    with pytest.raises(ValueError, match=r"does not take a dose.*BCF"):
        bc.CausalBART().fit(*dose[1].data)


@pytest.mark.slow
@pytest.mark.parametrize("name", BAYESIAN)
def test_pymc_bart_takes_several_arms(name, rng, seed):
    pytest.importorskip("pymc_bart")
    # CausalBART's one forest must find the arms by its splits, which takes more rows and chains than BCF needs.
    rows, effort = (600, {"chains": 1, "tune": 150}) if name == "BCF" else (1200, {"chains": 4, "tune": 300})
    study = treatments.arms(rng, rows)
    fit = quick(name, seed, sampler="pymc-bart", draws=50, **effort).fit(*study.data, **study.given)
    assert np.corrcoef(fit.predict(treatment="call"), study.effect("call", "none"))[0, 1] > 0.6
