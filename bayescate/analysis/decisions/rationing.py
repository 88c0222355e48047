"""The best unrestricted rule: each row gets the arm with the largest gain - λ·price, and λ rises to meet the budget."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

ROUNDING = 1e-9  # of the whole spending, which may pass the budget by so much


class Threshold(NamedTuple):
    """The last step that is taken. Of the steps at this λ, those with a higher ticket are not."""

    rate: float = -np.inf
    ticket: int = 0


def lottery(x: np.ndarray, index: pd.Index) -> np.ndarray:
    """A ticket for each row, to settle ties. It comes from the row's covariates and label, never from its place."""
    covariates = pd.util.hash_pandas_object(pd.DataFrame(x), index=False).to_numpy()
    named = pd.DataFrame({"x": covariates, "label": pd.util.hash_pandas_object(index).to_numpy()})
    named["copy"] = named.groupby(["x", "label"]).cumcount()
    labels = pd.util.hash_pandas_object(named, index=False).to_numpy()
    return ((covariates >> 33 << 32) | (labels >> 32)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Each row starts at its best arm, and steps down to cheaper ones as λ rises."""

    gains: np.ndarray  # (row, arm), net of cost
    prices: np.ndarray  # (row, arm): what counts against the budget
    tickets: np.ndarray  # (row,)

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """The arms (rung, row) from the top, and the λ (step, row) at which each is left: infinite at the bottom."""
        rows, arms, rates = np.arange(len(self.gains)), [self.gains.argmax(1)], [np.zeros(len(self.gains))]
        for _ in range(self.gains.shape[1] - 1):
            lost, saved = (table[rows, arms[-1], None] - table for table in (self.gains, self.prices))
            ratios = np.divide(lost, saved, out=np.full(lost.shape, np.inf), where=saved > 0)
            rates.append(np.maximum(ratios.min(1), rates[-1]))
            arms.append(np.where(np.isfinite(rates[-1]), ratios.argmin(1), arms[-1]))
        return np.array(arms), np.array(rates[1:])

    @cached_property
    def _order(self) -> np.ndarray:
        rates = self._steps[1]
        return np.lexsort((np.tile(self.tickets, len(rates)), rates.ravel()))[: np.isfinite(rates).sum()]

    def threshold(self, weights: np.ndarray, budget: float | None) -> Threshold:
        """The lowest at which the weighted mean price is within the budget."""
        if budget is None or not len(weights):
            return Threshold()
        arms, rates = self._steps
        spent = weights * self.prices[np.arange(len(weights)), arms]
        excess = spent[0].sum() - budget * weights.sum() - ROUNDING * np.abs(spent[0]).sum()
        if excess <= 0:
            return Threshold()
        saved = np.cumsum(-np.diff(spent, axis=0).ravel()[self._order])
        last = self._order[min(int(np.searchsorted(saved, excess)), len(saved) - 1)]
        return Threshold(float(rates.ravel()[last]), int(self.tickets[last % len(weights)]))

    def arms(self, threshold: Threshold) -> np.ndarray:
        arms, rates = self._steps
        taken = (rates < threshold.rate) | ((rates == threshold.rate) & (self.tickets <= threshold.ticket))
        return arms[taken.sum(0), np.arange(len(self.gains))]

    def within(self, weights: np.ndarray, budget: float | None) -> np.ndarray:
        return self.arms(self.threshold(weights, budget))
