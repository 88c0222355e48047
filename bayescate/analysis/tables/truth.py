"""The true effect, in a simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms, At, Contrast
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.arms import find_arm
from bayescate.data.frames import as_column, as_frame, finite_numbers, shared_index


def _checked(values: ColumnLike, rows: int, X: TableLike = None) -> np.ndarray:
    numbers = finite_numbers(as_column(values, "true_effect", rows), "true_effect")
    shared_index(rows, X=X, true_effect=values)
    return numbers


@dataclass(frozen=True, eq=False)
class Truth:
    rows: int
    effects: np.ndarray | Callable[[At, At], ColumnLike]  # (row, arm) against the control, or of two doses

    @classmethod
    def of(cls, given: TableLike, sample: Sample, X: TableLike) -> Self:
        rows, arms = len(sample.kept), sample.treatment_kind
        if not isinstance(arms, Arms):
            if not callable(given):
                raise ValueError("For a dose, true_effect is a function of two doses that gives each row's effect.")
            truth = cls(rows, given)
            truth(*arms.usual_contrasts())
            return truth
        by_arm = {1: given}
        if isinstance(given, Mapping) or (arms.width > 1 and hasattr(given, "columns")):
            columns = given if isinstance(given, Mapping) else as_frame(given)
            by_arm = {find_arm(arms.labels, label, "true_effect's key"): column for label, column in columns.items()}
        if not set(by_arm) >= set(range(1, len(arms.labels))):
            raise ValueError("true_effect needs every arm's effect against the control. Pass a frame or a mapping.")
        return cls(rows, np.column_stack([_checked(by_arm[arm], rows, X) for arm in range(1, len(arms.labels))]))

    def __call__(self, contrast: Contrast) -> np.ndarray:
        if isinstance(self.effects, np.ndarray):
            return contrast.of(self.effects)
        return _checked(self.effects(contrast.treatment, contrast.against), self.rows) / contrast.per
