"""Which average is asked for, and its doubly robust estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescate.core.inference import Estimate, ratio_of_sums
from bayescate.data.frames import as_column, shared_index
from bayescate.data.notices import listing
from bayescate.data.sample import Sample

COLUMNS = ["estimate", "sd", "lower", "upper"]
MAX_GROUPS = 1000


@dataclass(frozen=True)
class AverageRequest:
    of: str
    estimand: str
    scale: str
    level: float
    chosen: np.ndarray  # (row,) bool, by `of`
    group: np.ndarray  # (row,) codes into `labels`
    labels: pd.Index


def find_groups(sample: Sample, by: Any) -> tuple[np.ndarray, pd.Index]:
    """Codes and labels from a covariate's name, or from one label for each row. Missing labels form a group."""
    if np.ndim(by) == 0:
        if str(by) not in sample.encoder.names:
            raise ValueError(
                f"by={by!r} is not a column of X ({listing(sample.encoder.names)}). "
                "Name one of them, or pass one label for each row."
            )
        j = sample.encoder.names.index(str(by))
        column = pd.Series(sample.encoder.columns[j].decode(sample.x[:, j]), name=by)
        if column.dtype == float and (column % 1 == 0).all():
            column = column.map(int)
    else:
        column = as_column(by, "by", len(sample.kept))[sample.kept]
        shared_index(len(sample.kept), sample.whole_index, by=by)
    codes, labels = pd.factorize(column, sort=True, use_na_sentinel=False)
    if len(labels) > min(MAX_GROUPS, len(sample) / 2):
        raise ValueError(f"by gives {len(labels):,} groups, too many to average. Bin it first, as with pandas.qcut.")
    return codes, pd.Index(labels, name="group" if column.name is None else column.name)


def rows_by_arm(sample: Sample, request: AverageRequest) -> np.ndarray:
    """(arm, group): how many rows a group's average can compare."""
    counts = request.chosen if request.of == "overlap" else np.ones(len(sample), bool)
    return np.array([np.bincount(request.group, counts & (sample.treatment == arm)) for arm in (0, 1)])


def allow_for_unseen_events(
    table: pd.DataFrame, sample: Sample, propensity: np.ndarray, request: AverageRequest
) -> None:
    """Widen, in place, differences in probability where an arm has one outcome only, and so shows no variance.

    The risk in such an arm of n units may be as far off as 1 - (α/2)^(1/n), the exact binomial bound. That distance
    joins the interval's own margin by Newcombe's rule: the root of the sum of their squares.
    """
    tail, events = (1 - request.level) / 2, sample.outcome > sample.centre
    weights = sample.weights / np.where(sample.treatment == 1, propensity, 1 - propensity)
    reach = np.zeros((2, len(table)))  # downward and upward
    for group, arm in np.ndindex(len(table), 2):
        rows = (request.group == group) & (sample.treatment == arm) & (request.chosen | (request.of != "overlap"))
        if rows.any() and np.all(events[rows] == events[rows][0]):
            by_unit = np.bincount(sample.units[rows], weights[rows])
            bound = sample.spread * (1 - tail ** (np.sum(by_unit**2) / by_unit.sum() ** 2))
            reach[int(arm != events[rows][0]), group] += bound**2
    widened = reach.any(0)
    margins = np.sqrt(reach + np.square([table["estimate"] - table["lower"], table["upper"] - table["estimate"]]))
    table.loc[widened, "lower"] = (table["estimate"] - margins[0]).clip(lower=-sample.spread).to_numpy()[widened]
    table.loc[widened, "upper"] = (table["estimate"] + margins[1]).clip(upper=sample.spread).to_numpy()[widened]
    table["sd"] = np.hypot(table["sd"], np.sqrt(reach.max(0)) / stats.norm.isf(tail))


def require_positive_means(*means: np.ndarray | float) -> None:
    if any(np.any(np.asarray(mean) <= 0) for mean in means):
        raise ValueError("A ratio needs a mean outcome that is clearly positive in both arms. Use scale='difference'.")


@dataclass(frozen=True)
class Scores:
    """Held-out predictions from which doubly robust averages follow, in the outcome's units."""

    sample: Sample
    propensity: np.ndarray
    control: np.ndarray
    treated: np.ndarray
    # Rows whose residuals say something of the effect, if not all do. They stand in for the others.
    comparable: np.ndarray | None = None
    leverage: np.ndarray | float = 0.0  # the share of a residual's variance that went into the fitted means
    allows_for_skew: bool = True

    @property
    def effect(self) -> np.ndarray:
        """ψ = μ₁ - μ₀ + d(y - μ₁)/e - (1 - d)(y - μ₀)/(1 - e), whose mean given x is the effect."""
        weights = self.sample.weights
        return self.treated - self.control + self._correction(1, weights) - self._correction(0, weights)

    def _correction(self, arm: int, weights: np.ndarray) -> np.ndarray:
        """An arm's residuals over its chance, for a mean over the rows with these weights."""
        mean, chance = (self.treated, self.propensity) if arm else (self.control, 1 - self.propensity)
        correction = (self.sample.treatment == arm) * (self.sample.outcome - mean) / chance
        if self.comparable is None:
            return correction
        return correction * self.comparable * weights.sum() / (weights @ self.comparable or np.nan)

    def arm_mean(self, arm: int, request: AverageRequest, group: int, centre: float) -> Estimate:
        """The mean outcome less `centre`, had the chosen rows of a group all been in one arm."""
        weights = self.sample.weights * (request.group == group)
        chosen = weights * request.chosen
        chance_of_choice = {"treated": self.propensity, "control": 1 - self.propensity}.get(request.of, request.chosen)
        correction = weights * chance_of_choice * self._correction(arm, chosen)
        mean = ratio_of_sums(chosen * ((self.treated if arm else self.control) - centre) + correction, chosen)
        if not chosen.any():
            return mean
        influence = mean.influence
        if request.estimand == "sample":
            # The covariates are taken as given, so only the residuals vary.
            influence = (correction - correction.sum() * chosen / chosen.sum()) / chosen.sum()
        unabsorbed = correction * (1 / np.sqrt(1 - self.leverage) - 1) / chosen.sum()
        return Estimate(mean.value, influence + unabsorbed, mean.rows)

    def average(self, request: AverageRequest) -> pd.DataFrame:
        lines, summary = [], Estimate.summary_with_skew if self.allows_for_skew else Estimate.summary
        centre = 0.0 if request.scale == "ratio" else self.sample.centre
        for group in range(len(request.labels)):
            control, treated = (self.arm_mean(arm, request, group, centre) for arm in (0, 1))
            if request.scale == "ratio":
                require_positive_means(control.value, treated.value)
                if control.rows.any():
                    # An arm without events has a mean of zero, whichever sign the models' errors give it.
                    outcome, arms = (v[request.group == group] for v in (self.sample.outcome, self.sample.treatment))
                    require_positive_means(*(outcome[arms == arm].max() for arm in np.unique(arms)))
                logged = summary(treated.log() - control.log(), self.sample, request.level)
                line = {name: np.exp(logged[name]) for name in ("estimate", "lower", "upper")}
                lines.append(line | {"sd": line["estimate"] * logged["sd"]})
            else:
                lines.append(summary(treated - control, self.sample, request.level))
        return pd.DataFrame(lines, request.labels)[COLUMNS]
