"""The two steps of simulation-based calibration."""

import numpy as np
from scipy import stats


def rank_of_first(values, rng):
    """The first line's rank in each column, with ties broken at random."""
    return [np.lexsort((rng.random(len(values)), column)).argmin() for column in values.T]


def uniformity(ranks):
    """For each column, the p-value of ranks that are uniform on 0 to 9."""
    return np.array([stats.chisquare(np.bincount(column, minlength=10)).pvalue for column in np.transpose(ranks)])
