"""The average effect in another population, of which only the covariates are known.

It is the fit's mean effect over the target's rows, plus what the scores say that the fit left out. That remainder is
regressed on the covariates, with each row weighted by its odds of being in the target, and read off at the target's
mean. So the answer is right if the fit's effects are, or the odds are, or the remainder is linear.
"""

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from bayescate.core.averages import COLUMNS, group_column, groups_of, require_positive_means
from bayescate.core.least_squares import LeastSquares, independent_terms, summarise_draws
from bayescate.core.models.features import one_hot
from bayescate.core.results import NewRows, Result, UnknownPropensity, check_average, supported
from bayescate.core.sample import Sample
from bayescate.core.scores import ScoreDraws
from bayescate.core.seeds import stream
from bayescate.core.treatments import Contrast
from bayescate.core.treatments.overlap import SUPPORT, TOLERATED_SHARE
from bayescate.data.aliases import ColumnLike
from bayescate.data.frames import as_column, shared_index
from bayescate.data.notices import counted, warn
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

MOST_ROWS = 10_000  # of each population, from which the odds are learned
# The forest would not tell a smaller target from the study, and would leave the answer to the fit's own shape.
LEAST_WEIGHT = 100
UNITS_FOR_A_TERM = 10
# A target's row lacks support if its kind is so much commoner there, and the study has fewer such rows than this.
HIGH_ODDS, FEW_ROWS = 10, 5


class TargetPopulation:
    """A target's rows, and how to weight a sample's so that they stand for them."""

    def __init__(self, sample: Sample, rows: NewRows) -> None:
        self.rows = rows
        odds, own_odds = _odds(sample, rows.x)
        self.unlike = own_odds > max(HIGH_ODDS, np.sort(odds)[-FEW_ROWS:][0])
        # Copies of a few rows look like a population of their own, so support is judged without them.
        if (copies := min(LEAST_WEIGHT, len(sample)) / len(rows.x)) > 1:
            odds = _odds(sample, rows.x, copies)[0]
        weights = sample.weights * odds
        terms, self.terms = np.split(_balancing_terms(sample, rows.x, weights), [len(sample)])
        self.regression = LeastSquares(sample, terms, weights)

    def average(
        self, scores: ScoreDraws, contrast: Contrast, estimand: str, scale: str, level: float
    ) -> dict[str, float]:
        regression, sample = self.regression, self.regression.sample
        remainder = scores.effect - scores.modelled
        # Both are (draw, row): the mean given x at the target's rows, and the residuals at the sample's.
        means = scores.elsewhere + regression.coefficients(remainder) @ self.terms.T
        residuals, draws = regression.residuals(remainder) + scores.unabsorbed, means.mean(1)
        if scale == "ratio":
            bases, of_base = regression.coefficients(scores.base) @ self.terms.T, regression.residuals(scores.base)
            below = bases.mean(1, keepdims=True)
            require_positive_means(below, above := below + draws[:, None])
            # The logarithm of the ratio, and its linear approximation.
            draws, means = np.log(above / below)[:, 0], (bases + means) / above - bases / below
            residuals = (of_base + residuals) / above - of_base / below
        of_target = means.var(1, ddof=1).mean() / len(self.terms) if estimand == "population" else 0.0
        weights = regression.error_weights(self.terms.mean(0))
        line = summarise_draws(sample, draws, weights * residuals, weights * scores.noise, level, of_target)
        bounded = np.array([line["estimate"], line["lower"], line["upper"]])
        if scale == "ratio":
            bounded, line["sd"] = np.exp(bounded), np.exp(line["estimate"]) * line["sd"]
        else:
            bounded = sample.possible(bounded, contrast)
        return line | dict(zip(("estimate", "lower", "upper"), bounded, strict=True))


def target_averages(
    result: Result,
    contrasts: list[Contrast],
    index: pd.Index,
    rows: NewRows,
    of: str = "all",
    *,
    by: ColumnLike = None,
    estimand: str = "population",
    scale: str = "difference",
    level: float = 0.95,
) -> list[pd.DataFrame]:
    """`Estimator.average_effect` with a target, for each contrast. Each group of `by` is a target of its own."""
    check_average(contrasts[0], of, estimand, scale, level)
    if of not in ("all", "overlap"):
        raise ValueError(f"A target's rows have no arm, so of={of!r} has no meaning. Pass the rows that you mean.")
    if len(index) < 2:
        raise ValueError(f"target has {counted(len(index))}. Pass at least 2, or use effect() for a single row.")
    sample, (group, labels) = result.sample, _groups(result.sample, index, rows, of, by)
    one_sided, unlike = _one_sided(result, rows, contrasts), np.zeros(len(index), bool)
    tables = [pd.DataFrame(np.nan, labels, COLUMNS) for _ in contrasts]
    for code in range(len(labels)):
        members = np.flatnonzero(group == code)
        target = TargetPopulation(sample, rows[members])
        unlike[members] = target.unlike
        if of == "overlap" and (lacking := target.unlike | one_sided[members]).any():
            if np.sum(~lacking) < 2:
                continue
            target = TargetPopulation(sample, rows[members[~lacking]])
        for table, contrast in zip(tables, contrasts, strict=True):
            table.iloc[code] = pd.Series(
                target.average(_scores(result, contrast, target), contrast, estimand, scale, level)
            )
    if of == "all" and (problem := _lack_of_support(unlike, one_sided)):
        warn(problem)
    if tables[0]["estimate"].isna().any():
        warn("No average is given where the target has no rows with support. Fit to a study that has rows like them.")
    return tables


