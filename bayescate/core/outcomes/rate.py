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
    """Marks an outcome as a number of events over an exposure. Effects are then on the rate.

    Parameters
    ----------
    events : whole numbers from zero.
    exposure : how long, or how much, each row was observed, such as person-years. Rates are for one unit of it.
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
