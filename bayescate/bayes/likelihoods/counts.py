"""Counts, with a log link."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from scipy.special import gammaln

from bayescate.bayes.likelihoods.base import Distribution, Likelihood, Parameters, StandIn
from bayescate.core.outcomes import Count
from bayescate.core.sample import Sample
from bayescate.data.notices import counted

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


DISPERSION_SHAPE, DISPERSION_RATE = 2, 0.1  # of its gamma prior
STEPS = (0.05, 0.4)  # of the proposals for its logarithm, for large samples and for small
# The Gibbs sampler takes a Poisson as a negative binomial whose dispersion is this many times a high mean.
NEARLY_POISSON, HIGH = 20, 0.9
LEAST_PRECISION = 1e-10
# Chains hardly move where a mean is many times the dispersion. Beyond this ratio a row's count and exposure are both
# scaled down, which leaves its rate as it is and gives up at most 1 part in 21 of its information.
MOST_ODDS = 20


def _exposure(sample: Sample) -> np.ndarray:
    return np.ones(len(sample)) if sample.exposure is None else sample.exposure


def _log_mean(sample: Sample, linear: "TensorVariable") -> "TensorVariable":
    import pymc as pm

    return linear if sample.exposure is None else linear + pm.math.log(pm.Data("exposure", sample.exposure, dims="row"))


def polya_gamma_regression(
    counts: np.ndarray,
    linear: np.ndarray,
    shift: np.ndarray,
    size: np.ndarray,
    power: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The target and precision for negative binomial counts whose log odds are linear + shift (Polson et al. 2013)."""
    from polyagamma import random_polyagamma

    shape = np.maximum(power * (counts + size), 2e-4)  # the least that the library takes
    precision = np.maximum(random_polyagamma(shape, linear + shift, random_state=rng), LEAST_PRECISION)
    return power * (counts - size) / 2 / precision - shift, precision


class Poisson(Likelihood):
    name = "poisson"

    def check(self, sample: Sample) -> None:
        if sample.exposure is None and (others := int(Count.misfits(sample.outcome).sum())):
            raise ValueError(f"outcome is negative or fractional in {counted(others)}, so not a count. Use 'normal'.")

    def units(self, sample: Sample) -> tuple[float, float]:
        return 0.0, 1.0

    def target(self, sample: Sample) -> np.ndarray:
        return sample.outcome

    def observed(self, sample: Sample) -> np.ndarray:
        return np.round(sample.outcome * _exposure(sample)).astype(int)

    def offset(self, sample: Sample, weights: np.ndarray | None) -> float:
        return float(np.log(np.average(sample.outcome, weights=weights)))

    def spread_of_link(self, sample: Sample) -> float:
        return float(np.log((self.observed(sample) + 0.5) / _exposure(sample)).std())

    def mean(self, linear: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return np.exp(linear + variance / 2)

    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        import pymc as pm

        mean = pm.math.exp(_log_mean(sample, linear))
        return pm.Poisson("outcome", mean, observed=self.observed(sample), dims="row", shape=linear.shape)

    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        return stats.poisson(np.exp(linear) * _exposure(sample))

    def stand_in(
        self, sample: Sample, linear: np.ndarray, power: np.ndarray, point: Parameters, rng: np.random.Generator
    ) -> StandIn:
        odds = NEARLY_POISSON * max(np.quantile(sample.outcome, HIGH), sample.outcome.mean())
        size = odds * _exposure(sample)
        return StandIn(*polya_gamma_regression(self.observed(sample), linear, -np.log(odds), size, power, rng), {})


class NegativeBinomial(Poisson):
    name = "negative_binomial"

    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        import pymc as pm

        dispersion = pm.Gamma("dispersion", DISPERSION_SHAPE, DISPERSION_RATE)
        parameters = {"mu": pm.math.exp(_log_mean(sample, linear)), "alpha": dispersion}
        return pm.NegativeBinomial(
            "outcome", **parameters, observed=self.observed(sample), dims="row", shape=linear.shape
        )

    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        dispersion = draws["dispersion"][:, None]
        return stats.nbinom(dispersion, dispersion / (dispersion + np.exp(linear) * _exposure(sample)))

    def stand_in(
        self, sample: Sample, linear: np.ndarray, power: np.ndarray, point: Parameters, rng: np.random.Generator
    ) -> StandIn:
        counts, log_exposure = self.observed(sample), np.log(_exposure(sample))

        def density(logged: float) -> float:
            """Of the dispersion's logarithm, with the auxiliary variables integrated out."""
            size, log_odds = np.exp(logged), linear + log_exposure - logged
            rows = (
                gammaln(counts + size) - gammaln(size) + counts * log_odds - (counts + size) * np.logaddexp(0, log_odds)
            )
            return np.sum(power * rows) + DISPERSION_SHAPE * logged - DISPERSION_RATE * size

        logged = float(point["dispersion_log__"])
        proposed = logged + rng.choice(STEPS) * rng.standard_normal()
        if density(proposed) - density(logged) > -rng.standard_exponential():
            logged = proposed
        excess = np.maximum(linear + log_exposure - logged - np.log(MOST_ODDS), 0)
        shift = log_exposure - logged - excess
        regression = polya_gamma_regression(counts * np.exp(-excess), linear, shift, np.exp(logged), power, rng)
        return StandIn(*regression, {"dispersion_log__": np.array(logged)})
