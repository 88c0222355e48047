"""The causal forest (Athey, Tibshirani and Wager 2019)."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayescate.core.estimator import Columns, NewRows
from bayescate.core.features import one_hot
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import stream
from bayescate.data.encoding import Encoder
from bayescate.data.notices import require_count
from bayescate.data.sample import Sample
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.trees.grower import Binning, Problem, grow, leaf_means, leaves_of

BAG_SIZE = 4
BAGS_PER_TASK = 25


class _Tree(NamedTuple):
    nodes: np.ndarray
    moments: np.ndarray  # (2, node): the honest means of w·z² and of w·z·y


class _Growing(NamedTuple):
    problem: Problem
    units: np.ndarray
    seed: int


def _bag_sums(bag: list[_Tree], bins: np.ndarray) -> np.ndarray:
    """With a and b a tree's two moments at a row: 1, the bag's a and b, their three products, and the trees'."""
    a, b = np.array([tree.moments[:, leaves_of(tree.nodes, bins)] for tree in bag], float).swapaxes(0, 1)
    mean_a, mean_b = a.mean(0), b.mean(0)
    products = [mean_a**2, mean_a * mean_b, mean_b**2, (a * a).mean(0), (a * b).mean(0), (b * b).mean(0)]
    return np.array([np.ones(len(bins)), mean_a, mean_b, *products])


def _grow_bags(shared: _Growing, numbers: range) -> tuple[list[list[_Tree]], np.ndarray]:
    """Bags of trees that share half of the units, and their sums at the rows that they left out."""
    problem, units, seed = shared
    bags, sums, count = [], np.zeros((9, len(units))), units.max() + 1
    for number in numbers:
        rng = stream(seed, "bag", number)
        half = rng.permutation(count) < count // 2
        inside = np.flatnonzero(half[units] & (problem.weight > 0))
        bag = []
        for _ in range(BAG_SIZE):
            # Honesty: one part of the half chooses the splits, and the other fills the leaves.
            splits = (rng.random(count) < 0.5)[units[inside]]
            nodes, rows = grow(problem, inside[splits], rng), inside[~splits]
            z, leaves = problem.z[rows], leaves_of(nodes, problem.bins[rows])
            # Dividing by a small leaf's own weight would let a light row count as much as a heavy one elsewhere.
            weighted = problem.weight[rows] * z
            moments = leaf_means(nodes, leaves, np.ones(len(rows)), weighted * z, weighted * problem.y[rows])
            bag.append(_Tree(nodes, moments.astype(np.float32)))
        outside = np.flatnonzero(~half[units])
        sums[:, outside] += _bag_sums(bag, problem.bins[outside])
        bags.append(bag)
    return bags, sums


def _solve(sums: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The effect θ = b̄ / ā and its sd, from the spread of ψ = b - θa between and within little bags."""
    bags, *totals = sum(sums, np.zeros(1))
    a, b, aa, ab, bb, tree_aa, tree_ab, tree_bb = np.array(totals) / bags
    effect = b / a
    between = bb - 2 * effect * ab + effect**2 * aa
    noise = (tree_bb - 2 * effect * tree_ab + effect**2 * tree_aa - between) / (BAG_SIZE - 1)
    # The difference can fall below zero by chance, so take its posterior mean under a flat prior on the positives.
    error = np.maximum(np.maximum(between, noise), 1e-300) * np.sqrt(2 / bags)
    ratio = (between - noise) / error
    variance = error * (ratio + np.exp(stats.norm.logpdf(ratio) - stats.norm.logcdf(ratio)))
    return effect, np.sqrt(variance) / a


@dataclass(frozen=True)
class _Forest:
    encoder: Encoder
    binning: Binning
    bags: list[list[_Tree]]
    unit: float

    def solve(self, rows: NewRows) -> tuple[np.ndarray, np.ndarray]:
        bins = self.binning(one_hot(self.encoder, rows.x))
        return _solve(_bag_sums(bag, bins) for bag in self.bags)

    def __call__(self, rows: NewRows) -> np.ndarray:
        return self.unit * self.solve(rows)[0]


@dataclass(eq=False, repr=False)
class CausalForest(FrequentistEstimator):
    """Honest trees on the locally centred outcome and treatment, with intervals from little bags.

    Training rows get out-of-bag estimates. Of `splitting`, it uses the folds and repeats, for the centring.

    Parameters
    ----------
    trees : number of trees, at least 100.
    min_leaf : least number of rows of each arm on each side of a split.
    """

    _: KW_ONLY
    trees: int = 1000
    min_leaf: int = 2

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_count("trees", self.trees, 100)
        require_count("min_leaf", self.min_leaf)

    def _estimate(self) -> None:
        sample, stages = self._sample, self._stages[0]
        binning, columns = Binning.of(stages.x), stages.x.shape[1]
        outcome, treatment = self._centred_outcome(), sample.treatment - self._propensity()
        tried = min(columns, 20 + int(np.sqrt(columns)))
        problem = Problem(
            binning(stages.x),
            outcome,
            treatment,
            sample.weights * stages.evening_weights(self.propensity_model),
            sample.treatment * 1.0,
            self.min_leaf,
            64,
            tried,
        )
        count = -(-self.trees // BAG_SIZE)
        tasks = [range(first, min(first + BAGS_PER_TASK, count)) for first in range(0, count, BAGS_PER_TASK)]
        shared, label = _Growing(problem, sample.units, stages.seed), self._label("growing")
        bags, total = [], np.zeros((9, len(sample)))
        for grown, sums in run_tasks(_grow_bags, shared, tasks, self.n_jobs, label=label):
            bags += grown
            total += sums
        self._forest, self._out_of_bag = _Forest(sample.encoder, binning, bags, self._unit), _solve([total])

    def _scorer(self) -> _Forest:
        return self._forest

    def _held_out_folds(self) -> np.ndarray:
        return np.zeros(len(self._sample), int)

    def _effect(self, rows: NewRows | None, level: float | None) -> Columns:
        effect, sd = (self._unit * part for part in (self._out_of_bag if rows is None else self._forest.solve(rows)))
        if level is None:
            return {"estimate": effect}
        margin = stats.norm.ppf((1 + level) / 2) * sd
        return {"estimate": effect, "lower": effect - margin, "upper": effect + margin}
