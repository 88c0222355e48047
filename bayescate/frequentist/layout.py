"""What a resample inherits from the fit to the data as it is.

A row keeps its fold. Were the folds drawn anew, the resamples would vary by more than the estimate does.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescate.core.folds import splits_of
from bayescate.frequentist.splitting import TWO_STEP_PIECES
from bayescate.frequentist.strata import Strata

# A resample holds 63% of the rows. In fewer pieces, each has as many distinct rows as the original's, and is as steady.
RESAMPLED_PIECES = 3


@dataclass(frozen=True)
class Layout:
    """Arrays by row, for one repeat. Folds that are None are drawn from the seed."""

    seed: int = 0
    folds: np.ndarray | None = None
    last_folds: np.ndarray | None = None
    pieces: int = TWO_STEP_PIECES
    strata: Strata | None = None
    marginal_propensity: np.ndarray | None = None

    def take(self, rows: np.ndarray, treatment: np.ndarray, seed: int) -> Self:
        """For a resample, whose `treatment` is given. It gets new folds if it would leave a model without an arm."""
        folds, last_folds = (_usable(folds, rows, treatment) for folds in (self.folds, self.last_folds))
        strata = None if self.strata is None else self.strata.take(rows, treatment)
        marginal = None if self.marginal_propensity is None else self.marginal_propensity[rows]
        return type(self)(seed, folds, last_folds, RESAMPLED_PIECES, strata, marginal)


def _usable(folds: np.ndarray | None, rows: np.ndarray, treatment: np.ndarray) -> np.ndarray | None:
    if folds is None or len(np.unique(folds[rows])) <= folds.max():
        return None
    return folds[rows] if all(np.ptp(treatment[training]) for training, _ in splits_of(folds[rows])) else None
