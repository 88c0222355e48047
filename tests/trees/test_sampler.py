"""The sampler draws from the posterior that it claims to, with soft splits, categories and missing values."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from bayescate.trees import layout
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import COLUMN, CUT, NODE, SIDES, WIDTH
from bayescate.trees.predict import pack, predict
from bayescate.trees.prior import CONSTANT_SD, LEAF_FREEDOM, TreePrior, draw_forest
from tests.trees import naive
from tests.trees.ranks import rank_of_first, uniformity

KINDS = np.array([0, 3, -1])
SMALL = TreePrior(trees=3, scale=0.5, alpha=0.7, beta=1.0, widths=(0, 0.3, np.inf))


def covariates(rng, n):
    x = naive.covariates(rng, n)
    x[:, 1] = np.where(x[:, 1] < 0, -1, x[:, 1] % 3)
    return x


def chain_for(x, prior):
    return Chain(layout.by_column(x), KINDS, len(x), [Term(prior, range(3))])


def draws_of(chain, rng, count, thin):
    tables, scales, constants = [], [], []
    for _ in range(count):
        chain.run(thin, rng)
        tables.append(chain.tables(0).copy())
        scales.append(chain.forests[0]["scale"])
        constants.append(chain.forests[0]["constant"])
    return np.array(tables), np.array(scales), np.array(constants)


def prior_draws(prior, rng, count):
    scales = prior.scale * np.abs(rng.standard_cauchy(count))
    tables = np.array([draw_forest(prior, KINDS, rng) for _ in range(count)])
    tables[..., layout.VALUE] *= scales[:, None, None]
    return tables, scales, rng.normal(0, CONSTANT_SD * prior.scale, count)


def features(tables, scales, constants, x):
    """Summaries (draw, feature) of the structure, the rules, the scale and the fitted function."""
    branch, values = tables[..., NODE] > 0, predict(pack(tables, 1.0, constants), x, KINDS)
    column_counts = [(branch & (tables[..., COLUMN] == j)).sum((1, 2)) for j in range(3)]
    counts = [branch, tables[..., NODE] == 1, tables[..., WIDTH] > 0, tables[..., WIDTH] < 0, tables[..., SIDES] % 2]
    counts += [tables[..., SIDES] >= 8, tables[..., CUT] > 0.8]
    summaries = [
        scales,
        constants,
        values[:, 0],
        np.abs(values[:, 1] - values[:, 2]).round(4),
        np.max(column_counts, 0),
    ]
    return np.column_stack([*(count.sum((1, 2)) for count in counts), *column_counts, *summaries])


def prior_p_values(rng, broken):
    x = covariates(rng, 5)
    chain = chain_for(x, SMALL)
    chain.observe(np.zeros(5), precision=0.0)
    chain.forests["log_grow_odds"] += broken
    sampled = features(*draws_of(chain, rng, 3000, 100), x)
    return stats.ks_2samp(sampled, features(*prior_draws(SMALL, rng, 3000), x), method="asymp").pvalue


def test_with_no_data_it_reproduces_the_prior(rng):
    assert prior_p_values(rng, broken=0.0).min() > 1e-5


def test_prior_check_fails_when_the_grow_ratio_is_broken(rng):
    assert prior_p_values(rng, broken=0.3).min() < 1e-5


def enumerated_posterior(x, y, prior, columns=(1 / 3,) * 3, widths=(1 / 3,) * 3):
    """Every stump as (column, width, sides), with its posterior probability. Cuts and scales are summed on grids."""
    shares = (np.arange(60) + 0.5) / 60
    tightness = stats.gamma(LEAF_FREEDOM / 2, scale=2 / LEAF_FREEDOM).ppf(shares)
    variances = (stats.halfcauchy(scale=prior.scale).ppf(shares)[:, None] ** 2 / tightness).ravel()
    whiten = np.linalg.inv(np.linalg.cholesky(np.eye(len(y)) + (CONSTANT_SD * prior.scale) ** 2))

    def evidence(*leaves):
        vectors, singular, _ = np.linalg.svd(whiten @ np.column_stack(leaves), full_matrices=False)
        gain = variances[:, None] * singular**2
        return np.mean(np.exp(0.5 * np.sum((vectors.T @ whiten @ y) ** 2 * gain / (1 + gain) - np.log1p(gain), 1)))

    odds = {(-1, 0, 0): (1 - prior.alpha) * evidence(np.ones(len(y)))}
    for sides in range(16):
        right = (sides >> (x[:, 1].astype(int) + 1)) & 1
        odds[1, 0, sides] = prior.alpha * columns[1] / 16 * evidence(1 - right, right)
    for (column, width), missing in itertools.product([(0, 0), (0, 0.5), (0, layout.STRAIGHT), (2, 0)], (0, 1)):
        rights = [naive.share_right(x[:, column], cut, width, missing) for cut in (np.arange(200) + 0.5) / 200]
        mean = np.mean([evidence(1 - right, right) for right in rights])
        share = widths[(0, 0.5, layout.STRAIGHT).index(width)] if column == 0 else 1
        odds[column, width, missing] = prior.alpha * columns[column] * share / 2 * mean
    return {stump: value / sum(odds.values()) for stump, value in odds.items()}


STUMP = TreePrior(trees=1, scale=1.0, alpha=0.6, beta=60, widths=(0, 0.5, np.inf))


def tiny_problem(rng):
    x = covariates(rng, 12)
    x[0, 0], x[1, 1], x[2, 2] = -1, -1, -1
    return x, 1.5 * (x[:, 0] > 0.5) + 1.5 * (x[:, 1] == 1) + 0.3 * rng.normal(size=12)


def distance_from(exact, lines):
    stumps = np.column_stack([np.where(lines[:, NODE] > 0, lines[:, COLUMN], -1), lines[:, WIDTH], lines[:, SIDES]])
    return sum(abs(np.all(stumps == stump, axis=1).mean() - chance) for stump, chance in exact.items()) / 2


def test_on_a_tiny_problem_it_matches_the_enumerated_posterior(rng):
    x, y = tiny_problem(rng)
    chain = chain_for(x, STUMP)
    chain.observe(y)
    lines = draws_of(chain, rng, 20_000, 20)[0][:, 0, 1]
    assert distance_from(enumerated_posterior(x, y, STUMP), lines) < 0.03


def calibration_p_values(rng, kind, replications, broken=0.0):
    """Simulation-based calibration: the truth's rank among the draws is uniform."""
    ranks = []
    for _ in range(replications):
        x, truth = covariates(rng, 12), prior_draws(SMALL, rng, 1)
        mean = predict(pack(truth[0], 1.0, truth[2]), x, KINDS)[0]
        chain = chain_for(x, SMALL)
        if kind == "probit":
            chain.observe(rng.random(12) < special.ndtr(mean), probit=True)
        else:
            chain.observe(mean + rng.normal(size=12))
        chain.forests["log_grow_odds"] += broken
        chain.run(500, rng)
        ranks.append(rank_of_first(np.vstack([features(*truth, x), features(*draws_of(chain, rng, 9, 250), x)]), rng))
    return uniformity(ranks)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["normal", "probit"])
def test_simulation_based_calibration_passes(rng, kind):
    assert calibration_p_values(rng, kind, 600).min() > 1e-5


@pytest.mark.slow
def test_simulation_based_calibration_fails_when_the_grow_ratio_is_broken(rng):
    assert calibration_p_values(rng, "normal", 600, broken=0.5).min() < 1e-5


def test_a_probit_row_of_weight_w_counts_as_w_copies(rng):
    outcome, weight = np.arange(60) < 30, np.repeat([2.0, 8.0], 30)
    chain = Chain(layout.by_column(covariates(rng, 60)), KINDS, 60, [Term(None, range(0), 10.0)])
    chain.observe(outcome, probit=True, precision=weight)
    draws = [(chain.run(5, rng), chain.forests[0]["constant"])[1] for _ in range(4000)]
    index = special.ndtri(0.2)
    assert np.mean(draws) == pytest.approx(index, abs=0.015)
    assert np.std(draws) == pytest.approx(np.sqrt(0.2 * 0.8 / 300) / stats.norm.pdf(index), rel=0.08)
