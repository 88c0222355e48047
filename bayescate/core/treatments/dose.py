"""A treatment that is an amount. Its columns b(t) are a few splines."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayescate.core.treatments.base import At, Contrast, Treatment
from bayescate.core.treatments.dose_assignment import DoseAssignment
from bayescate.core.treatments.spline import Spline
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.frames import as_column, finite_numbers, shared_index
from bayescate.data.notices import counted, require_count, warn

A_DOSE = "a dose"
ROWS_FOR_COLUMNS = (0, 50, 100, 1_000, 10_000, 50_000)  # from each, one more column by default
MOST_COLUMNS = 20
STEP = 0.02  # of the doses' sd, over which a slope is taken
SLACK = 0.05  # of the doses' range, by which one that is asked for may lie outside it


@dataclass(frozen=True, eq=False)
class Dose:
    """Mark a treatment as an amount, such as a price or milligrams.

    Pass it to `fit` as the treatment. Each row then gets a smooth curve of the outcome against the dose.

    Parameters
    ----------
    values : array-like of shape (rows,)
        Each row's dose.
    columns : int, optional
        How flexible a curve is, as a number of spline columns. 1 is a straight line. By default 1 to 6, rising with the
        number of rows: 3 from 100 rows, and 4 from 1,000.

    See Also
    --------
    dose_response : The mean outcome at each dose.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescate as bc
    >>> rng = np.random.default_rng(0)
    >>> X, price = rng.normal(size=(200, 2)), rng.uniform(1, 5, 200)
    >>> sales = X[:, 0] - 2 * price + rng.normal(0, 0.3, 200)
    >>> model = bc.SLearner(random_state=0).fit(X, bc.Dose(price), sales)
    >>> round(model.average_effect(treatment=4, against=2)["estimate"].item())
    -4
    """

    values: ColumnLike
    columns: int | None = None


@dataclass(frozen=True)
class Doses(Treatment):
    name: str | None
    quartiles: tuple[float, ...]  # the least dose, the three quartiles and the greatest
    step: float
    spline: Spline

    @staticmethod
    def claim(given: object) -> ColumnLike | None:
        return given.values if isinstance(given, Dose) else None

    @classmethod
    def read(cls, given: object, column: pd.Series, outcome: pd.Series, control: Hashable) -> tuple[Self, np.ndarray]:
        assert isinstance(given, Dose)
        if control is not None:
            raise ValueError("A dose has no control arm. Leave out control=, and ask for effect(against=...) later.")
        doses = finite_numbers(column, "The dose")
        if np.ptp(doses) == 0:
            raise ValueError(f"The dose is {doses[0]:g} in all {counted(len(doses))}. Include rows with other doses.")
        columns = int(np.searchsorted(ROWS_FOR_COLUMNS, len(doses), "right"))
        if given.columns is not None:
            require_count("columns", columns := given.columns)
            if columns > (most := max(min(MOST_COLUMNS, len(doses) // 20), 1)):
                raise ValueError(f"columns={columns} is too many for {counted(len(doses))}. Use at most {most}.")
        name = None if column.name is None else str(column.name)
        return cls(name, _quartiles(doses), STEP * float(doses.std()), Spline.of(doses, columns)), doses

    @property
    def design(self) -> str:
        return A_DOSE

    @property
    def noun(self) -> str:
        return self.name or "dose"

    @property
    def width(self) -> int:
        return self.spline.width

    def columns(self, at: At) -> np.ndarray:
        return self.spline(at)

    @property
    def common(self) -> np.ndarray:
        """A straight line."""
        return np.eye(self.width)[0]

    @property
    def anchors(self) -> np.ndarray:
        return np.array([*([] if self.spline.heap is None else [self.spline.heap]), *self.spline.knots])

    def expected(self, propensity: np.ndarray) -> np.ndarray:
        """Each row's expected dose."""
        knots, line = self.spline.knots, self.spline.heights[0]
        return knots[0] + (propensity[:, 0] - line[0]) * (knots[-1] - knots[0]) / (line[-1] - line[0])

    def contrasts(
        self, treatment: ColumnLike, against: ColumnLike, index: pd.Index, own: np.ndarray | None
    ) -> list[Contrast]:
        at: At
        if treatment is not None:
            at = self.checked(treatment, "treatment", index)
        elif own is not None:
            at = own
        else:
            at, column = self.quartiles[2], "" if self.name is None else f", or give X the column {self.name!r}"
            warn(f"New rows have no dose of their own, so all get the median, {at:g}. Pass treatment={column}.")
        named = f"{self.noun} {at:.10g}" if np.ndim(at) == 0 else f"each row's {self.noun}"
        if against is None:
            return [self._slope(at, f"the slope at {named}")]
        base = self.checked(against, "against", index)
        words = f"{named} against {base:.10g}" if np.ndim(base) == 0 else f"{named} against another for each row"
        return [self.contrast_between(at, base, words, words)]

    def _slope(self, at: At, words: str) -> Contrast:
        """Of the smooth part, so the step never starts at a heap."""
        low = -np.inf if self.spline.heap is None else self.spline.heap + 1e-3 * self.step
        start = np.maximum(at - self.step / 2, low)
        step = self.contrast_between(start + self.step, start, words, words)
        return replace(step, vector=step.vector / self.step, per=self.step, is_slope=True)

    def usual_contrasts(self) -> list[Contrast]:
        """The upper quartile against the lower."""
        low, against, _, treatment, _ = self.quartiles
        # Round numbers read better, but the lowest dose may be a heap, which must stay where it is.
        digits = 2 - int(np.floor(np.log10(treatment - against)))
        treatment, against = round(treatment, digits), against if against == low else round(against, digits)
        return self.contrasts(treatment, against, pd.Index([]), None)

    def checked(self, doses: ColumnLike, argument: str, index: pd.Index) -> At:
        """One dose, or one for each entry of the index."""
        single = np.ndim(doses) == 0
        shared_index(len(index), index, **{argument: doses})
        values = finite_numbers(pd.Series([doses]) if single else as_column(doses, argument, len(index)), argument)
        if (outside := self._outside(values)).any():
            raise ValueError(
                f"The dose {values[outside][0]:g} in {argument} lies outside the data, whose doses run from "
                f"{self.quartiles[0]:g} to {self.quartiles[-1]:g}. Ask for one in that range, in the same units."
            )
        return float(values[0]) if single else values

    def _outside(self, doses: np.ndarray) -> np.ndarray:
        low, *_, high = self.quartiles
        return (doses < low - SLACK * (high - low)) | (doses > high + SLACK * (high - low))

    def own(self, column: pd.Series) -> np.ndarray:
        doses = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        return np.where(self._outside(doses), np.nan, doses)

    def own_in(self, table: pd.DataFrame) -> np.ndarray | None:
        if self.name not in (names := list(map(str, table.columns))):
            return None
        column = table.iloc[:, names.index(self.name)]
        return np.asarray(self.checked(column, f"X's column {self.name!r}", table.index))

    def classes(self, treatment: np.ndarray) -> np.ndarray:
        _, _, median, _, high = self.quartiles
        return (treatment > median if median < high else treatment >= median) * 1.0

    @property
    def class_names(self) -> list[str]:
        return ["The lower part of the doses", "The upper part of the doses"]

    def comparable(self, treatment: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return np.bincount(np.unique([codes, treatment], axis=1)[0].astype(int)) > 1

    def within(self, cluster: np.ndarray, treatment: np.ndarray, propensity: np.ndarray) -> np.ndarray:
        return propensity + pd.DataFrame(self.columns(treatment) - propensity).groupby(cluster).transform("mean").values

    def known_propensity(self, given: TableLike, rows: int) -> np.ndarray:
        raise ValueError(
            "A dose has no chance of treatment to give. Leave out propensity=, and put in X whatever decided the dose."
        )

    def propensity_table(self, propensity: np.ndarray, index: pd.Index) -> pd.Series:
        return pd.Series(self.expected(propensity), index, name="expected_dose")

    def assignment(
        self, treatment: np.ndarray, propensity: np.ndarray, weights: np.ndarray, x: np.ndarray
    ) -> DoseAssignment:
        return DoseAssignment(self, treatment, propensity, weights, x)


def _quartiles(doses: np.ndarray) -> tuple[float, ...]:
    """Where a heap holds both outer quartiles, one of them moves to the median of the doses beside it."""
    low, lower, median, upper, high = np.quantile(doses, np.linspace(0, 1, 5), method="nearest").tolist()
    if lower == upper:
        beside = max(doses[doses > upper], doses[doses < lower], key=len)
        lower, upper = sorted([median, float(np.quantile(beside, 0.5, method="nearest"))])
    return low, lower, median, upper, high
