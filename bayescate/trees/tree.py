"""One tree while it is being updated: its rules, its rows' weights and its Gaussian posterior.

With C the matrix whose column b is the rows' weight in node 2b, the tree's fit is Cθ. Its leaf values Aθ
are independent N(0, v), and det A = 1, so θ given the residual r has precision P = CᵀC/σ² + AᵀA/v.
Rows' weights and residuals are already multiplied by the root of each row's precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayescate.trees import loops
from bayescate.trees.jit import any_int, kernel
from bayescate.trees.layout import (
    BITS,
    COLUMN,
    CUT,
    MAX_LEAVES,
    MAX_LEVELS,
    NODE,
    ROOT,
    SIDES,
    UNUSED,
    VALUE,
    WIDTH,
    Floats,
    Integers,
)

NODES = 2 * MAX_LEAVES - 1
BUFFERS = 2 * NODES
NOT_COMPUTED = -1
TILE = 2048  # rows that pass through a whole tree while they are in cache
# For each line. It outweighs the rounding in float32 sums, which could make P indefinite when splits are redundant.
RIDGE = 1e-6

# A record reaches a kernel as one pointer; a tuple of these arrays would be copied at every call.
TREE = np.dtype(
    [
        ("lines", np.int64),
        ("ridge", np.float64),
        ("node", np.int64, MAX_LEAVES),
        ("column", np.int64, MAX_LEAVES),
        ("levels", np.int64, MAX_LEAVES),
        ("cut", np.float32, MAX_LEAVES),
        ("width", np.float32, MAX_LEAVES),
        ("value", np.float64, MAX_LEAVES),
        ("buffer", np.int64, NODES),  # which of Rows.weights holds the node
        ("depth", np.int64, NODES),
        ("leaves", np.int64, NODES),  # how many lie under the node
        ("right_turns", np.int64, NODES),  # bit b is set for the nodes under node 2b
        ("mass", np.float64, NODES),
        ("gram", np.float64, (MAX_LEAVES, MAX_LEAVES)),  # lower triangle of CᵀC
        ("projection", np.float64, MAX_LEAVES),  # Cᵀr
        ("cholesky", np.float64, (MAX_LEAVES, MAX_LEAVES)),
        ("whitened", np.float64, MAX_LEAVES),
        ("sides", np.float32, (MAX_LEAVES, MAX_LEVELS + 2)),
    ],
    align=True,
)
type Tree = Any


def work_trees(rows: int) -> np.ndarray:
    """Two TREE records. Over many tiles the rounding averages out, and a fixed ridge would outweigh the prior."""
    work = np.zeros(2, TREE)
    work["ridge"] = RIDGE / math.sqrt(max(rows / (4 * TILE), 1))
    return work


class Rows(NamedTuple):
    """What the trees of one forest are fitted to."""

    x: Floats  # (column, row)
    kinds: Integers  # (column,)
    weights: Floats  # (BUFFERS, row); the first is the root's
    residual: Floats  # (row,)


@kernel
def load(table: Floats, kinds: Integers, tree: Tree) -> None:
    tree.lines = 1
    tree.value[0] = table[0, VALUE]
    tree.buffer[0] = 0
    for b in range(1, len(table)):
        if table[b, NODE] == UNUSED:
            break
        tree.lines = b + 1
        tree.node[b] = int(table[b, NODE]) - 1
        tree.column[b] = int(table[b, COLUMN])
        tree.levels[b] = kinds[tree.column[b]]
        tree.cut[b], tree.width[b], tree.value[b] = table[b, CUT], table[b, WIDTH], table[b, VALUE]
        for bit in range(max(tree.levels[b], 0) + 1):
            tree.sides[b, bit] = (int(table[b, SIDES + bit // BITS]) >> (bit % BITS)) & 1
    describe(tree)


@kernel
def store(tree: Tree, table: Floats) -> None:
    for b in range(len(table)):
        if b >= tree.lines and table[b, NODE] == UNUSED:
            break
        for field in range(table.shape[1]):
            table[b, field] = 0
    table[0, NODE], table[0, VALUE] = ROOT, tree.value[0]
    for b in range(1, tree.lines):
        table[b, NODE], table[b, COLUMN] = tree.node[b] + 1, tree.column[b]
        table[b, CUT], table[b, WIDTH], table[b, VALUE] = tree.cut[b], tree.width[b], tree.value[b]
        for bit in range(max(tree.levels[b], 0) + 1):
            table[b, SIDES + bit // BITS] += tree.sides[b, bit] * (1 << (bit % BITS))


@kernel
def describe(tree: Tree) -> None:
    """Work out each node's depth, leaves and right turns from the branches."""
    tree.depth[0], tree.leaves[0], tree.right_turns[0] = 0, 1, 1
    for b in range(1, tree.lines):
        parent, left, right = tree.node[b], 2 * b - 1, 2 * b
        tree.depth[left] = tree.depth[right] = tree.depth[parent] + 1
        tree.leaves[left] = tree.leaves[right] = 1
        tree.right_turns[left] = tree.right_turns[parent]
        tree.right_turns[right] = tree.right_turns[parent] | (1 << b)
    for b in range(tree.lines - 1, 0, -1):
        tree.leaves[tree.node[b]] = tree.leaves[2 * b - 1] + tree.leaves[2 * b]


