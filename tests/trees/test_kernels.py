import numba
import numpy as np
import pytest
from scipy import stats

from bayescate.trees import layout, loops, tree
from bayescate.trees.chain import Chain, Term
from bayescate.trees.forest import open_tree
from bayescate.trees.predict import average, pack, predict
from bayescate.trees.prior import TreePrior, draw_forest
from bayescate.trees.quantiles import central_interval
from bayescate.trees.scaling import Scaling
from bayescate.trees.sweeps import _normal_above
from benchmarks.kernel import vector_instructions
from tests.trees import naive

DEEP = TreePrior(trees=12, alpha=0.95, beta=0.7, sparse=False)


def callable_from_python(kernel):
    return numba.njit(lambda *arguments: kernel(*arguments))


def test_row_loops_agree_with_numpy_across_blocks(rng):
    parent, x, root, residual, right = rng.random((5, 3 * loops.BLOCK + 7), np.float32)
    x[::9] = layout.MISSING
    split = callable_from_python(loops.split_and_sum)
    for width in (0.0, 0.3, layout.STRAIGHT):
        sums = split(parent, x, np.float32(0.4), width, loops.ONE, root, residual, right)
        expected = parent * naive.share_right(x.astype(float), np.float32(0.4), width, 1)
        np.testing.assert_allclose(right, expected, atol=1e-6)
        np.testing.assert_allclose(sums, [expected @ root, expected @ expected, expected @ residual], rtol=1e-5)
    assert callable_from_python(loops.dot)(root, x) == pytest.approx(root.astype(float) @ x, rel=1e-5)


def test_loops_over_numbers_compile_to_vector_instructions():
    assert all(vector_instructions().drop("split_category").map(len) > 0)


def test_prediction_agrees_with_leaf_by_leaf_evaluation(rng):
    x = naive.covariates(rng, 2500)
    forests = np.array([draw_forest(DEEP, naive.KINDS, rng) for _ in range(3)])
    expected = np.array([1.5 + 2 * naive.forest_value(forest, x, naive.KINDS) for forest in forests])
    packed = pack(forests, 2.0, 1.5)
    np.testing.assert_allclose(predict(packed, x, naive.KINDS), expected, atol=1e-4)
    np.testing.assert_allclose(predict(average(packed), x, naive.KINDS)[0], expected.mean(0), atol=1e-4)


def test_prediction_agrees_where_no_value_is_missing(rng):
    x, kinds = rng.random((1100, 3)), np.zeros(3, np.int64)
    forests = np.array([draw_forest(DEEP, kinds, rng) for _ in range(3)])
    expected = [naive.forest_value(forest, x.astype(np.float32), kinds) for forest in forests]
    np.testing.assert_allclose(predict(forests.reshape(3, -1, forests.shape[-1]), x, kinds), expected, atol=1e-4)


@pytest.mark.parametrize(("count", "level"), [(1000, 0.95), (1003, 0.999), (1000, 0.5), (8, 0.95), (1, 0.9)])
def test_intervals_are_numpys_quantiles_also_with_ties_and_cycles(count, level, rng):
    draws = rng.standard_cauchy((count, 70)).astype(np.float32)
    draws[:, 0], draws[:, 1], draws[:, 2] = 3, rng.integers(0, 3, count), np.arange(count)
    # Whole groups of draws lie in one tail, which overflows.
    draws[:, 3] = np.arange(count) % 52 + rng.random(count)
    expected = np.quantile(draws.astype(float), [(1 - level) / 2, (1 + level) / 2], axis=0)
    np.testing.assert_allclose(central_interval(draws, level), expected, rtol=1e-9, atol=1e-9)


def test_scaling_interpolates_between_its_knots_as_numpy_does(rng):
    x = np.column_stack([rng.lognormal(size=300), rng.integers(0, 2, 300), np.ones(300)])
    scaling, new = Scaling.of(x), np.vstack([x, 20 * rng.normal(size=(300, 3))])
    for column, scaled, knots, positions in zip(new.T, scaling(new).T, scaling.knots, scaling.positions, strict=True):
        known = ~np.isnan(knots)
        np.testing.assert_allclose(scaled, np.interp(column, knots[known], positions[known]), atol=1e-7)


