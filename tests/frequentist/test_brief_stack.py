"""The default stack as a resample refits it, against the stack's own members on the copied rows."""

import numpy as np
import pytest
from scipy.special import expit

import bayescate as bc
from bayescate.frequentist.stack.brief import MANY_COLUMNS, BriefStack, Covariates
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from tests.helpers import rmse


def resampled(rng, rows):
    return np.sort(rng.integers(0, rows, rows))


def brief(shares, x, y, weight, drawn, seed):
    stack = BriefStack(Covariates(x[drawn], drawn), np.array(shares))
    return stack.fitted(np.arange(len(drawn)), y[drawn], None if weight is None else weight[drawn], seed)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("columns", [30, MANY_COLUMNS + 1])
def test_the_mean_and_the_linear_member_are_scikit_learns(rng, seed, binary, columns):
    x, weight, drawn = rng.normal(3, 2, (300, columns)), rng.uniform(0.2, 3, 300), resampled(rng, 300)
    y = x[:, 0] + rng.normal(0, 4, 300)
    y = 2.0 + 5 * (y > 3) if binary else y
    x[::7, 0], x[:, 1], x[:, 2] = np.nan, 1, np.nan
    whole = bc.SuperLearner().with_weights([0.3, 0.7, 0]).fit(x[drawn], y[drawn], weight[drawn])
    quick = brief([0.3, 0.7, 0], x, y, weight, drawn, seed)
    np.testing.assert_allclose(quick.predict(x), whole.predict(x), atol=0.02 if binary else 1e-8)


def test_a_row_with_copies_is_the_same_to_the_trees_as_the_copies(rng, seed):
    x, copies = rng.random((40, 2)).astype(np.float32), rng.integers(1, 6, 40)
    y, kinds, rows = x[:, 0] + rng.normal(0, 0.3, 40), np.zeros(2, int), np.repeat(np.arange(40), copies)
    weight, short = rng.uniform(0.5, 2, 40), {"trees": 3, "sweeps": 6, "warm_up": 4, "draws": 1}
    merged = fit_forest(x, kinds, y, np.random.default_rng(seed), weight=weight, copies=copies, **short)
    apart = fit_forest(x[rows], kinds, y[rows], np.random.default_rng(seed), weight=weight[rows], **short)
    np.testing.assert_allclose(predict(merged, x, kinds), predict(apart, x, kinds), atol=1e-3)


@pytest.mark.parametrize("binary", [False, True])
def test_the_trees_vary_between_resamples_as_much_as_the_whole_chains(rng, seed, binary):
    x = rng.normal(size=(400, 4))
    mean = expit(2 * np.sin(2 * x[:, 0]) + x[:, 1])
    y = rng.binomial(1, mean) * 1.0 if binary else rng.normal(mean, 0.4)
    quick, whole = [], []
    for number in range(seed, seed + 30):
        drawn = resampled(rng, 400)
        quick.append(brief([0, 0, 1], x, y, None, drawn, number).predict(x))
        whole.append(bc.SuperLearner(random_state=number).with_weights([0, 0, 1]).fit(x[drawn], y[drawn]).predict(x))
    assert np.std(quick, 0).mean() / np.std(whole, 0).mean() == pytest.approx(1, abs=0.2)
    assert rmse(np.mean(quick, 0), mean) < 1.2 * rmse(np.mean(whole, 0), mean)
