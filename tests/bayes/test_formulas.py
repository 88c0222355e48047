"""The Bayesian formulas, each against an answer that is worked out here or given by PyMC."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayescate as bc
from bayescate.bayes.adaptations.clusters import cluster_context
from bayescate.bayes.adaptations.coding import CENTRED, CONTROL, TREATED, common_axis, imbalances_of, lesson_of
from bayescate.bayes.adaptations.noise import CAP, cap_for
from bayescate.bayes.posterior.corrections import corrections, whole_sample, with_longer_tail
from bayescate.bayes.posterior.diagnostics import Convergence
from bayescate.bayes.posterior.draws import Adjustments
from bayescate.bayes.structure import Coding
from bayescate.core.sample import check_sample
from tests.helpers import BAYESIAN, quick, trial


def contrast_of(posterior):
    return posterior.design.sample.treatment_kind.usual_contrasts()[0]


def sample_of(treatment, cluster):
    rows = np.arange(len(treatment))
    return check_sample(pd.DataFrame({"a": np.sin(rows)}), treatment, np.cos(rows), None, None, cluster, None)


@pytest.fixture(scope="module", params=["uneven", "binary"])
def clustered(request, seed):
    rng = np.random.default_rng(seed)
    X, _, outcome = trial(rng, 240)
    cluster = np.arange(240) // 12
    treatment = rng.binomial(1, np.where(cluster % 2, 0.2, 0.8))
    outcome = outcome + np.sin(cluster) + treatment * np.cos(cluster)
    if request.param == "binary":
        return quick("BCF", seed).fit(X, treatment, outcome > 0.5, cluster=cluster)
    return quick("BCF", seed, noise="uneven").fit(X, treatment, 50 + 9 * outcome, cluster=cluster)


def test_the_log_likelihood_is_that_of_the_pymc_model(clustered):
    model, draws = clustered.model_, clustered._posterior.variables
    density = pm.logp(model["outcome"], clustered.idata_.observed_data["outcome"].to_numpy())
    given = {model[name]: draws[name][7] for name in ("draw_key", "sigma") if name in draws}
    expected = density.eval(given, mode="FAST_COMPILE")
    np.testing.assert_allclose(clustered.compute_log_likelihood().log_likelihood["outcome"][0, 7], expected, atol=1e-3)


@pytest.mark.parametrize("name", BAYESIAN)
def test_pymc_predicts_from_the_fitted_forests(name, rng, seed):
    X, treatment, outcome = trial(rng)
    fit = quick(name, seed).fit(X, treatment, outcome, propensity=0.5)
    names = ["outcome", "effect"]
    drawn = pm.sample_posterior_predictive(fit.idata_, model=fit.model_, var_names=names, progressbar=False)
    np.testing.assert_allclose(drawn.posterior_predictive["effect"], fit.effect_draws(), atol=1e-4)
    errors = drawn.posterior_predictive["outcome"] - outcome.to_numpy()
    assert errors.std() == pytest.approx(0.5 * np.sqrt(2), rel=0.25)


@pytest.mark.parametrize("name", BAYESIAN)
def test_effects_are_the_difference_of_the_arms_outcomes(name, rng, seed):
    posterior = quick(name, seed).fit(*trial(rng), propensity=rng.uniform(0.2, 0.8, 200))._posterior
    control, treated = posterior.outcomes(posterior.training_rows, 0.0, 1.0)
    np.testing.assert_allclose(
        posterior.effects(posterior.training_rows, contrast_of(posterior)), treated - control, atol=1e-4
    )


def test_the_summarys_scales_are_sds_over_the_rows_in_the_outcomes_units(rng, seed, tmp_path):
    X, treatment, outcome = trial(rng)
    fit = quick("BCF", seed, noise="even").fit(X, treatment, 100 * outcome, propensity=0.5)
    shown, posterior = fit.idata_.posterior, fit._posterior
    np.testing.assert_allclose(shown["tau_scale"], fit.effect_draws().std("row"), rtol=1e-3, atol=1e-3)
    (control,) = posterior.outcomes(posterior.training_rows, 0.0)
    np.testing.assert_allclose(shown["mu_scale"].values.ravel(), 100 * outcome.std() * control.std(1), rtol=0.01)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        bc.load(tmp_path / "fit.nc")._posterior.variables["tau_scale"], posterior.variables["tau_scale"]
    )


def test_a_probits_mean_is_averaged_over_the_clusters(clustered, rng):
    posterior = clustered._posterior.one_draw(3)
    if posterior.design.likelihood.additive:
        assert posterior.cluster_variance(np.ones(1)) == 0
        return
    draws, context = posterior.variables, posterior.design.context @ posterior.variables["cluster_context"][0]
    parts = [draws["cluster_scale"][0], context.std(), 0.6 * draws["slope_scale"][0]]
    expected = stats.norm.cdf(0.8 + rng.normal(size=(400_000, 3)) @ parts).mean()
    mean = posterior.design.likelihood.mean(np.array(0.8), posterior.cluster_variance(np.array([0.6])))
    assert mean.item() == pytest.approx(expected, abs=0.003)


@pytest.fixture(scope="module")
def weighted(seed):
    rng = np.random.default_rng(seed)
    X, _, outcome = trial(rng, 600, noise=2)
    propensity, weight = rng.uniform(0.15, 0.85, 600), rng.uniform(0.3, 3, 600)
    treatment = rng.binomial(1, propensity)
    fit = quick("BCF", seed, draws=1000, thin=1).fit(X, treatment, outcome, propensity=propensity, sample_weight=weight)
    return fit, X, treatment, outcome.to_numpy(), propensity, weight


@pytest.mark.parametrize("of", ["all", "treated", "control"])
def test_a_groups_average_is_the_doubly_robust_one_with_its_robust_sd(weighted, of):
    fit, X, treatment, outcome, propensity, weight = weighted
    posterior, group = fit._posterior, (X["c"] > 0).to_numpy()
    centre, spread = posterior.design.units
    means = [centre + spread * draws.mean(0) for draws in posterior.outcomes(posterior.training_rows, 0.0, 1.0)]
    chosen, tilt = {"all": (1, 1), "treated": (treatment, propensity), "control": (1 - treatment, 1 - propensity)}[of]
    estimate = np.average(means[1] - means[0], weights=weight * group * chosen)
    influence = weight * group * chosen * (means[1] - means[0] - estimate) / np.sum(weight * group * chosen)
    for sign, mean, inverse in zip(
        (-1, 1), means, ((1 - treatment) / (1 - propensity), treatment / propensity), strict=True
    ):
        shares = weight * group * tilt * inverse / np.sum(weight * group * tilt * inverse)
        estimate += sign * shares @ (outcome - mean)
        influence += sign * shares * (outcome - mean - shares @ (outcome - mean))
    line = fit.average_effect(of, by=group).loc[True]
    assert line["estimate"] == pytest.approx(estimate, abs=1e-3)
    assert line["sd"] == pytest.approx(np.linalg.norm(influence), rel=0.13)


def test_the_corrected_rows_average_to_the_average_and_leave_no_weighted_residual(weighted):
    fit, *_, weight = weighted
    assert fit.average_effect()["estimate"].item() == pytest.approx(np.average(fit.predict(), weights=weight), abs=1e-5)
    assert abs(corrections(fit._posterior, [0.0, 1.0], whole_sample(fit.result_.sample), 0, 1).mean(1)).max() < 1e-4


def test_r_hat_is_taken_before_the_correction_is_added(weighted):
    fit = weighted[0]
    posterior = replace(fit._posterior, adjustments=Adjustments())
    average = np.average(
        posterior.effects(posterior.training_rows, contrast_of(posterior)), axis=1, weights=weighted[-1]
    )
    assert vars(fit._convergence) == pytest.approx(vars(Convergence.of(posterior, average[:, None])), rel=1e-3)


def test_few_clusters_get_the_interval_of_a_t_test_on_their_means(rng, seed):
    cluster = np.arange(400) // 40
    outcome, treatment = rng.normal(size=10)[cluster] + 0.1 * rng.normal(size=400), cluster % 2
    fit = quick("BCF", seed, draws=2000, thin=1).fit(rng.normal(size=(400, 1)), treatment, outcome, cluster=cluster)
    means = pd.Series(outcome).groupby(cluster).mean()
    low, high = stats.ttest_ind(means[1::2], means[::2]).confidence_interval()
    line = fit.average_effect().iloc[0]
    assert line["upper"] - line["lower"] == pytest.approx(high - low, rel=0.13)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_stretched_bayesian_bootstrap_holds_the_mean_of_rare_large_values(sign, rng):
    samples = sign * rng.binomial(1, 0.1, (150, 4000)) * rng.exponential(10, (150, 4000))
    errors = rng.dirichlet(np.ones(150), 1000) @ samples - samples.mean(0)
    plain, stretched = (np.quantile(sign * (samples.mean(0) + e), 0.975, 0) for e in (errors, with_longer_tail(errors)))
    assert np.mean(plain < 1) > 0.055
    assert 0.02 < np.mean(stretched < 1) < 0.052


def test_the_coding_is_the_mix_of_what_each_rival_explains():
    (first, second), rivals = np.array([[1.0, -1, 1, -1], [1, 1, -1, -1]]), (CENTRED, CONTROL, TREATED)
    even = np.array([0, 1, 1])
    # Variances of 0, 1, 4 and 0.
    certain = np.array([[0 * first], [first], [2 * second], [0 * first]])
    assert lesson_of(certain, rivals, even) == ((0, 0.8, (1,)), False)
    assert lesson_of(certain[[0, 3, 1, 2]], rivals, even) == ((0, 1, (1,)), True)
    # Two draws whose mean is the same, and whose variance of 5 counts for the centred coding.
    doubt = np.multiply.outer([[1, -1], [0, 0], [0, 0], [0, 0]], np.sqrt(5) * first * second)
    assert lesson_of(certain + doubt, rivals, even) == ((0.5, 0.4, (1,)), False)
    # Beside that doubt, a level that is the only certain part is too little.
    assert not lesson_of(certain[[0, 0, 0, 1]] + doubt, rivals, even).follows_level


@pytest.mark.parametrize(("odds", "left"), [(4, 4), (60, 4), (68, 0)])
def test_a_small_arms_pivot_must_exceed_the_doubt_once_for_each_doubling_of_the_odds_past_4(odds, left):
    first, second = np.array([[1.0, -1, 1, -1], [1, 1, -1, -1]])
    # A doubt of 1, and variances of 1 for the controls' pivot and 4 for the treated's.
    parts = np.array([[first * second, -first * second], [first] * 2, [2 * second] * 2, [0 * first] * 2])
    coding = lesson_of(parts, (CENTRED, CONTROL, TREATED), np.array([0, 1 / odds, odds])).coding
    assert coding[:2] == pytest.approx((1 / (2 + left), left / (2 + left)), abs=1e-3)


@pytest.mark.parametrize(
    ("counts", "axis", "odds"),
    [
        ((9, 1), (1,), (0, 1 / 9, 9)),
        ((1, 4), (1,), (0, 4, 1 / 4)),
        ((2, 3, 5), (1, 1), (0, 4)),
        ((2, 3, 5), (0, 1), (0, 1)),
    ],
)
def test_a_pivots_imbalance_is_the_odds_against_its_arm_by_rows_or_by_weight(counts, axis, odds):
    columns, rivals = np.eye(len(counts))[:, 1:], (CENTRED, CONTROL, TREATED)[: len(odds)]
    for given in (np.repeat(columns, counts, 0), np.ones(sum(counts))), (columns, np.array(counts)):
        assert imbalances_of(*given, Coding(axis=axis), rivals) == pytest.approx(odds, abs=1e-6)


def test_arms_share_an_effect_in_the_proportions_that_are_certain_and_else_equally():
    shape, information = np.array([1.0, -1, 1, -1]), np.array([0.2, 0.1, 0.05])
    certain = np.multiply.outer([[-1], [-2], [0]], shape)
    assert common_axis(certain, np.ones(3), information) == (0.5, 1, 0)
    assert common_axis(certain * [[1], [-1]], np.ones(3), information) == (1, 1, 1)


def test_the_cap_is_a_multiple_of_the_sd_that_it_leaves(rng):
    residuals = rng.standard_t(3, 5000)
    limit = cap_for(residuals)
    assert limit == pytest.approx(CAP * residuals.clip(-limit, limit).std(), rel=1e-3)


def test_a_clusters_context_is_its_surprise_and_its_propensity():
    sample = sample_of(np.array([1] * 9 + [0] * 10 + [1]), np.arange(20) // 10)
    propensity = np.repeat([[0.6], [0.4]], 10, 0)
    np.testing.assert_allclose(cluster_context(sample, propensity), [[0.3, 0.1], [-0.3, -0.1]])
    assert cluster_context(sample, np.repeat([[0.9], [0.1]], 10, 0)) is None


def test_the_propensity_within_a_cluster_keeps_its_odds_ratios_and_matches_the_share_treated():
    sample = sample_of(np.tile([1, 0, 0, 0], 6), np.arange(24) // 12)
    propensity = np.linspace(0.2, 0.8, 24)
    shifted = sample.treatment_kind.within(sample.cluster, sample.treatment, propensity).reshape(2, 12)
    np.testing.assert_allclose(shifted.mean(1), 0.25, atol=1e-6)
    ratios = shifted / (1 - shifted) / (propensity / (1 - propensity)).reshape(2, 12)
    np.testing.assert_allclose(ratios / ratios[:, :1], 1)
