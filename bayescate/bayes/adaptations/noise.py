"""Detects noise that is uneven between rows or has heavy tails, and estimates its spread and a cap for it.

The spread is fixed before sampling, and a row's own residual never sets its weight. With skewed noise a
jointly sampled variance would discount exactly the large outcomes, and so bias the mean.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.linear_model import GammaRegressor

from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.outcomes.base import on_grid
from bayescate.core.parallel import run_tasks
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.trees.layout import Floats, Integers
from bayescate.trees.predict import average, predict, stack
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

FOLDS, ROUNDS = 5, 3
# Noise is uneven if held-out spreads rank the residuals beyond chance, and their logs vary by enough to matter.
LEAST_Z, LEAST_VARIATION = 4.0, 0.25
# Residuals are capped at this many sds. Single rows far beyond would each hold trees in place, and stall the chains.
CAP = 4.0
# Tails are heavy if the cap takes this share of the residuals' variance.
HEAVY = 0.15
MOST_ROWS = 50_000


def at_treatment(tables: Floats, x: np.ndarray, at: float, scaling: Scaling) -> Floats:
    """Forests over (x, treatment) at rows of covariates, had they all had one treatment: (forest, row)."""
    return predict(tables, scaling(np.column_stack([x, np.full(len(x), at)])), scaling.kinds)


@dataclass(frozen=True)
class NoiseSpread:
    """log spread = intercept + slope · a forest over (x, treatment), held between two bounds."""

    tables: Floats
    line: np.ndarray  # intercept, slope, lowest, highest
    training: np.ndarray  # (row,) from the folds that left each row out

    def at(self, x: np.ndarray, treatment: float, scaling: Scaling) -> np.ndarray:
        return _spread(self.line, at_treatment(self.tables, x, treatment, scaling)[0])


class Noise(NamedTuple):
    spread: NoiseSpread | None = None
    capped_outcome: np.ndarray | None = None  # (row,) standardised


def _spread(line: np.ndarray, index: np.ndarray) -> np.ndarray:
    intercept, slope, lowest, highest = line
    return np.exp(intercept + slope * index.astype(float).clip(lowest, highest))


def pilot_rows(sample: Sample, seed: int, most: int = MOST_ROWS) -> np.ndarray:
    """The rows that quick forests are fitted to."""
    return np.sort(stream(seed, "pilot rows").permutation(len(sample))[:most])


def study_noise(sample: Sample, scaled: Floats, kinds: Integers, seed: int, n_jobs: int | None, always: bool) -> Noise:
    """Empty where the noise looks even and its tails ordinary. `scaled` holds (x, treatment)."""
    rng, rows, outcome = stream(seed, "noise"), pilot_rows(sample, seed), sample.standard_outcome
    splits = splits_of(assign_folds(sample.classes[rows], np.arange(len(rows)), FOLDS, rng))
    capped, scale = outcome, np.ones(len(sample))
    # Later rounds' residuals are from a weighted fit to the capped outcome, which no longer follows the outliers.
    for _ in range(ROUNDS):
        pilot = fit_forest(scaled[rows], kinds, capped[rows], rng, weight=scale[rows] ** -2, trees=50, sweeps=360)
        residual = outcome - predict(pilot, scaled, kinds)[0]
        sizes = _Sizes(scaled, kinds, rows, np.abs(residual[rows]) + 1e-6, scale[rows])
        spread = _fit_spread(sizes, splits, seed, n_jobs, always)
        scale = np.ones(len(sample)) if spread is None else spread.training
        standard = residual / scale
        limit = cap_for(standard)
        heavy = not sample.binary and standard.clip(-limit, limit).var() < (1 - HEAVY) * standard.var()
        if spread is None and not heavy:
            return Noise()
        capped = outcome - on_grid(scale * (standard - standard.clip(-limit, limit)))
    return Noise(spread, capped)


def cap_for(residuals: np.ndarray) -> float:
    """CAP times the sd that is left after capping. Among many ties that would shrink to zero, hence the floor."""
    limit, floor = np.inf, max(np.quantile(np.abs(residuals), 0.95), residuals.std() / 2)
    for _ in range(10):
        limit = max(CAP * residuals.clip(-limit, limit).std(), floor)
    return limit


class _Sizes(NamedTuple):
    scaled: Floats
    kinds: Integers
    rows: np.ndarray
    size: np.ndarray  # of the residual at each of `rows`
    guess: np.ndarray  # the last round's spread there


def _fit_spread(
    sizes: _Sizes, splits: list[tuple[np.ndarray, np.ndarray]], seed: int, n_jobs: int | None, always: bool
) -> NoiseSpread | None:
    scaled, kinds, rows, size, guess = sizes
    # The offset keeps a residual near zero from counting as a huge logarithm.
    x, log_size = scaled[rows], np.log(size + 0.5 * guess * np.mean(size / guess))
    forests = list(run_tasks(_fit_size, (x, kinds, log_size, seed), [fit for fit, _ in splits], n_jobs, where="here"))
    index = np.empty(len(rows))
    for forest, (_, held_out) in zip(forests, splits, strict=True):
        index[held_out] = predict(forest, x[held_out], kinds)[0]
    if np.ptp(index) == 0:
        return None
    line = _calibrate(index, size)
    z = stats.spearmanr(index, size).statistic * np.sqrt(len(rows))
    if not (always or (z > LEAST_Z and line[1] * index.std() > LEAST_VARIATION)):
        return None
    tables = average(stack(forests))
    training = _spread(line, predict(tables, scaled, kinds)[0])
    training[rows] = _spread(line, index)
    return NoiseSpread(tables, line, training)


def _fit_size(shared: tuple[Floats, Integers, np.ndarray, int], rows: np.ndarray) -> Floats:
    x, kinds, log_size, seed = shared
    return fit_forest(x[rows], kinds, log_size[rows], stream(seed, "size", rows.sum()), trees=20, sweeps=150)


def _calibrate(index: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The line that turns the forest's index into the mean size of a residual, relative to that of all rows."""
    lowest, highest = np.quantile(index, [0.01, 1])
    index = index.clip(lowest, highest)
    fit = GammaRegressor(alpha=1e-6).fit(index[:, None], size / size.mean())
    slope = max(fit.coef_[0], 0.0)
    return np.array([-np.log(np.mean(np.exp(slope * index))), slope, lowest, highest])
