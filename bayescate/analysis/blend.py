"""The methods of a comparison as one, weighted by their loss on held-out rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import rel_entr

from bayescate.analysis.fitting import Fits
from bayescate.analysis.tables.validation import r_loss_terms
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.sample import Sample
from bayescate.data.aliases import ColumnLike, TableLike

# The loss is too noisy to tell good methods apart, so the weights start from what the benchmarks show: a posterior
# is usually the most accurate. Its held-out estimates, from short chains on fewer rows, also undersell it.
POSTERIOR_SHARE = 0.85
FIRMNESS = 3.0  # in log-likelihood, for each unit of divergence from the starting weights


@dataclass(frozen=True, eq=False, repr=False)
class Blend:
    """A weighted mean of several methods' effects, which has no intervals.

    Attributes
    ----------
    weights : Series
        By method. None is negative, and they sum to one.
    estimators : dict
        The fitted estimators by name.
    """

    weights: pd.Series
    estimators: Mapping[str, Estimator]

    @classmethod
    def of(cls, fits: Fits) -> Self:
        """Weight the methods by their loss on held-out rows.

        :meta private:
        """
        names = pd.Index(list(fits.estimators), name="method")
        weights = start = starting_weights(names.isin(fits.bayesian))
        if len(names) > 1:
            predictions, outcomes = [], []
            for contrast in fits.sample.treatment_kind.usual_contrasts():
                treatment, outcome = r_loss_terms(fits.scores, contrast)
                predictions.append([treatment * fits.held_out(name, contrast).estimates for name in names])
                outcomes.append(outcome)
            weights = penalised_weights(np.stack(predictions, 1), np.array(outcomes), start, fits.sample)
        return cls(pd.Series(weights, names, name="weight"), dict(fits.estimators))

    @documented_like(Estimator.effect)
    def predict(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        propensity: TableLike = None,
    ) -> np.ndarray:
        """Estimate the effect for each row.

        Returns
        -------
        ndarray of shape (rows,) or (rows, arms - 1)
            The weighted mean of the estimators' `predict`.
        """
        asked = {"treatment": treatment, "against": against, "propensity": propensity}
        first, *others = (weight * self.estimators[name].predict(X, **asked) for name, weight in self.weights.items())
        return sum(others, first)

    def __repr__(self) -> str:
        return f"Blend({', '.join(f'{name}: {weight:.2f}' for name, weight in self.weights.items())})"


def starting_weights(is_posterior: np.ndarray) -> np.ndarray:
    posteriors, others = is_posterior.sum(), (~is_posterior).sum()
    weights = np.where(is_posterior, POSTERIOR_SHARE / max(posteriors, 1), (1 - POSTERIOR_SHARE) / max(others, 1))
    return weights / weights.sum()


def penalised_weights(predictions: np.ndarray, outcomes: np.ndarray, start: np.ndarray, sample: Sample) -> np.ndarray:
    """Minimises Σ(outcome - w·predictions)² / 2σ² + FIRMNESS · KL(w, start) over weights that sum to one.

    `predictions` is (method, contrast, row), and `outcomes` (contrast, row). σ² is the variance of the loss's slope
    over its curvature, which allows for uneven noise, weights and clusters.
    """
    centre = np.tensordot(start, predictions, 1)
    gaps, residual = (predictions - centre) / sample.spread, (outcomes - centre) / sample.spread
    curvature = np.einsum("jcr,kcr,r->jk", gaps, gaps, sample.weights)
    slopes = np.array([np.bincount(sample.units, sample.weights * np.sum(gap * residual, 0)) for gap in gaps])
    if (size := start @ np.diag(curvature)) < 1e-18 * len(sample):
        return start
    # Everything is over `size`, so that the solver sees numbers near 1 for any number of rows.
    penalty = FIRMNESS * (start @ np.sum(slopes**2, 1)) / size**2
    curvature, slope = curvature / size, slopes.sum(1) / size

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value = weights @ curvature @ weights / 2 - slope @ weights + penalty * rel_entr(weights, start).sum()
        gradient = curvature @ weights - slope + penalty * (np.log(weights / start) + 1)
        return value / (1 + penalty), gradient / (1 + penalty)

    limits = {"bounds": [(1e-9, 1)] * len(start), "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    weights = minimize(loss, start, jac=True, method="SLSQP", tol=1e-12, **limits).x
    return weights / weights.sum()
