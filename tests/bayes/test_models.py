import dataclasses
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from sklearn.linear_model import LogisticRegression

import bayescate as bc
from bayescate.bayes.fitting import sampling
from benchmarks import cases
from tests.helpers import BAYESIAN, QUIET, holds, quick, rmse, trial


@pytest.fixture(scope="module")
def data(seed):
    return trial(np.random.default_rng(seed), 400)


@pytest.fixture(scope="module", params=BAYESIAN)
def fitted(request, data, seed):
    return getattr(bc, request.param)(random_state=seed, **QUIET).fit(*data)


def test_a_default_fit_converges_and_its_intervals_hold(fitted, data):
    truth = 1 + 2 * data[0]["a"]
    assert fitted.diagnose().converged
    assert rmse(fitted.predict(), truth) < 0.3
    assert holds(fitted.effect(), truth).mean() > 0.8


def test_summaries_are_those_of_the_draws(fitted, data):
    draws = fitted.effect_draws()
    assert draws.dims == ("chain", "draw", "row")
    np.testing.assert_allclose(fitted.effect_draws(data[0][5:9]), draws[..., 5:9], atol=1e-4)
    expected = [draws.mean(("chain", "draw")), *draws.quantile([0.1, 0.9], ("chain", "draw"))]
    np.testing.assert_allclose(fitted.effect(level=0.8).T, expected, atol=1e-5)
    np.testing.assert_allclose(fitted.idata_.posterior["average_effect"], draws.mean("row"), atol=1e-5)
    assert len(np.unique(draws[:, 0, 0])) == 4


def test_arviz_takes_the_inference_data_as_it_is(fitted):
    assert float(az.summary(fitted.idata_).loc["sigma", "mean"]) == pytest.approx(0.5, abs=0.08)
    az.plot_trace(fitted.idata_)
    az.plot_rank(fitted.idata_, var_names=["average_effect"])
    az.plot_ppc_dist(fitted.sample_posterior_predictive(), num_samples=5)
    errors = fitted.idata_.posterior_predictive["outcome"] - fitted.idata_.observed_data["outcome"]
    assert errors.std() == pytest.approx(0.5 * np.sqrt(2), rel=0.2)
    assert az.loo(fitted.compute_log_likelihood()).elpd / 400 == pytest.approx(
        -0.5 * np.log(2 * np.pi * np.e / 4), abs=0.2
    )


@pytest.mark.slow
def test_the_unsampled_model_has_a_prior_and_the_same_posterior(data, seed, recwarn):
    options = {"cluster": np.arange(400) % 20, "propensity": 0.5}
    outcome = 100 + 10 * (data[2] + np.sin(options["cluster"]))
    with bc.BCF(random_state=seed).build_model(*data[:2], outcome, **options):
        prior = pm.sample_prior_predictive(20, random_seed=seed)
        # On some data the effect's shape mixes slowly, and fewer chains differ by Monte Carlo error alone.
        trace = pm.sample(
            1000, tune=300, chains=4, cores=1, random_seed=seed, quiet=True, compute_convergence_checks=False
        )
    assert not [warning for warning in recwarn if "object mode" in str(warning.message)]
    assert len(np.unique(prior.prior["effect"][..., 0])) == 20
    fit = quick("BCF", seed, chains=8, draws=500, tune=150).fit(*data[:2], outcome, **options)
    assert rmse(trace.posterior["effect"].mean(("chain", "draw")), fit.predict()) < 0.8
    assert trace.posterior["effect"].std("draw").mean() == pytest.approx(
        fit.effect_draws().std("draw").mean().item(), rel=0.3
    )
    assert trace.posterior["sigma"].mean() == pytest.approx(fit.idata_.posterior["sigma"].mean().item(), rel=0.05)
    assert {"mu", "tau", "effect"} <= set(fit.model_.named_vars)


def test_short_chains_warn_with_a_remedy(data):
    with pytest.warns(bc.BayescateWarning, match=r"not converged.*thin="):
        diagnosis = quick("BCF", draws=10, tune=0).fit(*data).diagnose()
    assert not diagnosis.converged
    assert "thin=" in diagnosis.remedy
    page = dataclasses.replace(diagnosis, adaptations=("<b>arm</b>",))._repr_html_()
    assert all(text in page for text in ("&lt;b&gt;arm", "thin=", f"{diagnosis.figures['r_hat'].iloc[0]:.3f}"))


