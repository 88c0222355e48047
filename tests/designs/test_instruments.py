"""Effects on compliers: the formulas, the intervals, and what is refused."""

from dataclasses import replace

import doubleml
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import bayescate as bc
from bayescate.core.compliers.compliance import Compliance
from bayescate.core.compliers.scores import ComplierScores, anderson_rubin
from bayescate.core.inference import weighted_mean
from bayescate.core.sample import check_sample
from benchmarks.other_designs import instrument
from tests.helpers import TREATED, holds, linear, quick, rmse, silent, two_arm_scores


def data_of(study):
    return study.X, study.treatment, study.outcome


def fitted(estimator, study, **given):
    return estimator.fit(*data_of(study), **study.given | given)


@pytest.fixture(scope="module")
def study(seed):
    return instrument(np.random.default_rng(seed), 1500)


@pytest.fixture(scope="module")
def learner(study, seed):
    return fitted(linear("RLearner", seed), study)


@pytest.fixture(scope="module")
def posterior(study, seed):
    return fitted(quick("BCF", seed, noise="even"), study)


def test_the_average_is_the_ratio_of_two_doubly_robust_scores(study, learner):
    scores, z = learner.result_.scores(), study.given["instrument"]
    e = learner.propensity_.to_numpy()

    def score(part, values):
        without, offered = part.mean(0), part.mean(1)
        return offered - without + z * (values - offered) / e - (1 - z) * (values - without) / (1 - e)

    top, bottom = score(scores.offer, study.outcome), score(scores.compliance.scores, study.treatment)
    line, ratio = learner.average_effect().iloc[0], top.mean() / bottom.mean()
    assert line["estimate"] == pytest.approx(ratio)
    assert line["sd"] == pytest.approx(np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(z)) / bottom.mean())
    for end in line[["lower", "upper"]]:
        left = top - end * bottom
        assert abs(left.mean()) / left.std(ddof=1) * np.sqrt(len(z)) == pytest.approx(1.9615, abs=1e-3)
    assert learner.average_effect(treatment=0, against=1)["upper"].item() == pytest.approx(-line["lower"])


def test_the_average_agrees_with_doubleml_on_the_same_predictions(study, learner):
    scores = learner.result_.scores()
    given = {f"ml_g{z}": scores.offer.mean(z) for z in (0, 1)} | {"ml_m": scores.propensity}
    given |= {f"ml_r{z}": scores.compliance.scores.mean(z) for z in (0, 1)}
    data = doubleml.DoubleMLData.from_arrays(study.X, study.outcome, study.treatment, study.given["instrument"])
    theirs = doubleml.DoubleMLIIVM(data, LinearRegression(), LogisticRegression(), LogisticRegression(), n_folds=2)
    theirs.fit(external_predictions={"d": {name: values[:, None] for name, values in given.items()}})
    ours = learner.average_effect().iloc[0]
    assert ours["estimate"] == pytest.approx(theirs.coef.item(), rel=1e-8)
    assert ours["sd"] == pytest.approx(theirs.se.item() * np.sqrt(1500 / 1499), rel=1e-8)


def test_a_weak_instrument_keeps_the_level_that_the_usual_interval_loses(rng):
    sample = check_sample(rng.normal(size=(200, 1)), np.arange(200) % 2, rng.normal(size=200))
    lines = []
    for _ in range(400):
        bottom = 0.03 + rng.normal(size=200)
        top = 3 * (bottom - 0.03) + 0.3 * rng.normal(size=200)
        lines.append(anderson_rubin(*(weighted_mean(one, sample.weights) for one in (top, bottom)), sample, 0.95))
    table = pd.DataFrame(lines)
    assert holds(table, 0).mean() > 0.91
    assert np.mean(table["estimate"].abs() < 1.96 * table["sd"]) < 0.8
    assert np.isinf(table["upper"]).mean() > 0.8


def test_copies_of_rows_within_clusters_do_not_narrow_the_interval(rng):
    x, (top, bottom), lines = rng.normal(size=(50, 1)), rng.normal(2, size=(2, 50)), []
    for rows in (np.arange(50), np.arange(200) % 50):
        sample = check_sample(x[rows], rows % 2, top[rows], cluster=rows)
        lines.append(anderson_rubin(*(weighted_mean(one[rows], sample.weights) for one in (top, bottom)), sample, 0.95))
    assert lines[1] == pytest.approx(lines[0])


