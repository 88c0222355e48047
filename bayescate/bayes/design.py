"""Everything that is settled before sampling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayescate.bayes.noise import NoiseSpread, fit_spread
from bayescate.bayes.propensity import PropensityModel, effective_weights, estimate_propensity
from bayescate.core.overlap import Overlap
from bayescate.data.sample import Sample
from bayescate.trees.layout import Floats
from bayescate.trees.scaling import Scaling

COUNTS = ("poisson", "negative_binomial")


@dataclass(frozen=True, eq=False)
class Design:
    """The data and what is estimated from it in advance. Forests split on the first columns of (x, ê, d)."""

    sample: Sample
    likelihood: str
    propensity: np.ndarray
    propensity_model: PropensityModel
    scaling: Scaling
    noise: NoiseSpread | None = None

    @cached_property
    def scaled(self) -> Floats:
        return self.scaling(np.column_stack([self.sample.x, self.propensity, self.sample.treatment]))

    @property
    def power(self) -> np.ndarray:
        return effective_weights(self.sample)

    @property
    def noise_spread(self) -> np.ndarray:
        return np.ones(len(self.sample)) if self.noise is None else self.noise.training

    @property
    def units(self) -> tuple[float, float]:
        """The outcome is the first plus the second times the model's mean."""
        return (0.0, 1.0) if self.likelihood in COUNTS else (self.sample.centre, self.sample.spread)

    @property
    def target(self) -> np.ndarray:
        """The outcome as the model's mean measures it."""
        return self.sample.outcome if self.likelihood in COUNTS else self.sample.standard_outcome

    @property
    def fitted_target(self) -> np.ndarray:
        return self.target if self.noise is None else self.noise.capped_outcome

    @cached_property
    def offset(self) -> float:
        """What the linear predictor is centred on."""
        if self.likelihood == "normal":
            return float(self.target.mean()) if self.sample.binary else 0.0
        return float((ndtri if self.likelihood == "probit" else np.log)(self.target.mean()))


def prepare(sample: Sample, likelihood: str, noise: str, classifier: Any, seed: int, n_jobs: int | None) -> Design:
    covariates = Scaling.of(sample.x, sample.encoder.levels)
    propensity, model = estimate_propensity(sample, covariates, classifier, seed, n_jobs)
    propensity = Overlap.of(sample.treatment).clip(propensity)
    scaling = covariates.joined(Scaling.of(np.column_stack([propensity, sample.treatment])))
    design = Design(sample, likelihood, propensity, model, scaling)
    if likelihood != "normal" or noise == "even":
        return design
    return replace(design, noise=fit_spread(sample, design.scaled, scaling.kinds, seed, n_jobs, noise == "uneven"))
