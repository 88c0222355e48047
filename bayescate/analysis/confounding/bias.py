"""The largest bias that a hidden confounder can cause (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022).

|bias| ≤ S·√(c_y·c_d/(1 - c_d)), with S² = E[(y - m)²]·E[α²]. The confounder explains a share c_y of the variance of the
outcome's residual, and a share c_d of the variance that the weight α would have if the confounder were known.
"""

from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from bayescate.core.averages import AverageRequest, sides_of
from bayescate.core.inference import Estimate, weighted_mean
from bayescate.core.scores import Scores, chance_of_choice

type Numbers = float | np.ndarray

BOUNDS = ["estimate", "lower", "upper", "interval_lower", "interval_upper"]


def strength(outcome: Numbers, treatment: Numbers) -> Numbers:
    """The bias as a multiple of S."""
    return np.sqrt(outcome * treatment / (1 - treatment))


def checked_strength(outcome: float, treatment: float) -> float:
    for name, share in (("outcome", outcome), ("treatment", treatment)):
        if not isinstance(share, Real) or not (0 <= share < 1 or (name == "outcome" and share == 1)):
            raise ValueError(
                f"{name} is the share of the {name}'s remaining variation that the confounder explains, from 0 to "
                f"below 1, not {share!r}. Give a share such as 0.03, not a percentage."
            )
    return float(strength(outcome, treatment))


def equal_shares(multiple: float) -> float:
    """The c_y = c_d that has this strength."""
    return 2 / (1 + np.sqrt(1 + 4 / multiple**2)) if multiple != 0 else 0.0


class Elements(NamedTuple):
    """What one average's bound is made of."""

    effect: Estimate
    noise: Estimate  # E[(y - m)²]
    weight: Estimate  # E[α²]


def elements(scores: Scores, request: AverageRequest) -> list[Elements]:
    """For each of the request's groups. A confounder's strength is measured within the group."""
    sample, contrast, assignment = scores.sample, request.contrast, scores.assignment
    # Arms that are not compared have no weight, so their residuals cannot matter.
    noise = scores.residual**2 * sides_of(sample, contrast).any(0)
    choice = chance_of_choice(assignment, request)
    squares = (choice * assignment.contrast_weight(contrast)) ** 2
    implied = request.chosen * choice * assignment.variance(contrast)
    counted = (choice > 0) & (True if scores.comparable is None else scores.comparable)
    sides = (scores.mean_outcomes(at, request, sample.centre) for at in (contrast.against, contrast.treatment))
    found = []
    for group, (below, above) in enumerate(zip(*sides, strict=True)):
        weights = sample.weights * counted * (request.group == group)
        share = weighted_mean(request.chosen * 1.0, weights).value or np.nan
        # This form of E[α²] has no first-order error from the propensity, but a few huge weights can drive it to zero.
        weight = weighted_mean(2 * implied - squares, weights)
        if weight.value < weighted_mean(implied, weights).value / 2:
            weight = weighted_mean(squares, weights)
        found.append(Elements((above - below) / contrast.per, weighted_mean(noise, weights), weight / share**2))
    return found


@dataclass(frozen=True)
class Bound:
    """One average under confounders of any strength."""

    estimate: float
    scale: float  # S
    margins: tuple[float, float]  # of the one-sided intervals without a confounder, downward and upward
    # The covariance of the estimate with S, and the variance of S, both over the variance of the estimate.
    covariance: float
    variance: float

    @classmethod
    def of(cls, average: pd.Series, parts: Elements, units: np.ndarray) -> Self:
        """The fit's own `average` gives the estimate and its uncertainty, and the scores give the rest."""
        effect, noise, weight = parts
        scale, count = np.sqrt(noise.value * weight.value), np.count_nonzero(np.bincount(units, effect.rows))
        with np.errstate(invalid="ignore", divide="ignore"):
            of_scale = (noise.value * weight.influence + weight.value * noise.influence) / (2 * scale)
            own, other = np.bincount(units, effect.influence), np.bincount(units, of_scale)
            own, other = own / np.linalg.norm(own), other * np.sqrt(np.divide(count, count - 1)) / average["sd"]
        margins = average["estimate"] - average["lower"], average["upper"] - average["estimate"]
        return cls(average["estimate"], scale, margins, *np.nan_to_num([own @ other, other @ other], posinf=0))

    def side(self, sign: int, multiple: Numbers, with_error: bool = False) -> Numbers:
        """The lower (-1) or the upper (1) bound at this strength."""
        widening = np.sqrt(np.maximum(1 + 2 * sign * multiple * self.covariance + multiple**2 * self.variance, 0))
        return self.estimate + sign * (multiple * self.scale + with_error * self.margins[sign > 0] * widening)

    def at(self, multiple: float) -> list[Numbers]:
        """In the order of `BOUNDS`."""
        return [self.estimate, *(self.side(sign, multiple, error) for error in (False, True) for sign in (-1, 1))]

    @property
    def toward_zero(self) -> int:
        return -1 if self.estimate >= 0 else 1

    def robustness_values(self) -> tuple[float, float]:
        """The c_y = c_d at which the bound reaches zero, and at which its one-sided interval does."""
        if np.isnan(self.estimate + self.scale + sum(self.margins)):
            return np.nan, np.nan
        if self.scale == 0:
            return (float(self.estimate != 0),) * 2

        def left(multiple: float) -> Numbers:
            return -self.toward_zero * self.side(self.toward_zero, multiple, with_error=True)

        most = abs(self.estimate) / self.scale
        least = 0.0 if left(0) <= 0 else most if left(most) >= 0 else brentq(left, 0, most)
        return equal_shares(most), equal_shares(least)
