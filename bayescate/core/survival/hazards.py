"""Each row's hazard of the event, or of censoring, in each arm.

A probit forest over the covariates, the arm and a few long periods gives relative risks, so hazards need not be
proportional. Within a period, each arm's own risk sets give the shape (Breslow's estimator).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

STEPS, PERIODS = 200, 5
MOST_ROWS = 20_000
LEAST_EXITS = 10  # for a forest


@dataclass(frozen=True, eq=False)
class Timeline:
    """Short steps up to the horizon. Within one, events come before censoring."""

    ends: np.ndarray  # (step,)
    last: np.ndarray  # (row,) the step in which a row is last seen; the number of steps if it outlasts them all
    event: np.ndarray  # (row,) bool: whether it has the event within the horizon
    censored: np.ndarray  # (row,) bool: whether it is lost before the last step

    @classmethod
    def of(cls, time: np.ndarray, event: np.ndarray, horizon: float, marks: np.ndarray | None = None) -> Self:
        """Steps also end at any `marks`."""
        ends = np.unique(np.append(time[time <= horizon], horizon))
        if len(ends) > STEPS:
            shares = np.linspace(0, 1, STEPS // 2 + 1)[1:]
            crowded = np.quantile(time[time <= horizon], shares, method="inverted_cdf")
            ends = np.unique(np.append(crowded, ends[np.searchsorted(ends, shares * horizon).clip(max=len(ends) - 1)]))
        ends = ends if marks is None else np.union1d(ends, marks)
        last = np.searchsorted(ends, time)
        return cls(ends, last, (event == 1) & (last < len(ends)), (event == 0) & (last < len(ends) - 1))


@dataclass(frozen=True, eq=False)
class Hazard:
    risks: np.ndarray  # (period, arm, row), relative
    period: np.ndarray  # (step,)
    baseline: np.ndarray  # (step, arm)

    def at(self, step: int) -> np.ndarray:
        """(arm, row): the chance of leaving in this step, for a row that can."""
        return np.minimum(self.baseline[step][:, None] * self.risks[self.period[step]], 1)

    @classmethod
    def fit(cls, sample: Sample, steps: int, last: np.ndarray, exits: np.ndarray) -> Self:
        """A row is at risk up to the step `last`, in which it leaves in the way that is modelled if it `exits`."""
        arm, arms = sample.treatment.astype(int), sample.treatment_kind.width + 1
        shares = np.arange(1, PERIODS) / PERIODS
        cuts = np.unique(np.quantile(last[exits], shares, method="inverted_cdf")) if exits.any() else np.empty(0, int)
        period = np.searchsorted(cuts[cuts < last[exits].max(initial=0)], np.arange(steps))
        risks, baseline = _relative_risks(sample, period, last, exits), np.zeros((steps, arms))
        own = risks[:, arm, np.arange(len(arm))] * sample.weights
        np.add.at(baseline, (last[exits], arm[exits]), sample.weights[exits])
        for step in np.flatnonzero(baseline.any(1)):
            baseline[step] /= np.bincount(arm, own[period[step]] * (last >= step), arms).clip(1e-300)
        return cls(risks, period, baseline)


def _relative_risks(sample: Sample, period: np.ndarray, last: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """The same at every call, so that all fits to one sample have one outcome."""
    kind, count, rng = sample.treatment_kind, period.max() + 1, stream(0, "hazard")
    if exits.sum() < LEAST_EXITS:
        return np.ones((count, kind.width + 1, len(sample)))
    exit_period = np.where(exits, period[last.clip(0, len(period) - 1)], -1)
    # A row that leaves in another way counts in a period if it sees half of that period's exits.
    middles = [np.median(last[exit_period == number]) for number in range(count)]
    counts = (last >= np.array(middles)[:, None]) | (exit_period == np.arange(count)[:, None])
    periods, rows = np.nonzero(counts & (rng.permutation(len(sample)) < MOST_ROWS))
    x = np.column_stack([sample.x[rows], sample.treatment[rows], periods])
    scaling, target = Scaling.of(x, np.append(sample.encoder.levels, [kind.levels, 0])), exit_period[rows] == periods
    weight = sample.power_for(exits)[rows]
    forest = fit_forest(scaling(x), scaling.kinds, target, rng, weight=weight, probit=True, sweeps=450, draws=30)

    def risk(number: int, arm: float) -> np.ndarray:
        given = np.column_stack([sample.x, np.tile([arm, number], (len(sample), 1))])
        return -log_ndtr(-predict(forest, scaling(given), scaling.kinds)[0].astype(float))

    return np.array([[risk(number, arm) for arm in kind.anchors] for number in range(count)])
