"""What each arm costs, beyond what the control does, and what may be spent."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.arms import find_arm
from bayescate.data.encoding import Encoder
from bayescate.data.frames import as_column, as_frame, finite_numbers, shared_index
from bayescate.data.notices import listing


@dataclass(frozen=True, eq=False)
class Costs:
    """For each arm, the control's first: a number, the name of a covariate, or one number for each row."""

    by_arm: tuple[ColumnLike, ...]

    @classmethod
    def read(cls, given: TableLike, arms: Arms, rows: int) -> Self:
        # A frame's only column is every arm's cost, unless it is named for one arm of several.
        if hasattr(given, "columns") and (
            len(given.columns) > 1 or (arms.width > 1 and set(map(str, given.columns)) <= set(arms.labels))
        ):
            given = dict(as_frame(given).items())
        elif isinstance(given, pd.Series) and len(given) <= len(arms.labels) and len(given) != rows:
            given = given.to_dict()
        if not isinstance(given, Mapping):
            if np.ndim(given) > 0 and (len(given) <= len(arms.labels) < rows or np.shape(given)[1:] not in ((), (1,))):
                raise ValueError(
                    "cost must say which cost is whose. Pass a mapping or a frame with the keys "
                    f"{listing(arms.labels[1:], 20)}, or one value for each row."
                )
            return cls((0, *[0 if given is None else given] * arms.width))
        by_arm = {find_arm(arms.labels, label, "cost's key"): value for label, value in given.items()}
        if absent := [label for arm, label in enumerate(arms.labels) if arm and arm not in by_arm]:
            raise ValueError(f"cost lacks the arm {listing(absent)}. Give every arm; the control may be left out.")
        return cls(tuple(by_arm.get(arm, 0) for arm in range(len(arms.labels))))

    @property
    def tied_to_rows(self) -> bool:
        """Whether they say nothing of other rows."""
        return any(np.ndim(cost) for cost in self.by_arm)

    def at(self, encoder: Encoder, x: np.ndarray, index: pd.Index | None) -> np.ndarray:
        """(row, arm). A Series must have the rows' index, if they came with one."""
        table = np.column_stack([_values(cost, encoder, x, index) for cost in self.by_arm])
        return table - table[:, :1]


def costs_in(sample: Sample, given: TableLike) -> np.ndarray:
    """(row, arm), at all rows that `fit` was given."""
    assert isinstance(sample.treatment_kind, Arms)
    costs = Costs.read(given, sample.treatment_kind, len(sample.kept))
    return costs.at(sample.encoder, sample.whole_x, sample.whole_index)


def checked_budget(budget: float | None, has_cost: bool) -> float | None:
    if budget is None:
        return None
    if isinstance(budget, bool) or not isinstance(budget, Real) or not 0 <= budget < np.inf:
        raise ValueError(f"budget must be a number from 0, not {budget!r}. For no limit, leave it out.")
    if budget > 1 and not has_cost:
        raise ValueError(
            f"budget is the most to spend, or with no cost a share from 0 to 1: the share treated. It is {budget!r}."
        )
    return float(budget)


def _values(cost: ColumnLike, encoder: Encoder, x: np.ndarray, index: pd.Index | None) -> np.ndarray:
    if isinstance(cost, str):
        numeric = [column.name for column in encoder.columns if column.kind == "number"]
        if cost not in numeric:
            raise ValueError(
                f"cost={cost!r} is not a numeric column of the fit's X ({listing(numeric)}). "
                "Name one of them, or pass the column itself."
            )
        cost = x[:, encoder.names.index(cost)]
    column = as_column(np.full(len(x), cost) if np.ndim(cost) == 0 else cost, "cost", len(x))
    shared_index(len(x), index, cost=cost)
    return finite_numbers(column, "cost")
