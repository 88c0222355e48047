"""Grows a greedy tree in which a regression slope differs between leaves.

In a node, let θ be the weighted slope of y on z. A split is scored by Σ over its sides of
(Σ w·z̃·(ỹ - θz̃))² / Σ w·z̃², with z̃ and ỹ centred in the node: the gradient criterion of Athey,
Tibshirani and Wager (2019), with each side weighted by its information.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayescate.trees.jit import entry, kernel
from bayescate.trees.layout import Doubles, Integers

BINS = 64  # bin 0 holds missing values
# A tree is an int32 array (node, field). A node's right child follows its left.
COLUMN, THRESHOLD, MISSING_LEFT, LEFT = range(4)
GRADIENT, INFORMATION, COUNT, HIGH = range(4)


@dataclass(frozen=True)
class Binning:
    edges: list[np.ndarray]

    @classmethod
    def of(cls, x: np.ndarray) -> Self:
        edges = []
        for column in x.T:
            values = np.sort(column[~np.isnan(column)])
            distinct = np.unique(values)
            if len(distinct) >= BINS:
                distinct = np.unique(values[np.linspace(0, len(values) - 1, BINS - 1).astype(int)])
            edges.append(distinct[:-1] / 2 + distinct[1:] / 2)
        return cls(edges)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """uint8 (row, column)"""
        bins = np.empty(x.shape, np.uint8)
        for j, edges in enumerate(self.edges):
            bins[:, j] = np.where(np.isnan(x[:, j]), 0, 1 + np.searchsorted(edges, x[:, j]))
        return bins


class Problem(NamedTuple):
    bins: np.ndarray  # uint8 (row, column)
    y: Doubles
    z: Doubles
    weight: Doubles
    high: Doubles  # 1 for the rows of one class and 0 for the other's; a leaf needs `least` of each
    least: int
    depth: int
    tried_columns: int


@kernel
def _goes_left(nodes: np.ndarray, node: int, bin_: int) -> bool:
    return bin_ <= nodes[node, THRESHOLD] if bin_ else nodes[node, MISSING_LEFT] == 1


@kernel
def _fill_histograms(problem: Problem, rows: Integers, columns: Integers, histograms: Doubles) -> None:
    """histograms (tried column, bin, sum); the node's totals go in the last one's first bin."""
    total = y = z = zz = zy = 0.0
    for i in rows:
        w = problem.weight[i]
        total, y, z = total + w, y + w * problem.y[i], z + w * problem.z[i]
        zz, zy = zz + w * problem.z[i] ** 2, zy + w * problem.z[i] * problem.y[i]
    y, z = y / total, z / total
    slope = (zy - total * z * y) / (zz - total * z * z)
    flat = histograms.reshape(-1)
    for k in range(len(flat)):
        flat[k] = 0
    for i in rows:
        centred = problem.z[i] - z
        gradient = problem.weight[i] * centred * (problem.y[i] - y - slope * centred)
        information, high = problem.weight[i] * centred**2, problem.high[i]
        for k in range(len(columns) + 1):
            bin_ = problem.bins[i, columns[k]] if k < len(columns) else 0
            histograms[k, bin_, GRADIENT] += gradient
            histograms[k, bin_, INFORMATION] += information
            histograms[k, bin_, COUNT] += 1
            histograms[k, bin_, HIGH] += high


@kernel
def _choose_split(histograms: Doubles, columns: Integers, least: int, nodes: np.ndarray, node: int) -> bool:
    best, whole = 0.0, histograms[len(columns), 0]
    for k in range(len(columns)):
        missing = histograms[k, 0]
        for missing_left in range(1 + (missing[COUNT] > 0)):
            gradient, information = missing_left * missing[GRADIENT], missing_left * missing[INFORMATION]
            count, high = missing_left * missing[COUNT], missing_left * missing[HIGH]
            for threshold in range(1, BINS):
                sums = histograms[k, threshold]
                gradient, information = gradient + sums[GRADIENT], information + sums[INFORMATION]
                count, high = count + sums[COUNT], high + sums[HIGH]
                other_high = whole[HIGH] - high
                if min(high, count - high, other_high, whole[COUNT] - count - other_high) < least:
                    continue
                # The gradients sum to zero, so the right side's is minus the left's.
                spread = information * (whole[INFORMATION] - information)
                if gradient**2 > best * spread and spread > 0:
                    best = gradient**2 / spread
                    nodes[node, COLUMN], nodes[node, THRESHOLD] = columns[k], threshold
                    # With none seen, missing values follow the larger side.
                    nodes[node, MISSING_LEFT] = missing_left if missing[COUNT] else 2 * count > whole[COUNT]
    return best > 0


@entry
def _grow(
    problem: Problem,
    rows: Integers,
    columns: Integers,
    histograms: Doubles,
    spans: Integers,
    nodes: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """Breadth first. spans (node, 3) holds each node's start and stop in `rows`, and its depth."""
    spans[0, 1], size, node = len(rows), 1, -1
    while node + 1 < size:
        node += 1
        start, stop, depth = spans[node, 0], spans[node, 1], spans[node, 2]
        if depth >= problem.depth or stop - start < 4 * problem.least:
            continue
        for k in range(problem.tried_columns):
            other = k + int(rng.random() * (len(columns) - k))
            columns[k], columns[other] = columns[other], columns[k]
        tried = columns[: problem.tried_columns]
        _fill_histograms(problem, rows[start:stop], tried, histograms)
        if not _choose_split(histograms, tried, problem.least, nodes, node):
            continue
        middle = start
        for k in range(start, stop):
            if _goes_left(nodes, node, problem.bins[rows[k], nodes[node, COLUMN]]):
                rows[k], rows[middle] = rows[middle], rows[k]
                middle += 1
        nodes[node, LEFT] = size
        spans[size, 0], spans[size, 1], spans[size, 2] = start, middle, depth + 1
        spans[size + 1, 0], spans[size + 1, 1], spans[size + 1, 2] = middle, stop, depth + 1
        size += 2
    return size


