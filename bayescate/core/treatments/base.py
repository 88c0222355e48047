"""What every kind of treatment tells the rest of the package.

A treatment t enters a model through a few columns b(t). Its propensity is their mean given the covariates,
(row, column). With two arms that is the chance of the treated arm, and has the shape (row,).
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayescate.data.aliases import ColumnLike, TableLike

type At = float | np.ndarray  # an arm's code or a dose: one for all rows, or (row,)
type Rows = slice | np.ndarray


def by_column(values: np.ndarray) -> np.ndarray:
    """(row, column), also where a single column came as (row,)."""
    return values[:, None] if values.ndim == 1 else values


@dataclass(frozen=True, eq=False)
class Contrast:
    """The effect (m(x, treatment) - m(x, against)) / per, with m the mean outcome. A slope is a short step."""

    treatment: At
    against: At
    vector: np.ndarray  # (b(treatment) - b(against)) / per: (column,), or (row, column) if the rows differ
    label: Hashable  # its place in a table of several
    words: str  # such as "call against none"
    per: float = 1.0
    is_slope: bool = False

    def __getitem__(self, rows: Rows) -> Self:
        if self.vector.ndim == 1:
            return self
        treatment, against = (at[rows] if isinstance(at, np.ndarray) else at for at in (self.treatment, self.against))
        return replace(self, treatment=treatment, against=against, vector=self.vector[rows])

    def of(self, coefficients: np.ndarray) -> np.ndarray:
        """The effects (..., row) of a model that is linear in the columns, from its (..., row, column)."""
        return np.sum(coefficients * self.vector, -1)


class Assignment(ABC):
    """How the rows of one sample came by their treatments."""

    @abstractmethod
    def weight(self, at: At) -> np.ndarray:
        """α (row,), such that m(x, at) + α·(y - m(x, t)) is doubly robust for the mean outcome at `at`."""

    def contrast_weight(self, contrast: Contrast) -> np.ndarray:
        return (self.weight(contrast.treatment) - self.weight(contrast.against)) / contrast.per

    @abstractmethod
    def variance(self, contrast: Contrast) -> np.ndarray:
        """Of `contrast_weight` given the covariates (row,)."""

    @abstractmethod
    def supported(
        self, contrast: Contrast, propensity: np.ndarray | None = None, x: np.ndarray | None = None
    ) -> np.ndarray:
        """Which rows could have had both treatments: the sample's, or others that have this propensity and x."""

    @abstractmethod
    def problem(self) -> str | None:
        """What to tell the user about overlap, if anything."""


class Treatment(ABC):
    """Subclasses are frozen dataclasses of plain values, so that a saved fit holds them as JSON."""

    @staticmethod
    @abstractmethod
    def claim(given: object) -> ColumnLike | None:
        """The column within `fit`'s argument, or None if the argument is of another kind."""

    @classmethod
    @abstractmethod
    def read(cls, given: object, column: pd.Series, outcome: pd.Series, control: Hashable) -> tuple[Self, np.ndarray]:
        """The checked treatment, and each row's as a number."""

    @property
    @abstractmethod
    def design(self) -> str:
        """What an estimator lists in `serves`."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of columns."""

    @abstractmethod
    def columns(self, at: At) -> np.ndarray:
        """b(at): (column,) or (row, column)."""

    @property
    @abstractmethod
    def common(self) -> np.ndarray:
        """The coefficients (column,) of the simplest effect, toward which a model may shrink."""

    @property
    @abstractmethod
    def anchors(self) -> np.ndarray:
        """One more treatment than there are columns, such that a curve's values at them fix it everywhere."""

    @property
    def levels(self) -> int:
        """For a tree that splits on the treatment: how many categories it has, or 0 for a number."""
        return 0

    @abstractmethod
    def contrasts(
        self, treatment: ColumnLike, against: ColumnLike, index: pd.Index, own: np.ndarray | None
    ) -> list[Contrast]:
        """What a user's two arguments ask for, at rows with this index and these treatments of their own."""

    @abstractmethod
    def usual_contrasts(self) -> list[Contrast]:
        """Those that sum the treatment up. They are the same for every row."""

    def own(self, column: pd.Series) -> np.ndarray | None:
        """The treatments of rows outside the sample, if a contrast can depend on them. NaN where there is none."""
        return None

    def own_in(self, table: pd.DataFrame) -> np.ndarray | None:
        """The same for new rows, if their table has the treatment's column."""
        return None

    @abstractmethod
    def classes(self, treatment: np.ndarray) -> np.ndarray:
        """Codes from 0 for the sets of rows that every fold and resample must hold."""

    @property
    @abstractmethod
    def class_names(self) -> list[str]:
        """As the subjects of sentences."""

    @abstractmethod
    def comparable(self, treatment: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """For each group's code, whether its rows can be compared among themselves."""

    def for_rows(self, treatment: np.ndarray, weights: np.ndarray | None = None) -> Self:
        """For a part or a resample of the rows. The columns stay the same."""
        return self

    def targets(self, treatment: np.ndarray) -> np.ndarray:
        """What to regress on the covariates, one column at a time, to find the propensity."""
        return self.columns(treatment)

    def propensity_from(self, predictions: np.ndarray) -> np.ndarray:
        """From those regressions' predictions (row, target), before clipping."""
        return predictions

    def clip(self, propensity: np.ndarray) -> np.ndarray:
        return propensity

    @abstractmethod
    def within(self, cluster: np.ndarray, treatment: np.ndarray, propensity: np.ndarray) -> np.ndarray:
        """The propensity, shifted in each cluster so that it has the mean of that cluster's columns."""

    @abstractmethod
    def known_propensity(self, given: TableLike, rows: int) -> np.ndarray:
        """The user's `propensity=`, checked."""

    @abstractmethod
    def propensity_table(self, propensity: np.ndarray, index: pd.Index) -> pd.Series | pd.DataFrame:
        """As users see it."""

    @abstractmethod
    def assignment(
        self, treatment: np.ndarray, propensity: np.ndarray, weights: np.ndarray, x: np.ndarray
    ) -> Assignment: ...

    def contrast_between(self, treatment: At, against: At, label: Hashable, words: str) -> Contrast:
        return Contrast(treatment, against, self.columns(treatment) - self.columns(against), label, words)
