from dataclasses import replace

import numpy as np
import pytest
from scipy.special import rel_entr
from sklearn.dummy import DummyRegressor

import bayescate as bc
from bayescate.analysis.blend import FIRMNESS, penalised_weights, starting_weights
from bayescate.core.sample import check_sample
from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS
from tests.helpers import campaign, dosing, linear, rmse, trial
from tests.treatments.test_inputs import cheap


def test_the_weights_minimise_the_penalised_loss(rng):
    sample, start = check_sample(*trial(rng, 60), sample_weight=rng.uniform(1, 3, 60)), np.array([0.7, 0.3])
    first, second, noise = rng.normal(size=(3, 60))
    outcome, weight = second + 2 * noise, sample.weights
    gap = first - second
    variance = np.sum((weight * gap * (outcome - start @ [first, second])) ** 2) / np.sum(weight * gap**2)
    grid = np.linspace([0, 1], [1, 0], 10_001)
    loss = (outcome - grid @ [first, second]) ** 2 @ weight / (2 * variance) + FIRMNESS * rel_entr(grid, start).sum(1)
    found = penalised_weights(np.array([[first], [second]]), outcome[None], start, sample)
    np.testing.assert_allclose(found, grid[loss.argmin()], atol=1e-3)


def test_copies_of_a_row_within_its_cluster_add_no_evidence(rng):
    data, values, start = trial(rng, 50), rng.normal(size=(3, 1, 50)), np.array([0.9, 0.1])
    sample, rows = check_sample(*data), np.repeat(np.arange(50), 4)
    copied = replace(sample, outcome=sample.outcome[rows], cluster=rows)
    np.testing.assert_allclose(
        penalised_weights(values[:2, :, rows], values[2][:, rows], start, copied),
        penalised_weights(values[:2], values[2], start, sample),
        atol=1e-5,
    )


def test_posteriors_start_ahead_but_clear_evidence_overrules_that(rng):
    start = starting_weights(np.array([True, False, False]))
    np.testing.assert_allclose(start, [0.85, 0.075, 0.075])
    np.testing.assert_allclose(starting_weights(np.zeros(4, bool)), 0.25)
    predictions = rng.normal(size=(3, 1, 5000))
    outcomes = predictions[2] + rng.normal(size=5000)
    assert penalised_weights(predictions, outcomes, start, check_sample(*trial(rng, 5000)))[2] > 0.9


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_poor_method_gets_next_to_no_weight_in_any_units(rng, unit):
    X, treatment, outcome = trial(rng, 1000)
    methods = {"good": linear("DRLearner"), "flat": linear("DRLearner", effect_model=DummyRegressor())}
    blend = bc.compare(methods, X, treatment, unit * outcome).blend()
    assert blend.weights.sum() == pytest.approx(1)
    assert 0 <= blend.weights["flat"] < 0.1
    new = trial(rng)[0]
    assert rmse(blend.predict(new) / unit, 1 + 2 * new["a"]) < 0.3


def test_one_method_or_two_alike_keep_their_starting_weights(rng):
    data = trial(rng)
    assert bc.compare([linear("TLearner")], *data).blend().weights.tolist() == [1]
    assert bc.compare([linear("TLearner")] * 2, *data).blend().weights.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("design", [SEVERAL_ARMS, A_DOSE])
def test_arms_and_doses_are_blended_for_any_contrast(design, rng, seed):
    data = (campaign if design == SEVERAL_ARMS else dosing)(rng, 600)[0]
    methods = {"R": cheap("RLearner", seed, design), "flat": cheap("RLearner", seed, design)}
    methods["flat"].set_params(effect_model=DummyRegressor())
    result = bc.compare(methods, *data, control="none" if design == SEVERAL_ARMS else None)
    blend, asked = result.blend(), ("visit", "call") if design == SEVERAL_ARMS else (7, 3)
    assert blend.weights["R"] > 0.8
    for arguments in ({}, dict(zip(("treatment", "against"), asked, strict=True))):
        parts = [fit.predict(data[0][:5], **arguments) for fit in result.estimators.values()]
        np.testing.assert_allclose(blend.predict(data[0][:5], **arguments), np.tensordot(blend.weights, parts, 1))