@pytest.mark.parametrize("wrong", ["outcome", "uptake"])
def test_the_score_has_the_compliers_effect_as_its_mean_if_one_model_is_wrong(rng, wrong):
    n = 200_000
    x, z, hidden = rng.integers(0, 2, n), rng.integers(0, 2, n), rng.random(n)
    share, effect = 0.4 + 0.4 * x, 1 + 2.0 * x
    d = 1.0 * (hidden < 0.1 + z * share)
    sample = check_sample(x[:, None], d, effect * d - 2 * hidden, instrument=z)
    half, base, gap = np.full(n, 0.5), np.full(n, 0.1), share + (wrong == "uptake") * 0.1
    offer = two_arm_scores(sample, half, base, base + effect * gap + (wrong == "outcome") * (1 - 2 * x))
    scores = ComplierScores.of(offer, Compliance(two_arm_scores(sample.of_uptake, half, base, base + gap)))
    outcome, caused = scores.centred()
    for rows in (x == 0, x == 1):
        assert scores.effect(TREATED)[rows].mean() == pytest.approx(effect[rows][0], abs=0.06)
        assert outcome[rows] @ caused[rows] / np.sum(caused[rows] ** 2) == pytest.approx(effect[rows][0], abs=0.06)


def test_estimators_undo_the_confounding_that_misleads_a_fit_without_the_instrument(study, learner, posterior, seed):
    assert linear("RLearner", seed).fit(*data_of(study)).predict().mean() > study.average + 0.7
    for fit in (learner, posterior, fitted(linear("CausalForest", seed, trees=200), study)):
        assert holds(fit.average_effect(level=0.9999), study.average).all()
        assert rmse(fit.predict(), study.effect) < 0.62
        slope = bc.projection(fit, pd.DataFrame({"effect": study.effect}), level=0.9999).loc[["effect"]]
        assert holds(slope, 1).all()
        assert slope["sd"].item() < 0.25


def test_the_posteriors_average_is_as_wide_as_the_scores_say(posterior):
    draws, line = posterior.idata_["posterior"]["average_effect"], posterior.average_effect().iloc[0]
    assert draws.mean().item() == pytest.approx(line["estimate"], abs=0.3 * line["sd"])
    assert draws.std().item() == pytest.approx(line["sd"], rel=0.35)


def test_the_posteriors_average_counts_rows_by_their_share_of_compliers(posterior, monkeypatch):
    shares = np.where(posterior.predict() > np.median(posterior.predict()), 0.9, 0.3)
    monkeypatch.setattr(Compliance, "divisors", lambda self, gap: shares)
    draws, rows = posterior.result_.posterior, slice(None)
    expected = np.average(draws.effects(draws.training_rows, TREATED), 1, shares)
    np.testing.assert_allclose(draws.averaged(rows, TREATED).mean(1), expected, atol=1e-4)


def test_a_saved_posterior_gives_the_same_answers(study, posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effect(study.X[:20]), posterior.effect()[:20], atol=1e-5)
    pd.testing.assert_frame_equal(loaded.average_effect(), posterior.average_effect())
    compliers = loaded.diagnose().compliers
    assert compliers["estimate"] == pytest.approx(0.63, abs=0.08)
    assert compliers["rows_5%"] <= compliers["estimate"] <= compliers["rows_95%"]
    assert "Compliers are" in repr(loaded.diagnose())


def test_the_likelihood_is_that_of_the_pymc_model(posterior):
    model, draw = posterior.model_, posterior.idata_["posterior"].isel(chain=0, draw=7)
    density = pm.logp(model["outcome"], posterior.result_.sample.outcome)
    given = {model[name]: draw[name].item() for name in ("draw_key", "sigma", "tau_mean")}
    ours = posterior.compute_log_likelihood()["log_likelihood"]["outcome"][0, 7]
    np.testing.assert_allclose(ours, density.eval(given, mode="FAST_COMPILE"), atol=1e-3)


def test_the_coding_of_the_instrument_does_not_matter(study, seed):
    z, chance = study.given["instrument"], 1 / (1 + np.exp(-0.4 * study.X[:, 0]))
    codings = (z, chance), (1 - z, 1 - chance), (np.where(z, "near", "far"), chance)
    fits = [fitted(linear("RLearner", seed), study, instrument=one, propensity=e) for one, e in codings]
    for fit, (_, e) in zip(fits, codings, strict=True):
        pd.testing.assert_frame_equal(fit.average_effect(), fits[0].average_effect())
        np.testing.assert_allclose(fit.propensity_, e)


