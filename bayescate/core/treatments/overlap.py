"""Which rows have a counterpart in the other arm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescate.data.notices import counted

SUPPORT = 0.05
CLIP = 1 / 5  # of the limits of support
TOLERATED_SHARE = 0.1
POOR_OVERLAP = "Poor overlap"


@dataclass(frozen=True)
class Overlap:
    """Limits on one arm's chance. They relax for a rare arm, whose propensities are small in every row."""

    lower: float
    upper: float

    @classmethod
    def of(cls, treatment: np.ndarray, weights: np.ndarray | None = None) -> Self:
        """For a treatment of 0 and 1."""
        return cls.of_share(float(np.average(treatment, weights=weights)))

    @classmethod
    def of_share(cls, share: float) -> Self:
        return cls(min(SUPPORT, share / 2), 1 - min(SUPPORT, (1 - share) / 2))

    @property
    def clip_range(self) -> tuple[float, float]:
        return CLIP * self.lower, 1 - CLIP * (1 - self.upper)

    def clip(self, propensity: np.ndarray) -> np.ndarray:
        return propensity.clip(*self.clip_range)

    def supported(self, propensity: np.ndarray) -> np.ndarray:
        return (propensity >= self.lower) & (propensity <= self.upper)

    def problem(self, propensity: np.ndarray) -> str | None:
        """What to tell the user about these propensities, if anything."""
        low, high = self.clip_range
        clipped, unsupported = (propensity <= low) | (propensity >= high), ~self.supported(propensity)
        if not clipped.any() and unsupported.mean() <= TOLERATED_SHARE:
            return None
        return (
            f"{POOR_OVERLAP}: {unsupported.sum():,} of {counted(len(propensity))} have a propensity outside "
            f"{self.lower:.2g} to {self.upper:.3g}, and {clipped.sum():,} were clipped to {low:.2g} to {high:.4g}. "
            "Their effects are extrapolated. unsupported_rows_ names them, and average_effect(of='overlap') "
            "leaves them out."
        )