def grow(problem: Problem, rows: Integers, rng: np.random.Generator) -> np.ndarray:
    most = len(rows) // problem.least + 2
    nodes, spans = np.zeros((most, 4), np.int32), np.zeros((most, 3), np.int64)
    histograms = np.empty((problem.tried_columns + 1, BINS, 4))
    size = _grow(problem, np.array(rows, np.int64), np.arange(problem.bins.shape[1]), histograms, spans, nodes, rng)
    return nodes[:size].copy()


@entry
def _descend(nodes: np.ndarray, bins: np.ndarray, leaves: Integers) -> None:
    for i in range(len(bins)):
        node = 0
        while nodes[node, LEFT]:
            node = nodes[node, LEFT] + (not _goes_left(nodes, node, bins[i, nodes[node, COLUMN]]))
        leaves[i] = node


def leaves_of(nodes: np.ndarray, bins: np.ndarray) -> Integers:
    leaves = np.empty(len(bins), np.int64)
    _descend(nodes, bins, leaves)
    return leaves


@kernel
def _children(nodes: np.ndarray, node: int) -> range:
    left = np.int64(nodes[node, LEFT])
    return range(left, left + 2 * (left > 0))


@entry
def _sums_to_means(nodes: np.ndarray, sums: Doubles, borrowed: float) -> None:
    for node in range(len(nodes) - 1, -1, -1):
        for child in _children(nodes, node):
            for k in range(len(sums)):
                sums[k, node] += sums[k, child]
    for k in range(1, len(sums)):
        sums[k, 0] = sums[k, 0] / sums[0, 0] if sums[0, 0] else 0.0
        for parent in range(len(nodes)):
            for child in _children(nodes, parent):
                above, own = sums[k, parent], sums[0, child]
                sums[k, child] = (sums[k, child] + borrowed * above) / (own + borrowed) if own else above


def leaf_sums(nodes: np.ndarray, leaves: Integers, weight: Doubles, *values: Doubles) -> Doubles:
    """(1 + value, node): each leaf's weight, and then its weighted sums."""
    terms = [weight, *(weight * value for value in values)]
    return np.array([np.bincount(leaves, term, len(nodes)) for term in terms], np.float64)


def node_means(nodes: np.ndarray, sums: np.ndarray, borrowed: float = 0.0) -> Doubles:
    """(value, node), from `leaf_sums`. Each node adds its parent's mean with a weight, or takes it if it is empty."""
    means = sums.astype(np.float64)
    _sums_to_means(nodes, means, float(borrowed))
    return means[1:]


def leaf_means(nodes: np.ndarray, leaves: Integers, weight: Doubles, *values: Doubles) -> Doubles:
    return node_means(nodes, leaf_sums(nodes, leaves, weight, *values))
