"""Maps covariates to what the kernels split on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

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
        scaled = np.empty(x.shape, np.float32, order="F")
        for j, kind in enumerate(self.kinds):
            column, known = x[:, j], ~np.isnan(self.knots[j])
            mapped = column if kind > 0 else np.interp(column, self.knots[j, known], self.positions[j, known])
            scaled[:, j] = np.where(np.isnan(column), MISSING, mapped)
        return scaled


def _to_unit(ordered: np.ndarray) -> np.ndarray:
    return (ordered - ordered[0]) / (ordered[-1] - ordered[0])


def _tame(ordered: np.ndarray) -> np.ndarray:
    """Shorten the tails beyond Tukey's fences, so that an outlier does not squeeze the other rows."""
    lower, upper = ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]
    spread = upper - lower
    inside = ordered.clip(lower - 1.5 * spread, upper + 1.5 * spread)
    beyond = (ordered - inside) / spread
    return inside + spread * np.sign(beyond) * np.log1p(np.log1p(np.abs(beyond)))
