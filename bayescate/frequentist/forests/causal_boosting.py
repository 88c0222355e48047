"""Causal boosting (Powers et al. 2018)."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from bayescate.core.folds import splits_of
from bayescate.core.models.features import one_hot
from bayescate.core.parallel import run_tasks
from bayescate.core.results import NewRows
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.data.encoding import Encoder
from bayescate.data.notices import require_count, require_share
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.nuisances import Nuisances
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.result import CrossFitted, Scorer
from bayescate.trees.grower import Binning, Problem, grow, leaf_means, leaves_of

STRATA = 10
LEAST_PER_ARM = 5
SUBSAMPLE = 0.5

type _Step = tuple[np.ndarray, np.ndarray]  # a tree, and the effect that it adds in each node


class _Boosting(NamedTuple):
    problem: Problem
    trees: int
    learning_rate: float
    seed: int


def _strata_weights(treatment: np.ndarray, propensity: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weights under which the arms have equal shares of each stratum of the propensity, and none if it lacks one."""
    strata = np.minimum((propensity * STRATA).astype(int), STRATA - 1)
    share = np.bincount(strata, weights * treatment)[strata] / np.bincount(strata, weights)[strata]
    balanced = weights * np.abs(treatment - share)
    return balanced if balanced.any() else weights


def _fit_leaves(nodes: np.ndarray, problem: Problem, rows: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Take a share of each leaf's mean in each arm off the rows' residuals. Returns the effect and the rows' leaves."""
    leaves, arm, residual = leaves_of(nodes, problem.bins[rows]), problem.z[rows], problem.y[rows]
    control, treated = (leaf_means(nodes, leaves, problem.weight[rows] * (arm == a), residual)[0] for a in (0, 1))
    problem.y[rows] -= rate * np.where(arm == 1, treated[leaves], control[leaves])
    return rate * (treated - control), leaves


def _boost_fold(shared: _Boosting, split: tuple[np.ndarray, np.ndarray]) -> tuple[list[_Step], np.ndarray]:
    """The trees of one fold, and the validation error after each.

    The held-out rows refill the leaves of the same trees. Their effects after the last tree are noisy but honest,
    and stand in for the truth.
    """
    (rows, held_out), rate = split, shared.learning_rate
    problem, rng = shared.problem._replace(y=shared.problem.y.copy()), stream(shared.seed, "boosting", held_out[0])
    rows = rows[problem.weight[rows] > 0]
    steps, honest = [], np.zeros(len(held_out))
    for _ in range(shared.trees):
        nodes = grow(problem, rows[rng.random(len(rows)) < SUBSAMPLE], rng)
        steps.append((nodes, _fit_leaves(nodes, problem, rows, rate)[0]))
        effects, leaves = _fit_leaves(nodes, problem, held_out, rate)
        honest += effects[leaves]
    errors, effect, bins = [], np.zeros(len(held_out)), problem.bins[held_out]
    for nodes, effects in steps:
        effect += effects[leaves_of(nodes, bins)]
        errors.append(np.sum(problem.weight[held_out] * (effect - honest) ** 2))
    return steps, np.array(errors)


def _add_up(steps: list[_Step], bins: np.ndarray) -> np.ndarray:
    return sum((effects[leaves_of(nodes, bins)] for nodes, effects in steps), np.zeros(len(bins)))


@dataclass(frozen=True)
class Boosted(Scorer):
    encoder: Encoder
    binning: Binning
    folds: list[list[_Step]]
    unit: float

    def __call__(self, rows: NewRows) -> np.ndarray:
        bins = self.binning(one_hot(self.encoder, rows.x))
        return self.unit * np.mean([_add_up(steps, bins) for steps in self.folds], 0)[:, None]

    def held_out(self, rows: NewRows, layouts: list[Layout], places: np.ndarray) -> np.ndarray:
        return self.out_of_fold(rows, np.asarray(layouts[0].folds)[places])

    def out_of_fold(self, rows: NewRows, folds: np.ndarray) -> np.ndarray:
        """Each row's effect from the sum that left out its fold."""
        bins, effect = self.binning(one_hot(self.encoder, rows.x)), np.empty(len(folds))
        for fold, steps in enumerate(self.folds):
            chosen = folds % len(self.folds) == fold
            effect[chosen] = self.unit * _add_up(steps, bins[chosen])
        return effect[:, None]


@dataclass(eq=False, repr=False)
class CausalBoosting(FrequentistEstimator):
    """A sum of small propensity-adjusted causal trees, each fitted to the residuals of those before it.

    One sum is fitted for each fold of `splitting`. Honest validation chooses how many trees to keep.
    It gives no intervals of its own for the rows' effects; `Bootstrap` adds them.

    Parameters
    ----------
    max_trees : int, default=300
        How many trees to try.
    learning_rate : float, default=0.03
        The share of each tree that is added, between 0 and 1.
    depth : int, default=2
        The most splits between a tree's root and a leaf.

    Attributes
    ----------
    trees_ : int
        How many trees were kept. If that is `max_trees`, more may do better.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> boosting = bc.CausalBoosting(max_trees=50, learning_rate=0.1, random_state=0, progressbar=False)
    >>> boosting.fit(study.X, study.treatment, study.outcome).predict().shape
    (200,)
    """

    _: KW_ONLY
    max_trees: int = 300
    learning_rate: float = 0.03
    depth: int = 2

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_count("max_trees", self.max_trees)
        require_count("depth", self.depth)
        require_share("learning_rate", self.learning_rate)

    def _estimate(self, nuisances: Nuisances) -> CrossFitted:
        sample, stages, propensity = nuisances.sample, nuisances.repeats[0], nuisances.propensity
        binning, treatment = Binning.of(stages.x), sample.treatment * 1.0
        weight = _strata_weights(treatment, propensity, sample.weights)
        if np.any((evening := stages.evening_weights(self.propensity_model)) != 1):
            # Blocks may share a stratum of the propensity, and the trees cannot tell them apart.
            weight = sample.weights * evening * np.abs(treatment - propensity)
        bins, columns = binning(stages.x), stages.x.shape[1]
        # Trees split on the effect alone, so the baseline is taken out first: it would only be noise to them.
        problem = Problem(
            bins, nuisances.centred_outcome(), treatment, weight, treatment, LEAST_PER_ARM, self.depth, columns
        )
        shared, splits = _Boosting(problem, self.max_trees, self.learning_rate, stages.seed), splits_of(stages.folds())
        results = list(run_tasks(_boost_fold, shared, splits, self.n_jobs, label=self._label("boosting")))
        self.trees_ = 1 + int(np.argmin(np.sum([errors for _, errors in results], 0)))
        boosted = Boosted(sample.encoder, binning, [steps[: self.trees_] for steps, _ in results], nuisances.unit)
        return CrossFitted(nuisances, boosted, boosted.out_of_fold(NewRows(sample.x), stages.folds()), stages.folds())
