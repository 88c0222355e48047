"""The columns of a dose: a line, then ever rougher natural splines, and a jump above a heap at the lowest dose."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from bayescate.core.treatments.base import At

HEAP = 0.1  # the share of the rows at the lowest dose from which the curve may jump there
OUTER_KNOTS = 0.05  # the share of the doses beyond each


@dataclass(frozen=True)
class Spline:
    """Over the doses that it was made for, each smooth column has mean 0 and sd 1, and they are uncorrelated."""

    knots: tuple[float, ...]
    heights: tuple[tuple[float, ...], ...]  # (column, knot)
    heap: float | None  # if there is one, the last column is 1 above it

    @classmethod
    def of(cls, doses: np.ndarray, columns: int) -> Self:
        """With at most so many smooth columns. A single one is a straight line, with no jump."""
        above = doses[doses > doses.min()]
        jumps = columns > 1 and len(above) <= (1 - HEAP) * len(doses) and len(np.unique(above)) > columns
        smooth = above if jumps else doses
        knots = _knots(smooth, columns + 1)
        cardinal = cls(tuple(knots.tolist()), tuple(map(tuple, np.eye(len(knots)))), None)(smooth)
        # Beside the line, the shapes that are least rough for their variance.
        line = (knots - smooth.mean()) / smooth.std()
        shapes = linalg.null_space(np.column_stack([np.ones(len(smooth)), cardinal @ line]).T @ cardinal)
        if shapes.size:
            grid = np.linspace(0, 1, 201)
            bends = CubicSpline((knots - knots[0]) / np.ptp(knots), shapes, bc_type="natural")(grid, 2)
            values = cardinal @ shapes
            shapes = shapes @ linalg.eigh(bends.T @ bends, values.T @ values / len(smooth))[1]
            shapes *= np.where(shapes[-1] < 0, -1, 1)
        heights = tuple(map(tuple, np.column_stack([line, shapes]).T.tolist()))
        spline = cls(tuple(knots.tolist()), heights, None)
        return replace(spline, heap=float(doses.min())) if jumps else spline

    @property
    def width(self) -> int:
        return len(self.heights) + (self.heap is not None)

    def __call__(self, doses: At) -> np.ndarray:
        """(column,) or (row, column). Beyond the outer knots every smooth column is straight."""
        curve = CubicSpline(self.knots, np.transpose(self.heights), bc_type="natural")
        inner = np.clip(doses, self.knots[0], self.knots[-1])
        smooth = curve(inner) + curve(inner, 1) * np.expand_dims(doses - inner, -1)
        if self.heap is None:
            return smooth
        return np.concatenate([smooth, np.expand_dims(np.greater(doses, self.heap), -1)], -1)


def _knots(doses: np.ndarray, count: int) -> np.ndarray:
    distinct = np.unique(doses)
    if len(distinct) <= count:
        return distinct
    shares = np.linspace(OUTER_KNOTS, 1 - OUTER_KNOTS, count)
    knots = np.unique(np.quantile(doses, shares, method="nearest"))
    # Tied doses can put several knots in one place.
    return knots if len(knots) == count else np.quantile(distinct, shares)
