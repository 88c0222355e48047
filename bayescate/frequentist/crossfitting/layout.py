"""What a resample inherits from the fit to the data as it is.

A row keeps its fold. Were the folds drawn anew, the resamples would vary by more than the estimate does.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescate.core.folds import splits_of
from bayescate.core.sample import Sample
from bayescate.frequentist.crossfitting.splitting import TWO_STEP_PIECES
from bayescate.frequentist.crossfitting.strata import Strata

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

    def take(self, rows: np.ndarray, part: Sample, seed: int) -> Self:
        """For the resample `part` of these rows. It gets new folds if it would leave a model without an arm."""
        folds, last_folds = (_usable(folds, rows, part.classes) for folds in (self.folds, self.last_folds))
        strata = None if self.strata is None else self.strata.take(rows, part)
        marginal = None if self.marginal_propensity is None else self.marginal_propensity[rows]
        return type(self)(seed, folds, last_folds, RESAMPLED_PIECES, strata, marginal)


def _usable(folds: np.ndarray | None, rows: np.ndarray, classes: np.ndarray) -> np.ndarray | None:
    if folds is None or len(np.unique(folds[rows])) <= folds.max():
        return None
    held = (len(np.unique(classes[training])) for training, _ in splits_of(folds[rows]))
    return folds[rows] if min(held) > classes.max() else None
