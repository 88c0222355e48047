"""Detects noise whose spread varies from row to row, and estimates that spread.

The spread is fixed before sampling, and a row's own residual never sets its weight. With skewed noise a
jointly sampled variance would discount exactly the large outcomes, and so bias the mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.linear_model import GammaRegressor

from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import stream
from bayescate.data.sample import Sample
from bayescate.trees.layout import Floats, Integers
from bayescate.trees.predict import average, predict, stack
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

FOLDS = 5
# Noise is uneven if held-out spreads rank the residuals beyond chance, and their logs vary by enough to matter.
LEAST_Z, LEAST_VARIATION = 4.0, 0.25
# Residuals are capped at this many sds. Single rows far beyond would each hold trees in place, and stall the chains.
CAP = 4.5
MOST_ROWS = 50_000
PROPENSITY = -2  # its place in (x, ê, d). The spread leaves it out, so that new rows need none.


@dataclass(frozen=True)
class NoiseSpread:
    """log spread = intercept + slope · a forest over (x, d), held between two bounds."""

    tables: Floats
    line: np.ndarray  # intercept, slope, lowest, highest
    training: np.ndarray  # (row,) from the folds that left each row out
    capped_outcome: np.ndarray  # (row,) standardised; the correction of the average restores what the cap took

    def at(self, x: np.ndarray, scaling: Scaling) -> np.ndarray:
        """The spread at rows of covariates, averaged over the two arms."""
        covariates = scaling.first(x.shape[1])(x)
        arms = (np.column_stack([covariates, np.full(len(x), arm, np.float32)]) for arm in (0, 1))
        kinds = np.delete(scaling.kinds, PROPENSITY)
        return np.mean([_spread(self.line, predict(self.tables, scaled, kinds)[0]) for scaled in arms], 0)


def _spread(line: np.ndarray, index: np.ndarray) -> np.ndarray:
    intercept, slope, lowest, highest = line
    return np.exp(intercept + slope * index.astype(float).clip(lowest, highest))


def fit_spread(
    sample: Sample, scaled: Floats, kinds: Integers, seed: int, n_jobs: int | None, always: bool
) -> NoiseSpread | None:
    """The spread, or None where the noise looks even. `scaled` holds (x, ê, d)."""
    rng = stream(seed, "noise")
    scaled, kinds = np.delete(scaled, PROPENSITY, 1), np.delete(kinds, PROPENSITY)
    rows = np.sort(rng.permutation(np.flatnonzero(sample.weights))[:MOST_ROWS])
    x, outcome, weight = scaled[rows], sample.standard_outcome[rows], np.ones(len(rows))
    splits = splits_of(assign_folds(sample.treatment[rows], np.arange(len(rows)), FOLDS, rng))
    # The second round's residuals are from a weighted fit, which no longer follows the outliers.
    for round_number in range(2):
        mean = predict(fit_forest(x, kinds, outcome, rng, weight=weight, trees=50, sweeps=360), scaled, kinds)[0]
        size = np.abs(outcome - mean[rows]) + 1e-6
        shared = x, kinds, np.log(size + 0.2 * size.mean()), seed
        forests = list(run_tasks(_fit_size, shared, [train for train, _ in splits], n_jobs, where="here"))
        index = np.empty(len(rows))
        for forest, (_, held_out) in zip(forests, splits, strict=True):
            index[held_out] = predict(forest, x[held_out], kinds)[0]
        if np.ptp(index) == 0:
            return None
        line = _calibrate(index, size)
        z = stats.spearmanr(index, size).statistic * np.sqrt(len(rows))
        if not (always or round_number or (z > LEAST_Z and line[1] * index.std() > LEAST_VARIATION)):
            return None
        weight = _spread(line, index) ** -2
    tables = average(stack(forests))
    training = _spread(line, predict(tables, scaled, kinds)[0])
    training[rows] = _spread(line, index)
    limit = training * _cap((outcome - mean[rows]) / training[rows])
    return NoiseSpread(tables, line, training, sample.standard_outcome.clip(mean - limit, mean + limit))


def _cap(residuals: np.ndarray) -> float:
    """CAP times the sd that is left after capping. Among many ties that would shrink to zero, hence the floor."""
    limit = np.inf
    for _ in range(5):
        limit = max(CAP * residuals.clip(-limit, limit).std(), 2 * residuals.std())
    return limit


def _fit_size(shared: tuple[Floats, Integers, np.ndarray, int], rows: np.ndarray) -> Floats:
    x, kinds, log_size, seed = shared
    return fit_forest(x[rows], kinds, log_size[rows], stream(seed, "size", rows.sum()), trees=20, sweeps=150)


def _calibrate(index: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The line that turns the forest's index into the mean size of a residual, relative to that of all rows."""
    lowest, highest = np.quantile(index, [0.01, 0.995])
    index = index.clip(lowest, highest)
    fit = GammaRegressor(alpha=1e-6).fit(index[:, None], size / size.mean())
    slope = max(fit.coef_[0], 0.0)
    return np.array([-np.log(np.mean(np.exp(slope * index))), slope, lowest, highest])
