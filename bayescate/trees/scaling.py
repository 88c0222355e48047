"""Maps covariates to what the kernels split on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescate.trees.jit import entry
from bayescate.trees.layout import BINARY, MISSING, NUMERIC, Doubles, Floats, Integers

KNOTS = 129
RANK_SHARE = 0.15


@dataclass(frozen=True)
class Scaling:
    """Sends each number to a mix of its rank and its position in the range, both in [0, 1].

    Ranks alone would bend a linear trend, and positions alone would leave few cuts where rows are dense.
    """

    kinds: Integers  # (column,)
    knots: Doubles  # (column, knot) values, padded with NaN
    positions: Doubles  # (column, knot)

    @classmethod
    def of(cls, x: np.ndarray, levels: Integers | None = None, knots: int = KNOTS) -> Self:
        """`x` is (row, column) with NaN where missing; `levels` is 0 for a number."""
        kinds = np.zeros(x.shape[1], np.int64) if levels is None else np.array(levels, np.int64)
        points, positions = np.full((2, x.shape[1], knots), np.nan)
        for j in np.flatnonzero(kinds == NUMERIC):
            values = np.sort(x[~np.isnan(x[:, j]), j]).astype(float)
            if not len(values) or values[0] == values[-1]:
                points[j, 0], positions[j, 0] = 0, 0.5
                continue
            chosen = np.unique(values[np.linspace(0, len(values) - 1, knots).round().astype(int)])
            ranks = np.searchsorted(values, chosen, "left") + np.searchsorted(values, chosen, "right")
            points[j, : len(chosen)] = chosen
            positions[j, : len(chosen)] = RANK_SHARE * _to_unit(ranks) + (1 - RANK_SHARE) * _to_unit(_tame(chosen))
            if np.searchsorted(values, values[0], "right") == np.searchsorted(values, values[-1]):
                kinds[j] = BINARY
        return cls(kinds, points, positions)

    def first(self, columns: int) -> "Scaling":
        return self.take(slice(columns))

    def take(self, columns: slice | np.ndarray) -> "Scaling":
        return Scaling(self.kinds[columns], self.knots[columns], self.positions[columns])

    def joined(self, other: "Scaling") -> "Scaling":
        return Scaling(*(np.concatenate([mine, getattr(other, name)]) for name, mine in vars(self).items()))

    def __call__(self, x: np.ndarray) -> Floats:
        columns = np.array(x.T, float, order="C")
        if len(columns) != len(self.kinds):
            raise ValueError(f"Expected {len(self.kinds)} columns of covariates, not {len(columns)}.")
        scaled, below = np.empty(columns.shape, np.float32), np.empty(len(x), np.int64)
        kinds, knots, positions = (np.require(values, None, ["C", "W"]) for values in vars(self).values())
        _interpolate(columns, kinds, knots, positions, (~np.isnan(knots)).sum(1), below, scaled)
        scaled[np.isnan(columns)] = MISSING
        return scaled.T


@entry
def _interpolate(
    columns: Doubles, kinds: Integers, knots: Doubles, positions: Doubles, known: Integers, below: Integers, out: Floats
) -> None:
    """`np.interp` for each column of numbers. All rows take each step of the search together, which is far quicker."""
    for j in range(len(kinds)):
        values, points, last = columns[j], knots[j], known[j] - 1
        for i in range(len(values)):
            below[i], out[j, i] = 0, values[i] if kinds[j] > 0 else positions[j, 0]
        if kinds[j] > 0 or last == 0:
            continue
        span = last
        while span > 1:
            half = span // 2
            for i in range(len(values)):
                below[i] += half * (points[np.uint64(below[i] + half)] <= values[i])
            span -= half
        for i in range(len(values)):
            k = below[i]
            share = (values[i] - points[k]) / (points[k + 1] - points[k])
            share = 0.0 if share < 0 else 1.0 if share > 1 else share
            out[j, i] = positions[j, k] + share * (positions[j, k + 1] - positions[j, k])


def _to_unit(ordered: np.ndarray) -> np.ndarray:
    return (ordered - ordered[0]) / (ordered[-1] - ordered[0])


def _tame(ordered: np.ndarray) -> np.ndarray:
    """Shorten the tails beyond Tukey's fences, so that an outlier does not squeeze the other rows."""
    lower, upper = ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]
    spread = upper - lower
    inside = ordered.clip(lower - 1.5 * spread, upper + 1.5 * spread)
    beyond = (ordered - inside) / spread
    return inside + spread * np.sign(beyond) * np.log1p(np.log1p(np.abs(beyond)))
