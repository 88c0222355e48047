"""Mends a propensity model whose held-out probabilities are plainly not the chances of treatment."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from bayescate.core.cautions import NOTABLE_GAP, RARELY
from bayescate.core.models import CrossFit
from bayescate.core.models.logistic import logistic_regression
from bayescate.core.sample import Sample
from bayescate.core.treatments.overlap import Overlap

RECALIBRATED = (
    "The probabilities of propensity_model do not match the shares treated on held-out rows, so they were "
    "recalibrated. Use a model without class weights, and one that does not overfit."
)


@dataclass(frozen=True)
class Recalibrated:
    """A fit whose log odds are sent through a line (Platt scaling)."""

    fit: CrossFit
    overlap: Overlap
    intercept: float
    slope: float

    def mend(self, propensity: np.ndarray) -> np.ndarray:
        return expit(self.intercept + self.slope * logit(self.overlap.clip(propensity)))

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.mend(self.fit.predict(x))


def calibrated(fit: CrossFit, sample: Sample, arm: int = 1) -> CrossFit:
    """The cross-fit of an arm's indicator as it is, unless its errors have a clear mean or a clear trend."""
    in_arm = (sample.treatment == arm) * 1.0
    overlap, weights = Overlap.of(in_arm, sample.weight), sample.weights
    propensity = overlap.clip(fit.training)
    odds, error = logit(propensity), weights * (in_arm - propensity)
    # The score test of intercept 0 and slope 1, robust to clusters.
    scores = np.column_stack([np.bincount(sample.units, error * term) for term in (1, odds - odds.mean())])
    if stats.chi2.sf(scores.sum(0) @ np.linalg.pinv(scores.T @ scores) @ scores.sum(0), 2) >= RARELY:
        return fit
    line = logistic_regression(0.01).fit(odds[:, None], in_arm, weights)
    share = np.average(in_arm, weights=weights)
    # Held-out predictions that run against the treatment are noise.
    terms = (line.intercept_.item(), line.coef_.item()) if line.coef_.item() > 0 else (logit(share), 0.0)
    model = Recalibrated(CrossFit(fit.models, np.empty(0)), overlap, *terms)
    mended = model.mend(fit.training)
    notable = np.average(np.abs(mended - propensity), weights=weights) >= NOTABLE_GAP * min(share, 1 - share)
    return CrossFit([model], mended) if notable else fit


def was_recalibrated(fit: CrossFit) -> bool:
    return any(isinstance(model, Recalibrated) for model in fit.models)