@kernel
def copy_without(source: Tree, dropped: int, tree: Tree) -> None:
    """Copy a tree but for one branch that ends in two leaves. `dropped=MAX_LEAVES` drops none."""
    tree.lines = source.lines - (dropped < source.lines)
    tree.buffer[0] = 0
    for b in range(tree.lines):
        old = b + (b >= dropped)
        tree.projection[b] = source.projection[old]
        for a in range(b + 1):
            tree.gram[b, a] = source.gram[old, a + (a >= dropped)]
        if b > 0:
            tree.node[b] = source.node[old] - 2 * (source.node[old] > 2 * dropped)
            tree.buffer[2 * b - 1], tree.buffer[2 * b] = source.buffer[2 * old - 1], source.buffer[2 * old]
            copy_rule(source, old, tree, b)


@kernel
def copy_rule(source: Tree, old: int, tree: Tree, b: int) -> None:
    tree.column[b], tree.levels[b] = source.column[old], source.levels[old]
    tree.cut[b], tree.width[b] = source.cut[old], source.width[old]
    for bit in range(max(source.levels[old], 0) + 1):
        tree.sides[b, bit] = source.sides[old, bit]


@kernel
def buffers_in_use(tree: Tree) -> int:
    used = 0
    for node in range(2 * tree.lines - 1):
        if tree.buffer[node] != NOT_COMPUTED:
            used |= 1 << tree.buffer[node]
    return used


@kernel
def _claim(tree: Tree, node: int, used: int) -> int:
    """Give a node the first free buffer, which is the likeliest to be in cache."""
    buffer = 1
    while (used >> buffer) & 1:
        buffer += 1
    tree.buffer[node] = buffer
    return used | (1 << buffer)


