"""Each adaptation switches itself on where the data needs it, and gives the right value there."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import bayescate as bc
from benchmarks import designs
from benchmarks.intervals import population_averages
from tests.helpers import BAYESIAN, holds, quick, rmse, trial

LONGER = {"draws": 100, "tune": 60}


def fit_to(design, seed, name="BCF", **options):
    return quick(name, seed, **LONGER | options).fit(*design.data, **design.given)


def said(fit):
    return " ".join(fit.diagnose().adaptations)


def errors_in_sds(table, truth):
    return ((table["estimate"] - truth) / table["sd"]).abs().max()


@pytest.mark.parametrize("name", BAYESIAN)
def test_heavy_tails_do_not_cost_accuracy(name, rng, seed):
    design = designs.heavy(rng, 1000)
    outcome = design.outcome + 60 * (np.arange(1000) < 3) * np.where(design.treatment, 1, -1)
    fit = quick(name, seed, **LONGER).fit(design.X, design.treatment, outcome)
    assert "capped" in said(fit)
    assert np.std(fit.predict() - design.effect) < 0.4
    assert errors_in_sds(fit.average_effect(), 1) < 4


@pytest.mark.parametrize("name", BAYESIAN)
def test_an_effect_that_differs_by_site_widens_the_average_as_the_sites_means_do(name, rng, seed):
    design = designs.sites(rng)
    fit, site = fit_to(design, seed, name), design.given["cluster"]
    means = pd.Series(design.outcome - design.x[:, 0]).groupby([site, design.treatment]).mean().unstack()
    assert fit.average_effect()["sd"].item() == pytest.approx((means[1] - means[0]).sem(), rel=0.25)
    assert "may differ between clusters" in said(fit)


@pytest.mark.parametrize("name", BAYESIAN)
def test_small_clusters_that_confound_do_not_bias_the_average(name, rng, seed):
    fit = fit_to(designs.site_confounding(rng, 2400, size=4), seed, name)
    assert fit.average_effect()["estimate"].item() == pytest.approx(1, abs=0.22)
    assert "within clusters" in said(fit)


@pytest.mark.slow
def test_the_pivot_moves_to_a_small_arm_for_a_clear_reason_and_not_for_a_faint_one(rng, seed):
    def pivot(design):
        return fit_to(design, seed, chains=1, draws=10, thin=1)._posterior.design.form.coding.pivot(1 / 80)

    studies = [designs.few_treated(rng, 3200) for _ in range(4)]
    assert max(map(pivot, studies)) < 0.1
    # The treated all end alike, so theirs is the simple surface.
    cured = np.where(studies[0].treatment, rng.normal(size=3200), 2 * studies[0].x[:, 2] + studies[0].outcome)
    assert pivot(replace(studies[0], outcome=cured)) > 0.4


def test_the_effect_follows_a_known_propensity_and_is_averaged_over_it_where_that_is_absent(rng, seed):
    design = designs.blocks(rng)
    fit = fit_to(design, seed)
    assert rmse(fit.predict(), design.effect) < 0.4
    assert rmse(fit.predict(design.X), 4 / 3 + design.x[:, 1] / 2) < 0.4
    assert errors_in_sds(fit.average_effect("treated"), population_averages("blocks")["treated"]) < 4


def test_a_share_of_the_outcome_is_found_and_an_amount_is_not_mistaken_for_one(rng, seed):
    share, amount = designs.multiplicative(rng, 4000), designs.additive(rng, 4000)
    assert np.polyfit(share.effect, fit_to(share, seed).predict(), 1)[0] > 0.4
    assert fit_to(amount, seed).predict().std() < 2.5


@pytest.mark.parametrize("name", BAYESIAN)
def test_what_the_cap_takes_goes_back_to_the_subgroup_that_it_came_from(name, rng, seed):
    design = designs.subgroup_tail(rng, 5000)
    fit, subgroup = fit_to(design, seed, name), design.x[:, 1] > 0.8
    means = pd.Series(design.outcome - design.x[:, 0]).groupby([subgroup, design.treatment]).mean().unstack()
    differences = (means[1] - means[0]).to_numpy()
    np.testing.assert_allclose(fit.average_effect(by=subgroup)["estimate"], differences, rtol=0.15, atol=0.1)
    gap = fit.predict()[subgroup].mean() - fit.predict()[~subgroup].mean()
    assert gap == pytest.approx(differences[1] - differences[0], rel=0.35)


@pytest.mark.parametrize("name", BAYESIAN)
def test_intervals_widen_where_an_arm_is_absent_and_only_there(name, rng, seed):
    design = designs.age_limit(rng)
    table, age = fit_to(design, seed, name).effect(), design.x[:, 0]
    width = table["upper"] - table["lower"]
    assert holds(table, design.effect)[age > 0.8].mean() > 0.9
    assert width[age > 1.5].mean() > 4 * width[age < 0].mean()


@pytest.mark.parametrize("simple", ["control", "treated"])
def test_mu_leans_toward_the_arm_whose_outcome_is_simple(simple, rng, seed):
    x, varied = rng.normal(size=(1500, 4)), rng.integers(0, 2, 1500)
    outcome = varied * 2 * (np.sin(2 * x[:, 0]) + (x[:, 1] > 0) * x[:, 2]) + rng.normal(size=1500)
    fit = quick("BCF", seed).fit(x, varied if simple == "control" else 1 - varied, outcome, propensity=0.5)
    assert f"The {simple} arm's outcome has the simpler shape" in said(fit)


@pytest.mark.parametrize("name", BAYESIAN)
def test_swapping_the_arms_only_flips_the_sign(name, rng, seed):
    X, treatment, outcome = trial(rng, 600)
    first, second = (quick(name, seed, draws=200, tune=80).fit(X, treatment, outcome, control=arm) for arm in (0, 1))
    spread = first.effect_draws().std(("chain", "draw")).mean().item()
    assert rmse(first.predict(), -second.predict()) < 0.7 * spread


@pytest.mark.parametrize("name", BAYESIAN)
def test_weights_that_undo_sampling_on_the_outcome_keep_groups_apart(name, rng, seed):
    group, treatment = rng.integers(0, 2, (2, 200_000))
    outcome = rng.binomial(1, 0.01 + 0.03 * treatment * group)
    weight = np.where(outcome, 4, 150)
    kept = rng.random(len(weight)) < 1 / weight
    X = pd.DataFrame({"group": group[kept], "other": rng.normal(size=kept.sum())})
    fit = quick(name, seed, **LONGER).fit(X, treatment[kept], outcome[kept], propensity=0.5, sample_weight=weight[kept])
    assert np.diff(pd.Series(fit.predict()).groupby(group[kept]).mean()).item() == pytest.approx(0.03, abs=0.013)


def test_causal_bart_is_never_certain_of_no_effect(rng, seed):
    X, treatment, _ = trial(rng, 1000)
    table = quick("CausalBART", seed, **LONGER).fit(X, treatment, 2 * X["a"] + rng.normal(size=1000)).effect()
    # No fewer rows than all of them could fix an effect better than this.
    assert (table["upper"] - table["lower"]).min() > 0.7 * 2 * 1.96 * np.sqrt(4 / 1000)


def test_a_miscalibrated_propensity_model_is_mended(rng, seed):
    X, _, outcome = trial(rng, 1500)
    model = quick("BCF", seed, propensity_model=LogisticRegression(class_weight="balanced"))
    with pytest.warns(bc.BayescateWarning, match="recalibrated"):
        model.fit(X, np.arange(1500) % 6 == 0, outcome)
    assert model.propensity_.mean() == pytest.approx(1 / 6, abs=0.01)


@pytest.mark.slow
def test_averages_hold_across_the_designs(seed):
    scores = []
    for replication in range(5):
        for make in designs.SUPPORTED:
            design = make(np.random.default_rng([seed, replication]), 700)
            fit, truth = fit_to(design, seed, chains=1, draws=200, thin=2), population_averages(make.__name__)
            tables = fit.average_effect(), fit.average_effect("treated"), fit.average_effect(by=design.X["x2"] > 0)
            scores.append(holds(pd.concat(tables), np.array(list(truth.values()))))
    assert np.mean(scores) > 0.84
