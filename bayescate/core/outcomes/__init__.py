"""The kinds of outcome."""

import numpy as np
import pandas as pd

from bayescate.core.outcomes.base import Outcome
from bayescate.core.outcomes.binary import Binary
from bayescate.core.outcomes.continuous import Continuous
from bayescate.core.outcomes.count import Count
from bayescate.core.outcomes.rate import Rate
from bayescate.core.outcomes.survival import SURVIVAL, TimeToEvent
from bayescate.data.arms import known_coding
from bayescate.data.frames import finite_numbers
from bayescate.data.notices import counted

__all__ = [
    "OUTCOMES",
    "SURVIVAL",
    "Binary",
    "Continuous",
    "Count",
    "Outcome",
    "Rate",
    "TimeToEvent",
    "kind_of_outcome",
    "read_outcome",
]

# An outcome is of the first kind that fits it.
OUTCOMES: tuple[type[Outcome], ...] = (Binary, Count, Continuous, Rate, TimeToEvent)


def kind_of_outcome(values: np.ndarray) -> type[Outcome]:
    return next(kind for kind in OUTCOMES if not kind.misfits(values).any())


def read_outcome(column: pd.Series) -> tuple[Outcome, np.ndarray]:
    coded = None if column.dtype.kind in "biuf" else known_coding(column)
    values = finite_numbers(column, "outcome") if coded is None else coded
    if np.ptp(values) == 0:
        raise ValueError(
            f"outcome is constant: it is {values[0]:g} in all {counted(len(values))}, so there is no effect to "
            "estimate. Check that it is the right column."
        )
    return kind_of_outcome(values).of("outcome" if column.name is None else str(column.name), values), values
