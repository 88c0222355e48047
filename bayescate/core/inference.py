"""Means and their errors, robust to clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayescate.core.sample import Sample
from bayescate.core.seeds import stream

NOTABLE_SKEW = 0.1
ERROR_DRAWS = 4000


@dataclass(frozen=True)
class Estimate:
    """A statistic and each row's share in its error, from which any standard error follows."""

    value: float
    influence: np.ndarray  # (row,), sums to about zero
    rows: np.ndarray  # (row,) bool: those that take part

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influence - other.influence, self.rows | other.rows)

    def __truediv__(self, divisor: float) -> "Estimate":
        return Estimate(self.value / divisor, self.influence / divisor, self.rows)

    def log(self) -> "Estimate":
        return Estimate(np.log(self.value), self.influence / self.value, self.rows)

    def summary(self, sample: Sample, level: float, inflation: float = 1.0) -> dict[str, float]:
        """Estimate, sd, Student-t interval and two-sided p-value. `inflation` multiplies the sd."""
        count = np.count_nonzero(np.bincount(sample.units, self.rows))
        sd = np.nan
        if count > 1:
            sd = inflation * np.sqrt(np.sum(np.bincount(sample.units, self.influence) ** 2) * count / (count - 1))
        freedom = max(count - 2, 1)
        margin = stats.t.ppf((1 + level) / 2, freedom) * sd
        p_value = 2 * stats.t.sf(abs(self.value) / sd, freedom) if sd > 0 else np.nan
        return dict(estimate=self.value, sd=sd, lower=self.value - margin, upper=self.value + margin, p_value=p_value)

    def summary_with_skew(self, sample: Sample, level: float) -> dict[str, float]:
        """The same, with the interval lengthened on the side of a long tail.

        A sample that misses its share of rare large values has both a low mean and a low sd. With γ the skewness of
        the estimate, the quantile z on that side becomes z + γ(2z² + 1)/6 + 5γ²z³/27 (Hall's transformation, to
        second order). The other side is not shortened, since one outlier can make a symmetric noise look skewed.
        """
        line, shares = self.summary(sample, level), np.bincount(sample.units, self.influence)
        skew = np.sum((shares / np.linalg.norm(shares)) ** 3) if line["sd"] > 0 else 0.0
        if abs(skew) > NOTABLE_SKEW:
            z = stats.norm.ppf((1 + level) / 2)
            further = abs(skew) * (2 * z**2 + 1) / 6 + 5 * skew**2 * z**3 / 27
            line["upper" if skew > 0 else "lower"] += np.sign(skew) * further * line["sd"]
        return line


def error_draws(estimates: Sequence[Estimate], sample: Sample) -> np.ndarray:
    """(draw, estimate) from the joint Student-t distribution whose margins `summary` uses. The same at every call."""
    shares = np.column_stack([np.bincount(sample.units, one.influence) for one in estimates])
    count = np.count_nonzero(np.bincount(sample.units, np.any([one.rows for one in estimates], 0)))
    if count < 2 or np.isnan(shares).any():
        return np.full((ERROR_DRAWS, len(estimates)), np.nan)
    variances, axes = np.linalg.eigh(shares.T @ shares * count / (count - 1))
    rng, freedom = stream(0, "errors"), max(int(count) - 2, 1)
    widening = np.sqrt(freedom / rng.chisquare(freedom, (ERROR_DRAWS, 1)))
    return widening * rng.normal(size=(ERROR_DRAWS, len(estimates))) @ (axes * np.sqrt(variances.clip(0)) @ axes.T)


def ratio_of_sums(numerator: np.ndarray, denominator: np.ndarray) -> Estimate:
    total = denominator.sum()
    if total == 0:
        return Estimate(np.nan, np.full(len(numerator), np.nan), np.zeros(len(numerator), bool))
    value = numerator.sum() / total
    return Estimate(value, (numerator - value * denominator) / total, (numerator != 0) | (denominator != 0))


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> Estimate:
    """Rows whose value is missing take no part."""
    weights = np.where(np.isnan(values), 0, weights)
    return ratio_of_sums(weights * np.nan_to_num(values), weights)
