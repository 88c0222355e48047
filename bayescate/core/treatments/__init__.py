"""The kinds of treatment."""

from bayescate.core.treatments.arms import SEVERAL_ARMS, TWO_ARMS, Arms
from bayescate.core.treatments.base import Assignment, At, Contrast, Treatment, by_column
from bayescate.core.treatments.dose import A_DOSE, Doses

__all__ = [
    "A_DOSE",
    "SEVERAL_ARMS",
    "TREATMENTS",
    "TWO_ARMS",
    "Arms",
    "Assignment",
    "At",
    "Contrast",
    "Doses",
    "Treatment",
    "by_column",
]

# A treatment is of the first kind that claims it.
TREATMENTS: tuple[type[Treatment], ...] = (Doses, Arms)
