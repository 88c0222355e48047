"""The joint sweeps of large data leave the posterior exact, however poor their sketch."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from bayescate.trees import basis, exchange, layout, sketch
from bayescate.trees.chain import Chain, Term
from bayescate.trees.joint import JointForests
from bayescate.trees.large import LargeSweeps
from bayescate.trees.layout import MAX_LEAVES, NODE, VALUE
from bayescate.trees.predict import pack, predict
from bayescate.trees.prior import SettledPrior, TreePrior, draw_forest
from tests.trees import naive
from tests.trees.test_sampler import (
    KINDS,
    SMALL,
    STUMP,
    chain_for,
    covariates,
    distance_from,
    enumerated_posterior,
    features,
    prior_draws,
    tiny_problem,
)

COLUMNS, WIDTHS = (0.5, 0.2, 0.3), (0.2, 0.5, 0.3)


def settled(prior):
    return SettledPrior(**vars(prior), column_shares=COLUMNS, width_shares=WIDTHS)


def guide_of(chain, anchor, size, rng):
    padded = np.zeros((2, len(chain.state.residual)), np.float32)
    padded[:, : chain.rows] = anchor, rng.uniform(0.5, 1.5, chain.rows)
    return sketch.Guide(*padded, size, sketch.like_rows_together(chain))


def joint_sweep(chain, guide, rng):
    """Without the plain sweep that a category would bring, and that could hide a fault."""
    chain.state.fits[:] = sketch.fits_of(chain, chain.state.tables, map)
    chain.run(1, rng, forests=False)
    proposal = sketch.propose(chain, guide, np.full(len(chain.forests), 0.8), rng, map)
    if passed := proposal.log_ratio > -rng.standard_exponential():
        proposal.adopt(chain)
    return passed


def test_columns_products_and_fits_agree_with_leaf_by_leaf_evaluation(rng, monkeypatch):
    monkeypatch.setattr(basis, "CHUNK", 2 * basis.TILE)
    x, roots = naive.covariates(rng, 2500), rng.normal(size=(2, 2500)).astype(np.float32)
    tables, term = draw_forest(TreePrior(4, alpha=0.95, beta=0.3), naive.KINDS, rng), np.array([0, 0, 1, 1])
    used = tables[..., NODE] != 0
    columns = []
    for tree, line in zip(*np.nonzero(used), strict=True):
        alone = tables[tree].copy()
        alone[:, VALUE] = np.arange(MAX_LEAVES) == line
        columns.append(roots[term[tree]] * naive.forest_value([alone], x, naive.KINDS))
    columns, response = np.array(columns), rng.normal(size=2500).astype(np.float32)
    trees = basis.Basis(tables, term, np.where(used, used.cumsum().reshape(used.shape) - 1, basis.SKIPPED))
    rows = basis.Regressors(np.ascontiguousarray(x.T), naive.KINDS, np.zeros(2, np.int64), roots)

    def everything(spread):
        return (
            trees.gram(rows, response, 3, spread),
            trees.projections(rows, response, 3, spread),
            trees.fits(rows, spread),
        )

    fits = [roots[k] * naive.forest_value(tables[term == k], x, naive.KINDS) for k in range(2)]
    expected = columns[3:] @ np.vstack([columns, response]).T, columns[3:] @ response, fits
    with ThreadPoolExecutor(3) as pool:
        for alone, threaded, wanted in zip(everything(map), everything(pool.map), expected, strict=True):
            np.testing.assert_allclose(alone, wanted, atol=2e-3)
            np.testing.assert_array_equal(alone, threaded)


def test_each_exchange_gains_the_ratio_of_marginal_likelihoods_given_the_earlier_ones(rng):
    lines = [[[0, 1], [3, 4, 5], [6, 7]], [[0, 1, 2], [3, 5], [6, 8]]]
    columns, y = rng.normal(size=(30, 9)) + rng.normal(size=(30, 1)), rng.normal(size=30)
    places, priors = np.full((2, 3, MAX_LEAVES), exchange.ABSENT), np.zeros((2, 3, MAX_LEAVES, MAX_LEAVES))
    for side, tree in np.ndindex(2, 3):
        count = len(lines[side][tree])
        places[side, tree, :count] = lines[side][tree]
        priors[side, tree, :count, :count] = np.cov(rng.normal(size=(count, 9)))

    def evidence(*sides):
        precision = columns.T @ columns
        for tree, side in enumerate(sides):
            own = lines[side][tree]
            precision[np.ix_(own, own)] += priors[side, tree, : len(own), : len(own)]
        kept = [line for tree, side in enumerate(sides) for line in lines[side][tree]]
        precision, pull = precision[np.ix_(kept, kept)], columns[:, kept].T @ y
        return (pull @ np.linalg.solve(precision, pull) - np.linalg.slogdet(precision)[1]) / 2

    both, before = np.column_stack([columns, y]), np.array([100.0, -100.0, 100.0])
    margins = before.copy()
    exchange.decide(both.T @ both, places, priors, margins, np.empty((25, 25)), np.empty(10))
    first = evidence(1, 0, 0)
    expected = first - evidence(0, 0, 0), evidence(1, 1, 0) - first, evidence(1, 0, 1) - first
    np.testing.assert_allclose(margins - before, expected, atol=1e-8)


@pytest.mark.parametrize("size", [25.5, 1000])
def test_a_subsample_weighs_every_row_once_on_average(size, rng):
    leverage = rng.lognormal(0, 1.5, 100).astype(np.float32)
    guide, total = sketch.Guide(leverage, leverage, size, rng.permutation(100)), np.zeros(100)
    for _ in range(4000):
        rows, weights = guide.subsample(rng)
        total += np.bincount(rows, weights**2, 100) / 4000
    np.testing.assert_allclose(total, 1, atol=0.35)
    assert total.mean() == pytest.approx(1, abs=0.02)


def bushy_chain(rng):
    """Two forests of deep trees, with weights, groups' effects and a noise other than 1."""
    prior, x = settled(replace(SMALL, alpha=0.95, beta=0.3)), covariates(rng, 64)
    chain = Chain(layout.by_column(x), KINDS, 64, [Term(prior, range(3), 0.3)] * 2, np.arange(64) // 8)
    chain.observe(rng.normal(size=64), [1.0, rng.normal(size=64)], precision=rng.uniform(0.5, 2, 64))
    chain.settings["noise"] = 2.5
    chain.run(30, rng)
    return chain


def coefficients_of(joint):
    """Of the columns in `joint.gram`."""
    roots = np.bincount(joint.term, joint.tables[:, 0, VALUE])
    return np.r_[joint.forests["constant"] + roots, joint.tables[..., VALUE][joint.tables[..., NODE] > 0]]


def test_the_test_of_a_sketch_is_the_true_likelihoods_gain_less_the_sketchs(rng, monkeypatch):
    chain, move, sketched = bushy_chain(rng), JointForests.move_scales, []

    def record(joint):
        values = coefficients_of(joint)
        sketched.append(joint.pull @ values - values @ joint.gram @ values / 2)

    def exact():
        chain.run(0, rng)
        return -np.sum(chain.state.residual.astype(float) ** 2) / 2 / 2.5**2

    monkeypatch.setattr(JointForests, "move_scales", lambda joint: (record(joint), move(joint), record(joint)))
    for _ in range(20):
        before = exact()
        proposal = sketch.propose(chain, guide_of(chain, rng.normal(size=64), 30, rng), np.ones(2), rng, map)
        proposal.adopt(chain)
        assert proposal.log_ratio == pytest.approx(exact() - before - (sketched[-1] - sketched[-4]), abs=2e-3)


def test_values_are_drawn_about_the_mean_of_the_whole_regression(rng, monkeypatch):
    chain = bushy_chain(rng)
    rows, y = sketch.regressors_of(chain), chain.state.target * chain.state.root_precision

    def products(trees, first):
        gram = trees.gram(rows, y, first, map)
        return gram[:, :-1], gram[:, -1]

    joint, tightness = JointForests(chain, products, rng), rng.uniform(0.5, 2, 6)
    monkeypatch.setattr(joint, "_draw_tightness", lambda: tightness)
    monkeypatch.setattr(joint, "_draw", lambda factor, whitened: np.linalg.solve(factor.T, whitened))
    for move in [joint.move_scales, lambda: joint.move_trees(np.full(2, 0.6))] * 10:
        move()
        used = joint.tables[..., NODE] != 0
        precisions = 3 * tightness / joint.forests["scale"][joint.term] ** 2
        blocks = (one * own[:n, :n] for one, own, n in zip(precisions, joint.couplings, used.sum(1), strict=True))
        prior, columns = linalg.block_diag(np.eye(2) / 0.3**2, *blocks), np.r_[:2, joint._slots[used]]
        mean = np.linalg.solve(joint.gram[np.ix_(columns, columns)] + prior, joint.pull[columns])
        np.testing.assert_allclose(np.r_[joint.forests["constant"], joint.tables[..., VALUE][used]], mean, atol=1e-4)


def without_data(rng):
    def products(trees, first):
        count = trees.slots.max() + 1
        return np.zeros((count - first, count)), np.zeros(count - first)

    return JointForests(bushy_chain(rng), products, rng)


def test_without_data_the_scales_are_half_cauchy(rng):
    joint = without_data(rng)
    scales = np.array([(joint.move_scales(), joint.forests["scale"].copy())[1] for _ in range(3000)])
    np.testing.assert_allclose(np.quantile(np.log(scales / SMALL.scale), [0.25, 0.75]), [-0.88, 0.88], atol=0.8)


def test_the_chance_that_a_root_splits_is_drawn_given_the_trees(rng, monkeypatch):
    joint, urns = without_data(rng), []
    joint.tables[:3, 1:], joint.tables[3:, 1, NODE] = 0, 1
    monkeypatch.setattr(exchange, "propose", lambda *given: urns.append(given[3]["root_shares"]))
    for _ in range(500):
        joint._propose(np.ones(6, bool))
    chances = np.array(urns)[..., 0] / np.sum(urns, 2)
    np.testing.assert_allclose(chances.mean(0), [1.9 / 5, 4.9 / 5], atol=0.05)


def invariance_p_values(rng, replications, probit=False):
    """Started at the truth, which is a draw of the posterior, the chain must stay a draw of the prior."""
    priors, x = [settled(SMALL), settled(replace(SMALL, trees=2, scale=0.3))], covariates(rng, 16)
    multipliers, weights = [np.ones(16), rng.normal(size=16)], 1.0 if probit else rng.uniform(0.5, 2, 16)
    chain = Chain(layout.by_column(x), KINDS, 16, [Term(prior, range(3)) for prior in priors])
    guide, summaries, passed = guide_of(chain, np.zeros(16), 14, rng), [], 0

    def mean_now():
        forests = [pack(chain.tables(k)[None], 1.0, chain.forests["constant"][k]) for k in range(2)]
        return sum(predict(forest, x, KINDS)[0] * times for forest, times in zip(forests, multipliers, strict=True))

    def summary(y):
        own = [(chain.tables(k)[None], *(chain.forests[name][[k]] for name in ("scale", "constant"))) for k in range(2)]
        misfit = np.mean(((special.ndtr(mean_now()) if probit else mean_now()) - y) ** 2)
        return np.hstack([*(features(*one, x)[0] for one in own), misfit])

    for _ in range(replications):
        for k, prior in enumerate(priors):
            tables, scales, constants = prior_draws(prior, rng, 1)
            chain.tables(k)[:], chain.forests["scale"][k], chain.forests["constant"][k] = tables[0], *scales, *constants
        y = mean_now() + rng.normal(size=16) / np.sqrt(weights)
        y = y > 0 if probit else y
        chain.observe(y, multipliers, probit=probit, precision=weights)
        before = summary(y)
        guide = guide if probit else replace(guide, anchor=guide_of(chain, y, 14, rng).anchor + 0.5)
        passed += sum(joint_sweep(chain, replace(guide, size=200) if probit else guide, rng) for _ in range(2))
        summaries.append(summary(y) - before)
    assert passed > replications / 4
    # Reversible moves leave the differences symmetric about zero.
    return np.array([stats.wilcoxon(column).pvalue for column in np.transpose(summaries) if column.any()])


def test_joint_sweeps_keep_a_draw_of_the_posterior(rng):
    assert invariance_p_values(rng, 250).min() > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("probit", [False, True])
def test_joint_sweeps_are_calibrated(probit, rng):
    assert invariance_p_values(rng, 1200, probit).min() > 1e-6


def without_the_test_of_the_sketch(monkeypatch):
    propose = sketch.propose
    monkeypatch.setattr(sketch, "propose", lambda *given: replace(propose(*given), log_ratio=0.0))


def with_a_wrong_grow_ratio(monkeypatch):
    propose = JointForests._propose

    def eager(self, moving):
        candidates, origins, couplings, log_ratios = propose(self, moving)
        return (
            candidates,
            origins,
            couplings,
            log_ratios + 0.7 * ((origins != exchange.ABSENT).sum(1) - self._used.sum(1)),
        )

    monkeypatch.setattr(JointForests, "_propose", eager)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [without_the_test_of_the_sketch, with_a_wrong_grow_ratio])
