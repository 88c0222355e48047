"""Fixed effects for groups that confound: clusters, and the levels of large categories.

Cross-fitted models cannot adjust for these. They never see a held-out cluster, and they shrink a small level toward
the others, which leaves part of its confounding in place. So rows are compared within their groups instead.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from bayescate.core.folds import MIXED, unit_strata
from bayescate.data.sample import Sample

MANY_LEVELS = 15
LEAST_GROUPS = 5  # that hold both arms
LEAST_SHARE = 0.25  # of the rows, in such groups
EVIDENCE = 2.0  # standard errors
_ROUNDS, _TOLERANCE = 50, 1e-7


@dataclass(frozen=True)
class Strata:
    groupings: tuple[np.ndarray, ...]  # each (row,) codes
    columns: tuple[int, ...]  # of X, which are among the groupings
    comparable: np.ndarray  # (row,) bool: whether all of the row's groups hold both arms

    def take(self, rows: np.ndarray, treatment: np.ndarray) -> Self:
        """For a resample, whose `treatment` is given."""
        groupings = tuple(codes[rows] for codes in self.groupings)
        comparable = _comparable(groupings, treatment)
        return replace(
            self, groupings=groupings, comparable=comparable if comparable.any() else np.ones(len(rows), bool)
        )

    def within(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Residuals of the weighted regression on the groups, by taking off each grouping's means in turn."""
        for _ in range(_ROUNDS if len(self.groupings) > 1 else 1):
            before = values
            for codes in self.groupings:
                totals = np.bincount(codes, weights)
                values = values - (np.bincount(codes, weights * values) / np.where(totals > 0, totals, 1))[codes]
            if np.abs(values - before).max() <= _TOLERANCE * np.abs(values).max():
                break
        return values

    def propensity(self, sample: Sample, of_covariates: np.ndarray) -> np.ndarray:
        """Logistic regression on the covariates' log odds, with an intercept for each group, by Newton's method."""
        odds, linear = logit(of_covariates), np.zeros(len(sample))
        for _ in range(_ROUNDS):
            chance = expit(linear).clip(1e-6, 1 - 1e-6)
            weights = sample.weights * self.comparable * chance * (1 - chance)
            working = linear + (sample.treatment - chance) / (chance * (1 - chance))
            varying, target = self.within(odds, weights), self.within(working, weights)
            # A standard normal prior about 1 settles the slope where the odds hardly vary within groups.
            slope = (weights @ (varying * target) + 1) / (weights @ varying**2 + 1)
            step = self.comparable * (working - (target - slope * varying) - linear)
            linear += step.clip(-2, 2)
            if np.abs(step).max() < _TOLERANCE:
                break
        return np.where(self.comparable, expit(linear), sample.treatment)

    def arm_means(self, sample: Sample, outcome: np.ndarray, means: list[np.ndarray]) -> list[np.ndarray]:
        """Each arm's mean, after a regression of the residuals on the groups and the treatment."""
        weights, residual = sample.weights, outcome - np.where(sample.treatment == 1, means[1], means[0])
        varying = self.within(sample.treatment, weights)
        shift = weights @ (varying * residual) / (weights @ varying**2 or 1)
        residual = residual - shift * sample.treatment
        level = residual - self.within(residual, weights)
        return [means[0] + level, means[1] + level + shift]

    def leverage(self, sample: Sample) -> np.ndarray:
        """The share of a row's variance that its groups' means absorb, where a group spans several units."""
        kept = np.ones(len(sample))
        for codes in self.groupings:
            units = np.bincount(np.unique([codes, sample.units], axis=1)[0])[codes]
            kept *= np.where(units > 1, 1 - 1 / units, 1)
        return 1 - kept


def find_strata(sample: Sample, with_categories: bool) -> Strata | None:
    """The groupings that seem to confound, and within which enough rows can be compared."""
    candidates: dict[int | None, np.ndarray] = {} if sample.cluster is None else {None: sample.cluster}
    for j in np.flatnonzero(with_categories & (sample.encoder.levels >= MANY_LEVELS)):
        candidates[int(j)] = np.nan_to_num(sample.x[:, j] + 1).astype(int)
    if sample.propensity is not None or not candidates:
        return None
    strata, residuals = Strata((), (), np.ones(len(sample), bool)), _residuals(sample)
    for column, codes in candidates.items():
        groupings = (*strata.groupings, codes)
        comparable = _comparable(groupings, sample.treatment)
        enough = np.average(comparable, weights=sample.weights) >= LEAST_SHARE
        if enough and len(np.unique(codes[comparable])) >= LEAST_GROUPS and _confounds(codes, *residuals):
            strata = Strata(groupings, strata.columns + (() if column is None else (column,)), comparable)
    return strata if strata.groupings else None


def _comparable(groupings: tuple[np.ndarray, ...], treatment: np.ndarray) -> np.ndarray:
    rows, count = np.arange(len(treatment)), None
    while len(rows) != count:
        count = len(rows)
        for codes in groupings:
            rows = rows[unit_strata(treatment[rows], codes[rows])[codes[rows]] == MIXED]
    return np.isin(np.arange(len(treatment)), rows)


def _residuals(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Of the treatment and of the outcome, from linear regressions on the numeric covariates, times the weights."""
    numbers, root = sample.x[:, sample.encoder.levels == 0], np.sqrt(sample.weights)
    known = ~np.isnan(numbers)
    centred = np.where(known, numbers - np.nansum(numbers, 0) / np.maximum(known.sum(0), 1), 0)
    terms = np.column_stack([np.ones(len(sample)), centred / np.where(centred.any(0), centred.std(0), 1)])

    def residual(target: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return sample.weights * (target - terms @ np.linalg.lstsq(root[:, None] * terms, root * target)[0])

    return residual(sample.treatment, terms), residual(sample.standard_outcome, np.c_[terms, sample.treatment])


def _confounds(codes: np.ndarray, treatment: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether a row's treatment goes with that of the others in its group, or with their outcomes."""

    def over_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.bincount(codes, first) * np.bincount(codes, second) - np.bincount(codes, first * second)

    alike = over_pairs(treatment, treatment).sum() > EVIDENCE * np.sqrt(2 * over_pairs(*[treatment**2] * 2).sum())
    crossed = over_pairs(treatment, outcome)
    return bool(alike or abs(crossed.sum()) > EVIDENCE * np.sqrt(np.sum(crossed**2)))
