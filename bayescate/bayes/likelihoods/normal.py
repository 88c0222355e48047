"""An outcome with normal noise."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from bayescate.bayes.likelihoods.base import Distribution, Likelihood, Parameters
from bayescate.core.sample import Sample
from bayescate.trees.sweeps import NOISE_MEDIAN

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Normal(Likelihood):
    name = "normal"
    additive = True

    def check(self, sample: Sample) -> None:
        """Any outcome will do."""

    def observed(self, sample: Sample) -> np.ndarray:
        return sample.outcome

    def offset(self, sample: Sample, weights: np.ndarray | None) -> float:
        # Any other outcome is centred already.
        return float(np.average(sample.standard_outcome, weights=weights)) * sample.binary

    def mean(self, linear: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return linear

    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        import pymc as pm

        mean, sigma = sample.centre + sample.spread * linear, pm.HalfCauchy("sigma", NOISE_MEDIAN * sample.spread)
        return pm.Normal("outcome", mean, sigma * spread, observed=sample.outcome, dims="row", shape=linear.shape)

    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        return stats.norm(sample.centre + sample.spread * linear, draws["sigma"][:, None] * spread)

    def log_density(
        self, observed: np.ndarray, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters
    ) -> np.ndarray:
        return stats.norm.logpdf(observed, sample.centre + sample.spread * linear, draws["sigma"][:, None] * spread)
