"""The questions that a tree may ask, laid out so that one pass over a histogram sums the rows of them all."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from bayescate.data.encoding import Encoder

GROUPED_LEVELS = 8  # a category with more is split one level at a time


@dataclass(frozen=True, eq=False)
class Splits:
    """A cell is a value, a bin or the missing values of one column. A split is a set of one column's cells.

    Split s holds `last[s]` and the cells of the split `rest[s]`, which comes before it. Split 0 is empty.
    """

    cells: np.ndarray  # (row, column), numbered through all columns
    first_cell: np.ndarray  # (column + 1,); a column's last cell is for missing values
    last: np.ndarray  # (split,)
    rest: np.ndarray  # (split,)
    binned: dict[str, int]  # the number of bins of each column that has more values
    ungrouped: list[str]

    @classmethod
    def of(cls, encoder: Encoder, x: np.ndarray, most_exact: int, most_binned: int) -> Self:
        """Every distinct value is a cut if that makes at most `most_exact` splits. Otherwise quantiles are."""
        known = [np.sort(values[~np.isnan(values)]) for values in x.T]
        edges, incomplete = [np.unique(values) for values in known], np.isnan(x).any(0)
        counts, ordered = np.array([len(one) for one in edges]), [one.kind != "category" for one in encoder.columns]
        bins = _affordable_bins(counts[ordered], 1 + incomplete[ordered], most_exact, most_binned)
        cells, first_cell, binned, ungrouped = np.empty(x.shape, np.int32), [0], {}, []
        last, rest = [np.zeros(1, int)], [np.zeros(1, int)]
        for j, name in enumerate(encoder.names):
            if ordered[j] and counts[j] > bins:
                edges[j], binned[name] = np.unique(known[j][np.arange(1, bins + 1) * len(known[j]) // bins - 1]), bins
            cells[:, j] = first_cell[-1] + np.searchsorted(edges[j], x[:, j])
            family = _cuts if ordered[j] else _subsets if counts[j] <= GROUPED_LEVELS else _singles
            own_last, own_rest = family(len(edges[j]), bool(incomplete[j]))
            rest.append(np.where(own_rest < 0, 0, own_rest + sum(map(len, rest))))
            last.append(own_last + first_cell[-1])
            first_cell.append(first_cell[-1] + len(edges[j]) + 1)
            ungrouped += [name] * (family is _singles)
        return cls(cells, np.array(first_cell), np.concatenate(last), np.concatenate(rest), binned, ungrouped)

    def column(self, split: int) -> int:
        return int(np.searchsorted(self.first_cell, self.last[split], "right") - 1)

    def holds(self, split: int) -> np.ndarray:
        """(row,) bool"""
        members, column = np.zeros(self.first_cell[-1], bool), self.column(split)
        while split:
            members[self.last[split]], split = True, self.rest[split]
        return members[self.cells[:, column]]


def _affordable_bins(counts: np.ndarray, chains: np.ndarray, most_exact: int, most_binned: int) -> int:
    if counts @ chains <= most_exact:
        return most_exact
    return next((bins for bins in range(most_binned, 8, -1) if np.minimum(counts, bins) @ chains <= most_binned), 8)


# One column's `last` and `rest`, numbered from its own first cell and split. A rest of -1 is empty.


def _cuts(values: int, incomplete: bool) -> tuple[np.ndarray, np.ndarray]:
    """All values up to each, without and then with the missing ones."""
    if not (incomplete and values):
        return np.arange(values - 1), np.arange(values - 1) - 1
    last = np.r_[:values, values, : values - 1]
    return last, np.r_[-1 : values - 1, -1, values : 2 * values - 1]


def _subsets(levels: int, incomplete: bool) -> tuple[np.ndarray, np.ndarray]:
    """A set and its complement are the same split, so the last cell is in none."""
    cells = range(levels + incomplete - 1)
    sets = sorted(one for size in cells for one in combinations(cells, size + 1))
    places = {one: place for place, one in enumerate(sets)}
    return np.array([one[-1] for one in sets], int), np.array([places.get(one[:-1], -1) for one in sets], int)


def _singles(levels: int, incomplete: bool) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(levels + incomplete), np.full(levels + incomplete, -1)
