"""The causal forest (Athey, Tibshirani and Wager 2019)."""

from dataclasses import KW_ONLY, dataclass
from itertools import chain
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
from bayescate.frequentist.forests.little_bags import BAG_SIZE, Forest, Solution, blocks_of, products, solve
from bayescate.frequentist.forests.smoothing import (
    Bag,
    FilledTree,
    Regression,
    bias_allowance,
    choose_smoothing,
    left_out,
    smoothed,
)
from bayescate.frequentist.result import CrossFitted
from bayescate.trees.grower import Binning, Problem, grow, leaf_sums, leaves_of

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


def _grow_bags(shared: _Growing, numbers: range) -> list[Bag]:
    """Bags of trees that share half of the units."""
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
            sums = leaf_sums(nodes, leaves, np.ones(len(rows)), *shared.products[:, rows])
            bag.append(FilledTree(nodes, sums.astype(np.float32)))
        bags.append(Bag(bag, half))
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
        margin = stats.norm.ppf((1 + level) / 2) * self.scorer.error(solution, contrast)
        columns = {"estimate": effect, "lower": effect - margin, "upper": effect + margin}
        return self.nuisances.widened(columns, rows, level)


@dataclass(eq=False, repr=False)
class CausalForest(FrequentistEstimator):
    """Honest trees on the locally centred outcome and treatment, with intervals from little bags.

    Training rows get out-of-bag estimates. Of `splitting`, it uses the folds and repeats, for the centring.

    Parameters
    ----------
    trees : int, default=1000
        The number of trees, at least 100. More give steadier and narrower intervals.
    min_leaf : int, default=2
        The least number of rows above, and below, their expected treatment on each side of a split.
    smoothing : int, optional
        Each node counts its parent's means as so many further rows, which steadies small leaves. By default it is
        chosen from the out-of-bag error. 0 gives the plain forest of Athey, Tibshirani and Wager (2019).

    Attributes
    ----------
    smoothing_ : float
        The smoothing that was used.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> forest = bc.CausalForest(trees=100, random_state=0, progressbar=False)
    >>> effects = forest.fit(study.X, study.treatment, study.outcome).effect()
    >>> effects.columns.tolist()
    ['estimate', 'lower', 'upper']
    """

    _: KW_ONLY
    trees: int = 1000
    min_leaf: int = 2
    smoothing: int | None = None
    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE, AN_INSTRUMENT, SURVIVAL)

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_count("trees", self.trees, 100)
        require_count("min_leaf", self.min_leaf)
        if self.smoothing is not None:
            require_count("smoothing", self.smoothing, 0)

    def _estimate(self, nuisances: Nuisances) -> ForestResult:
        sample, binning = nuisances.sample, Binning.of(nuisances.repeats[0].x)
        outcome, centred, evening = nuisances.centred(nuisances.propensity)
        data = Regression(binning(nuisances.repeats[0].x), sample.units, outcome, centred, sample.weights * evening)
        shared, count = self._growing(nuisances, data), -(-self.trees // BAG_SIZE)
        tasks = [range(first, min(first + BAGS_PER_TASK, count)) for first in range(0, count, BAGS_PER_TASK)]
        grown = list(chain(*run_tasks(_grow_bags, shared, tasks, self.n_jobs, label=self._label("growing"))))
        rng = stream(shared.seed, "smoothing")
        self.smoothing_ = choose_smoothing(grown, data, rng) if self.smoothing is None else float(self.smoothing)
        bias = bias_allowance(grown, data, self.smoothing_, rng) if self.smoothing_ else None
        bags = smoothed(grown, self.smoothing_)

        def out_of_bag(_: None, block: slice) -> Solution:
            return solve(bags, data.bins[block], left_out(grown, data.units[block]))

        solved = run_tasks(out_of_bag, None, list(blocks_of(bags, len(sample))), self.n_jobs, where="here")
        forest = Forest(sample.encoder, binning, bags, nuisances.unit, bias)
        return ForestResult.of(nuisances, forest, Solution.joined(list(solved)))

    def _growing(self, nuisances: Nuisances, data: Regression) -> _Growing:
        sample, stages = nuisances.sample, nuisances.repeats[0]
        outcome, centred, weight, columns = data.outcome, data.centred, data.weight, stages.x.shape[1]
        axes = centred @ uncorrelated_axes(centred, weight, sample.treatment_kind.common)
        # A node fits a slope along one direction only, so the others' constant effects would be noise to it.
        varying = outcome - axes @ constant_effects(axes, outcome, weight) if axes.shape[1] > 1 else outcome
        z, tried = axes[:, 0].copy(), min(columns, 20 + int(np.sqrt(columns)))
        problem = Problem(data.bins, varying, z, weight, (z > 0) * 1.0, self.min_leaf, 64, tried)
        return _Growing(problem, axes, products(centred, outcome, weight), sample.units, stages.seed)
