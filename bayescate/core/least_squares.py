"""Weighted least squares of scores on a few terms, with errors that are robust to clusters and to uneven noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, stats

from bayescate.core.averages import COLUMNS
from bayescate.core.inference import Estimate
from bayescate.core.sample import Sample

COLLINEAR = 1e-7  # the share of a term's length that must be its own
FULL_LEVERAGE = 1 - 1e-8


def independent_terms(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which columns of (row, term) add something to those before them."""
    kept, basis = np.zeros(terms.shape[1], bool), np.empty(terms.shape, order="F")
    for j, term in enumerate(terms.T * np.sqrt(weights)):
        own, earlier = term, basis[:, : kept.sum()]
        for _ in range(2):  # one pass of Gram-Schmidt loses digits
            own = own - earlier @ (earlier.T @ own)
        if np.linalg.norm(own) > COLLINEAR * np.linalg.norm(term):
            basis[:, kept.sum()], kept[j] = own / np.linalg.norm(own), True
    return kept


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Any blend of the coefficients is a weighted sum of the rows' values, whose error is that of the residuals."""

    sample: Sample
    terms: np.ndarray  # (row, term), independent
    weights: np.ndarray

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Q and R⁻ᵀ of the weighted terms."""
        basis, triangle = np.linalg.qr(np.sqrt(self.weights)[:, None] * self.terms)
        return basis, np.linalg.inv(triangle).T

    @cached_property
    def _stretched(self) -> np.ndarray:
        """Q·(I - QᵀQ)^(-½) within each unit, since a fit leans toward a unit's own noise (Bell and McCaffrey 2002)."""
        basis, units = self._factors[0], self.sample.units
        if self.sample.cluster is None:
            return basis / np.sqrt(1 - np.sum(basis**2, 1, keepdims=True).clip(max=FULL_LEVERAGE))
        stretched = np.empty_like(basis)
        for rows in np.split(np.argsort(units), np.cumsum(np.bincount(units))[:-1]):
            left, sizes, right = np.linalg.svd(basis[rows], full_matrices=False)
            stretched[rows] = left * sizes / np.sqrt(1 - (sizes**2).clip(max=FULL_LEVERAGE)) @ right
        return stretched

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """(draw, term) from (draw, row)."""
        basis, inverse = self._factors
        return values * np.sqrt(self.weights) @ basis @ inverse

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return values - self.coefficients(values) @ self.terms.T

    def error_weights(self, blend: np.ndarray) -> np.ndarray:
        """(row,): times the residuals, each row's share in the error of blend·coefficients."""
        return np.sqrt(self.weights) * (self._stretched @ (self._factors[1] @ blend))


def summarise_draws(
    sample: Sample, draws: np.ndarray, errors: np.ndarray, sizes: np.ndarray, level: float, variance: float = 0.0
) -> dict[str, float]:
    """Estimate, sd and interval of a statistic (draw,), given each row's share in its error (draw, row).

    Its variance is that within a draw, that between draws, and any other `variance`. `sizes` (row,) are in proportion
    to the errors' expected sizes. Where a few units hold most of them, the degrees of freedom are few.
    """
    by_unit = sparse.csr_array((np.ones(len(sample)), (np.arange(len(sample)), sample.units)))
    total = np.mean(np.sum((errors @ by_unit) ** 2, 1)) + draws.var() + variance
    estimate, count = Estimate(draws.mean(), errors.mean(0), np.ones(len(sample), bool)), by_unit.shape[1]
    if not (sd := estimate.summary(sample, level)["sd"]) > 0:
        return {"estimate": estimate.value, "sd": sd, "lower": estimate.value - sd, "upper": estimate.value + sd}
    scaled = Estimate(estimate.value, estimate.influence * np.sqrt(total) / sd, estimate.rows)
    line, spreads = scaled.summary_with_skew(sample, level), sizes**2 @ by_unit
    freedom = np.array([spreads.sum() ** 2 / (spreads @ spreads) - 1, count - 2]).clip(1)
    further = max(-np.diff(stats.t.ppf((1 + level) / 2, freedom)).item(), 0) * line["sd"]
    return {name: line[name] for name in COLUMNS} | {"lower": line["lower"] - further, "upper": line["upper"] + further}
