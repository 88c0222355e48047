"""A forest's local regression of the centred outcome y on the centred columns z, and its variance from little bags."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from bayescate.core.models.features import one_hot
from bayescate.core.results import NewRows
from bayescate.core.treatments import Contrast
from bayescate.data.encoding import Encoder
from bayescate.frequentist.result import Scorer
from bayescate.trees.grower import Binning, leaves_of

BAG_SIZE = 4
BLOCK_VALUES = 20_000_000


class Tree(NamedTuple):
    nodes: np.ndarray
    moments: np.ndarray  # (moment, node): the honest means of `products`


def products(centred: np.ndarray, outcome: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(moment, row): the upper triangle of w·zzᵀ, and then w·z·y."""
    first, second = np.triu_indices(centred.shape[1])
    weighted = weight * centred.T
    return np.vstack([weighted[first] * centred.T[second], weighted * outcome])


class Solution(NamedTuple):
    """θ = Ā⁻¹b̄, and the spread of Ā⁻¹(b - Aθ), with A and b a tree's two kinds of moment."""

    coefficients: np.ndarray  # (row, column)
    between: np.ndarray  # (row, column, column): the covariance of the bags' means
    noise: np.ndarray  # the part of that which the spread within bags explains
    bags: np.ndarray  # (row,)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    def sd(self, contrast: Contrast) -> np.ndarray:
        return np.sqrt(self.variance(contrast.vector))

    def variance(self, vector: np.ndarray) -> np.ndarray:
        vector = np.broadcast_to(vector, self.coefficients.shape)
        between, noise = (np.einsum("ij,ijk,ik->i", vector, part, vector) for part in (self.between, self.noise))
        # The difference can fall below zero by chance, so take its posterior mean under a flat prior on the positives.
        error = np.maximum(np.maximum(between, noise), 1e-300) * np.sqrt(2 / self.bags)
        ratio = (between - noise) / error
        return error * (ratio + np.exp(stats.norm.logpdf(ratio) - stats.norm.logcdf(ratio)))


def _square(size: int) -> np.ndarray:
    """(column, column): the places of zzᵀ among so many moments."""
    width = int((np.sqrt(9 + 8 * size) - 3) / 2)
    square = np.zeros((width, width), int)
    square[np.triu_indices(width)] = np.arange(size - width)
    return np.maximum(square, square.T)


def inverse_and_slopes(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ā⁻¹ (row, column, column) and θ (column, row), from the means (moment, row) of `products`."""
    square = _square(len(means))
    inverse = np.linalg.pinv(means[square].T, hermitian=True)
    return inverse, np.einsum("ijk,ki->ji", inverse, means[-len(square) :])


def solve(bags: Sequence[Sequence[Tree]], bins: np.ndarray, counts: np.ndarray | None = None) -> Solution:
    """At a block of rows. `counts` (bag, row) says which bags count for which rows, if not all do."""
    size, rows = len(bags[0][0].moments), len(bins)
    width = len(square := _square(size))
    places: list[slice | np.ndarray] = [slice(None)] * len(bags) if counts is None else [*map(np.flatnonzero, counts)]
    count = np.full(rows, len(bags)) if counts is None else counts.sum(0)
    moments, means = [], np.zeros((size, rows))
    for bag, at in zip(bags, places, strict=True):
        chosen = bins[at]
        moments.append(np.array([tree.moments.take(leaves_of(tree.nodes, chosen), 1) for tree in bag]))
        means[:, at] += moments[-1].mean(0, dtype=float)
    inverse, coefficients = inverse_and_slopes(means / count)
    between, total = np.zeros((2, width, width, rows))
    for of_trees, at in zip(moments, places, strict=True):
        equations = of_trees[:, -width:] - np.sum(of_trees[:, square] * coefficients[:, at], 2)
        of_bag = equations.mean(0)
        between[..., at] += of_bag * of_bag[:, None]
        total[..., at] += np.einsum("tji,tki->jki", equations, equations) / BAG_SIZE
    between, noise = (inverse @ (part / count).T @ inverse for part in (between, (total - between) / (BAG_SIZE - 1)))
    return Solution(coefficients.T, between, noise, count)


def blocks_of(bags: Sequence[Sequence[Tree]], rows: int) -> Iterator[slice]:
    """So few rows at a time that every tree's moments at them fit in memory."""
    size = max(BLOCK_VALUES // (BAG_SIZE * len(bags) * len(bags[0][0].moments)), 100)
    return (slice(start, start + size) for start in range(0, max(rows, 1), size))


@dataclass(frozen=True)
class Forest(Scorer):
    encoder: Encoder
    binning: Binning
    bags: list[list[Tree]]
    unit: float
    bias: np.ndarray | None = None  # (column, column): the mean square that is allowed for the bias of smoothing

    def error(self, solution: Solution, contrast: Contrast) -> np.ndarray:
        """The root mean square error of a contrast, in the outcome's units."""
        bias = 0.0 if self.bias is None else np.sum(contrast.vector @ self.bias * contrast.vector, -1)
        return self.unit * np.hypot(solution.sd(contrast), np.sqrt(bias))

    def solve(self, rows: NewRows) -> Solution:
        bins = self.binning(one_hot(self.encoder, rows.x))
        return Solution.joined([solve(self.bags, bins[block]) for block in blocks_of(self.bags, len(bins))])

    def __call__(self, rows: NewRows) -> np.ndarray:
        return self.unit * self.solve(rows).coefficients
