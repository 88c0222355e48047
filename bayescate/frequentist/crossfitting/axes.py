"""Uncorrelated combinations of a treatment's centred columns, so that a model can learn them one at a time."""

import numpy as np
from scipy import linalg

from bayescate.core.treatments.dose_assignment import second_moments


def uncorrelated_axes(centred: np.ndarray, weights: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A matrix (column, axis) whose first axis is given. `centred @ axes` has uncorrelated columns of equal size."""
    moments = second_moments(centred, weights)
    others = linalg.null_space((moments @ first)[None])
    variances, rotation = np.linalg.eigh(others.T @ moments @ others)
    size = first @ moments @ first
    return np.column_stack([first, others @ rotation * np.sqrt(size / variances.clip(1e-9 * size))])


def constant_effects(centred: np.ndarray, outcome: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coefficients (column,) of the weighted regression through zero."""
    return np.linalg.lstsq(centred.T * weights @ centred, centred.T * weights @ outcome)[0]
