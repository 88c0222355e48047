"""An outcome of two values."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri

from bayescate.bayes.likelihoods.base import Distribution, Likelihood, Parameters
from bayescate.core.sample import Sample

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Probit(Likelihood):
    name = "probit"
    latent = True

    def check(self, sample: Sample) -> None:
        if not sample.binary:
            values = len(np.unique(sample.outcome))
            raise ValueError(f"A probit needs an outcome of two values, not {values:,}. Use 'normal'.")

    def offset(self, sample: Sample, weights: np.ndarray | None) -> float:
        return float(ndtri(np.average(sample.standard_outcome, weights=weights)))

    def mean(self, linear: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return ndtr(linear / np.sqrt(1 + variance))

    def mean_tensor(self, linear: "TensorVariable", variance: "TensorVariable") -> "TensorVariable":
        import pymc as pm

        return pm.math.invprobit(linear / pm.math.sqrt(1 + variance))

    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        import pymc as pm

        chance = pm.math.invprobit(linear)
        return pm.Bernoulli("outcome", chance, observed=self.observed(sample), dims="row", shape=linear.shape)

    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        return stats.bernoulli(ndtr(linear))

    def log_density(
        self, observed: np.ndarray, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters
    ) -> np.ndarray:
        """Exact far in the tails too, where a chance would round to 0 or 1."""
        return log_ndtr((2 * observed - 1) * linear)
