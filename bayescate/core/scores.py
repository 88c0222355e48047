"""The doubly robust score ψ = m(x, t₁) - m(x, t₀) + α(x, t)·(y - m(x, t)), and the averages that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescate.core.averages import COLUMNS, AverageRequest, require_positive_means, sides_of
from bayescate.core.inference import Estimate, error_draws, ratio_of_sums
from bayescate.core.sample import Sample
from bayescate.core.treatments import Assignment, At, Contrast
from bayescate.core.treatments.arms import ArmAssignment


class Curves(NamedTuple):
    """The mean outcome of each group, had all of its rows been given each of several treatments."""

    estimate: np.ndarray  # (group, treatment)
    draws: np.ndarray  # (draw, group, treatment), from the posterior or of the estimate's sampling distribution


class ScoreDraws(NamedTuple):
    """The rows' scores (draw, row) under draws from a posterior. Held-out scores are a single draw."""

    effect: np.ndarray  # ψ
    base: np.ndarray  # the same for the mean outcome at the contrast's `against`
    weight: np.ndarray  # α (row,)
    unabsorbed: np.ndarray | float = 0.0  # what to add to a residual for the part that went into the fitted means
    # If other rows were given, the fit's own effects at the sample's rows and at those.
    modelled: np.ndarray | float = 0.0
    elsewhere: np.ndarray | float = 0.0

    @property
    def noise(self) -> np.ndarray:
        """Roughly in proportion to the sd of each row's score."""
        return np.hypot(self.weight, np.abs(self.weight).mean() / 2)


def chance_of_choice(assignment: Assignment, request: AverageRequest) -> np.ndarray:
    """Each row's chance, given its covariates, of being among the chosen."""
    if request.of not in ("treated", "control"):
        return request.chosen
    arm = request.contrast.treatment if request.of == "treated" else request.contrast.against
    assert isinstance(assignment, ArmAssignment)
    return assignment.chances[:, int(arm)]


@dataclass(frozen=True, eq=False)
class Scores:
    """Held-out predictions m(x, t) = baseline + coefficients·b(t), in the outcome's units."""

    sample: Sample
    propensity: np.ndarray
    baseline: np.ndarray  # (row,)
    coefficients: np.ndarray  # (row, column)
    # Rows whose residuals say something of the effect, if not all do. They stand in for the others.
    comparable: np.ndarray | None = None
    leverage: np.ndarray | float = 0.0  # the share of a residual's variance that went into the fitted means
    allows_for_skew: bool = True

    @cached_property
    def assignment(self) -> Assignment:
        sample = self.sample
        # A trace of weight is left, so that no set of rows sums to zero.
        weights = sample.weights if self.comparable is None else sample.weights * (self.comparable + 1e-9)
        return sample.treatment_kind.assignment(sample.treatment, self.propensity, weights, sample.x)

    def mean(self, at: At) -> np.ndarray:
        return self.baseline + np.sum(self.coefficients * self.sample.treatment_kind.columns(at), -1)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.sample.outcome - self.mean(self.sample.treatment)

    def effect(self, contrast: Contrast) -> np.ndarray:
        """ψ, whose mean given x is the effect."""
        weight = self.assignment.contrast_weight(contrast)
        return contrast.of(self.coefficients) + self._correction(weight, self.sample.weights)

    def as_draws(self, contrast: Contrast) -> ScoreDraws:
        weights, weight = self.sample.weights, self.assignment.contrast_weight(contrast)
        base = self.mean(contrast.against) + self._correction(self.assignment.weight(contrast.against), weights)
        unabsorbed = self.unabsorbed(self._correction(weight, weights))
        return ScoreDraws(self.effect(contrast)[None], base[None], weight, unabsorbed)

    def unabsorbed(self, correction: np.ndarray) -> np.ndarray:
        """What to add to a multiple of the residuals for the part that went into the fitted means."""
        return correction * (1 / np.sqrt(1 - self.leverage) - 1)

    def _correction(self, weight: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """α·(y - m), for a mean over the rows with these weights."""
        if self.comparable is None:
            return weight * self.residual
        return weight * self.residual * self.comparable * weights.sum() / (weights @ self.comparable or np.nan)

    def mean_outcomes(self, at: At, request: AverageRequest, centre: float) -> Iterator[Estimate]:
        """For each group, the mean outcome less `centre`, had its chosen rows all been given one treatment."""
        modelled, weight = self.mean(at) - centre, self.assignment.weight(at)
        choice = chance_of_choice(self.assignment, request)
        for group in range(len(request.labels)):
            weights = self.sample.weights * (request.group == group)
            chosen = weights * request.chosen
            correction = weights * choice * self._correction(weight, chosen)
            mean = ratio_of_sums(chosen * modelled + correction, chosen)
            if chosen.any():
                influence = mean.influence
                if request.estimand == "sample":
                    # The covariates are taken as given, so only the residuals vary.
                    influence = (correction - correction.sum() * chosen / chosen.sum()) / chosen.sum()
                unabsorbed = self.unabsorbed(correction) / chosen.sum()
                mean = Estimate(mean.value, influence + unabsorbed, mean.rows)
            yield mean

    def average(self, request: AverageRequest) -> pd.DataFrame:
        lines, summary = [], Estimate.summary_with_skew if self.allows_for_skew else Estimate.summary
        contrast, centre = request.contrast, 0.0 if request.scale == "ratio" else self.sample.centre
        sides = (self.mean_outcomes(at, request, centre) for at in (contrast.against, contrast.treatment))
        for group, (below, above) in enumerate(zip(*sides, strict=True)):
            if request.scale == "ratio":
                require_positive_means(below.value, above.value)
                if below.rows.any():
                    # An arm without events has a mean of zero, whichever sign the models' errors give it.
                    rows = (request.group == group) & sides_of(self.sample, contrast)
                    require_positive_means(*(self.sample.outcome[side].max() for side in rows if side.any()))
                logged = summary(above.log() - below.log(), self.sample, request.level)
                line = {name: np.exp(logged[name]) for name in ("estimate", "lower", "upper")}
                lines.append(line | {"sd": line["estimate"] * logged["sd"]})
            else:
                lines.append(summary((above - below) / contrast.per, self.sample, request.level))
        return pd.DataFrame(lines, request.labels)[COLUMNS]

    def curves(self, treatments: np.ndarray, request: AverageRequest) -> Curves:
        estimates, draws = [], []
        for means in zip(*(self.mean_outcomes(at, request, self.sample.centre) for at in treatments), strict=True):
            estimates.append(self.sample.centre + np.array([mean.value for mean in means]))
            draws.append(estimates[-1] + error_draws(means, self.sample))
        return Curves(np.array(estimates), np.stack(draws, 1))