def test_marginal_likelihood_and_leaf_posterior_agree_with_dense_algebra(rng):
    @numba.njit
    def analyse(table, record, rows, generator, draws):
        open_tree(table, record, rows)
        record.gram[0, 0], record.projection[0] = np.sum(rows.weights[0] ** 2), np.sum(rows.weights[0] * rows.residual)
        marginal = tree.log_marginal(record, 4.0, 3.0)
        for draw in draws:
            tree.draw_values(record, generator)
            tree.add_fit(record, 1.0, rows.weights, draw)
        return marginal

    x, weights = naive.covariates(rng, 64), layout.row_arrays(tree.BUFFERS, 64)
    weights[0], residual = rng.normal(size=64), rng.normal(size=64).astype(np.float32)
    rows = tree.Rows(layout.by_column(x), naive.KINDS, weights, residual)
    for table in draw_forest(DEEP, naive.KINDS, rng):
        draws = layout.row_arrays(4000, 64)
        marginal = analyse(table, tree.work_trees(1)[0], rows, rng, draws)
        basis = weights[0][:, None] * naive.leaves(table, x, naive.KINDS)[0]
        prior = basis @ basis.T / 3
        dense = stats.multivariate_normal(cov=np.eye(64) / 4 + prior).logpdf(residual)
        assert marginal == pytest.approx(dense - stats.norm(0, 0.5).logpdf(residual).sum(), abs=5e-3)
        smoother = prior @ np.linalg.inv(np.eye(64) / 4 + prior)
        sd = np.sqrt(np.diag(smoother) / 4)
        assert np.all(np.abs(draws.mean(0) - smoother @ residual) < 0.1 * sd + 1e-4)
        np.testing.assert_allclose(draws.std(0), sd, rtol=0.08, atol=1e-4)


@pytest.mark.parametrize("bound", [-2.0, 0.2, 0.4, 6.0])
def test_latent_draws_are_truncated_normal(rng, bound):
    draw = callable_from_python(_normal_above)
    assert stats.kstest([draw(bound, rng) for _ in range(3000)], stats.truncnorm(bound, np.inf).cdf).pvalue > 1e-5


def test_float32_residuals_do_not_drift(rng):
    x, multiplier, precision = naive.covariates(rng, 300), rng.normal(size=300), rng.uniform(0.5, 2, 300)
    y, group = 3 * x[:, 0] + multiplier * (x[:, 1] % 2) + 0.1 * rng.normal(size=300), np.arange(300) % 7
    chain = Chain(layout.by_column(x), naive.KINDS, 300, [Term(DEEP, range(3))] * 2, group)
    chain.observe(y, [1.0, multiplier], precision=precision, observations=300)
    chain.run(3000, rng)
    mu, tau = (chain.forests["constant"][k] + naive.forest_value(chain.tables(k), x, naive.KINDS) for k in (0, 1))
    expected = np.sqrt(precision) * (y - mu - multiplier * tau - chain.state.group_effects[0, group])
    np.testing.assert_allclose(chain.state.residual[:300], expected, atol=2e-3)


def test_noiseless_outcome_leaves_the_chain_finite(rng):
    x = naive.covariates(rng, 5000)
    chain = Chain(layout.by_column(x), naive.KINDS, len(x), [Term(TreePrior(), range(3))])
    chain.observe(x[:, 2] > 0, observations=len(x))
    chain.run(600, rng)
    assert np.abs(chain.state.residual).max() < 0.05


def test_rounding_cannot_inflate_the_values_of_redundant_splits(rng):
    """Few distinct values make rounding errors add up, and nested splits on one column make CᵀC singular."""
    x = (rng.integers(0, 3, (20_000, 1)) / 2.3).astype(np.float32)
    chain = Chain(
        layout.by_column(x), np.array([0]), len(x), [Term(TreePrior(10, alpha=0.99, beta=0, sparse=False), range(1))]
    )
    multiplier = np.full(len(x), 0.73)
    chain.observe(np.sin(9 * x[:, 0]) + 0.003 * rng.normal(size=len(x)), [multiplier], observations=len(x))
    chain.run(400, rng)
    assert chain.settings["noise"] == pytest.approx(0.003, rel=0.1)


def test_scaling_keeps_order_and_is_not_squeezed_by_an_outlier(rng):
    x = np.append(np.sort(rng.normal(size=500)), [1e12, np.nan])[:, None]
    scaled = Scaling.of(x)(x)[:, 0]
    assert np.all(np.diff(scaled[:-1]) >= 0)
    assert scaled[-1] == layout.MISSING
    assert scaled[490] - scaled[10] > 0.3
