"""Turns a learner's formula into effects for training rows and new rows, over repeated splits."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from bayescate.core.models import CrossFit, check_model
from bayescate.core.models.features import one_hot
from bayescate.core.parallel import ProgressBar
from bayescate.core.results import NewRows
from bayescate.core.sample import Sample
from bayescate.core.treatments import by_column
from bayescate.data.aliases import Model
from bayescate.data.encoding import Encoder
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.nuisances import Nuisances
from bayescate.frequentist.crossfitting.stages import PROPENSITY, Stages
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.result import CrossFitted, Scorer

type Parts = dict[str, CrossFit]


@dataclass(frozen=True)
class Formula(Scorer):
    """A learner's formula, and its fitted parts in each repeat."""

    formula: Callable[..., np.ndarray]
    repeats: list[Parts]
    encoder: Encoder
    unit: float
    clip: Callable[[np.ndarray], np.ndarray]
    constant_propensity: float | np.ndarray | None

    def __call__(self, rows: NewRows, folds: list[np.ndarray] | None = None) -> np.ndarray:
        """With `folds` for each repeat, a row gets only the models that left out its fold."""
        x = one_hot(self.encoder, rows.x)

        def predict(repeat: int, name: str, fit: CrossFit) -> np.ndarray:
            if name != PROPENSITY:
                return fit.predict(x) if folds is None else fit.predict_held_out(x, folds[repeat])
            given = rows.propensity is not None or not fit.models
            return self.clip(rows.known_propensity(self.constant_propensity) if given else fit.predict(x))

        return self.combine(predict)

    def held_out(self, rows: NewRows, layouts: list[Layout], places: np.ndarray) -> np.ndarray:
        return self(rows, [np.asarray(layout.last_folds)[places] for layout in layouts])

    def combine(self, values: Callable[[int, str, CrossFit], np.ndarray]) -> np.ndarray:
        effects = [
            self.formula(**{name: by_column(values(repeat, name, fit)) for name, fit in parts.items()})
            for repeat, parts in enumerate(self.repeats)
        ]
        return self.unit * np.median(effects, 0)


def result_of(nuisances: Nuisances, formula: Formula) -> CrossFitted:
    """The parts' predictions for the training rows go to the result, so that the formula holds none."""
    training, first = formula.combine(lambda _repeat, _name, fit: fit.training), nuisances.repeats[0]
    bare = [{name: replace(fit, training=np.empty(0)) for name, fit in parts.items()} for parts in formula.repeats]
    folds = None if first.splitting.last_stage == "in_sample" else first.folds(last_stage=True)
    return CrossFitted(nuisances, replace(formula, repeats=bare), training, folds)


class MetaLearner(FrequentistEstimator):
    """A subclass fits named parts in `_parts`, and joins their predictions (row, column) in `_formula`."""

    def _parts(self, stages: Stages) -> Parts:
        raise NotImplementedError

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        return parts["effect"]

    def _estimate(self, nuisances: Nuisances) -> CrossFitted:
        sample, clip = nuisances.sample, nuisances.sample.treatment_kind.clip
        repeats = [self._parts(stages) for stages in ProgressBar(nuisances.repeats, self._label("fitting"))]
        formula = Formula(self._formula, repeats, sample.encoder, nuisances.unit, clip, sample.constant_propensity)
        return result_of(nuisances, formula)


@dataclass(eq=False, repr=False)
class TwoStageLearner(MetaLearner):
    """A learner that regresses a pseudo-outcome on the covariates.

    Parameters
    ----------
    effect_model : scikit-learn regressor, optional
        For the last stage, which gives the effect; `SuperLearner()` by default.
    """

    _: KW_ONLY
    effect_model: Model = None
    _weights_last_stage: ClassVar[bool] = False

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        weighted = self._weights_last_stage or sample.weight is not None
        check_model(self.effect_model, "effect_model", binary=False, weighted=weighted)
