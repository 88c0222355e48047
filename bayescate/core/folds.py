"""Folds and resamples that keep units (rows, or clusters) whole and hold both arms."""

import numpy as np

CONTROL, MIXED, TREATED = range(3)


def unit_strata(treatment: np.ndarray, units: np.ndarray) -> np.ndarray:
    """CONTROL, MIXED or TREATED for each unit code."""
    treated, size = np.bincount(units, treatment), np.bincount(units)
    return (treated > 0).astype(int) + (treated == size)


def assign_folds(treatment: np.ndarray, units: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """A fold for each row. There are fewer folds if an arm has too few units to reach them all."""
    units = np.unique(units, return_inverse=True)[1]
    strata = unit_strata(treatment, units)
    sizes = [size for size in (np.sum(strata != TREATED), np.sum(strata != CONTROL)) if size]
    # Mixed units lie between the others, so each arm's units are dealt in one unbroken run.
    order = np.lexsort((rng.random(len(strata)), strata))
    fold_of_unit = np.empty(len(strata), int)
    fold_of_unit[order] = np.arange(len(strata)) % min(folds, *sizes)
    return fold_of_unit[units]


def splits_of(folds: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The training rows and the held-out rows of each fold. A single fold is trained on itself."""
    masks = [folds == fold for fold in range(folds.max() + 1)]
    return [(np.flatnonzero(~mask if len(masks) > 1 else mask), np.flatnonzero(mask)) for mask in masks]


def resample(treatment: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of units drawn with replacement, within arms if every unit lies in one arm."""
    units = np.unique(units, return_inverse=True)[1]
    strata = unit_strata(treatment, units)
    pools = np.zeros_like(strata) if MIXED in strata else strata
    least = [min(2, np.sum(strata != other)) for other in (TREATED, CONTROL)]
    while True:
        members = (np.flatnonzero(pools == pool) for pool in np.unique(pools))
        copies = np.bincount(np.concatenate([rng.choice(pool, len(pool)) for pool in members]), minlength=len(strata))
        drawn = strata[copies > 0]
        # Cross-fitting needs two distinct units in each arm.
        if np.sum(drawn != TREATED) >= least[0] and np.sum(drawn != CONTROL) >= least[1]:
            return np.repeat(np.arange(len(units)), copies[units])
