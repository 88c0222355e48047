"""One sweep over a forest: each tree in turn, then its scale and its constant."""

import math

import numpy as np

from bayescate.trees import loops, moves, rules
from bayescate.trees import tree as trees
from bayescate.trees.jit import any_int, kernel
from bayescate.trees.layout import MAX_LEAVES, VALUE, Doubles, Floats, Integers
from bayescate.trees.prior import LEAF_FREEDOM, Forest
from bayescate.trees.tree import Rows, Tree

PROPOSALS = 4
ALL_BRANCHES = 2**MAX_LEAVES - 2
SMALLEST_SCALE = 1e-4


@kernel
def draw_half_cauchy_scale(
    scale: float, median: float, count: float, squares: float, rng: np.random.Generator
) -> float:
    """Gibbs update of the scale of `count` normals, writing the half-Cauchy as a mixture of inverse gammas."""
    rate = -math.log(1 - rng.random()) / (1 / median**2 + 1 / scale**2)
    return max(math.sqrt((rate + squares / 2) / rng.standard_gamma((count + 1) / 2)), SMALLEST_SCALE * median)


@kernel
def open_tree(table: Floats, tree: Tree, rows: Rows) -> None:
    """Load a tree and compute its rows' weights."""
    trees.load(table, rows.kinds, tree)
    trees.refresh(tree, any_int(ALL_BRANCHES), any_int(1), rows)


@kernel
def _draw_sides(
    tree: Tree, b: int, spare: Tree, rows: Rows, odds: Doubles, noise_precision: float, rng: np.random.Generator
) -> None:
    """Gibbs update of the side of every level at a branch. Given the leaf values, levels are independent."""
    codes, misfit = rows.x[tree.column[b]], rows.weights[len(rows.weights) - 1]
    for bit in range(tree.levels[b] + 1):
        odds[bit] = 0
    trees.copy_without(tree, any_int(moves.NONE), spare)
    for line in range(tree.lines):
        spare.value[line] = tree.value[line]
    for side in range(2):
        for bit in range(tree.levels[b] + 1):
            spare.sides[b, bit] = side
        trees.refresh(spare, 1 << b, trees.buffers_in_use(tree), rows)
        loops.fill(misfit, 0.0)
        loops.add(misfit, 1.0, rows.residual)
        trees.add_fit(spare, -1.0, rows.weights, misfit)
        for i in range(len(misfit)):
            odds[np.uint32(codes[i] + 1)] += (0.5 - side) * noise_precision * misfit[i] ** 2
    for bit in range(tree.levels[b] + 1):
        tree.sides[b, bit] = rng.random() * (1 + math.exp(-odds[bit])) < 1
    trees.refresh(tree, 1 << b, trees.buffers_in_use(tree), rows)


@kernel
def _update_tree(
    tree: Tree,
    candidate: Tree,
    forest: Forest,
    counts: Integers,
    rows: Rows,
    noise_precision: float,
    leaf_precision: float,
    rng: np.random.Generator,
) -> bool:
    """Try several moves and draw the values. Returns whether the result is in `candidate`."""
    current = trees.log_marginal(tree, noise_precision, leaf_precision)
    swapped = False
    for _ in range(PROPOSALS):
        log_ratio, removed, added = moves.propose(tree, candidate, forest, counts, rows.kinds, rng)
        kept = removed
        if log_ratio > moves.IMPOSSIBLE:
            if added != moves.NONE:
                trees.refresh(candidate, 1 << added, trees.buffers_in_use(tree), rows)
            proposed = trees.log_marginal(candidate, noise_precision, leaf_precision)
            allowed = forest.least_weight == 0 or trees.lightest_leaf(candidate) >= forest.least_weight
            if allowed and math.log(1 - rng.random()) < log_ratio + proposed - current:
                tree, candidate, current, kept, swapped = candidate, tree, proposed, added, not swapped
        if kept != moves.NONE:
            rules.count_rule(tree, kept, 1, forest, counts)
    trees.draw_values(tree, rng)
    return swapped


