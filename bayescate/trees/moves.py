"""Metropolis-Hastings moves on one tree, with its leaf values integrated out."""

import math

import numpy as np

from bayescate.trees import rules
from bayescate.trees.jit import any_int, kernel
from bayescate.trees.layout import MAX_LEAVES, NUMERIC, Integers
from bayescate.trees.prior import Forest
from bayescate.trees.tree import Tree, copy_without, describe

# Cumulative probabilities. Growing and pruning are as likely as each other, so they cancel in the ratios.
GROW, PRUNE, NEW_RULE, NUDGE = 0.25, 0.5, 0.72, 0.88
NONE = MAX_LEAVES
IMPOSSIBLE = -np.inf


@kernel
def _prunable(tree: Tree) -> int:
    count = 0
    for b in range(1, tree.lines):
        count += tree.leaves[tree.node[b]] == 2
    return count


@kernel
def _pick_node(tree: Tree, leaves: int, count: int, rng: np.random.Generator) -> int:
    """One of the `count` nodes that have this many leaves."""
    remaining = rules.uniform_index(count, rng)
    node = -1
    while remaining >= 0:
        node += 1
        remaining -= tree.leaves[node] == leaves
    return node


@kernel
def _log_grow_ratio(grown: Tree, b: int, forest: Forest, counts: Integers) -> float:
    """Prior and proposal ratio for adding branch b, whose rule is not in the urns."""
    choices = (grown.lines - 1) / _prunable(grown)
    rule = rules.prior_over_proposal(grown.column[b], forest, counts)
    if b == 1:
        unsplit = forest.trees - 1 - forest.split_roots
        rule *= (forest.split_roots + forest.root_shares[0]) / (unsplit + forest.root_shares[1])
    return forest.log_grow_odds[grown.depth[grown.node[b]]] + math.log(choices * rule)


@kernel
def _nudge(tree: Tree, b: int, rng: np.random.Generator) -> bool:
    """Move the cut by a step of random size, and sometimes send missing values the other way."""
    step = (0.01 + abs(tree.width[b])) * 0.05 * 20 ** rng.random()
    tree.cut[b] += step * rng.standard_normal()
    if rng.random() < 0.15:
        tree.sides[b, 0] = 1 - tree.sides[b, 0]
    return 0 < tree.cut[b] < 1


@kernel
def propose(
    tree: Tree, candidate: Tree, forest: Forest, counts: Integers, kinds: Integers, rng: np.random.Generator
) -> tuple[float, int, int]:
    """Write a neighbour of the tree into `candidate`.

    Returns the log of the prior and proposal ratio, the tree's branch whose rule left the urns, and the
    candidate's branch that has a new rule. The caller puts one of the two back.
    """
    move = rng.random()
    if move < GROW:
        if tree.lines == MAX_LEAVES:
            return IMPOSSIBLE, NONE, NONE
        b = tree.lines
        copy_without(tree, any_int(NONE), candidate)
        candidate.lines = b + 1
        candidate.node[b] = _pick_node(tree, 1, tree.lines, rng)
        rules.draw_rule(candidate, b, forest, counts, kinds, rng)
        describe(candidate)
        return _log_grow_ratio(candidate, b, forest, counts), NONE, b
    if tree.lines == 1:
        return IMPOSSIBLE, NONE, NONE

    if move < PRUNE:
        node, b = _pick_node(tree, 2, _prunable(tree), rng), 1
        while tree.node[b] != node:
            b += 1
        rules.count_rule(tree, b, -1, forest, counts)
        copy_without(tree, b, candidate)
        describe(candidate)
        return -_log_grow_ratio(tree, b, forest, counts), b, NONE

    b = 1 + rules.uniform_index(tree.lines - 1, rng)
    rules.count_rule(tree, b, -1, forest, counts)
    copy_without(tree, any_int(NONE), candidate)
    describe(candidate)
    if move < NEW_RULE or tree.levels[b] != NUMERIC:
        rules.draw_rule(candidate, b, forest, counts, kinds, rng)
        new = rules.prior_over_proposal(candidate.column[b], forest, counts)
        old = rules.prior_over_proposal(tree.column[b], forest, counts)
        # Other branches spend the nudges and new widths on new rules too, so they propose them more often.
        if candidate.levels[b] != NUMERIC:
            new *= (1 - PRUNE) / (NEW_RULE - PRUNE)
        if tree.levels[b] != NUMERIC:
            old *= (1 - PRUNE) / (NEW_RULE - PRUNE)
        return math.log(new / old), b, b
    if move < NUDGE:
        return (0.0 if _nudge(candidate, b, rng) else IMPOSSIBLE), b, b
    candidate.width[b] = rules.draw_width(forest, rng)
    return (0.0 if candidate.width[b] != tree.width[b] else IMPOSSIBLE), b, b
