"""The exact search of all trees of depth 1 or 2, within a budget.

For each first split, the rows on its one side are added to a histogram, from which the sums of every second split on
both sides follow. Each side then has a list of options, each with a gain and a price. The best affordable pair is found
without a sort, by filing one side's options in buckets of price.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numba
import numpy as np

from bayescate.analysis.decisions.rationing import ROUNDING
from bayescate.analysis.decisions.splits import Splits

BUCKETS = 512


class Stump(NamedTuple):
    split: int
    inside: int  # the arm of the rows that the split holds
    outside: int


def best_tree(
    splits: Splits, gains: np.ndarray, prices: np.ndarray, budget: float | None, depth: int
) -> tuple[int, Stump, Stump]:
    """The first split, and the stumps inside and outside it, with the greatest sum of gains (row, arm).

    The sum of the prices (row, arm) stays within the budget. Arm 0 has neither. Of equal trees, the simplest wins.
    """
    arms, cells = gains.shape[1], splits.cells
    values = np.ascontiguousarray(gains if budget is None else np.hstack([gains, prices]))
    order = np.argsort(cells.T, axis=1, kind="stable").ravel()
    starts = np.append(0, np.cumsum(np.bincount(cells.ravel(), minlength=splits.first_cell[-1])))
    cheapest = limit = 0.0
    if budget is not None:
        cheapest, limit = prices.min(1).sum(), budget + ROUNDING * np.abs(prices).max(1).sum()
    roots, tolerance = len(splits.last) if depth == 2 else 1, 1e-11 * np.abs(gains).max(1).sum()
    root, *options = _search(
        cells, order, starts, splits.last, splits.rest, values, arms, roots, cheapest, limit, tolerance
    )
    inside, outside = (Stump(option // arms**2, option // arms % arms, option % arms) for option in options)
    return root, inside, outside


def _compiled[F: Callable[..., object]](function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder can hold the cache
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


@_compiled
def _add_rows(
    histogram: np.ndarray, total: np.ndarray, cells: np.ndarray, values: np.ndarray, rows: np.ndarray
) -> None:
    """Into `histogram` (value, cell) and `total` (value,)."""
    for row in rows:
        for v in range(1, len(total)):
            value = values[row, v]
            total[v] += value
            for j in range(cells.shape[1]):
                histogram[v, cells[row, j]] += value


@_compiled
def _sum_splits(sums: np.ndarray, histogram: np.ndarray, last: np.ndarray, rest: np.ndarray) -> None:
    """From (value, cell) to (value, split)."""
    for v in range(1, len(sums)):
        running = 0.0
        for s in range(1, len(last)):
            if rest[s] != s - 1:
                running = sums[v, rest[s]]
            running += histogram[v, last[s]]
            sums[v, s] = running


@_compiled
def _best_gain(sums: np.ndarray, total: np.ndarray, arms: int) -> float:
    """Of any stump, whatever its price."""
    best = 0.0
    for a in range(arms):
        for b in range(a):
            highest = lowest = 0.0
            for s in range(sums.shape[1]):
                difference = sums[a, s] - sums[b, s]
                highest, lowest = max(highest, difference), min(lowest, difference)
            best = max(best, total[b] + highest, total[a] - lowest)
    return best


@_compiled
def _list_options(
    sums: np.ndarray, total: np.ndarray, arms: int, least: float, codes: np.ndarray, options: np.ndarray
) -> int:
    """Fill `codes` and `options` (option, gain and price) with the stumps that gain more than `least`. Count them."""
    count, priced = 0, len(total) > arms
    for s in range(sums.shape[1]):
        for a in range(arms):
            for b in range(arms):
                gain = sums[a, s] + total[b] - sums[b, s]
                if gain > least and (a == b) == (s == 0):
                    codes[count], options[count, 0] = (s * arms + a) * arms + b, gain
                    options[count, 1] = sums[arms + a, s] + total[arms + b] - sums[arms + b, s] if priced else 0.0
                    count += 1
    return count


@_compiled
def _best_pair(
    first: np.ndarray, second: np.ndarray, cheapest: float, budget: float, best: float, tolerance: float
) -> tuple[float, int, int]:
    """The gain and places of the best affordable pair of options, or -1 for those if none beats `best`."""
    per_bucket = (budget - 2 * cheapest) / (BUCKETS - 1) + 1e-300
    # Each bucket is a linked list, of options that the bucket's best so far does not dominate.
    heads, tops, links = np.full(BUCKETS, -1), np.full(BUCKETS, -1), np.empty(len(second), np.int64)
    for k in range(len(second)):
        if second[k, 1] <= budget - cheapest:
            bucket = max(int((second[k, 1] - cheapest) / per_bucket), 0)
            top = tops[bucket]
            higher = top < 0 or second[k, 0] > second[top, 0] + tolerance
            if higher or second[k, 1] < second[top, 1]:
                links[k], heads[bucket], tops[bucket] = heads[bucket], k, k if higher else top
    for bucket in range(1, BUCKETS):
        below, top = tops[bucket - 1], tops[bucket]
        if top < 0 or (below >= 0 and second[below, 0] + tolerance >= second[top, 0]):
            tops[bucket] = below
    best_first = best_second = -1
    for i in range(len(first)):
        gain, left = first[i, 0], budget - first[i, 1]
        bucket = min(int(max(left - cheapest, 0.0) / per_bucket), BUCKETS - 1)
        if left < cheapest or tops[bucket] < 0 or gain + second[tops[bucket], 0] <= best + tolerance:
            continue
        partner, rival = tops[bucket - 1] if bucket > 0 else -1, heads[bucket]
        while rival >= 0:
            if second[rival, 1] <= left and (partner < 0 or second[rival, 0] > second[partner, 0] + tolerance):
                partner = rival
            rival = links[rival]
        if partner >= 0 and gain + second[partner, 0] > best + tolerance:
            best, best_first, best_second = gain + second[partner, 0], i, partner
    return best, best_first, best_second


@_compiled
def _search(
    cells: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    last: np.ndarray,
    rest: np.ndarray,
    values: np.ndarray,
    arms: int,
    roots: int,
    cheapest: float,
    budget: float,
    tolerance: float,
) -> tuple[int, int, int]:
    """A cell's rows are order[starts[cell]:starts[cell + 1]]. `values` are the gains by arm, then any prices."""
    width, count = values.shape[1], len(last)
    histogram, whole_total, total = np.zeros((width, len(starts) - 1)), np.zeros(width), np.zeros(width)
    whole, inside, outside = np.zeros((width, count)), np.zeros((width, count)), np.zeros((width, count))
    _add_rows(histogram, whole_total, cells, values, order[: len(cells)])
    _sum_splits(whole, histogram, last, rest)
    codes, options = np.empty((2, count * arms * (arms - 1)), np.int64), np.empty((2, count * arms * (arms - 1), 2))
    best, tree, other = 0.0, (0, 0, 0), np.zeros(width)
    for root in range(roots):
        # A split that extends the one before it needs only its last cell's rows.
        split, done = root, root - 1
        if root <= 1 or rest[root] != done:
            histogram[:], total[:], done = 0.0, 0.0, 0
        while split != done:
            _add_rows(histogram, total, cells, values, order[starts[last[split]] : starts[last[split] + 1]])
            split = rest[split]
        _sum_splits(inside, histogram, last, rest)
        for v in range(1, width):
            other[v] = whole_total[v] - total[v]
            for s in range(count):
                outside[v, s] = whole[v, s] - inside[v, s]
        most_inside, most_outside = _best_gain(inside, total, arms), _best_gain(outside, other, arms)
        if most_inside + most_outside > best + tolerance:
            first = _list_options(inside, total, arms, best - most_outside, codes[0], options[0])
            second = _list_options(outside, other, arms, best - most_inside, codes[1], options[1])
            best, i, k = _best_pair(options[0, :first], options[1, :second], cheapest, budget, best, tolerance)
            if i >= 0:
                tree = root, codes[0, i], codes[1, k]
    return tree
