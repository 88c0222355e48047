"""Proposals for one branch's rule, and their prior.

The Dirichlet shares of the columns and of the widths are integrated out, which leaves two Pólya urns: a
rule's prior depends on how often the forest's other branches use its column and its width.
"""

import math

import numpy as np

from bayescate.trees.jit import kernel
from bayescate.trees.layout import NUMERIC, Integers
from bayescate.trees.prior import CONCENTRATIONS, WIDTH_CONCENTRATION, Forest
from bayescate.trees.tree import Tree

# This share of proposals ignores the urn, so that a column that no branch uses is still tried.
EXPLORATION = 0.25


@kernel
def uniform_index(count: int, rng: np.random.Generator) -> int:
    return int(rng.random() * count)


@kernel
def width_index(forest: Forest, width: float) -> int:
    index = 0
    while index < forest.width_choices - 1 and forest.widths[index] != width:
        index += 1
    return index


@kernel
def count_rule(tree: Tree, b: int, step: int, forest: Forest, column_counts: Integers) -> None:
    """Put a branch's rule into the urns (step 1), or take it out (step -1)."""
    forest.branches += step
    forest.split_roots += step * (tree.node[b] == 0)
    column_counts[tree.column[b]] += step
    if tree.levels[b] == NUMERIC:
        forest.width_counts[width_index(forest, tree.width[b])] += step


@kernel
def _draw_from_urn(counts: Integers, choices: int, total: float, base: float, rng: np.random.Generator) -> int:
    remaining = rng.random() * (total + base * choices)
    for choice in range(choices - 1):
        remaining -= counts[choice] + base
        if remaining < 0:
            return choice
    return choices - 1


@kernel
def draw_width(forest: Forest, rng: np.random.Generator) -> float:
    total = 0.0
    for index in range(forest.width_choices):
        total += forest.width_counts[index]
    return forest.widths[_draw_from_urn(forest.width_counts[:], forest.width_choices, total, WIDTH_CONCENTRATION, rng)]


@kernel
def draw_rule(tree: Tree, b: int, forest: Forest, counts: Integers, kinds: Integers, rng: np.random.Generator) -> None:
    """Propose a rule. All but its column come from the prior."""
    if rng.random() < EXPLORATION:
        column = uniform_index(forest.columns, rng)
    else:
        base = forest.concentration / forest.columns
        column = _draw_from_urn(counts, forest.columns, float(forest.branches), base, rng)
    tree.column[b], tree.levels[b] = column, kinds[column]
    tree.cut[b] = rng.random()
    tree.width[b] = draw_width(forest, rng) if kinds[column] == NUMERIC else 0.0
    for bit in range(max(kinds[column], 0) + 1):
        tree.sides[b, bit] = rng.random() < 0.5


@kernel
def prior_over_proposal(column: int, forest: Forest, counts: Integers) -> float:
    """For a rule that is not in the urns."""
    prior = (counts[column] + forest.concentration / forest.columns) / (forest.branches + forest.concentration)
    return prior / ((1 - EXPLORATION) * prior + EXPLORATION / forest.columns)


@kernel
def draw_concentration(forest: Forest, counts: Integers, rng: np.random.Generator) -> None:
    """Gibbs update under the Dirichlet-multinomial likelihood, by the Gumbel-max trick."""
    best = -np.inf
    for concentration in CONCENTRATIONS:
        base = concentration / forest.columns
        score = math.lgamma(concentration) - math.lgamma(concentration + forest.branches)
        for column in range(forest.columns):
            if counts[column]:
                score += math.lgamma(base + counts[column]) - math.lgamma(base)
        score -= math.log(-math.log(rng.random()))
        if score > best:
            best, forest.concentration = score, concentration
