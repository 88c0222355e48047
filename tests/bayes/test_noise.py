import numpy as np
import pandas as pd
import pytest

from benchmarks import cases
from tests.helpers import holds, quick, rmse, trial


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


@pytest.mark.slow
def test_on_skewed_wealth_adapting_beats_even_noise(public_data, rng, seed):
    errors, covered = [], []
    for study in (cases.wealth(rng) for _ in range(8)):
        data = study.X, study.treatment, study.outcome
        adapted, even = (quick("BCF", seed, draws=80, tune=60, noise=noise).fit(*data) for noise in ("auto", "even"))
        errors.append([rmse(model.predict(), study.true_effect) for model in (adapted, even)])
        covered.append(holds(adapted.average_effect(), study.true_effect.mean()).item())
    adapted_error, even_error = np.mean(errors, 0)
    assert adapted_error < min(4.5, even_error)
    assert sum(covered) >= 5


@pytest.mark.slow
def test_the_correction_removes_the_bias_that_noise_weights_cause(rng, seed):
    corrected, uncorrected = [], []
    for study in (cases.mostly_zero(rng, 1500) for _ in range(60)):
        model = quick("BCF", seed, chains=1, draws=80, tune=40).fit(study.X, study.treatment, study.outcome)
        corrected.append(model.predict().mean() - study.true_effect.mean())
        model._posterior.draws.pop("correction", None)
        uncorrected.append(model.predict().mean() - study.true_effect.mean())
    assert abs(np.mean(corrected)) < 0.45 * np.std(corrected)
    assert np.mean(uncorrected) < -0.45 * np.std(uncorrected)