def _groups(sample: Sample, index: pd.Index, rows: NewRows, of: str, by: ColumnLike) -> tuple[np.ndarray, pd.Index]:
    if by is None:
        return np.zeros(len(index), int), pd.Index(["target" if of == "all" else of])
    if np.ndim(by):
        shared_index(len(index), index, by=by)
    group, labels = groups_of(as_column(by, "by", len(index)) if np.ndim(by) else group_column(sample, rows.x, by))
    if np.bincount(group).min() < 2:
        raise ValueError("by gives a group with only one of the target's rows. Join groups.")
    return group, labels


def _scores(result: Result, contrast: Contrast, target: TargetPopulation) -> ScoreDraws:
    """Where the fit has no effects at the target's rows, the odds and the regression do all the work."""
    try:
        # A contrast that differs by row is about the study's own doses.
        return result.score_draws(contrast, target.rows if contrast.vector.ndim == 1 else None)
    except UnknownPropensity:
        return result.score_draws(contrast, None)


def _one_sided(result: Result, rows: NewRows, contrasts: list[Contrast]) -> np.ndarray:
    """The target's rows whose likes in the study lack one of the treatments, as far as the fit can tell."""
    try:
        shared = [contrast for contrast in contrasts if contrast.vector.ndim == 1]
        return ~supported(result, rows, shared) if shared else np.zeros(len(rows.x), bool)
    except UnknownPropensity:
        return np.zeros(len(rows.x), bool)


def _lack_of_support(unlike: np.ndarray, one_sided: np.ndarray) -> str | None:
    causes = [f"{unlike.sum():,} are unlike nearly all of the study's rows"] * bool(unlike.mean() > SUPPORT)
    if one_sided.mean() > TOLERATED_SHARE:
        causes.append(f"{one_sided.sum():,} are like rows of the study that hardly ever had one of the treatments")
    if not causes:
        return None
    return (
        f"The target lacks support: of its {counted(len(unlike))}, {', and '.join(causes)}. Their effects are "
        "extrapolated, and the interval does not allow for it. of='overlap' leaves them out."
    )


def _odds(sample: Sample, x: np.ndarray, copies: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The target's density over the sample's, at the sample's rows and at the target's. The same at every call.

    Each of the target's rows counts as so many `copies`.
    """
    rng = stream(0, "target")
    own, others = (rng.permutation(count)[:MOST_ROWS] for count in (len(sample), len(x)))
    pooled, in_target = np.vstack([sample.x[own], x[others]]), np.repeat([0.0, 1.0], [len(own), len(others)])
    scaling = Scaling.of(pooled, sample.encoder.levels)
    weights = np.append(sample.weights[own], np.full(len(others), copies))
    forest = fit_forest(scaling(pooled), scaling.kinds, in_target, rng, weight=weights, probit=True, trees=20)
    probits = (predict(forest, scaling(part), scaling.kinds)[0].astype(float) for part in (sample.x, x))
    shares = weights[: len(own)].sum() / (copies * len(others))
    at_sample, at_target = (shares * np.exp(log_ndtr(probit) - log_ndtr(-probit)) for probit in probits)
    return at_sample, at_target


def _balancing_terms(sample: Sample, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For the sample's rows and then the target's: a constant, and the covariates that the weights balance worst."""
    pooled = np.vstack([sample.x, x])
    features, missing = one_hot(sample.encoder, pooled), np.isnan(pooled)
    features = np.hstack([features, missing[:, missing.any(0)]])
    known = weights @ ~np.isnan(features[: len(sample)])
    features = np.nan_to_num(features - weights @ np.nan_to_num(features[: len(sample)]) / np.where(known, known, 1))
    own, by_unit = features[: len(sample)], np.bincount(sample.units, weights)
    spread = np.sqrt(np.average(own**2, 0, weights))
    # A term that a handful of the sample's rows hold cannot be fitted.
    usable = np.flatnonzero(np.sum(own != np.median(own, 0), 0) >= FEW_ROWS)
    worst = usable[np.argsort(-np.abs(features[len(sample) :, usable].mean(0)) / spread[usable], kind="stable")]
    chosen = worst[: max(int(by_unit.sum() ** 2 / (by_unit @ by_unit) / UNITS_FOR_A_TERM), 1)]
    terms = np.column_stack([np.ones(len(pooled)), features[:, chosen] / spread[chosen]])
    return terms[:, independent_terms(terms[: len(sample)], weights)]
