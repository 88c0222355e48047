"""The causal forest (Athey, Tibshirani and Wager 2019)."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from bayescate.core.outcomes import SURVIVAL
from bayescate.core.parallel import run_tasks
from bayescate.core.results import Columns, NewRows
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.core.treatments import A_DOSE, AN_INSTRUMENT, SEVERAL_ARMS, TWO_ARMS, Contrast
from bayescate.data.notices import require_count
from bayescate.frequentist.crossfitting.axes import constant_effects, uncorrelated_axes
from bayescate.frequentist.crossfitting.nuisances import Nuisances
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.forests.little_bags import BAG_SIZE, Forest, Solution, Tree, blocks_of, products, solve
from bayescate.frequentist.result import CrossFitted
from bayescate.trees.grower import Binning, Problem, grow, leaf_means, leaves_of

BAGS_PER_TASK = 25


class _Growing(NamedTuple):
    problem: Problem
    axes: np.ndarray  # (row, axis): uncorrelated combinations of the centred columns
    products: np.ndarray  # (moment, row)
    units: np.ndarray
    seed: int


def _along_one_direction(shared: _Growing, rows: np.ndarray, rng: np.random.Generator) -> Problem:
    """A tree splits on one combination of the columns, drawn toward those whose effect trends with the covariates."""
    problem, axes = shared.problem, shared.axes
    if axes.shape[1] == 1 or len(rows) < 2:
        return problem
    bins = problem.bins[rows] - problem.bins[rows].mean(0)
    trends = (bins / (bins.std(0) + 1e-9)).T @ (axes[rows] * (problem.weight * problem.y)[rows, None])
    direction = trends.T @ (np.linalg.norm(trends, axis=1) ** 2 * rng.normal(size=len(trends)))
    z = axes @ (direction / np.linalg.norm(direction)) if direction.any() else problem.z
    return problem._replace(z=z, high=(z > 0).astype(float))


def _grow_bags(shared: _Growing, numbers: range) -> list[tuple[list[Tree], np.ndarray]]:
    """Bags of trees that share half of the units, each with that half."""
    problem, units = shared.problem, shared.units
    bags, count = [], units.max() + 1
    for number in numbers:
        rng = stream(shared.seed, "bag", number)
        half = rng.permutation(count) < count // 2
        inside = np.flatnonzero(half[units] & (problem.weight > 0))
        bag = []
        for _ in range(BAG_SIZE):
            # Honesty: one part of the half chooses the splits, and the other fills the leaves.
            splits = (rng.random(count) < 0.5)[units[inside]]
            nodes, rows = grow(_along_one_direction(shared, inside[splits], rng), inside[splits], rng), inside[~splits]
            # Dividing by a small leaf's own weight would let a light row count as much as a heavy one elsewhere.
            leaves = leaves_of(nodes, problem.bins[rows])
            moments = leaf_means(nodes, leaves, np.ones(len(rows)), *shared.products[:, rows])
            bag.append(Tree(nodes, moments.astype(np.float32)))
        bags.append((bag, half))
    return bags


@dataclass(frozen=True, eq=False)
class ForestResult(CrossFitted):
    scorer: Forest
    out_of_bag: Solution

    @classmethod
    def of(cls, nuisances: Nuisances, forest: Forest, out_of_bag: Solution) -> Self:
        training = forest.unit * out_of_bag.coefficients
        return cls(nuisances, forest, training, np.zeros(len(training), int), out_of_bag)

    @property
    def interval(self) -> str:
        return "little bags"

    def effect(self, rows: NewRows | None, contrast: Contrast, level: float | None) -> Columns:
        solution = self.out_of_bag if rows is None else self.scorer.solve(rows)
        effect = self.scorer.unit * contrast.of(solution.coefficients)
        if level is None:
            return {"estimate": effect}
        margin = stats.norm.ppf((1 + level) / 2) * self.scorer.unit * solution.sd(contrast)
        columns = {"estimate": effect, "lower": effect - margin, "upper": effect + margin}
        return self.nuisances.widened(columns, rows, level)


@dataclass(eq=False, repr=False)
class CausalForest(FrequentistEstimator):
    """Honest trees on the locally centred outcome and treatment, with intervals from little bags.

    Training rows get out-of-bag estimates. Of `splitting`, it uses the folds and repeats, for the centring.

    Parameters
    ----------
    trees : number of trees, at least 100.
    min_leaf : least number of rows above, and below, their expected treatment on each side of a split.
    """

    _: KW_ONLY
    trees: int = 1000
    min_leaf: int = 2
    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE, AN_INSTRUMENT, SURVIVAL)

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_count("trees", self.trees, 100)
        require_count("min_leaf", self.min_leaf)

    def _estimate(self, nuisances: Nuisances) -> ForestResult:
        sample, binning = nuisances.sample, Binning.of(nuisances.repeats[0].x)
        shared, count = self._growing(nuisances, binning), -(-self.trees // BAG_SIZE)
        tasks = [range(first, min(first + BAGS_PER_TASK, count)) for first in range(0, count, BAGS_PER_TASK)]
        grown = run_tasks(_grow_bags, shared, tasks, self.n_jobs, label=self._label("growing"))
        bags, halves = zip(*(pair for task in grown for pair in task), strict=True)

        def out_of_bag(_: None, block: slice) -> Solution:
            return solve(bags, shared.problem.bins[block], np.array([~half[shared.units[block]] for half in halves]))

        solved = run_tasks(out_of_bag, None, list(blocks_of(bags, len(sample))), self.n_jobs, where="here")
        forest = Forest(sample.encoder, binning, list(bags), nuisances.unit)
        return ForestResult.of(nuisances, forest, Solution.joined(list(solved)))

    def _growing(self, nuisances: Nuisances, binning: Binning) -> _Growing:
        sample, stages = nuisances.sample, nuisances.repeats[0]
        outcome, centred, evening = nuisances.centred(nuisances.propensity)
        weight, columns = sample.weights * evening, stages.x.shape[1]
        axes = centred @ uncorrelated_axes(centred, weight, sample.treatment_kind.common)
        # A node fits a slope along one direction only, so the others' constant effects would be noise to it.
        varying = outcome - axes @ constant_effects(axes, outcome, weight) if axes.shape[1] > 1 else outcome
        z, tried = axes[:, 0].copy(), min(columns, 20 + int(np.sqrt(columns)))
        problem = Problem(binning(stages.x), varying, z, weight, (z > 0) * 1.0, self.min_leaf, 64, tried)
        return _Growing(problem, axes, products(centred, outcome, weight), sample.units, stages.seed)
