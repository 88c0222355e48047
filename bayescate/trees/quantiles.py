"""Exact quantiles of many rows' draws, found without sorting the draws that lie far from them."""

import numpy as np

from bayescate.trees.jit import entry
from bayescate.trees.layout import Doubles, Floats, Integers


@entry
def _collect(draws: Floats, bounds: Floats, tails: Floats, counts: Integers, places: Integers) -> None:
    """Put the draws beyond each row's `bounds` (side, row) in `tails` (side, row, place), while there is room."""
    for d in range(len(draws)):
        values, low, high, found = draws[d], bounds[0], bounds[1], 0
        for i in range(len(values)):
            places[i] = (values[i] < low[i]) | (values[i] > high[i])
        # The few rows are listed without a test, which the processor would often guess wrong.
        for i in range(len(values)):
            beyond = places[i]
            places[np.uint64(found)] = i
            found += beyond
        for place in range(found):
            i = places[place]
            side = np.int64(values[i] > high[i])
            if counts[side, i] < tails.shape[2]:
                tails[side, i, counts[side, i]] = values[i]
            counts[side, i] += 1


def _sorted_by_row(draws: Floats) -> Floats:
    ordered = draws.T.copy()
    ordered.sort(1)
    return ordered


def extremes(draws: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` least and the `count` greatest of each row's draws (draw, row), both (row, place) and ascending."""
    groups = 2 * count
    if 4 * groups > len(draws):
        ordered = _sorted_by_row(draws)
        return ordered[:, :count], ordered[:, -count:]
    # At least `count` draws lie at or below the `count`-th least of the groups' minima, and seldom many more.
    grouped = draws[: len(draws) // groups * groups].reshape(len(draws) // groups, groups, draws.shape[1])
    bounds = np.array([_sorted_by_row(grouped.min(0))[:, count - 1], _sorted_by_row(grouped.max(0))[:, -count]])
    tails, counts = np.repeat(bounds[..., None], groups, 2), np.zeros(bounds.shape, np.int64)
    _collect(draws, bounds, tails, counts, np.empty(draws.shape[1], np.int64))
    tails.sort(2)
    least, greatest = tails[0, :, :count], tails[1, :, -count:]
    crowded = (counts > groups).any(0) | ~(bounds[0] <= bounds[1])
    ordered = _sorted_by_row(draws[:, crowded])
    least[crowded], greatest[crowded] = ordered[:, :count], ordered[:, -count:]
    return least, greatest


def central_interval(draws: np.ndarray, level: float) -> Doubles:
    """(2, row): as `np.quantile` at (1 ± level)/2 over the draws (draw, row), to single precision."""
    place, fraction = divmod((1 - level) / 2 * (len(draws) - 1), 1)
    least, greatest = extremes(np.require(draws, np.float32, ["C", "W"]), min(int(place) + 2, len(draws)))
    outer, inner = (np.array([least[:, k], greatest[:, -1 - k]], float) for k in (int(place), -1))
    return outer + fraction * (inner - outer)
