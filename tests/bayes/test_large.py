"""Fits by the sampler of large data, whose threshold is lowered here."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import bayescate as bc
from bayescate.bayes.fitting import sampling, shares
from bayescate.bayes.likelihoods.counts import Poisson
from bayescate.bayes.posterior.diagnostics import Convergence
from bayescate.trees import large, sketch
from bayescate.trees.prior import SettledPrior

ROWS = 2500


@pytest.fixture(autouse=True)
def proposals(monkeypatch):
    for module, name in ((shares, "LARGE"), (sampling, "LARGE"), (shares, "ROWS"), (large, "FIRST_ROWS")):
        monkeypatch.setattr(module, name, 800)
    monkeypatch.setattr(large, "FIRST_SIZE", 1500)
    made, propose = [], sketch.propose
    monkeypatch.setattr(sketch, "propose", lambda *given: made.append(propose(*given)) or made[-1])
    return made


def study(rng, kind="normal"):
    X = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=list("abcd"))
    treatment, options = rng.binomial(1, ndtr(0.4 * X.b)), {}
    effect, baseline, noise = 0.5 + 0.5 * np.tanh(X.a), 0.5 * X.b, rng.normal(size=ROWS)
    if kind == "households":
        X["region"], options["cluster"] = rng.choice(list("NSEW"), ROWS), np.arange(ROWS) // 2
        noise = (noise + rng.normal(size=ROWS)[options["cluster"]]) / np.sqrt(2)
    if kind == "offer":
        options["instrument"], treatment = treatment, treatment * (noise + rng.normal(size=ROWS) < 1.2)
    outcome = baseline + effect * treatment + noise
    if kind == "households":
        outcome, effect = outcome > 0, ndtr(baseline + effect) - ndtr(baseline)
    if kind == "counts":
        outcome = bc.Counts(rng.poisson(np.exp(baseline + effect * treatment)), np.ones(ROWS))
        effect = np.exp(baseline) * np.expm1(effect)
    return (X, treatment, outcome), options, effect


def fit(model, data, options, rng, **settings):
    settings = {"chains": 1, "tune": 40, "draws": 40, "progressbar": False} | settings
    return getattr(bc, model)(random_state=rng, **settings).fit(*data, **options)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        ("BCF", "normal"),
        *(pytest.param("BCF", kind, marks=pytest.mark.slow) for kind in ("households", "offer", "counts")),
        pytest.param("CausalBART", "normal", marks=pytest.mark.slow),
    ],
)
def test_joint_sweeps_pass_and_find_the_effect(model, kind, rng, proposals):
    data, options, effect = study(rng, kind)
    estimate = fit(model, data, options, rng).effect()["estimate"]
    assert np.mean([np.exp(min(one.log_ratio, 0)) for one in proposals[-40:]]) > 0.25
    assert np.corrcoef(estimate, effect)[0, 1] > 0.6
    assert estimate.mean() == pytest.approx(effect.mean(), rel=0.5)


def test_spare_cores_change_no_number_and_a_saved_fit_keeps_its_prior(rng, tmp_path):
    data, options, _ = study(rng)
    alone, threaded = (fit("BCF", data, options, 1, tune=20, draws=8, n_jobs=n_jobs) for n_jobs in (1, 3))
    pd.testing.assert_frame_equal(alone.effect(), threaded.effect(), check_exact=True)
    alone.save(tmp_path / "fit.nc")
    prior = bc.load(tmp_path / "fit.nc").model_["mu_trees"].tag.forest.prior
    assert isinstance(prior, SettledPrior)
    assert prior == alone.model_["mu_trees"].tag.forest.prior
    assert prior.column_shares[1] > 0.1


def test_a_lengthened_chain_goes_on_with_joint_sweeps(rng, proposals, monkeypatch):
    plan = sampling.Plan("gibbs", 1, 20, 8, 1, True)
    monkeypatch.setattr(bc.BCF, "_plan_for", lambda *_: plan)
    monkeypatch.setattr(sampling, "_worth_doubling", lambda plan, *_: plan.thin == 1)
    fit("BCF", *study(rng)[:2], rng)
    # 14 of the warm-up's steps, 8 draws, and then 5 draws of 2 sweeps.
    assert len(proposals) == 14 + 8 + 10


def test_rare_counts_get_plain_sweeps_between_the_joint_ones(rng, proposals, monkeypatch):
    (X, treatment, _), seen, stand_in = study(rng)[0], [], Poisson.stand_in
    monkeypatch.setattr(Poisson, "stand_in", lambda *given: seen.append(len(proposals)) or stand_in(*given))
    counts = 2 * (rng.permutation(ROWS) < ROWS / 4)
    fit("BCF", (X, treatment, counts), {"propensity": 0.5}, rng, tune=20, draws=8, likelihood="poisson")
    assert np.bincount(seen)[-8:].tolist() == [5] * 8


@pytest.mark.parametrize(
    ("rhat", "thin", "expected"), [(1.01, 1, False), (1.04, 1, True), (1.04, 4, False), (1.1, 1, False)]
)
def test_large_fits_lengthen_only_when_convergence_is_within_reach(rhat, thin, expected):
    convergence = Convergence(1.0, 500, rhat, 200, rhat, 200)
    assert sampling._worth_doubling(sampling.Plan("gibbs", 4, 120, 250, thin, True), convergence, ROWS) == expected
