"""Covariates as scikit-learn models take them."""

import numpy as np

from bayescate.core.memory import require_memory
from bayescate.data.encoding import Encoder


def one_hot(encoder: Encoder, x: np.ndarray) -> np.ndarray:
    """A column of 0 and 1 for each level of a category. A missing category has zeros in them all."""
    levels = encoder.levels
    if not levels.any():
        return x
    size = 8 * len(x) * np.maximum(levels, 1).sum()
    require_memory(3 * size, "A column for each level of each category", "Join rare levels, or use BCF.")
    return np.hstack([x[:, [j]] == np.arange(count) if count else x[:, [j]] for j, count in enumerate(levels)]) * 1.0


def from_one_hot(encoder: Encoder, features: np.ndarray) -> np.ndarray:
    blocks = np.split(features, np.cumsum(np.maximum(encoder.levels, 1))[:-1], axis=1)
    return np.column_stack(
        [np.where(block.any(1), block.argmax(1), np.nan) if block.shape[1] > 1 else block for block in blocks]
    )


def medians_of(x: np.ndarray) -> np.ndarray:
    """Each column's, or 0 if it is empty."""
    missing = np.isnan(x)
    return np.nanmedian(np.where(missing.all(0), 0, x), 0) if missing.any() else np.median(x, 0)


def completed(x: np.ndarray, medians: np.ndarray, incomplete: np.ndarray) -> np.ndarray:
    """With medians for missing values, and an indicator of them for each column that is marked `incomplete`."""
    missing = np.isnan(x)
    return np.hstack([np.where(missing, medians, x), missing[:, incomplete]])


def feature_names(encoder: Encoder) -> list[str]:
    names = []
    for column in encoder.columns:
        levels = column.levels if len(column.levels) > 2 else column.levels[-1:]
        names += [f"{column.name} = {level}" for level in levels] or [column.name]
    return names