def test_chains_lengthen_until_the_limit_unless_told_their_length(data, monkeypatch):
    monkeypatch.setattr(sampling.Convergence, "holds", lambda *_: False)
    monkeypatch.setattr(sampling, "MOST_THIN", 12)
    model = bc.BCF(chains=1, tune=5, **QUIET).fit(*data)
    assert (model._plan.thin, model.effect_draws().shape) == (12, (1, 250, 400))
    assert bc.BCF(chains=1, tune=5, draws=20, **QUIET).fit(*data)._plan.thin == 6


def test_classic_splits_give_steps_and_learned_widths_fit_a_slope_better(data, seed):
    hard = quick("BCF", seed, tune=80, effect_prior=bc.TreePrior(30, 0.25, widths=(0,))).fit(*data)
    grid = pd.DataFrame({"a": np.linspace(-2, 2, 2000), "b": 0, "c": 0})
    assert len(np.unique(hard.effect_draws(grid)[0, 0])) < 150
    truth = 1 + 2 * data[0]["a"]
    assert rmse(quick("BCF", seed, tune=80).fit(*data).predict(), truth) < rmse(hard.predict(), truth)


def test_subsets_of_many_levels_and_missingness_are_learned(rng, seed):
    level, number, treatment = rng.integers(0, 100, 3000), rng.normal(size=3000), rng.integers(0, 2, 3000)
    missing = rng.random(3000) < 0.3
    effect = 3.0 * (level % 3 == 0) + 2 * missing
    X = pd.DataFrame({"site": level.astype(str), "number": np.where(missing, np.nan, number)})
    model = quick("BCF", seed, tune=100).fit(X, treatment, treatment * effect + rng.normal(size=3000))
    assert rmse(model.predict(), effect) < 0.4


def test_new_rows_need_a_propensity_only_where_the_model_cannot_compute_it(data):
    X, propensity = data[0], np.linspace(0.4, 0.6, 400)
    assert len(quick("BCF").fit(*data, propensity=propensity).effect(X)) == 400
    model = quick("CausalBART").fit(*data, propensity=propensity)
    with pytest.raises(ValueError, match="Pass propensity="):
        model.effect(X)
    pd.testing.assert_frame_equal(model.effect(X, propensity=propensity), model.effect())
    classified = quick("CausalBART", propensity_model=LogisticRegression()).fit(*data)
    assert classified.propensity_.between(0.2, 0.8).all()
    assert rmse(classified.predict(X), classified.predict()) < 0.3


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"likelihood": "poisson"}, ValueError, "not a count"),
        ({"likelihood": "poisson", "sampler": "pymc-bart"}, ValueError, "not a count"),
        ({"likelihood": "probit"}, ValueError, "two values"),
        ({"sampler": "nuts"}, ValueError, "sampler must be one of"),
        ({"effect_prior": 30}, ValueError, "must be a TreePrior"),
        ({"draws": 10**10}, MemoryError, "GB.*fewer draws"),
    ],
)
def test_settings_that_cannot_work_are_refused(data, options, error, message):
    with pytest.raises(error, match=message):
        bc.BCF(**options).fit(*data)


@pytest.mark.slow
@pytest.mark.parametrize("name", BAYESIAN)
def test_confounded_effects_are_recovered_with_intervals_that_hold(name, rng, seed):
    studies = [cases.targeted(rng) for _ in range(4)]
    tables = [quick(name, seed, draws=200, tune=150).fit(s.X, s.treatment, s.outcome).effect() for s in studies]
    table, truth = pd.concat(tables), pd.concat([study.true_effect for study in studies])
    assert rmse(table["estimate"], truth) < 0.7
    assert holds(table, truth).mean() > 0.88


@pytest.mark.slow
def test_the_probit_finds_the_effect_of_hillstroms_email(public_data, seed):
    table = pd.read_csv(public_data / "hillstrom.csv.gz").query("segment != 'Womens E-Mail'")
    X = table.drop(columns=["segment", "visit", "conversion", "spend"], errors="ignore")
    model = quick("BCF", seed, draws=60, tune=40).fit(X, table["segment"], table["visit"], control="No E-Mail")
    assert model.average_effect()["estimate"].item() == pytest.approx(0.077, abs=0.004)
    assert model.average_effect(scale="ratio")["estimate"].item() == pytest.approx(0.1828 / 0.1062, abs=0.08)


def test_the_particle_sampler_is_refused_where_its_package_is_absent(rng, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymc_bart", None)
    with pytest.raises(ValueError, match="needs the package pymc-bart"):
        bc.BCF(sampler="pymc-bart").fit(*trial(rng))
