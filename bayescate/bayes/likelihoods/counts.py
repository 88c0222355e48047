"""Counts, with a log link."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from bayescate.bayes.likelihoods.base import Distribution, Likelihood, Parameters
from bayescate.core.outcomes import Count
from bayescate.core.sample import Sample
from bayescate.data.notices import counted

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Poisson(Likelihood):
    name = "poisson"

    def check(self, sample: Sample) -> None:
        if others := int(Count.misfits(sample.outcome).sum()):
            raise ValueError(f"outcome is negative or fractional in {counted(others)}, so not a count. Use 'normal'.")

    def units(self, sample: Sample) -> tuple[float, float]:
        return 0.0, 1.0

    def target(self, sample: Sample) -> np.ndarray:
        return sample.outcome

    def offset(self, sample: Sample, weights: np.ndarray | None) -> float:
        return float(np.log(np.average(sample.outcome, weights=weights)))

    def spread_of_link(self, sample: Sample) -> float:
        return float(np.log(sample.outcome + 0.5).std())

    def mean(self, linear: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return np.exp(linear + variance / 2)

    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        import pymc as pm

        return pm.Poisson("outcome", pm.math.exp(linear), observed=sample.outcome, dims="row", shape=linear.shape)

    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        return stats.poisson(np.exp(linear))


class NegativeBinomial(Poisson):
    name = "negative_binomial"

    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        import pymc as pm

        parameters = {"mu": pm.math.exp(linear), "alpha": pm.Gamma("dispersion", 2, 0.1)}
        return pm.NegativeBinomial("outcome", **parameters, observed=sample.outcome, dims="row", shape=linear.shape)

    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        dispersion = draws["dispersion"][:, None]
        return stats.nbinom(dispersion, dispersion / (dispersion + np.exp(linear)))
