"""Statistical claims about several arms and doses."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

import bayescate as bc
from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS
from tests.helpers import ARMS, QUIET, campaign, dosing, holds, linear
from tests.treatments.test_inputs import cheap

LEARNERS = ["SLearner", "TLearner", "XLearner", "DRLearner", "RLearner", "CausalForest"]


def pick(rng, chances):
    return (rng.random((len(chances), 1)) > chances.cumsum(1)[:, :-1]).sum(1)


def test_rows_whose_doses_hardly_vary_get_their_own_slope_and_support(rng, seed):
    X = pd.DataFrame({"noise": rng.normal(size=2000), "wide": np.arange(2000) % 2})
    given = 10 + np.where(X["wide"], 2, 0.4) * rng.normal(size=2000)
    fit = cheap("RLearner", seed, A_DOSE).set_params(effect_model=DummyRegressor())
    fit.fit(X, bc.Dose(given, 1), X["wide"] * (given - 10) + rng.normal(size=2000))
    table = fit.average_effect(by="wide")
    assert (abs(table["estimate"] - [0, 1]) < 4 * table["sd"]).all()
    assert table["sd"].max() < 0.15
    for rows in (None, X):
        lacking = X.index.isin(fit.unsupported_rows(rows, treatment=12, against=8))
        assert np.mean(lacking == (X["wide"] == 0)) > 0.99


def test_a_dose_in_a_wide_gap_has_no_support(rng, seed):
    given = rng.uniform(50, 100, 600) * (np.arange(600) % 2)
    fit = cheap("SLearner", seed, A_DOSE).fit(rng.normal(size=600), bc.Dose(given), given + rng.normal(size=600))
    assert bc.dose_response(fit, [0, 25, 75])["support"].tolist() == [1, 0, 1]


def test_a_contrast_needs_support_in_both_of_its_arms(rng, seed):
    x = np.linspace(0, 1, 600)
    chances = np.where(x[:, None] > 0.5, [0.499, 0.5, 0.001], [0.3, 0.3, 0.4])
    fit = linear("TLearner", seed).fit(x, pick(rng, chances), rng.normal(size=600), propensity=pd.DataFrame(chances))
    assert fit.unsupported_rows(treatment=1).empty
    assert fit.unsupported_rows(treatment=1, against=2).tolist() == list(range(300, 600))


def test_an_arm_that_is_rare_by_weight_keeps_its_support(rng, seed):
    treatment = np.arange(600) % 2
    data = rng.normal(size=600), treatment, treatment + rng.normal(size=600)
    fit = linear("TLearner", seed).fit(*data, sample_weight=np.where(treatment, 1, 300))
    assert fit.propensity_.mean() == pytest.approx(1 / 301, rel=0.2)
    assert len(fit.unsupported_rows_) < 30


@pytest.mark.parametrize("name", LEARNERS)
def test_blocks_count_by_their_size_in_every_arm(name, rng, seed):
    block = np.arange(3000) % 2
    chances = np.array([[0.7, 0.15, 0.15], [0.2, 0.6, 0.2]])[block]
    arm = pick(rng, chances)
    outcome = block + np.choose(arm, [0, 4 * block, 1 - 2 * block]) + rng.normal(0, 0.3, 3000)
    model = cheap(name, seed, SEVERAL_ARMS).fit(rng.normal(size=3000), arm, outcome, propensity=pd.DataFrame(chances))
    # Comparing the arms as they are gives 3.8 and 0.2.
    np.testing.assert_allclose(model.predict().mean(0), [2, 0], atol=0.5)
    np.testing.assert_allclose(model.average_effect()["estimate"], [2, 0], atol=0.35)


@pytest.mark.parametrize("name", LEARNERS)
def test_clusters_that_confound_several_arms_are_compared_within(name, rng, seed):
    site = np.arange(2400) // 30
    quality = rng.uniform(-1, 1, 80)[site]
    arm = pick(rng, np.column_stack([1 / 3 - quality / 5, 1 / 3 + quality / 5, np.full(2400, 1 / 3)]))
    data = rng.normal(size=2400), arm, 3 * quality + arm + rng.normal(0, 0.5, 2400)
    model = cheap(name, seed, SEVERAL_ARMS).fit(*data, cluster=site)
    # Without the clusters they are 2.2 and 2.6.
    np.testing.assert_allclose(model.predict().mean(0), [1, 2], atol=0.25)
    np.testing.assert_allclose(model.average_effect()["estimate"], [1, 2], atol=0.15)


def test_clusters_too_small_to_hold_every_arm_are_reported_if_they_confound(rng, seed):
    site = np.arange(1200) // 3
    quality = rng.normal(size=400)[site]
    arm = np.digitize(quality + rng.normal(size=1200), [-1, 0, 1])
    with pytest.warns(bc.BayescateWarning, match="too few of them hold every arm"):
        cheap("TLearner", seed, SEVERAL_ARMS).fit(
            rng.normal(size=1200), arm, quality + rng.normal(size=1200), cluster=site
        )


def confounded_doses(rng, sites=200, size=6):
    site = np.arange(sites * size) // size
    quality, x = rng.normal(size=sites)[site], rng.normal(size=len(site))
    dose = 5 + quality + rng.uniform(-3, 3, len(site))
    return (x, bc.Dose(dose), 3 * quality + x + dose + rng.normal(0, 0.5, len(site))), site


@pytest.mark.parametrize("name", ["SLearner", "RLearner", "CausalForest"])
def test_clusters_that_confound_a_dose_are_compared_within(name, rng, seed):
    data, site = confounded_doses(rng)
    model = cheap(name, seed, A_DOSE).fit(*data, cluster=site)
    # Without the clusters it is 3.5.
    assert model.predict(treatment=6, against=4).mean() == pytest.approx(2, abs=0.3)
    assert model.average_effect(treatment=6, against=4)["estimate"].item() == pytest.approx(2, abs=0.25)


def test_the_dose_response_is_the_mean_outcome_and_its_differences_are_the_average_effects(rng, seed):
    (X, *rest), mean = dosing(rng, 3000)
    model = cheap("RLearner", seed, A_DOSE).fit(X, *rest)
    table = bc.dose_response(model, [7, 3], by=X["a"] > 0)
    assert table.index.tolist() == [(False, 7), (False, 3), (True, 7), (True, 3)]
    expected = [mean(dose)[(X["a"] > 0) == group].mean() for group, dose in table.index]
    np.testing.assert_allclose(table["estimate"], expected, atol=0.3)
    line, average = bc.dose_response(model, 7, against=3).iloc[0], model.average_effect(treatment=7, against=3).iloc[0]
    assert line["estimate"] == pytest.approx(average["estimate"])
    assert line["upper"] - line["lower"] == pytest.approx(3.92 * average["sd"], rel=0.06)
    assert line["band_lower"] < line["lower"] < line["upper"] < line["band_upper"]


def test_the_jump_above_a_heap_at_zero_is_kept_apart_from_the_slope(rng, seed):
    x = rng.normal(size=3000)
    dose = (rng.random(3000) < 0.6 + 0.1 * np.tanh(x)) * rng.gamma(2, 1, 3000)
    model = cheap("RLearner", seed, A_DOSE).fit(
        x, bc.Dose(dose), x + 2 * (dose > 0) + dose / 2 + rng.normal(0, 0.3, 3000)
    )
    curve = bc.dose_response(model, [0, 0.5, 3], against=0)["estimate"]
    np.testing.assert_allclose(curve, [0, 2.25, 3.5], atol=0.12)
    assert model.average_effect()["estimate"].item() == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
def test_each_arms_average_holds_though_the_outcome_model_is_wrong(rng, seed):
    covered = []
    for _ in range(150):
        (X, arm, outcome), *_ = campaign(rng, 600)
        model = linear("TLearner", seed, splitting=bc.Splitting(2))
        model.fit(X, arm, outcome + np.abs(X["b"]) * 2, control="none")
        covered += [
            *holds(model.average_effect(), [1, -1, 3]),
            holds(model.average_effect(treatment="call", against="letter"), 2).item(),
        ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)


@pytest.mark.slow
def test_the_band_holds_the_whole_curve_and_the_pointwise_intervals_do_not(rng, seed):
    whole, pointwise, slope = [], [], []
    for _ in range(200):
        data, _ = dosing(rng, 800, noise=3)
        model = cheap("SLearner", seed, A_DOSE).fit(*data)
        table = bc.dose_response(model)
        truth = (table.index - 5) - 0.1 * (table.index - 5) ** 2
        whole.append(((table["band_lower"] <= truth) & (truth <= table["band_upper"])).all())
        pointwise.append(holds(table, truth))
        slope.append(holds(model.average_effect(), 1).item())
    print(np.mean(whole), np.mean(pointwise), np.mean(np.all(pointwise, 1)), np.mean(slope))
    assert np.mean(pointwise) == pytest.approx(0.95, abs=0.03)
    assert min(np.mean(whole), np.mean(slope)) >= 0.89
    assert np.mean(np.all(pointwise, 1)) < np.mean(whole) - 0.05


@pytest.mark.slow
def test_a_doses_average_holds_within_confounding_clusters(rng, seed):
    covered = []
    for _ in range(120):
        data, site = confounded_doses(rng, 100)
        model = cheap("SLearner", seed, A_DOSE).fit(*data, cluster=site)
        covered.append(holds(model.average_effect(treatment=6, against=4), 2).item())
    print(np.mean(covered))
    assert np.mean(covered) >= 0.88


@pytest.mark.slow
@pytest.mark.parametrize("design", [SEVERAL_ARMS, A_DOSE])
def test_a_constant_effect_is_seldom_said_to_vary(design, rng, seed):
    claims = []
    for _ in range(60):
        (X, treatment, _), *_ = (dosing if design == A_DOSE else campaign)(rng)
        effect = treatment.values if design == A_DOSE else treatment.map(ARMS.index)
        given = {} if design == A_DOSE else {"control": "none"}
        result = bc.compare(
            [cheap("RLearner", seed, design)], X, treatment, X["b"] + effect + rng.normal(size=400), **given
        )
        claims += result.validation()["effect_varies"].tolist()
    assert np.mean(claims) <= 0.1


@pytest.mark.slow
def test_bootstrap_intervals_for_a_change_of_dose_hold(rng, seed):
    covered = []
    for _ in range(12):
        data, mean = dosing(rng, 600, noise=2)
        model = bc.Bootstrap(cheap("RLearner", seed, A_DOSE), 40, **QUIET).fit(*data)
        covered.append(holds(model.effect(treatment=7, against=4), mean(7) - mean(4)).mean())
    print(np.mean(covered))
    assert np.mean(covered) >= 0.85