@kernel
def _stretch(forest: Forest, fit: Floats, rows: Rows, noise_precision: float, rng: np.random.Generator) -> float:
    """Non-centred update of the scale: multiply it and every leaf by one factor, which is returned.

    The factor is proposed from the likelihood, with the constant integrated out. This frees a scale that
    is stuck near zero, where small leaves and a small scale hold each other down.
    """
    root = rows.weights[0]
    root_root = loops.dot(root, root) * noise_precision + 1 / forest.constant_sd**2
    root_fit = loops.dot(root, fit) * noise_precision
    root_residual = loops.dot(root, rows.residual) * noise_precision - forest.constant / forest.constant_sd**2
    precision = loops.dot(fit, fit) * noise_precision - root_fit**2 / root_root
    change = 0.0
    if precision > 1e-12:
        pull = loops.dot(fit, rows.residual) * noise_precision - root_fit * root_residual / root_root
        proposed = pull / precision + rng.standard_normal() / math.sqrt(precision)
        old, new = forest.scale / forest.prior_scale, abs(1 + proposed) * forest.scale / forest.prior_scale
        if new > SMALLEST_SCALE and rng.random() * (1 + new**2) < 1 + old**2:
            change = proposed
    shift = (root_residual - change * root_fit) / root_root + rng.standard_normal() / math.sqrt(root_root)
    loops.add_two(rows.residual, -change, fit, -shift, root)
    loops.add(fit, change, fit)
    forest.constant += shift
    forest.scale *= abs(1 + change)
    return 1 + change


@kernel
def sweep_forest(
    tables: Floats,
    forest: Forest,
    counts: Integers,
    fit: Floats,
    rows: Rows,
    work: np.ndarray,
    odds: Doubles,
    noise_precision: float,
    rng: np.random.Generator,
) -> None:
    """Update `tables` (tree, line, field), the forest's record, its weighted `fit` and the residual."""
    root = rows.weights[0]
    root_root = loops.dot(root, root)
    loops.add(fit, 1.0, rows.residual)
    size, leaf_precision, constant_precision = forest.trees, forest.trees / forest.scale**2, 1 / forest.constant_sd**2
    leaves, weight, total, squares = 0, 0.0, 0.0, 0.0
    for index in range(len(tables)):
        tree, spare = work[0], work[1]
        open_tree(tables[index], tree, rows)
        tree.gram[0, 0], tree.projection[0] = root_root, loops.dot(root, rows.residual)
        trees.add_fit(tree, 1.0, rows.weights, rows.residual)
        for b in range(tree.lines):
            for a in range(tree.lines):
                tree.projection[b] += tree.gram[max(a, b), min(a, b)] * tree.value[a]
        # Student-t leaves are normal given a gamma multiple of their precision, one for each tree.
        tightness = rng.standard_gamma((LEAF_FREEDOM + tree.lines) / 2)
        tightness /= (LEAF_FREEDOM + trees.leaf_sums(tree)[1] * leaf_precision) / 2
        if _update_tree(tree, spare, forest, counts, rows, noise_precision, tightness * leaf_precision, rng):
            tree, spare = spare, tree
        b = rules.uniform_index(2 * tree.lines, rng)
        if 0 < b < tree.lines and tree.levels[b] > 0:
            _draw_sides(tree, b, spare, rows, odds, noise_precision, rng)
        trees.add_fit(tree, -1.0, rows.weights, rows.residual)
        trees.store(tree, tables[index])
        tree_total, tree_squares = trees.leaf_sums(tree)
        leaves += tree.lines
        weight += tightness * tree.lines
        total += tightness * tree_total
        squares += tightness * tree_squares
    loops.add(fit, -1.0, rows.residual)

    # The data cannot tell the constant from a shift of every leaf, so the prior alone shares it out.
    precision = weight * leaf_precision + size**2 * constant_precision
    shift = (size * forest.constant * constant_precision - total * leaf_precision) / precision
    shift += rng.standard_normal() / math.sqrt(precision)
    forest.constant -= size * shift
    loops.add(fit, size * shift, root)
    squares += shift * (2 * total + weight * shift)

    forest.scale = draw_half_cauchy_scale(forest.scale, forest.prior_scale, float(leaves), size * squares, rng)
    factor = _stretch(forest, fit, rows, noise_precision, rng)
    for index in range(len(tables)):
        tables[index, 0, VALUE] += shift
        for b in range(tables.shape[1]):
            tables[index, b, VALUE] *= factor
