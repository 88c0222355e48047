"""The pymc-bart back end."""

from dataclasses import replace

import numpy as np
import psutil
import pytest

import bayescate as bc
from bayescate.bayes.fitting.gibbs import ChainTask, Job, sample_chain
from bayescate.bayes.structure import Form
from bayescate.trees.predict import predict
from benchmarks import cases
from tests.helpers import BAYESIAN, quick, rmse, trial

pytest.importorskip("pymc_bart")


def test_stored_trees_give_the_values_that_pymc_bart_drew(rng, monkeypatch):
    from bayescate.bayes.fitting import particle

    X, treatment, outcome = trial(rng)
    X = X.assign(town=rng.choice(list("pqrs"), 200, p=[0.1, 0.6, 0.2, 0.1]), b=X["b"].mask(X["c"] > 1))
    X = X.assign(mostly=X["a"] > -1, capped=X["a"].clip(upper=0).mask(X["c"] < -0.7))
    gibbs, drawn = quick("BCF").fit(X, treatment, outcome + 3 * (X["town"] == "q")), {}

    def keeping_values(model, task, steps, names):
        drawn.update(sample_chain(model, task, steps, [*names, "mu", "tau"]))
        return dict(drawn)

    monkeypatch.setattr(particle, "sample_chain", keeping_values)
    design = replace(gibbs._posterior.design, form=Form())
    structure = bc.BCF(sampler="pymc-bart")._describe(design.form)
    draws, _ = particle.run_chain(Job(structure, design), ChainTask(1, 60, 15, 3))
    for name in ("mu", "tau"):
        np.testing.assert_allclose(predict(draws[name], design.scaled, design.scaling.kinds), drawn[name], atol=1e-4)


@pytest.mark.parametrize("x", [[0.0, 1, 1, 1], [1.0, 0, 0, 0]])
def test_the_rarer_end_of_a_column_goes_last_where_splits_are_wasted(x):
    from bayescate.bayes.fitting.particle import _Source

    assert _Source.of(0, None, np.array(x)).ranks.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("name", BAYESIAN)
def test_chains_differ_and_new_rows_and_saved_fits_agree_with_training_rows(name, rng, seed, tmp_path):
    X, treatment, outcome = trial(rng, 300)
    before = set(psutil.Process().children())
    model = quick(name, seed, sampler="pymc-bart", tune=200).fit(X, treatment, outcome)
    assert set(psutil.Process().children()) <= before
    draws = model.effect_draws()
    assert not np.allclose(draws[0], draws[1])
    assert rmse(model.predict(), 1 + 2 * X["a"]) < 1
    model.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(bc.load(tmp_path / "fit.nc").effect_draws(X), draws, atol=1e-5)


def test_the_same_seed_gives_the_same_draws_when_columns_have_ties(rng, seed):
    X, treatment, outcome = trial(rng)
    model = quick("CausalBART", seed, sampler="pymc-bart", chains=1)
    first, second = (model.fit(X.round(), treatment, outcome).effect_draws() for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_a_missing_value_in_a_new_row_counts_as_the_lowest(rng, seed):
    X, treatment, outcome = trial(rng)
    X = X.assign(a=1.0 * (X["a"] > -0.5), b=1.0 * (X["b"] > 0.5))
    model = quick("BCF", seed, sampler="pymc-bart", chains=1).fit(X, treatment, outcome)
    np.testing.assert_allclose(
        model.predict(X.assign(a=np.nan, b=np.nan)), model.predict(X.assign(a=0.0, b=0.0)), atol=1e-5
    )


@pytest.mark.slow
def test_the_same_seed_gives_the_same_draws_in_any_number_of_processes(rng, seed):
    data, cluster = trial(rng), np.arange(200) % 20
    first, second = (quick("BCF", seed, sampler="pymc-bart", n_jobs=n).fit(*data, cluster=cluster) for n in (1, 2))
    np.testing.assert_array_equal(first.effect_draws(), second.effect_draws())


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Falling back to a ctypes")
@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial", "probit"])
def test_other_likelihoods_give_effects_on_the_outcomes_scale(likelihood, rng, seed):
    study = cases.binary(rng, 1000) if likelihood == "probit" else cases.count(rng, 800)
    options = {"cluster": np.arange(len(study.X)) % 30, "sample_weight": rng.uniform(0.8, 1.2, len(study.X))}
    model = quick("BCF", seed, sampler="pymc-bart", likelihood=likelihood, chains=1, tune=200, draws=100)
    average = model.fit(study.X, study.treatment, study.outcome, **options).average_effect().iloc[0]
    assert abs(average["estimate"] - study.true_effect.mean()) < 4 * average["sd"] < 1.5 * study.true_effect.mean()
    predicted = model.sample_posterior_predictive().posterior_predictive["outcome"]
    assert predicted.mean() == pytest.approx(study.outcome.mean(), rel=0.1)
    assert np.isfinite(model.compute_log_likelihood().log_likelihood["outcome"]).all()
