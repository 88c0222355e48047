"""Averages, and whether their intervals hold with clusters, weights and poor overlap."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescate as bc
from benchmarks import cases
from tests.helpers import holds, linear, quick, trial


def model_for(name, seed):
    return quick(name, seed, chains=1, draws=150, tune=30, thin=2) if name == "BCF" else linear(name, seed)


def assert_about_95_percent(covered):
    """Too wide fails as well as too narrow. A true 95% passes for all but one seed in a thousand."""
    low, high = stats.binom.interval(0.999, len(covered), 0.95)
    assert low <= sum(covered) <= high


@pytest.mark.parametrize("name", ["BCF", "DRLearner"])
def test_each_average_is_over_the_rows_that_it_names(name, rng, seed):
    X = pd.DataFrame({"a": rng.normal(size=2000), "kind": rng.choice(["p", "q"], 2000)})
    treatment, effect = rng.binomial(1, 1 / (1 + np.exp(-X["a"]))), 3 + 2 * X["a"] + 2 * (X["kind"] == "q")
    model = model_for(name, seed).fit(X, treatment, 10 + X["a"] + treatment * effect + rng.normal(0, 0.3, 2000))
    # The noise alone leaves an sd of 0.016 over all rows, and of 0.023 in a half of them.
    error = 0.09 if name == "BCF" else 0.07
    for of, rows in {"all": treatment >= 0, "treated": treatment == 1, "control": treatment == 0}.items():
        assert model.average_effect(of).loc[of, "estimate"] == pytest.approx(effect[rows].mean(), abs=error)
    by_kind = model.average_effect(by="kind")
    np.testing.assert_allclose(by_kind["estimate"], effect.groupby(X["kind"]).mean(), atol=np.sqrt(2) * error)
    np.testing.assert_allclose(model.average_effect(by=X["kind"].to_numpy()), by_kind)
    assert model.average_effect(scale="ratio")["estimate"].item() == pytest.approx(
        1 + effect.mean() / 10, abs=error / 7
    )
    sample, population = (model.average_effect(estimand=e)["sd"].item() for e in ("sample", "population"))
    assert np.sqrt(population**2 - sample**2) == pytest.approx(
        effect.std() / np.sqrt(2000), rel=0.25 if name == "BCF" else 0.06
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "everyone"}, "of must be one of"),
        ({"by": "height"}, "not a column"),
        ({"by": "a"}, "Bin it"),
        ({"level": 95}, "not a percentage"),
        ({"scale": "ratio"}, "positive in both arms"),
    ],
)
def test_impossible_averages_are_refused(rng, options, message):
    X, treatment, outcome = trial(rng)
    with pytest.raises(ValueError, match=message):
        linear("TLearner").fit(X, treatment, outcome - 20).average_effect(**options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["BCF", "DRLearner"])
def test_a_cluster_trial_is_covered_only_when_clusters_are_given(name, rng, seed):
    def covered(given):
        study = cases.clustered(rng, size=12)
        data, cluster = (study.X, study.treatment, study.outcome), study.cluster if given else None
        return holds(model_for(name, seed).fit(*data, cluster=cluster).average_effect(), 1).item()

    assert_about_95_percent([covered(True) for _ in range(120 if name == "BCF" else 400)])
    assert np.mean([covered(False) for _ in range(120)]) < 0.78


@pytest.mark.slow
@pytest.mark.parametrize("name", ["BCF", "DRLearner"])
def test_only_weights_recover_the_population_when_sampling_depends_on_the_effect(name, rng, seed):
    def covered(weighted):
        x, hidden = rng.normal(size=(1500, 2)), rng.normal(size=1500)
        effect = 1 + x[:, 0] + hidden
        chance = 0.15 + 0.7 * (effect > 1)
        rows, treatment = rng.random(1500) < chance, rng.binomial(1, 0.5, 1500)
        data = x[rows], treatment[rows], (treatment * effect + rng.normal(size=1500))[rows]
        fit = model_for(name, seed).fit(*data, sample_weight=1 / chance[rows] if weighted else None)
        return holds(fit.average_effect(), 1).item()

    assert_about_95_percent([covered(True) for _ in range(60 if name == "BCF" else 400)])
    assert np.mean([covered(False) for _ in range(20)]) <= 0.05


@pytest.mark.parametrize("name", [pytest.param("BCF", marks=pytest.mark.slow), "DRLearner"])
def test_lalonde_against_the_cps_warns_and_offers_the_supported_rows(public_data, name, seed):
    table = pd.read_csv(public_data / "lalonde.csv.gz").query("treat == 1 or source == 'cps'")
    with pytest.warns(bc.BayescateWarning, match="Poor overlap"):
        model = quick(name, seed).fit(table.drop(columns=["treat", "re78", "source"]), table["treat"], table["re78"])
    assert len(model.unsupported_rows_) > 10_000
    assert table.loc[model.unsupported_rows_, "treat"].sum() < 20
    assert np.isfinite(model.average_effect("overlap")).all().all()
