"""The causal forest smooths as much as the noise calls for, and its intervals allow for the bias."""

import numpy as np
import pytest

from bayescate.frequentist.forests.smoothing import TRIED, Bag, FilledTree, Regression, choose_smoothing
from bayescate.trees.grower import LEFT, THRESHOLD
from tests.helpers import holds, linear, rmse, trial


def test_a_clear_effect_is_hardly_smoothed(rng, seed):
    assert linear("CausalForest", seed, trees=200).fit(*trial(rng, 1000, noise=0.3)).smoothing_ < 3


def test_in_noise_the_error_falls_and_the_intervals_keep_half_of_the_variance_saved(rng, seed):
    X, treatment, _ = trial(rng, 2000)
    outcome = rng.normal(0, 5, 2000)
    plain, chosen, smooth = (
        linear("CausalForest", seed, trees=200, smoothing=value).fit(X, treatment, outcome) for value in (0, None, 80)
    )
    assert rmse(chosen.predict(), 0) < rmse(plain.predict(), 0)
    assert rmse(smooth.predict(), 0) < 0.8 * rmse(plain.predict(), 0)
    assert holds(smooth.effect(), 0).mean() > 0.9

    def variances(fit):
        table, result = fit.effect(), fit.result_
        own = result.scorer.unit**2 * result.out_of_bag.variance(np.ones(1))
        return own, ((table["upper"] - table["estimate"]) / 1.959964) ** 2 - own

    (before, nothing), (after, allowed) = variances(plain), variances(smooth)
    np.testing.assert_allclose(nothing, 0, atol=1e-5)
    np.testing.assert_allclose(allowed, np.median(before - after) / 2, rtol=0.3)


def test_the_values_tried_count_by_their_out_of_bag_likelihood(rng):
    stump = np.zeros((3, 4), np.int32)
    stump[0, [THRESHOLD, LEFT]] = 1
    # Two leaves of ten rows each, with slopes of -size and size.
    unseen = [
        Bag([FilledTree(stump, np.array([[0, 10, 10], [0, 10, 10], [0, -10 * size, 10 * size]]))], np.zeros(60, bool))
        for size in (1, 2)
    ]
    seen = Bag([FilledTree(stump, np.full((3, 3), 99))], np.ones(60, bool))
    side, z, weight = np.tile([-1, 1], 30), rng.normal(size=60), rng.uniform(1, 3, 60)
    y = side * z / 2 + rng.normal(size=60)
    data = Regression(np.where(side < 0, 1, 2).astype(np.uint8)[:, None], np.arange(60), y, z[:, None], weight)
    fitted = np.outer(10 / (10 + TRIED), side * z)
    losses = (y - fitted) * (y - 2 * fitted) @ weight
    likelihood = (losses / losses.min()) ** (-(weight.sum() ** 2) / np.sum(weight**2) / 2)
    expected = np.exp(np.average(np.log(1 + TRIED), weights=likelihood)) - 1
    assert choose_smoothing([*unseen, seen], data, rng) == pytest.approx(expected, rel=1e-3)


def test_a_negative_smoothing_is_refused(rng):
    with pytest.raises(ValueError, match="smoothing must be a whole number of at least 0"):
        linear("CausalForest", smoothing=-1).fit(*trial(rng))