def test_a_known_chance_of_the_instruments_other_value_is_warned_of(study, seed):
    z, chance = study.given["instrument"], 1 / (1 + np.exp(-0.4 * study.X[:, 0]))
    with pytest.warns(bc.BayescateWarning, match="the chance that instrument is 1, but it looks like .* it is 2"):
        fitted(linear("RLearner", seed), study, instrument=2 - z, propensity=1 - chance)
    with silent():
        fitted(linear("RLearner", seed), study, instrument=2 - z, propensity=chance)


@pytest.mark.slow
def test_one_sided_uptake_is_known_exactly(rng, seed):
    study = instrument(rng, 600, always=np.inf)
    for fit in (fitted(linear("RLearner", seed), study), fitted(quick("BCF", seed, noise="even"), study)):
        assert fit.result_.compliance().scores.baseline.max() < 1e-12
        assert holds(fit.average_effect(level=0.9999), study.average).all()


def test_a_weak_instrument_is_warned_of(rng, study, seed):
    with pytest.warns(bc.BayescateWarning, match="instrument is weak"):
        fitted(linear("RLearner", seed), study, instrument=rng.integers(0, 2, len(study.X)))
    with silent():
        fitted(linear("RLearner", seed), study)


@pytest.mark.parametrize("name", [pytest.param("BCF", marks=pytest.mark.slow), "CausalForest", "Bootstrap"])
def test_intervals_widen_where_nobody_complies(rng, seed, name):
    study = instrument(rng, 2000, gap=True)
    study = replace(study, X=np.column_stack([study.X[:, :2], study.region]))
    estimator = quick(name, seed)
    if name == "Bootstrap":
        inner = linear("RLearner", seed, splitting=bc.Splitting(folds=2))
        estimator = estimator.set_params(estimator=inner, resamples=12)
    with pytest.warns(bc.BayescateWarning, match="hardly any rows like them comply"):
        table = fitted(estimator, study).effect(study.X)
    width = table["upper"] - table["lower"]
    assert width[study.region].mean() > 1.5 * width[~study.region].mean()
    assert holds(table, study.effect)[study.region].mean() > 0.8
    assert estimator.complier_share_[study.region].mean() < 0.2


def test_a_comparison_validates_against_the_instrument(study, learner):
    result = bc.compare({"R": learner}, *data_of(study), **study.given)
    groups = result.group_effects("R")
    assert abs(groups["estimate"].mean() - study.average) < 0.5
    assert groups["estimate"].iloc[-1] > groups["estimate"].iloc[0]
    assert "compliers" in result.describe()
    with pytest.raises(ValueError, match="Pass the same instrument="):
        bc.compare({"R": learner}, *data_of(study))


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, study: fit.average_effect("treated"),
        lambda fit, study: fit.average_effect(by=study.treatment),
        lambda fit, study: fit.average_effect(scale="ratio"),
        lambda fit, study: fit.average_effect(target=study.X),
        lambda fit, study: bc.policy(fit),
        lambda fit, study: bc.sensitivity(fit),
    ],
)
def test_what_has_no_meaning_for_compliers_is_refused(study, learner, call):
    with pytest.raises(ValueError, match="does not take a fit with an instrument"):
        call(learner, study)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda study: {"instrument": study.X[:, 0].round()}, "needs two"),
        (lambda study: {"instrument": np.ones(len(study.X))}, "1 value"),
        (lambda study: {"instrument": np.where(study.X[:, 0] > 2, np.nan, study.treatment)}, "instrument is missing"),
        (lambda study: {"X": np.column_stack([study.X, study.given["instrument"]])}, "is the instrument itself"),
        (lambda study: {"treatment": bc.Dose(study.X[:, 0] ** 2)}, "treatment of two values"),
    ],
)
def test_a_bad_instrument_is_refused(study, change, message):
    data = dict(zip(("X", "treatment", "outcome"), data_of(study), strict=True)) | study.given
    with pytest.raises(ValueError, match=message):
        bc.RLearner(outcome_model=LinearRegression()).fit(**data | change(study))


@pytest.mark.parametrize("given", ["cluster", "propensity"])
def test_the_offer_is_found_within_sites_where_more_offers_go_with_less_uptake(given, rng):
    site = np.arange(4000) % 20
    chance = np.where(site % 2, 0.85, 0.15)
    offer = rng.binomial(1, chance)
    took = rng.binomial(1, np.where(site % 2, 0.05, 0.65) + 0.25 * offer)
    assert took[offer == 1].mean() < took[offer == 0].mean()
    design = {given: site if given == "cluster" else chance}
    sample = check_sample(rng.normal(size=4000), took, rng.normal(size=4000), instrument=offer, **design)
    np.testing.assert_array_equal(sample.treatment, offer)
