"""Scores for the effect on compliers, which is the offer's effect on the outcome over its effect on uptake."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from bayescate.core.averages import COLUMNS, AverageRequest
from bayescate.core.compliers.compliance import LEAST, Compliance
from bayescate.core.inference import Estimate
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.treatments import Arms, At, Contrast
from bayescate.core.treatments.arms import ArmAssignment


@dataclass(frozen=True, eq=False)
class ComplierAssignment(ArmAssignment):
    """Only compliers follow the offer, so each stands for more rows."""

    share: np.ndarray

    def weight(self, at: At) -> np.ndarray:
        return super().weight(at) / self.share

    def variance(self, contrast: Contrast) -> np.ndarray:
        return super().variance(contrast) / self.share**2


@dataclass(frozen=True, eq=False)
class ComplierScores(Scores):
    """y = baseline + coefficient·d + residual, and ψ = coefficient + α(z)·residual / share.

    The mean of ψ given x is the compliers' effect if either the coefficient or the share is right.
    """

    _: KW_ONLY
    offer: Scores  # of its effect on the outcome
    compliance: Compliance

    @classmethod
    def of(cls, offer: Scores, compliance: Compliance) -> Self:
        sample, gap, chance = offer.sample, compliance.gap, offer.propensity
        effect = np.average(offer.effect(*sample.treatment_kind.usual_contrasts()), weights=sample.weights)
        average = effect / compliance.divisor
        # The ratio of the two models, drawn to the average where its denominator is small.
        ridge = (LEAST * compliance.divisor) ** 2 + np.mean((gap - compliance.share(gap)) ** 2)
        first = average + (offer.coefficients[:, 0] - average * gap) * gap / (gap**2 + ridge)
        outcome, uptake = (part.baseline + chance * part.coefficients[:, 0] for part in (offer, compliance.scores))
        fitted = outcome - first * uptake, first[:, None], offer.comparable, offer.leverage
        return cls(sample, chance, *fitted, offer=offer, compliance=compliance)

    @cached_property
    def assignment(self) -> ComplierAssignment:
        kind = self.sample.treatment_kind
        assert isinstance(kind, Arms)
        share = self.compliance.divisors(self.compliance.gap)
        return ComplierAssignment(kind, self.sample.treatment, kind.chances(self.propensity), share)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.sample.outcome - self.mean(self.compliance.sample.outcome)

    def centred(self) -> tuple[np.ndarray, np.ndarray]:
        """An outcome, and the uptake that the offer caused. The slope of one on the other is the compliers' effect."""
        caused = self.assignment.share * (self.sample.treatment - self.propensity)
        return self.residual + self.coefficients[:, 0] * caused, caused

    def average(self, request: AverageRequest) -> pd.DataFrame:
        contrast, uptake, lines = request.contrast, self.compliance.scores, []
        outcomes = (self.offer.mean_outcomes(at, request, 0.0) for at in (contrast.against, contrast.treatment))
        uptakes = (uptake.mean_outcomes(at, request, 0.0) for at in (0, 1))
        for below, above, without, offered in zip(*outcomes, *uptakes, strict=True):
            lines.append(anderson_rubin(above - below, offered - without, self.sample, request.level))
        return pd.DataFrame(lines, request.labels, COLUMNS, float)


def anderson_rubin(top: Estimate, bottom: Estimate, sample: Sample, level: float) -> dict[str, float]:
    """A ratio, its sd, and the span of all θ at which top - θ·bottom does not differ from zero.

    That holds its level however small the denominator is, and is unbounded if the denominator may be zero.
    """
    count = np.count_nonzero(np.bincount(sample.units, top.rows | bottom.rows))
    if count < 2 or np.isnan(top.value + bottom.value):
        return dict.fromkeys(COLUMNS, np.nan)
    if bottom.value == 0:
        return {"estimate": np.nan, "sd": np.inf, "lower": -np.inf, "upper": np.inf}
    ratio = top.value / bottom.value
    # About the ratio itself, so that a large effect costs no digits.
    errors = np.array([top.influence - ratio * bottom.influence, bottom.influence]) / bottom.value
    shares = np.array([np.bincount(sample.units, error) for error in errors])
    variance = shares @ shares.T * count / (count - 1)
    (own, shared), (_, of_bottom) = stats.t.ppf((1 + level) / 2, max(count - 2, 1)) ** 2 * variance
    ends = np.array([-np.inf, np.inf])
    if of_bottom < 1:
        ends = ratio + (np.array([-1, 1]) * np.sqrt(shared**2 + (1 - of_bottom) * own) - shared) / (1 - of_bottom)
    return {"estimate": ratio, "sd": np.sqrt(variance[0, 0]), "lower": ends[0], "upper": ends[1]}
