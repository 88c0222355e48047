"""The questions that a tree may ask, laid out so that one pass over a histogram sums the rows of them all."""

from dataclasses import dataclass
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
        cells, first_cell, splits, binned, ungrouped = np.empty(x.shape, np.int32), [0], [(0, 0)], {}, []
        for j, name in enumerate(encoder.names):
            if ordered[j] and counts[j] > bins:
                edges[j], binned[name] = np.unique(known[j][np.arange(1, bins + 1) * len(known[j]) // bins - 1]), bins
            cells[:, j] = first_cell[-1] + np.searchsorted(edges[j], x[:, j])
            present = range(first_cell[-1], first_cell[-1] + len(edges[j]) + int(incomplete[j]))
            first_cell.append(first_cell[-1] + len(edges[j]) + 1)
            if ordered[j]:
                _add_chain(splits, list(present[:-1]))
                _add_chain(splits, [present[-1], *present[:-2]] if incomplete[j] else [])
            elif counts[j] <= GROUPED_LEVELS:
                _add_subsets(splits, present[:-1], 0)
            else:
                splits += [(cell, 0) for cell in present]
                ungrouped.append(name)
        last, rest = np.array(splits, np.int32).T.copy()
        return cls(cells, np.array(first_cell), last, rest, binned, ungrouped)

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


def _add_chain(splits: list[tuple[int, int]], cells: list[int]) -> None:
    start = len(splits)
    splits += [(cell, start + place - 1 if place else 0) for place, cell in enumerate(cells)]


def _add_subsets(splits: list[tuple[int, int]], cells: range, rest: int) -> None:
    for place, cell in enumerate(cells):
        splits.append((cell, rest))
        _add_subsets(splits, cells[place + 1 :], len(splits) - 1)
