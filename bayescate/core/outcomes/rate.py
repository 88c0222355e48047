"""Counts that were gathered over unequal exposures. What is regressed on is each row's rate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayescate.core.outcomes.count import Count
from bayescate.data.aliases import ColumnLike
from bayescate.data.frames import finite_numbers
from bayescate.data.notices import counted, warn

SHORT = 0.1  # of the median exposure


@dataclass(frozen=True, eq=False)
class Counts:
    """Mark an outcome as a number of events, counted over exposures that differ between rows.

    Pass it to `fit` as the outcome. Effects are then on the rate: events for each unit of exposure.

    Parameters
    ----------
    events : array-like of shape (rows,)
        Whole numbers from zero.
    exposure : array-like of shape (rows,)
        How long, or how much, each row was observed, such as person-years.

    Examples
    --------
    The treatment doubles a rate of 5 a year.

    >>> import numpy as np
    >>> import bayescate as bc
    >>> rng = np.random.default_rng(0)
    >>> X, treated, years = rng.normal(size=(200, 2)), rng.integers(2, size=200), rng.uniform(1, 4, 200)
    >>> visits = rng.poisson(5 * (1 + treated) * years)
    >>> model = bc.TLearner(random_state=0).fit(X, treated, bc.Counts(visits, years), propensity=0.5)
    >>> round(model.average_effect(scale="ratio")["estimate"].item())
    2
    """

    events: ColumnLike
    exposure: ColumnLike


class Rate(Count):
    @classmethod
    def read(cls, events: pd.Series, exposures: pd.Series) -> tuple[Self, np.ndarray, np.ndarray]:
        """The kind, the rates and the exposures."""
        counts, exposure = finite_numbers(events, "events"), finite_numbers(exposures, "exposure")
        if others := int(Count.misfits(counts).sum()):
            raise ValueError(f"events is negative or fractional in {counted(others)}. Give counts, then the exposure.")
        if unseen := int(np.sum(exposure <= 0)):
            raise ValueError(
                f"exposure is zero or negative in {counted(unseen)}. Leave out rows that were not observed."
            )
        if np.ptp(rates := counts / exposure) == 0:
            raise ValueError(
                f"The rate is {rates[0]:g} in every row. Check that events and exposure are the right columns."
            )
        squares = (rates - rates.mean()) ** 2
        if squares.max() > squares.sum() / 2 and exposure[squares.argmax()] < SHORT * np.median(exposure):
            warn(
                "One row with a very short exposure has so high a rate that it can sway averages and projections. "
                "Pass the exposure as sample_weight too, or leave out the shortest exposures."
            )
        name, unit = (
            role if one.name is None else one.name for role, one in (("events", events), ("exposure", exposures))
        )
        return cls.of(f"{name} per unit of {unit}", rates), rates, exposure

    @staticmethod
    def misfits(values: np.ndarray) -> np.ndarray:
        """Only `Counts` makes an outcome a rate."""
        return np.ones(len(values), bool)
