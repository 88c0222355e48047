"""The propensity that the Bayesian models condition on: one regression for each of the treatment's targets."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayescate.core.clusters import contrasts_within
from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.models import CrossFit, Target, cross_fit
from bayescate.core.models.calibration import calibrated
from bayescate.core.models.features import one_hot
from bayescate.core.parallel import run_tasks
from bayescate.core.sample import Sample
from bayescate.core.seeds import derive, stream
from bayescate.core.treatments import Arms, Treatment
from bayescate.data.aliases import Model
from bayescate.data.encoding import Encoder
from bayescate.trees.layout import Floats
from bayescate.trees.predict import predict, stack
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

FOLDS = 5
SWEPT_ROWS = 15_000_000


@dataclass(frozen=True)
class ForestPropensity:
    kind: Treatment
    scaling: Scaling
    tables: Floats  # (target, line, field); for arms, of probits

    def predict(self, x: np.ndarray) -> np.ndarray:
        values = predict(self.tables, self.scaling(x), self.scaling.kinds).T.astype(float)
        return self.kind.propensity_from(ndtr(values) if isinstance(self.kind, Arms) else values)


@dataclass(frozen=True)
class CrossFitPropensity:
    kind: Treatment
    encoder: Encoder
    fits: list[CrossFit]

    def predict(self, x: np.ndarray) -> np.ndarray:
        features = one_hot(self.encoder, x)
        return self.kind.propensity_from(np.column_stack([fit.predict(features) for fit in self.fits]))


type PropensityModel = ForestPropensity | CrossFitPropensity | None


def estimate_propensity(
    sample: Sample, scaling: Scaling, model: Model, seed: int, n_jobs: int | None
) -> tuple[np.ndarray, PropensityModel]:
    """The training rows' propensities, clipped, and the model for new rows if there is one."""
    kind = sample.treatment_kind
    if sample.propensity is not None:
        return kind.clip(sample.propensity), None
    if model is None:
        forests = ForestPropensity(kind, scaling, fit_propensity_forests(sample, scaling, seed, n_jobs))
        return kind.clip(forests.predict(sample.x)), forests
    splits = splits_of(assign_folds(sample.classes, sample.units, FOLDS, stream(seed, "propensity folds")))
    x, fits = one_hot(sample.encoder, sample.x), []
    for number, values in enumerate(np.ascontiguousarray(kind.targets(sample.treatment).T)):
        target = Target(model, x, values, sample.weight, sample.units, sample.encoder)
        fit = cross_fit(target, splits, derive(seed, "propensity", number), n_jobs)
        fits.append(calibrated(fit, sample, kind.arm_of(number)) if isinstance(kind, Arms) else fit)
    training = kind.propensity_from(np.column_stack([fit.training for fit in fits]))
    return kind.clip(training), CrossFitPropensity(kind, sample.encoder, fits)


def fit_propensity_forests(sample: Sample, scaling: Scaling, seed: int, n_jobs: int | None) -> Floats:
    x, targets = scaling(sample.x), sample.treatment_kind.targets(sample.treatment).T
    probit, sweeps = isinstance(sample.treatment_kind, Arms), int(np.clip(SWEPT_ROWS // len(sample), 180, 900))
    # A cluster that is treated as a whole is one draw of the treatment, however many rows it has.
    by_row = contrasts_within(sample).shape[1] == sample.treatment_kind.width
    copies = 1 if by_row else np.bincount(sample.units)[sample.units]

    def fit(_: None, number: int) -> Floats:
        rng, weight = stream(seed, "propensity", number), sample.power_for(targets[number]) / copies
        return fit_forest(x, scaling.kinds, targets[number], rng, weight=weight, probit=probit, sweeps=sweeps, draws=60)

    return stack(list(run_tasks(fit, None, range(len(targets)), n_jobs, where="here")))
