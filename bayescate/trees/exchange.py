"""Metropolis-Hastings moves on one tree at a time, with the leaf values of all trees integrated out.

The regression's precision is held with the current trees' lines swept (Goodnight 1979). Unsweeping one tree and
sweeping its candidate gives the ratio of their marginal likelihoods, from that tree's own rows of the matrix.
"""

import math

import numpy as np

from bayescate.trees import moves
from bayescate.trees import tree as trees
from bayescate.trees.jit import any_int, entry, kernel
from bayescate.trees.layout import MAX_LEAVES, Doubles, Floats, Integers
from bayescate.trees.tree import Tree

# A candidate's line has the column of one of its tree's lines, or is one of these.
ABSENT, NEW = -1, -2


@kernel
def _couple(tree: Tree, coupling: Doubles) -> None:
    """AᵀA, where A turns the lines' values into the leaves'."""
    for b in range(tree.lines):
        for a in range(b + 1):
            coupling[a, b] = coupling[b, a] = tree.leaves[2 * b] * ((tree.right_turns[2 * b] >> a) & 1)


@entry
def propose(
    tables: Floats,
    term: Integers,
    moving: np.ndarray,
    forests: np.ndarray,
    counts: Integers,
    kinds: Integers,
    work: np.ndarray,
    candidates: Floats,
    origins: Integers,
    couplings: Doubles,
    log_ratios: Doubles,
    rng: np.random.Generator,
) -> None:
    """Fill the couplings (2, tree, line, line) of the trees and of a candidate for each that is moving.

    The urns must be so full that no tree's rules change another's prior.
    """
    tree, candidate = work[0], work[1]
    for index in range(len(tables)):
        forest = forests[term[index]]
        own_kinds = kinds[forest.first_column :]
        trees.load(tables[index], own_kinds, tree)
        _couple(tree, couplings[0, index])
        if not moving[index]:
            continue
        log_ratios[index], removed, added = moves.propose(tree, candidate, forest, counts[term[index]], own_kinds, rng)
        if log_ratios[index] > moves.IMPOSSIBLE:
            trees.store(candidate, candidates[index])
            _couple(candidate, couplings[1, index])
            origins[index, 0], stale = 0, 1 << added
            for b in range(1, candidate.lines):
                stale |= ((stale >> ((candidate.node[b] + 1) // 2)) & 1) << b
                origins[index, b] = NEW if (stale >> b) & 1 else b + (added == moves.NONE and b >= removed)


@kernel
def _sweep(matrix: Doubles, k: int, start: int, stop: int, column: Doubles) -> float:
    """Sweep, or unsweep, line k in the upper triangle from `start` to `stop`. Returns the log of the pivot's size."""
    pivot = matrix[k, k]
    for i in range(start, stop):
        column[i] = matrix[min(i, k), max(i, k)]
    for i in range(start, stop):
        factor, row, rest = column[i] / pivot, matrix[i][i:stop], column[i:stop]
        for j in range(len(row)):
            row[j] -= factor * rest[j]
    for i in range(start, stop):
        matrix[min(i, k), max(i, k)] = column[i] / abs(pivot)
    matrix[k, k] = -1 / pivot
    return math.log(abs(pivot))


@kernel
def _exchange(
    matrix: Doubles, start: int, stop: int, places: Integers, shift: int, priors: Doubles, side: int, column: Doubles
) -> float:
    """Take a tree out (side 0), or put one in (1). Returns the change in log det P - bᵀP⁻¹b."""
    change = -matrix[stop - 1, stop - 1]
    for phase in range(2):
        for b in range(MAX_LEAVES):
            if places[b] == ABSENT:
                break
            if phase == side:
                change += _sweep(matrix, places[b] - shift, start, stop, column)
            else:
                for a in range(b + 1):
                    i, j = places[a] - shift, places[b] - shift
                    matrix[min(i, j), max(i, j)] += (2 * side - 1) * priors[a, b]
    return change + matrix[stop - 1, stop - 1]


@entry
def decide(
    matrix: Doubles, places: Integers, priors: Doubles, margins: Doubles, small: Doubles, column: Doubles
) -> None:
    """Visit the trees in turn. Each one's margin gains the log ratio of the likelihoods; if positive, it moves.

    `matrix` is [[CᵀC, Cᵀy], [·, ·]] / σ² without the priors (2, tree, line, line) of the trees and their candidates.
    `places` (2, tree, line) are their lines in it, tree after tree.
    """
    size, count, zero = len(matrix), len(margins), any_int(0)
    for index in range(count):
        _exchange(matrix, zero, size, places[0, index], zero, priors[0, index], any_int(1), column)
    for index in range(count):
        start = places[0, index, 0]
        own = (places[0, index + 1, 0] if index + 1 < count else size - 1) - start
        for i in range(own):
            for j in range(i, own):
                small[i, j] = matrix[start + i, start + j]
            small[i, own] = matrix[start + i, size - 1]
        small[own, own] = 0
        for side in range(2):
            margins[index] -= (
                _exchange(small, zero, own + 1, places[side, index], start, priors[side, index], side, column) / 2
            )
        if margins[index] > 0:
            for side in range(2):
                _exchange(matrix, start, size, places[side, index], zero, priors[side, index], side, column)
