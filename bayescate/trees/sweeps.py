"""The Gibbs sampler for y = Σ multiplierₖ · (constantₖ + forestₖ(x)) + Σ multiplierⱼ · group's effectⱼ + noise."""

import math
from typing import NamedTuple

import numpy as np

from bayescate.trees import loops, rules
from bayescate.trees import tree as trees
from bayescate.trees.forest import draw_half_cauchy_scale, open_tree, sweep_forest
from bayescate.trees.jit import entry, kernel
from bayescate.trees.layout import MAX_WIDTHS, Doubles, Floats, Integers
from bayescate.trees.prior import EVEN
from bayescate.trees.tree import Rows

NOISE_MEDIAN = 1.0
GROUP_MEDIAN = 0.5
# Noise below this share of the outcome's spread is beyond float32 sums.
SMALLEST_NOISE = 1e-3

SETTINGS = np.dtype(
    [
        ("noise", np.float64),
        ("learns_noise", np.bool_),
        ("probit", np.bool_),
        ("observations", np.float64),
    ],
    align=True,
)


class State(NamedTuple):
    """A chain's data, parameters and scratch space. "Weighted" is times the root of the row's precision."""

    x: Floats  # (column, row)
    kinds: Integers  # (column,)
    target: Floats  # (row,) the outcome, or a probit's latent variable, less the offset
    offset: Floats  # (row,)
    sign: Floats  # (row,) a probit's outcome as ±1
    root_precision: Floats  # (row,) zero in the padding
    roots: Floats  # (forest, row) weighted multipliers
    group: Integers  # (row,), or empty
    group_roots: Floats  # (effect, row) weighted multipliers of the groups' effects
    settings: np.ndarray  # one SETTINGS record
    forests: np.ndarray  # FOREST records
    tables: Floats  # (tree, line, field) of all forests
    group_effects: Doubles  # (effect, group)
    group_scales: Doubles  # (effect,)
    residual: Floats  # (row,) weighted
    fits: Floats  # (forest, row) weighted, without the constant
    counts: Integers  # (forest, column)
    first_counts: Integers  # (forest, column) what the urns hold before any branch
    weights: Floats  # (buffer, row)
    work: np.ndarray  # two TREE records
    sums: Doubles  # (3, groups or levels)


@kernel
def _rows_of(state: State, k: int) -> Rows:
    forest = state.forests[k]
    first, last = forest.first_column, forest.first_column + forest.columns
    loops.fill(state.weights[0], 0.0)
    loops.add(state.weights[0], 1.0, state.roots[k])
    return Rows(state.x[first:last], state.kinds[first:last], state.weights, state.residual)


@kernel
def _restart(state: State, forests: bool) -> None:
    """Recompute the residual, and the forests' fits and urns, from the parameters, so that no rounding builds up."""
    for i in range(len(state.residual)):
        state.residual[i] = state.root_precision[i] * state.target[i]
    for g in range(len(state.group_scales)):
        for i in range(len(state.group)):
            state.residual[i] -= state.group_roots[g, i] * state.group_effects[g, state.group[i]]
    for k in range(len(state.forests)):
        if forests:
            _recount(state, k)
        loops.add_two(state.residual, -1.0, state.fits[k], -state.forests[k].constant, state.roots[k])


@kernel
def _recount(state: State, k: int) -> None:
    forest, rows, tree = state.forests[k], _rows_of(state, k), state.work[0]
    forest.branches = forest.split_roots = 0
    for index in range(MAX_WIDTHS):
        forest.width_counts[index] = forest.first_widths[index]
    for column in range(forest.columns):
        state.counts[k, column] = state.first_counts[k, column]
        forest.branches += state.first_counts[k, column]
    loops.fill(state.fits[k], 0.0)
    for index in range(forest.first_tree, forest.first_tree + forest.trees):
        open_tree(state.tables[index], tree, rows)
        trees.add_fit(tree, 1.0, state.weights, state.fits[k])
        for b in range(1, tree.lines):
            rules.count_rule(tree, b, 1, forest, state.counts[k])


@kernel
def _normal_above(bound: float, rng: np.random.Generator) -> float:
    """A standard normal given that it exceeds the bound; in the tail, by Robert's (1995) exponential proposal."""
    if bound < 0.3:
        while True:
            draw = rng.standard_normal()
            if draw > bound:
                return draw
    rate = (bound + math.sqrt(bound * bound + 4)) / 2
    while True:
        draw = bound + rng.standard_exponential() / rate
        if 2 * rng.standard_exponential() > (draw - rate) ** 2:
            return draw


