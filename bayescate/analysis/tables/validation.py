"""Checks of held-out estimates against the outcomes, which need no known truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import xlogy

from bayescate.analysis.tables.ranking import Ranking, without_rounding_error
from bayescate.core.inference import Estimate, ratio_of_sums, weighted_mean
from bayescate.core.scores import Scores
from bayescate.core.treatments import Contrast

# Each fold's outcomes both test its own estimates and train those of the other folds. With no heterogeneity
# every pair of rows then counts twice, which can double the variance of these statistics.
INFLATION = np.sqrt(2)
CURVE_POINTS = 20
_INTERVAL = ("estimate", "lower", "upper")


def r_loss_terms(scores: Scores, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
    """The treatment and the outcome of the R-loss: for two arms, d - e and y - m.

    The first is α/Var(α | x), the part of the centred columns that speaks of this contrast alone. It is zero in
    other arms.
    """
    treatment = scores.assignment.contrast_weight(contrast) / scores.assignment.variance(contrast)
    return treatment, (treatment != 0) * scores.residual + treatment * contrast.of(scores.coefficients)


@dataclass(frozen=True)
class Validation:
    """One method's held-out estimates. Rows of one fold were estimated by the same models."""

    scores: Scores
    contrast: Contrast
    estimate: np.ndarray
    folds: np.ndarray
    level: float

    @cached_property
    def _deviation(self) -> np.ndarray:
        """From the fold's mean, which falls when the fold's own outcomes rise and so says nothing of its rows."""
        weights = self.scores.sample.weights
        means = np.bincount(self.folds, weights * self.estimate) / np.bincount(self.folds, weights)
        return without_rounding_error(self.estimate - means[self.folds], self.scores.sample)

    @cached_property
    def _ranking(self) -> Ranking:
        """From the highest estimate down."""
        return Ranking.of(-self._deviation, self.scores.sample.weights)

    @cached_property
    def _effect(self) -> np.ndarray:
        return self.scores.effect(self.contrast)

    def _summary(self, statistic: Estimate) -> dict[str, float]:
        return statistic.summary(self.scores.sample, self.level, INFLATION)

    def _above_average(self, emphasis: np.ndarray) -> Estimate:
        """The covariance of the doubly robust scores with a function of the rank."""
        weights, effect = self.scores.sample.weights, self._effect
        centred = [values - np.average(values, weights=weights) for values in (emphasis, effect)]
        return weighted_mean(centred[0] * centred[1], weights)

    def tests(self) -> dict[str, float | bool]:
        weights, deviation = self.scores.sample.weights, self._deviation
        treatment, outcome = r_loss_terms(self.scores, self.contrast)
        residual = outcome - treatment * np.sum(weights * treatment * outcome) / np.sum(weights * treatment**2)
        varying = treatment * (deviation - np.average(deviation, weights=weights * treatment**2))
        slope = ratio_of_sums(weights * varying * residual, weights * varying**2)
        gain = ratio_of_sums(weights * (residual**2 - (residual - varying) ** 2), weights * residual**2)
        # The area under the targeting curve weights a row by the mean of -log(rank) over its stretch.
        start, stop = self._ranking
        area = self._above_average(1 - (xlogy(stop, stop) - xlogy(start, start)) / (stop - start))
        line: dict[str, float | bool] = {}
        for name, statistic in (("r_loss_gain", gain), ("slope", slope), ("targeting_area", area)):
            summary = self._summary(statistic)
            line |= {name: summary["estimate"], f"{name}_lower": summary["lower"], f"{name}_upper": summary["upper"]}
        half = self._summary(slope)["p_value"] / 2
        return line | {"p_value": half if slope.value > 0 else 1 - half, "effect_varies": bool(line["slope_lower"] > 0)}

    def groups(self, count: int) -> pd.DataFrame:
        lines = []
        for place in reversed(range(count)):
            weights = self.scores.sample.weights * self._ranking.share_between(place / count, (place + 1) / count)
            summary = self._summary(weighted_mean(self._effect, weights))
            predicted = weighted_mean(self.estimate, weights).value
            lines.append({"predicted": predicted} | {name: summary[name] for name in _INTERVAL})
        return pd.DataFrame(lines, pd.RangeIndex(1, count + 1, name="group"))

    def curve(self) -> pd.DataFrame:
        shares = np.arange(1, CURVE_POINTS + 1) / CURVE_POINTS
        lines = [self._summary(self._above_average(self._ranking.share_between(0, share) / share)) for share in shares]
        return pd.DataFrame(lines, pd.Index(shares, name="share"))[list(_INTERVAL)]
