from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayescate.bayes.posterior.draws import Adjustments
from benchmarks import cases
from tests.helpers import quick, rmse, trial


def test_even_noise_is_left_alone(rng, seed):
    data = trial(rng, 800)
    pd.testing.assert_frame_equal(
        quick("BCF", seed).fit(*data).effect(), quick("BCF", seed, noise="even").fit(*data).effect()
    )


def test_uneven_noise_is_detected_and_the_rows_average_to_the_average(rng, seed):
    study = cases.mostly_zero(rng)
    model = quick("BCF", seed).fit(study.X, study.treatment, study.outcome)
    assert model.diagnose().noise.startswith("uneven")
    assert model.average_effect()["estimate"].item() == pytest.approx(model.predict().mean(), abs=1e-6)
    np.testing.assert_allclose(model.predict(study.X[:20]), model.predict()[:20], atol=1e-5)


def test_the_estimated_spread_is_the_true_one(rng, seed):
    X, treatment, _ = trial(rng, 1500)
    spread = np.exp(0.6 * X["c"].clip(-2, 2) + 0.5 * treatment)
    design = quick("BCF", seed).fit(X, treatment, X["b"] + spread * rng.normal(size=1500))._posterior.design
    assert np.std(np.log(design.noise_spread / spread)) < 0.17
    arms = [design.spread_at(design.sample.x, arm) for arm in (0, 1)]
    assert np.mean(np.log(arms[1] / arms[0])) == pytest.approx(0.5, abs=0.17)


@pytest.mark.slow
def test_on_skewed_wealth_adapting_beats_even_noise(public_data, rng, seed):
    errors, misses = [], []
    for study in (cases.wealth(rng) for _ in range(8)):
        data = study.X, study.treatment, study.outcome
        adapted, even = (quick("BCF", seed, draws=80, tune=60, noise=noise).fit(*data) for noise in ("auto", "even"))
        errors.append([rmse(model.predict(), study.true_effect) for model in (adapted, even)])
        average = adapted.average_effect().iloc[0]
        misses.append((average["estimate"] - study.true_effect.mean()) / average["sd"])
    adapted_error, even_error = np.mean(errors, 0)
    assert adapted_error < min(4.2, 0.85 * even_error)
    assert stats.chi2(8).sf(np.sum(np.square(misses))) > 1e-3


@pytest.mark.slow
def test_the_correction_removes_the_bias_that_noise_weights_cause(rng, seed):
    corrected, uncorrected = [], []
    for study in (cases.mostly_zero(rng, 1500) for _ in range(60)):
        model = quick("BCF", seed, chains=1, draws=80, tune=40).fit(study.X, study.treatment, study.outcome)
        corrected.append(model.predict().mean() - study.true_effect.mean())
        model._posterior = replace(model._posterior, adjustments=Adjustments())
        uncorrected.append(model.predict().mean() - study.true_effect.mean())
    assert stats.ttest_1samp(corrected, 0).pvalue > 1e-3
    assert stats.ttest_rel(uncorrected, corrected, alternative="less").pvalue < 1e-3