@kernel
def _draw_latent(state: State, rng: np.random.Generator) -> None:
    """A row of weight w stands for w copies, so its latent variable gets the mean and variance of their average."""
    for i in range(len(state.residual)):
        root = state.root_precision[i]
        if root > 0:
            mean = state.target[i] - state.residual[i] / root
            bound = -state.sign[i] * (mean + float(state.offset[i]))
            noise = _normal_above(bound, rng)
            if root != 1:
                expected = _mean_above(bound)
                noise = expected + (noise - expected) / root
            state.target[i] = mean + state.sign[i] * noise
            state.residual[i] = root * state.sign[i] * noise


@kernel
def _mean_above(bound: float) -> float:
    if bound > 20:
        return bound + 1 / bound
    return math.sqrt(2 / math.pi) * math.exp(-bound * bound / 2) / math.erfc(bound / math.sqrt(2))


@kernel
def _draw_constant(state: State, k: int, g: int, noise_precision: float, rng: np.random.Generator) -> None:
    """Draw term k's constant, jointly with the groups' effects g, which could otherwise stand in for it."""
    forest, root, sums = state.forests[k], state.roots[k], state.sums
    precision = loops.dot(root, root) * noise_precision
    pull = loops.dot(root, state.residual) * noise_precision - forest.constant / forest.constant_sd**2
    least, groups = 1e-6 * precision, state.group_effects.shape[1]
    for j in range(groups):
        sums[0, j], sums[1, j] = 1 / state.group_scales[g] ** 2, 0.0
        sums[2, j] = -state.group_effects[g, j] * sums[0, j]
    for i in range(len(state.group)):
        j, weight = state.group[i], state.group_roots[g, i] * noise_precision
        sums[0, j] += weight * state.group_roots[g, i]
        sums[1, j] += weight * root[i]
        sums[2, j] += weight * state.residual[i]
    for j in range(groups):
        precision -= sums[1, j] ** 2 / sums[0, j]
        pull -= sums[1, j] * sums[2, j] / sums[0, j]
    precision = max(precision, least) + 1 / forest.constant_sd**2
    shift = pull / precision + rng.standard_normal() / math.sqrt(precision)
    forest.constant += shift
    loops.add(state.residual, -shift, root)
    squares = 0.0
    for j in range(groups):
        sums[2, j] = (sums[2, j] - shift * sums[1, j]) / sums[0, j] + rng.standard_normal() / math.sqrt(sums[0, j])
        state.group_effects[g, j] += sums[2, j]
        squares += state.group_effects[g, j] ** 2
    for i in range(len(state.group)):
        state.residual[i] -= state.group_roots[g, i] * sums[2, state.group[i]]
    if groups:
        state.group_scales[g] = draw_half_cauchy_scale(state.group_scales[g], GROUP_MEDIAN, float(groups), squares, rng)


@entry
def run_sweeps(state: State, sweeps: int, sparse: bool, forests: bool, rng: np.random.Generator) -> None:
    """Advance the chain in place. With `sparse` false, every column is as likely as the next.

    With `forests` false, the trees stay as they are, and their fits must be up to date.
    """
    settings = state.settings[0]
    _restart(state, forests)
    for _ in range(sweeps):
        if settings.probit:
            _draw_latent(state, rng)
        noise_precision = 1 / settings.noise**2
        for k in range(len(state.forests)):
            forest, counts = state.forests[k], state.counts[k]
            if sparse and forest.sparse:
                rules.draw_concentration(forest, counts, rng)
            else:
                forest.concentration = EVEN
            tables = state.tables[forest.first_tree : forest.first_tree + forest.trees]
            if forests and forest.trees:
                rows, fit, odds = _rows_of(state, k), state.fits[k], state.sums[0]
                sweep_forest(tables, forest, counts, fit, rows, state.work, odds, noise_precision, rng)
            for g in range(max(len(state.group_scales), int(forest.trees == 0))):
                _draw_constant(state, k, g, noise_precision, rng)
        if settings.learns_noise:
            squares = loops.dot(state.residual, state.residual)
            noise = draw_half_cauchy_scale(settings.noise, NOISE_MEDIAN, settings.observations, squares, rng)
            settings.noise = max(noise, SMALLEST_NOISE)
