"""Counts on the Gibbs sampler, and exposures."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayescate as bc
from bayescate.bayes.fitting.chains import linear_predictor
from bayescate.bayes.likelihoods import LIKELIHOODS
from bayescate.cli import main
from bayescate.core.sample import check_sample
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import by_column
from tests.helpers import holds, linear, quick, rmse


def clinic(rng, n=1200):
    """Treated rows are followed three times as long, so that their counts mislead."""
    X, treatment = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"]), np.arange(n) % 2
    rate, years = np.exp(0.5 + 0.4 * np.tanh(X["a"])), rng.uniform(0.5, 1.5, n) * (1 + 2 * treatment)
    visits = rng.poisson(rate * (1 - 0.4 * treatment) * years * rng.gamma(3, 1 / 3, n))
    return X, treatment, bc.Counts(pd.Series(visits, name="visits"), pd.Series(years, name="years")), -0.4 * rate


@pytest.mark.parametrize("name", ["negative_binomial", "poisson"])
def test_the_stand_in_leads_to_the_exact_posterior_of_one_rate(name, rng):
    exposure, power = rng.uniform(0.5, 3, 40), rng.uniform(0.5, 1.5, 40)
    counts = rng.poisson(2 * exposure * (rng.gamma(2, 0.5, 40) if name != "poisson" else 1))
    sample = check_sample(rng.normal(size=40), np.arange(40) % 2, bc.Counts(counts, exposure))
    point, level, draws = {"dispersion_log__": 0.0}, 0.0, []
    for _ in range(8000):
        target, precision, changed = LIKELIHOODS[name].stand_in(sample, np.full(40, level), power, point, rng)
        point, level = point | changed, rng.normal(np.average(target, weights=precision), precision.sum() ** -0.5)
        draws.append([level, point["dispersion_log__"]])

    grid = np.meshgrid(np.linspace(-0.5, 2, 120), np.linspace(-1.5, 5, 120))
    mean, size = np.exp(grid[0])[..., None] * exposure, np.exp(grid[1])[..., None]
    rows = stats.poisson(mean) if name == "poisson" else stats.nbinom(size, size / (size + mean))
    density = rows.logpmf(counts) @ power + stats.gamma(2, scale=10).logpdf(size[..., 0]) + grid[1]
    weights = np.exp(density - density.max())
    for values, drawn in list(zip(grid, np.transpose(draws[200:]), strict=True))[: 1 + (name != "poisson")]:
        centre = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - centre) ** 2, weights=weights))
        assert abs(drawn.mean() - centre) < 0.3 * sd
        assert drawn.std() == pytest.approx(sd, rel=0.2)


def test_huge_counts_mix(rng):
    counts = rng.poisson(1e6 * rng.gamma(2, 0.5, 200))
    sample = check_sample(rng.normal(size=200), np.arange(200) % 2, counts)
    point, draws = {"dispersion_log__": 0.0}, [13.0]
    for _ in range(2000):
        target, precision, point = LIKELIHOODS["negative_binomial"].stand_in(
            sample, np.full(200, draws[-1]), np.ones(200), point, rng
        )
        draws.append(rng.normal(np.average(target, weights=precision), precision.sum() ** -0.5))
    assert np.mean(draws[200:]) == pytest.approx(np.log(counts.mean()), abs=0.015)
    assert np.std(draws[200:]) == pytest.approx(0.05, rel=0.25)


@pytest.fixture(scope="module")
def fitted(seed):
    *data, truth = clinic(np.random.default_rng(seed))
    return quick("BCF", seed, draws=100, tune=60).fit(*data, cluster=np.arange(1200) // 20), data, truth


def test_effects_are_on_the_rate_and_the_dispersion_is_found(fitted):
    fit, _, truth = fitted
    assert rmse(fit.predict(), truth) < 0.35
    assert holds(fit.effect(), truth).mean() > 0.5
    assert fit.average_effect(scale="ratio")["estimate"].item() == pytest.approx(0.6, abs=0.15)
    assert 1.8 < fit.idata_.posterior["dispersion"].median() < 6


def test_a_saved_fit_keeps_the_exposure_in_its_model_and_its_log_likelihood(fitted, tmp_path):
    fitted[0].save(tmp_path / "fit.nc")
    fit, visits = bc.load(tmp_path / "fit.nc"), fitted[1][2].events.to_numpy()
    np.testing.assert_array_equal(fit.idata_.observed_data["outcome"], visits)
    model, draw = fit.model_, fit.idata_.posterior.isel(chain=0, draw=5)
    given = {model[name]: draw[name].item() for name in ("draw_key", "dispersion")}
    expected = pm.logp(model["outcome"], visits).eval(given, mode="FAST_COMPILE")
    np.testing.assert_allclose(fit.compute_log_likelihood().log_likelihood["outcome"][0, 5], expected, atol=1e-3)
    drawn = fit.sample_posterior_predictive().posterior_predictive["outcome"]
    assert drawn.mean() == pytest.approx(visits.mean(), rel=0.1)


def test_the_linear_predictor_is_the_target_less_the_residual(rng):
    x, cluster, multiplier = rng.random((200, 1)), np.arange(200) % 5, rng.normal(size=200)
    target, precision = x[:, 0] + cluster * (1 + multiplier), rng.uniform(0.5, 2, 200)
    chain = Chain(by_column(x), np.zeros(1, int), 200, [Term(bc.TreePrior(5), range(1))] * 2, cluster, 2)
    chain.observe(target, [1.0, multiplier], group_multipliers=[1.0, multiplier], precision=precision)
    chain.run(20, rng)
    np.testing.assert_allclose(linear_predictor(chain), target - chain.state.residual[:200] / precision**0.5, atol=1e-3)


def test_an_event_in_a_very_short_exposure_is_warned_of(rng):
    X, treatment, counts, _ = clinic(rng, 200)
    with pytest.warns(bc.BayescateWarning, match="very short exposure"):
        check_sample(X, treatment, bc.Counts(np.r_[1, counts.events[1:]], np.r_[1 / 365, counts.exposure[1:]]))


def test_a_learner_regresses_on_the_rate(rng):
    X, treatment, counts, _ = clinic(rng, 200)
    fits = [linear("DRLearner").fit(X, treatment, y) for y in (counts, counts.events / counts.exposure)]
    np.testing.assert_allclose(fits[0].predict(), fits[1].predict())


@pytest.mark.parametrize(
    ("events", "exposure", "message"),
    [(0.5, 1, "fractional in 1 row"), (1, 0, "zero or negative in 1 row"), (1, np.nan, "exposure.*missing")],
)
def test_what_is_no_count_or_no_exposure_is_refused(events, exposure, message, rng):
    X, treatment, counts, _ = clinic(rng, 50)
    with pytest.raises(ValueError, match=message):
        bc.BCF().fit(X, treatment, bc.Counts(np.r_[events, counts.events[1:]], np.r_[exposure, counts.exposure[1:]]))


@pytest.mark.slow
def test_the_command_reports_on_a_rate_and_its_fit_scores(rng, tmp_path, capsys):
    X, treatment, counts, _ = clinic(rng, 1000)
    X.assign(arm=treatment, visits=counts.events, years=counts.exposure).to_csv(tmp_path / "in.csv", index=False)
    roles = "--outcome visits --exposure years --treatment arm --minimise --methods bcf --draws 40 --tune 40 --jobs 1"
    assert main(f"compare {tmp_path}/in.csv {roles} --out {tmp_path}".split()) == 0
    assert "lowers visits per unit of years" in " ".join(capsys.readouterr().out.split())
    assert main(f"score {tmp_path}/bcf.nc {tmp_path}/in.csv --out {tmp_path}/scores.csv".split()) == 0
    scores, effects = (pd.read_csv(tmp_path / name) for name in ("scores.csv", "effects.csv"))
    np.testing.assert_allclose(scores["estimate"], effects["BCF_estimate"], atol=1e-4)
