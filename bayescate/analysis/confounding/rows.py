"""S(x), the scale of the bias in each row's effect: the bound for an average, applied to the rows that share one x."""

from functools import cached_property

import numpy as np
from sklearn.linear_model import PoissonRegressor

from bayescate.core.averages import sides_of
from bayescate.core.results import NewRows, Result, UnknownPropensity, at_all_rows
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.seeds import stream
from bayescate.core.treatments import Arms, Contrast
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

MOST_ROWS = 20_000
LEAST_SIZE = 0.1  # of the mean size


class MeanSquare:
    """E[v² | x]. A forest learns |v|, which outliers sway less, and the mean square is then a power of that."""

    def __init__(self, sample: Sample, values: np.ndarray, among: np.ndarray) -> None:
        rng = stream(0, "mean square")
        rows = rng.permutation(np.flatnonzero(among))[:MOST_ROWS]
        x, weights = sample.x[rows], sample.weights[rows] / sample.weights[rows].mean()
        self._unit = np.average(np.abs(values[rows]), weights=weights)
        sizes = np.abs(values[rows]) / self._unit if self._unit else np.ones(len(rows))
        self._scaling = Scaling.of(x, sample.encoder.levels)
        self._forest = fit_forest(self._scaling(x), self._scaling.kinds, sizes, rng, weight=weights, trees=20)
        self._power = PoissonRegressor(alpha=1e-3).fit(self._log_size(x), sizes**2, weights)

    def _log_size(self, x: np.ndarray) -> np.ndarray:
        return np.log(predict(self._forest, self._scaling(x), self._scaling.kinds).T.astype(float).clip(LEAST_SIZE))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._unit**2 * self._power.predict(self._log_size(x)) if len(x) else np.empty(0)


class RowScale:
    """S(x)² = E[(y - m)² | x]·E[α² | x], for one contrast."""

    def __init__(self, result: Result, scores: Scores, contrast: Contrast) -> None:
        if contrast.vector.ndim > 1:
            raise ValueError("Bounds by row need the same doses for every row, as in treatment=8, against=5.")
        self.result, self.contrast, sample = result, contrast, scores.sample
        compared = sides_of(sample, contrast).any(0) & (True if scores.comparable is None else scores.comparable)
        self._noise = MeanSquare(sample, scores.residual, compared)

    def __call__(self, rows: NewRows | None) -> np.ndarray:
        x = self.result.sample.x if rows is None else rows.x
        try:
            propensity = self.result.propensity(rows)
        except UnknownPropensity:
            propensity = np.array(np.nan)
        if rows is not None and (np.isnan(propensity).any() or not isinstance(self.result.sample.treatment_kind, Arms)):
            return np.sqrt(self._noise(x) * self._weight_from_covariates(x))
        return np.sqrt(self._noise(x) * self._weight(propensity))

    def at_all_rows(self) -> np.ndarray:
        """Those of weight zero too."""
        return at_all_rows(self.result.sample, lambda rows, _: self(rows))

    def _weight(self, propensity: np.ndarray) -> np.ndarray:
        """E[α² | x], times the chance of the arms that are compared, within which the noise was measured."""
        sample, contrast = self.result.sample, self.contrast
        if not isinstance(arms := sample.treatment_kind, Arms):
            return sample.assignment(propensity).variance(contrast)
        chances = arms.chances(propensity)[:, [int(contrast.against), int(contrast.treatment)]]
        return chances.sum(1) * np.sum(1 / chances, 1)

    @cached_property
    def _weight_from_covariates(self) -> MeanSquare:
        sample = self.result.sample
        return MeanSquare(sample, np.sqrt(self._weight(self.result.propensity())), np.ones(len(sample), bool))
