"""The propensity that the Bayesian models condition on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayescate.core.clusters import treated_within_clusters
from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.models import CrossFit, Target, cross_fit
from bayescate.core.models.calibration import calibrated
from bayescate.core.models.features import one_hot
from bayescate.core.sample import Sample
from bayescate.core.seeds import derive, stream
from bayescate.data.encoding import Encoder
from bayescate.trees.layout import Floats
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

FOLDS = 5


@dataclass(frozen=True)
class ForestPropensity:
    scaling: Scaling
    tables: Floats

    def predict(self, x: np.ndarray) -> np.ndarray:
        return ndtr(predict(self.tables, self.scaling(x), self.scaling.kinds)[0].astype(float))


@dataclass(frozen=True)
class ClassifierPropensity:
    encoder: Encoder
    folds: CrossFit

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.folds.predict(one_hot(self.encoder, x))


type PropensityModel = ForestPropensity | ClassifierPropensity | None


def estimate_propensity(
    sample: Sample, scaling: Scaling, classifier: Any, seed: int, n_jobs: int | None
) -> tuple[np.ndarray, PropensityModel]:
    """The training rows' propensities, and the model for new rows if there is one."""
    if sample.propensity is not None:
        return sample.propensity, None
    if classifier is not None:
        splits = splits_of(assign_folds(sample.treatment, sample.units, FOLDS, stream(seed, "propensity folds")))
        x = one_hot(sample.encoder, sample.x)
        target = Target(classifier, x, sample.treatment, sample.weight, sample.units, encoder=sample.encoder)
        folds = calibrated(cross_fit(target, splits, derive(seed, "propensity"), n_jobs), sample)
        return folds.training, ClassifierPropensity(sample.encoder, folds)
    model = ForestPropensity(scaling, fit_propensity_forest(sample, scaling, seed))
    return model.predict(sample.x), model


def fit_propensity_forest(sample: Sample, scaling: Scaling, seed: int) -> Floats:
    weight = sample.power_for(sample.treatment)
    if not treated_within_clusters(sample):
        # A cluster that is treated as a whole is one draw of the treatment, however many rows it has.
        weight = weight / np.bincount(sample.units)[sample.units]
    rng, sweeps = stream(seed, "propensity"), 900 if len(sample) <= 100_000 else 300
    x = scaling(sample.x)
    return fit_forest(x, scaling.kinds, sample.treatment, rng, weight=weight, probit=True, sweeps=sweeps, draws=60)
