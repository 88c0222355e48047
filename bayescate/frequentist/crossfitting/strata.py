"""Fixed effects for groups that confound: clusters, and the levels of large categories.

Cross-fitted models cannot adjust for these. They never see a held-out cluster, and they shrink a small level toward
the others, which leaves part of its confounding in place. So rows are compared within their groups instead.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from bayescate.core.sample import Sample
from bayescate.core.treatments import SEVERAL_ARMS, Arms
from bayescate.frequentist.crossfitting.axes import constant_effects

MANY_LEVELS = 15
LEAST_GROUPS = 5  # that hold every arm, or several doses
LEAST_SHARE = 0.25  # of the rows, in such groups
EVIDENCE = 2.0  # standard errors
_ROUNDS, _TOLERANCE = 50, 1e-7


@dataclass(frozen=True)
class Strata:
    groupings: tuple[np.ndarray, ...]  # each (row,) codes
    columns: tuple[int, ...]  # of X, which are among the groupings
    comparable: np.ndarray  # (row,) bool: whether all of the row's groups hold every arm, or several doses

    def take(self, rows: np.ndarray, part: Sample) -> Self:
        """For the resample `part` of these rows."""
        groupings = tuple(codes[rows] for codes in self.groupings)
        comparable = _comparable(groupings, part)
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
        """With an intercept for each group: in each arm's log odds against the control, or else in each column."""
        kind, own = sample.treatment_kind, sample.treatment_kind.columns(sample.treatment)
        if not isinstance(kind, Arms):
            centred = np.column_stack([self.within(column, sample.weights) for column in (own - of_covariates).T])
            return own - self.comparable[:, None] * centred
        odds = [self._log_odds(sample, arm, one) for arm, one in enumerate(kind.log_odds(of_covariates), start=1)]
        chances = kind.chances(kind.from_log_odds(np.array(odds)))
        return kind.propensity_of(np.where(self.comparable[:, None], chances, kind.chances(own)))

    def _log_odds(self, sample: Sample, arm: int, odds: np.ndarray) -> np.ndarray:
        """Logistic regression on the covariates' log odds and the groups, by Newton's method."""
        linear, in_pair = np.zeros(len(sample)), np.isin(sample.treatment, (0, arm))
        for _ in range(_ROUNDS):
            chance = expit(linear).clip(1e-6, 1 - 1e-6)
            weights = sample.weights * self.comparable * in_pair * chance * (1 - chance)
            working = linear + ((sample.treatment == arm) - chance) / (chance * (1 - chance))
            varying, target = self.within(odds, weights), self.within(working, weights)
            # A standard normal prior about 1 settles the slope where the odds hardly vary within groups.
            slope = (weights @ (varying * target) + 1) / (weights @ varying**2 + 1)
            step = self.comparable * (working - (target - slope * varying) - linear)
            linear += step.clip(-2, 2)
            if np.abs(step).max() < _TOLERANCE:
                break
        return linear

    def outcome_means(self, sample: Sample, outcome: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Those of `Stages.outcome_means`, after a regression of their residuals on the groups and the treatment."""
        weights, columns = sample.weights, sample.treatment_kind.columns(sample.treatment)
        residual = outcome - means[0] - np.sum(columns.T * (means[1:] - means[0]), 0)
        shifts = constant_effects(np.column_stack([self.within(one, weights) for one in columns.T]), residual, weights)
        residual = residual - columns @ shifts
        return means + (residual - self.within(residual, weights)) + np.append(0, shifts)[:, None]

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
        comparable = _comparable(groupings, sample)
        enough = np.average(comparable, weights=sample.weights) >= LEAST_SHARE
        if enough and len(np.unique(codes[comparable])) >= LEAST_GROUPS and _confounds(codes, *residuals):
            strata = Strata(groupings, strata.columns + (() if column is None else (column,)), comparable)
    return strata if strata.groupings else None


def unadjusted_clusters(sample: Sample, strata: Strata | None) -> str | None:
    """The more arms there are, the fewer clusters hold them all."""
    if sample.treatment_kind.design != SEVERAL_ARMS or sample.cluster is None or sample.propensity is not None:
        return None
    if strata is not None and len(strata.groupings) > len(strata.columns):
        return None
    mixed = np.bincount(np.unique([sample.cluster, sample.treatment], axis=1)[0].astype(int))[sample.cluster] > 1
    if np.average(mixed, weights=sample.weights) < LEAST_SHARE or not _confounds(sample.cluster, *_residuals(sample)):
        return None
    return (
        "The clusters seem to confound, but too few of them hold every arm for rows to be compared within them. "
        "The effects may be biased. Fit two arms at a time, join arms, or add covariates that describe the clusters."
    )


def _comparable(groupings: tuple[np.ndarray, ...], sample: Sample) -> np.ndarray:
    rows, count = np.arange(len(sample)), None
    while len(rows) != count:
        count = len(rows)
        for codes in groupings:
            rows = rows[sample.treatment_kind.comparable(sample.treatment[rows], codes[rows])[codes[rows]]]
    return np.isin(np.arange(len(sample)), rows)


def _residuals(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Of the treatment's columns (column, row) and the outcome, from the numeric covariates, times the weights."""
    terms, root = sample.linear_terms(), np.sqrt(sample.weights)

    def residual(target: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return sample.weights * (target - terms @ np.linalg.lstsq(root[:, None] * terms, root * target)[0])

    columns = sample.treatment_kind.columns(sample.treatment)
    of_columns = np.array([residual(column, terms) for column in columns.T])
    return of_columns, residual(sample.standard_outcome, np.c_[terms, columns])


def _confounds(codes: np.ndarray, columns: np.ndarray, outcome: np.ndarray) -> bool:
    return any(_column_confounds(codes, column, outcome) for column in columns)


def _column_confounds(codes: np.ndarray, treatment: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether a row's treatment goes with that of the others in its group, or with their outcomes."""

    def over_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.bincount(codes, first) * np.bincount(codes, second) - np.bincount(codes, first * second)

    alike = over_pairs(treatment, treatment).sum() > EVIDENCE * np.sqrt(2 * over_pairs(*[treatment**2] * 2).sum())
    crossed = over_pairs(treatment, outcome)
    return bool(alike or abs(crossed.sum()) > EVIDENCE * np.sqrt(np.sum(crossed**2)))
