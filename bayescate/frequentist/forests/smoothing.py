"""How far a forest's small leaves are drawn toward the nodes above them. The noisier the data, the further."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from bayescate.frequentist.forests.little_bags import BLOCK_VALUES, Tree, inverse_and_slopes, solve
from bayescate.trees.grower import leaves_of, node_means

TRIED = np.array([0.0, 3, 9, 27, 81, 243])
TRIAL_BAGS, TRIAL_ROWS = 48, 50_000
BIAS_ROWS = 200


class FilledTree(NamedTuple):
    nodes: np.ndarray
    sums: np.ndarray  # (1 + moment, node): each leaf's count of honest rows, and their sums of `products`

    def smoothed(self, smoothing: float) -> Tree:
        return Tree(self.nodes, node_means(self.nodes, self.sums, smoothing).astype(np.float32))


class Bag(NamedTuple):
    trees: list[FilledTree]
    half: np.ndarray  # (unit,): whether the bag holds it


class Regression(NamedTuple):
    """By row."""

    bins: np.ndarray
    units: np.ndarray
    outcome: np.ndarray
    centred: np.ndarray
    weight: np.ndarray

    def subset(self, most: int, rng: np.random.Generator) -> Self:
        rows = rng.permutation(np.flatnonzero(self.weight))[:most]
        return type(self)(*(values[rows] for values in self))


def smoothed(bags: Sequence[Bag], smoothing: float) -> list[list[Tree]]:
    return [[tree.smoothed(smoothing) for tree in bag.trees] for bag in bags]


def left_out(bags: Sequence[Bag], units: np.ndarray) -> np.ndarray:
    """(bag, row)"""
    return np.array([~bag.half[units] for bag in bags])


def choose_smoothing(bags: Sequence[Bag], data: Regression, rng: np.random.Generator) -> float:
    """A mean of the values tried, by their out-of-bag likelihood. The best one alone would follow the noise more."""
    data = data.subset(min(TRIAL_ROWS, BLOCK_VALUES // (len(TRIED) * len(bags[0].trees[0].sums))), rng)
    # So few trees are noisier than the whole forest. That noise drops out of a product of two sets' residuals.
    first, second = (_residuals(bags[start:TRIAL_BAGS:2], data) for start in (0, 1))
    losses = (first * second) @ data.weight
    if losses.min() <= 0:
        return 0.0
    effective_rows = data.weight.sum() ** 2 / np.sum(data.weight**2)
    return float(np.expm1(softmax(-effective_rows / 2 * np.log(losses)) @ np.log1p(TRIED)))


def bias_allowance(bags: Sequence[Bag], data: Regression, smoothing: float, rng: np.random.Generator) -> np.ndarray:
    """(column, column). Smoothing that lowers the error adds a squared bias of less than the variance that it saves.

    Half of the median row's saving is allowed for, in the shape of a constant effect's covariance.
    """
    shape = np.linalg.pinv(data.centred.T * data.weight @ data.centred, hermitian=True)
    data = data.subset(BIAS_ROWS, rng)
    plain, smooth = (solve(smoothed(bags, one), data.bins, left_out(bags, data.units)) for one in (0, smoothing))
    columns = np.eye(len(shape))[shape.diagonal() > 0]
    saved = [(plain.variance(column) - smooth.variance(column)) / (column @ shape @ column) for column in columns]
    return shape * np.median(saved).clip(0) / 2


def _residuals(bags: Sequence[Bag], data: Regression) -> np.ndarray:
    """(value tried, row), out of bag."""
    totals = np.zeros((len(data.bins), len(TRIED), len(bags[0].trees[0].sums) - 1), np.float32)
    for trees, half in bags:
        outside = np.flatnonzero(~half[data.units])
        bins = data.bins[outside]
        totals[outside] += sum(
            np.stack([tree.smoothed(value).moments.T for value in TRIED], 1)[leaves_of(tree.nodes, bins)]
            for tree in trees
        )
    slopes = (inverse_and_slopes(means.astype(float))[1] for means in totals.transpose(1, 2, 0))
    return np.array([data.outcome - np.sum(one * data.centred.T, 0) for one in slopes])
