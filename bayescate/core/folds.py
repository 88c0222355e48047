"""Folds and resamples that keep units (rows, or clusters) whole and hold every class of treatment."""

import numpy as np

TRIES = 20


def _classes_held(classes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """(unit, class), for the classes that occur."""
    return np.column_stack([np.bincount(units, classes == code) > 0 for code in np.unique(classes)])


def _strata(held: np.ndarray) -> np.ndarray:
    """Units that are dealt out together: by their rarest class.

    Of two classes, the mixed units lie between the others, so each class's units are dealt in one unbroken run.
    """
    if held.shape[1] == 2:
        return held[:, 1].astype(int) + ~held[:, 0]
    return held[:, np.argsort(held.sum(0), kind="stable")].argmax(1)


def assign_folds(classes: np.ndarray, units: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """A fold for each row. There are fewer folds if a class has too few units to reach them all."""
    units = np.unique(units, return_inverse=True)[1]
    held = _classes_held(classes, units)
    strata, fold_of_unit = _strata(held), np.empty(len(held), int)
    for count in np.repeat(np.arange(min(folds, *held.sum(0)), 0, -1), TRIES):
        fold_of_unit[np.lexsort((rng.random(len(held)), strata))] = np.arange(len(held)) % count
        if all(held[fold_of_unit == fold].any(0).all() for fold in range(count)):
            break
    return fold_of_unit[units]


def splits_of(folds: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The training rows and the held-out rows of each fold. A single fold is trained on itself."""
    masks = [folds == fold for fold in range(folds.max() + 1)]
    return [(np.flatnonzero(~mask if len(masks) > 1 else mask), np.flatnonzero(mask)) for mask in masks]


def resample(classes: np.ndarray, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of units drawn with replacement, within classes if every unit lies in one."""
    units = np.unique(units, return_inverse=True)[1]
    held = _classes_held(classes, units)
    pools = np.zeros(len(held), int) if held.sum(1).max() > 1 else held.argmax(1)
    least = np.minimum(2, held.sum(0))
    while True:
        members = (np.flatnonzero(pools == pool) for pool in np.unique(pools))
        copies = np.bincount(np.concatenate([rng.choice(pool, len(pool)) for pool in members]), minlength=len(held))
        # Cross-fitting needs two distinct units in each class.
        if np.all(held[copies > 0].sum(0) >= least):
            return np.repeat(np.arange(len(units)), copies[units])
