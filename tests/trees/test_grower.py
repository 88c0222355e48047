import numpy as np

from bayescate.trees import grower


def problem_for(x, y, z, weight, depth=1):
    return grower.Problem(grower.Binning.of(x)(x), y, z, weight, z, 5, depth, x.shape[1])


def test_first_split_is_the_best_by_exhaustive_search(rng):
    x, z, weight = rng.integers(0, 9, (300, 4)) * 1.0, rng.integers(0, 2, 300) * 1.0, rng.uniform(0.5, 2, 300)
    x[rng.random(x.shape) < 0.1] = np.nan
    y = z * np.nan_to_num(x[:, 2] / 9, nan=1) + rng.normal(size=300)
    centred = z - np.average(z, weights=weight)
    gradient = weight * centred * (y - np.polyval(np.polyfit(z, y, 1, w=np.sqrt(weight)), z))

    def score(left):
        if min(np.sum(side & (z == arm)) for side in (left, ~left) for arm in (0, 1)) < 5:
            return 0
        return sum(gradient[side].sum() ** 2 / (weight * centred**2)[side].sum() for side in (left, ~left))

    splits = [
        (column <= cut) | (np.isnan(column) & side) for column in x.T for cut in range(9) for side in (False, True)
    ]
    problem = problem_for(x, y, z, weight)
    leaves = grower.leaves_of(grower.grow(problem, np.arange(300), rng), problem.bins)
    assert np.isclose(score(leaves == 1), max(map(score, splits)))


def test_leaves_hold_both_arms_and_empty_ones_borrow_from_above(rng):
    x, z, ones = rng.normal(size=(400, 3)), rng.integers(0, 2, 400) * 1.0, np.ones(400)
    problem = problem_for(x, rng.normal(size=400), z, ones, depth=30)
    nodes = grower.grow(problem, np.arange(400), rng)
    leaves = grower.leaves_of(nodes, problem.bins)
    assert len(set(leaves)) > 8
    assert all(min(np.bincount(z[leaves == leaf].astype(int), minlength=2)) >= 5 for leaf in set(leaves))
    np.testing.assert_allclose(grower.leaf_means(nodes, leaves, ones, z)[0][leaves[0]], z[leaves == leaves[0]].mean())
    np.testing.assert_allclose(grower.leaf_means(nodes, leaves[:1], ones[:1], np.array([7.0])), 7)


def test_a_node_counts_its_parents_smoothed_mean_as_further_rows():
    nodes = np.zeros((5, 4), np.int32)
    nodes[[0, 2], grower.LEFT] = 1, 3
    sums = grower.leaf_sums(nodes, np.array([1, 1, 3, 3]), np.ones(4), np.array([0.0, 2, 6, 12]))
    # The root's mean is 5. The last leaf is empty.
    np.testing.assert_allclose(grower.node_means(nodes, sums, 2), [[5, 12 / 4, 28 / 4, (18 + 2 * 7) / 4, 7]])
