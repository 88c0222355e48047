"""The kinds of treatment."""

from bayescate.core.treatments.arms import SEVERAL_ARMS, TWO_ARMS, Arms
from bayescate.core.treatments.base import Assignment, At, Contrast, Treatment, by_column
from bayescate.core.treatments.dose import A_DOSE, Doses
from bayescate.core.treatments.offer import AN_INSTRUMENT, Offer

__all__ = [
    "AN_INSTRUMENT",
    "A_DOSE",
    "SEVERAL_ARMS",
    "TREATMENTS",
    "TWO_ARMS",
    "Arms",
    "Assignment",
    "At",
    "Contrast",
    "Doses",
    "Offer",
    "Treatment",
    "by_column",
]

# A treatment is of the first kind that claims it.
TREATMENTS: tuple[type[Treatment], ...] = (Doses, Offer, Arms)
