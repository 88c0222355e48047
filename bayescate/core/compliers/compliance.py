"""How many rows comply, which do, and what that leaves unknown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logit

from bayescate.core.averages import COLUMNS
from bayescate.core.cautions import RARELY
from bayescate.core.inference import weighted_mean
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.treatments import Offer
from bayescate.data.notices import counted

WEAK_F = 25
# With this many standard errors of compliers, a ratio's own interval can be trusted (an F of 100).
AMPLE = 10
FEW = 1 / 2  # of the average share of compliers
LEAST = 1 / 4  # of the same: no row's share is divided by if it is less
NOTABLE_LACK, NOTABLE_ROWS = 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Compliance:
    """The offer's effect on uptake. `gap` (row,) is always a model's chance of uptake with the offer, less without."""

    scores: Scores  # with the uptake as their outcome

    @property
    def sample(self) -> Sample:
        return self.scores.sample

    @property
    def gap(self) -> np.ndarray:
        return self.scores.coefficients[:, 0]

    @cached_property
    def effect(self) -> np.ndarray:
        """Each row's doubly robust score for being a complier."""
        return self.scores.effect(*self.sample.treatment_kind.usual_contrasts())

    @cached_property
    def _overall(self) -> dict[str, float]:
        return weighted_mean(self.effect, self.sample.weights).summary(self.sample, 0.95)

    @property
    def divisor(self) -> float:
        """The share of compliers, kept two standard errors from zero."""
        return max(self._overall["estimate"], 2 * self._overall["sd"], 1e-6)

    @property
    def f_statistic(self) -> float:
        estimate, sd = self._overall["estimate"], self._overall["sd"]
        return (estimate / sd) ** 2 if sd > 0 else np.inf

    @cached_property
    def _line(self) -> tuple[float, float]:
        """The mean gap, and how much of its variation the scores bear out."""
        weights = self.sample.weights
        centre = np.average(self.gap, weights=weights)
        varying = self.gap - centre
        return centre, np.clip(weights @ (varying * self.effect) / (weights @ varying**2 + 1e-12), 0, 1)

    def share(self, gap: np.ndarray) -> np.ndarray:
        """Of compliers among rows like these."""
        centre, slope = self._line
        return (self._overall["estimate"] + slope * (gap - centre)).clip(0, 1)

    def divisors(self, gap: np.ndarray) -> np.ndarray:
        """The same, kept from zero."""
        return self.share(gap).clip(LEAST * self.divisor)

    def lack(self, gap: np.ndarray) -> np.ndarray:
        """From 0 where compliers are plenty to 1 where there are none, and so no data on the effect."""
        enough = max(FEW * self.divisor, min(AMPLE * self._overall["sd"], FEW))
        return (1 - self.share(gap) / enough).clip(0) ** 2

    def summary(self) -> pd.Series:
        spread = np.quantile(self.share(self.gap), [0.05, 0.95], weights=self.sample.weights, method="inverted_cdf")
        line = {name: self._overall[name] for name in COLUMNS} | {"f_statistic": self.f_statistic}
        return pd.Series(line | {"rows_5%": spread[0], "rows_95%": spread[1]}, name="share of compliers")

    def __str__(self) -> str:
        line, offer, uptake = self.summary(), self.sample.treatment, self.sample.outcome
        return (
            f"Compliers are {line['estimate']:.1%} of the rows (95% interval {line['lower']:.1%} to "
            f"{line['upper']:.1%}, F = {line['f_statistic']:,.0f}). For nine rows in ten, the share among their likes "
            f"is from {line['rows_5%']:.0%} to {line['rows_95%']:.0%}."
            + " Nobody is treated without the offer, so the treated are all compliers."
            * (not uptake[offer == 0].any())
        )

    @property
    def _chance_is_reversed(self) -> bool:
        """Whether a known propensity fits the instrument far worse than one minus it does."""
        sample = self.sample
        if sample.propensity is None:
            return False
        against = (1 - 2 * sample.treatment) * logit(sample.propensity.clip(RARELY, 1 - RARELY))
        # A likelihood ratio, in which a cluster counts once.
        return bool(np.sum(against / np.bincount(sample.units)[sample.units]) > -np.log(RARELY))

    def problems(self) -> list[str]:
        line, kind = self._overall, self.sample.treatment_kind
        if isinstance(kind, Offer) and self._chance_is_reversed:
            other, taken = kind.offers[:: -1 if kind.discourages else 1]
            return [
                f"The known propensity was taken as the chance that {kind.instrument} is {taken}, but it looks like "
                f"the chance that it is {other}. If so, every effect is wrong. Give one minus it."
            ]
        if self.f_statistic < WEAK_F:
            return [
                f"The instrument is weak: it moves uptake by {line['estimate']:.1%} of the rows, with F = "
                f"{self.f_statistic:.1f} (at least {WEAK_F}). The interval of average_effect() still holds, and may be "
                "unbounded. Do not rely on its estimate, on the rows' effects, or on what is computed from them."
            ]
        if line["estimate"] < 0:
            return [
                "The instrument raises uptake in a linear regression, but lowers it given all that the covariates say. "
                "It may push some rows one way and some the other. Do not rely on the rows' effects."
            ]
        if (few := self.lack(self.gap) > NOTABLE_LACK).mean() < NOTABLE_ROWS:
            return []
        return [
            f"For {few.sum():,} of {counted(len(few))}, hardly any rows like them comply with the instrument. Their "
            "effects are extrapolated, and their intervals are widened. complier_share_ shows which they are."
        ]