@kernel
def refresh(tree: Tree, stale: int, used: int, rows: Rows) -> None:
    """Recompute the branches whose bits are set in `stale` and all below them, in buffers not `used`."""
    new_parents = any_int(0)
    for b in range(1, tree.lines):
        node = tree.node[b]
        stale |= ((stale >> ((node + 1) // 2)) & 1) << b
        if (stale >> b) & 1:
            # Only right children enter C, so a left child is computed when it is first split.
            if tree.buffer[node] == NOT_COMPUTED:
                used = _claim(tree, node, used)
                new_parents |= 1 << b
            used = _claim(tree, 2 * b, used)
            tree.buffer[2 * b - 1] = NOT_COMPUTED
            tree.projection[b] = 0
        for a in range(b + 1):
            if ((stale >> a) | (stale >> b)) & 1:
                tree.gram[b, a] = 0
    for start in range(0, len(rows.residual), TILE):
        _refresh_tile(tree, stale, new_parents, rows, start, min(start + TILE, len(rows.residual)))


@kernel
def _refresh_tile(tree: Tree, stale: int, new_parents: int, rows: Rows, start: int, stop: int) -> None:
    weights, root, residual = rows.weights, rows.weights[0][start:stop], rows.residual[start:stop]
    for b in range(1, tree.lines):
        node, right = tree.node[b], weights[tree.buffer[2 * b]][start:stop]
        if (stale >> b) & 1:
            parent, x = weights[tree.buffer[node]][start:stop], rows.x[tree.column[b]][start:stop]
            if (new_parents >> b) & 1:
                whole, sibling = tree.buffer[tree.node[(node + 1) // 2]], tree.buffer[node + 1]
                loops.subtract(weights[whole][start:stop], weights[sibling][start:stop], parent)
            if tree.levels[b] > 0:
                loops.split_category(parent, x, tree.sides[b], right)
                sums = loops.dot(right, root), loops.dot(right, right), loops.dot(right, residual)
            else:
                cut, width, missing = tree.cut[b], tree.width[b], tree.sides[b, 0]
                sums = loops.split_and_sum(parent, x, cut, width, missing, root, residual, right)
            tree.gram[b, 0] += sums[0]
            tree.gram[b, b] += sums[1]
            tree.projection[b] += sums[2]
        for a in range(1, b):
            if ((stale >> a) | (stale >> b)) & 1:
                tree.gram[b, a] += loops.dot(weights[tree.buffer[2 * a]][start:stop], right)


@kernel
def lightest_leaf(tree: Tree) -> float:
    """The least sum, over a node's rows, of their precision times their share in it."""
    tree.mass[0] = least = tree.gram[0, 0]
    for b in range(1, tree.lines):
        tree.mass[2 * b - 1], tree.mass[2 * b] = tree.mass[tree.node[b]] - tree.gram[b, 0], tree.gram[b, 0]
        least = min(least, tree.mass[2 * b - 1], tree.mass[2 * b])
    return least


@kernel
def add_fit(tree: Tree, sign: float, weights: Floats, out: Floats) -> None:
    """out += sign · Cθ"""
    for start in range(0, len(out), TILE):
        stop, last = min(start + TILE, len(out)), tree.lines - 1
        for b in range(0, last, 2):
            first, second = weights[tree.buffer[2 * b]][start:stop], weights[tree.buffer[2 * b + 2]][start:stop]
            loops.add_two(out[start:stop], sign * tree.value[b], first, sign * tree.value[b + 1], second)
        if tree.lines % 2:
            loops.add(out[start:stop], sign * tree.value[last], weights[tree.buffer[2 * last]][start:stop])


@kernel
def log_marginal(tree: Tree, noise_precision: float, leaf_precision: float) -> float:
    """The log-likelihood with θ integrated out, up to a constant: ½|L⁻¹Cᵀr/σ²|² - ½ log det(vP), P = LLᵀ."""
    squares, determinant, trusted = 0.0, 1.0, True
    for b in range(tree.lines):
        whitened = tree.projection[b] * noise_precision
        for a in range(b + 1):
            shared_leaves = tree.leaves[2 * b] * ((tree.right_turns[2 * b] >> a) & 1)
            entry = tree.gram[b, a] * noise_precision + shared_leaves * leaf_precision
            for k in range(a):
                entry -= tree.cholesky[b, k] * tree.cholesky[a, k]
            if a < b:
                tree.cholesky[b, a] = entry / tree.cholesky[a, a]
                whitened -= tree.cholesky[b, a] * tree.whitened[a]
            else:
                ridge = tree.ridge * tree.lines * tree.gram[b, b] * noise_precision
                trusted &= entry > -ridge / 2
                pivot = max(entry, leaf_precision / MAX_LEAVES) + ridge
                tree.cholesky[b, b] = math.sqrt(pivot)
                determinant *= pivot / leaf_precision
        tree.whitened[b] = whitened / tree.cholesky[b, b]
        squares += tree.whitened[b] ** 2
    return 0.5 * (squares - math.log(determinant)) if trusted else -np.inf


@kernel
def draw_values(tree: Tree, rng: np.random.Generator) -> None:
    """Draw θ from the factor that `log_marginal` left."""
    for b in range(tree.lines - 1, -1, -1):
        value = tree.whitened[b] + rng.standard_normal()
        for a in range(b + 1, tree.lines):
            value -= tree.cholesky[a, b] * tree.value[a]
        tree.value[b] = value / tree.cholesky[b, b]


@kernel
def leaf_sums(tree: Tree) -> tuple[float, float]:
    """The sum of the leaves' values and of their squares."""
    total = squares = 0.0
    for node in range(2 * tree.lines - 1):
        if tree.leaves[node] == 1:
            value = 0.0
            for b in range(tree.lines):
                value += tree.value[b] * ((tree.right_turns[node] >> b) & 1)
            total += value
            squares += value * value
    return total, squares