def test_the_calibration_notices_a_fault(fault, rng, monkeypatch):
    fault(monkeypatch)
    assert invariance_p_values(rng, 300).min() < 1e-6


@pytest.mark.slow
def test_on_a_tiny_problem_joint_sweeps_match_the_enumerated_posterior(rng):
    x, y = tiny_problem(rng)
    chain = chain_for(x, settled(STUMP))
    chain.observe(y)
    guide = guide_of(chain, y, 20, rng)
    lines = np.array([(joint_sweep(chain, guide, rng), chain.tables(0)[0, 1].copy())[1] for _ in range(6000)])
    assert distance_from(enumerated_posterior(x, y, STUMP, COLUMNS, WIDTHS), lines) < 0.09


def test_plain_sweeps_keep_to_settled_shares(rng):
    x, y = tiny_problem(rng)
    chain = chain_for(x, settled(STUMP))
    chain.observe(y)
    lines = np.array([(chain.run(20, rng), chain.tables(0)[0, 1].copy())[1] for _ in range(20_000)])
    assert distance_from(enumerated_posterior(x, y, STUMP, COLUMNS, WIDTHS), lines) < 0.03


@pytest.mark.parametrize("rows", [15_001, 40_000, 1_000_000])
def test_the_warm_up_grows_to_all_rows(rows):
    chain = Chain(np.zeros((1, 64), np.float32), KINDS[:1], 1, [Term(None, range(0))])
    chain.rows = rows
    sizes = np.array([LargeSweeps(chain, np.ones(1), range(0), map, None)._rows_at(step / 120) for step in range(120)])
    assert sizes[0] == 15_000
    assert (sizes[78:] == rows).all()
    assert ((sizes[1:] >= sizes[:-1]) & (sizes[1:] <= 2.5 * sizes[:-1])).all()


@pytest.mark.parametrize(("ones", "expected"), [(100, 1), (60, 1), (10, 3), (190, 3), (1, 8), (0, 8)])
def test_a_rare_binary_outcome_gets_more_plain_sweeps(ones, expected, rng, monkeypatch):
    chain, runs, run = chain_for(covariates(rng, 200), settled(SMALL)), [], Chain.run
    chain.observe(np.arange(200) < ones, probit=True)
    monkeypatch.setattr(Chain, "run", lambda *given, forests: (runs.append((given[1], forests)), run(*given)))
    LargeSweeps(chain, np.ones(1), range(0), map, guide_of(chain, np.zeros(200), 100, rng)).run(2, rng)
    assert runs == [(expected, True)] * 2
