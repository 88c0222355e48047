"""Turns a learner's formula into effects for training rows and new rows, over repeated splits."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayescate.core.estimator import Columns, NewRows
from bayescate.core.features import one_hot
from bayescate.core.models import CrossFit, check_model
from bayescate.core.overlap import Overlap
from bayescate.core.parallel import ProgressBar
from bayescate.data.encoding import Encoder
from bayescate.data.sample import Sample
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.layout import Layout
from bayescate.frequentist.stages import PROPENSITY, Stages

type Parts = dict[str, CrossFit]


@dataclass(frozen=True)
class _Scorer:
    formula: Callable[..., np.ndarray]
    repeats: list[Parts]
    encoder: Encoder
    unit: float
    overlap: Overlap
    constant_propensity: float | None

    def __call__(self, rows: NewRows, folds: list[np.ndarray] | None = None) -> np.ndarray:
        """With `folds` for each repeat, a row gets only the models that left out its fold."""
        x = one_hot(self.encoder, rows.x)

        def predict(repeat: int, name: str, fit: CrossFit) -> np.ndarray:
            if name != PROPENSITY:
                return fit.predict(x) if folds is None else fit.predict_held_out(x, folds[repeat])
            given = rows.propensity is not None or not fit.models
            return self.overlap.clip(rows.known_propensity(self.constant_propensity) if given else fit.predict(x))

        return self.combine(predict)

    def combine(self, values: Callable[[int, str, CrossFit], np.ndarray]) -> np.ndarray:
        effects = [
            self.formula(**{name: values(repeat, name, fit) for name, fit in parts.items()})
            for repeat, parts in enumerate(self.repeats)
        ]
        return self.unit * np.median(effects, 0)


class MetaLearner(FrequentistEstimator):
    """A subclass fits named parts in `_parts`, and joins their predictions in `_formula`."""

    def _parts(self, stages: Stages) -> Parts:
        raise NotImplementedError

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        return parts["effect"]

    def _estimate(self) -> None:
        label, sample = self._label("fitting"), self._sample
        repeats = [self._parts(stages) for stages in ProgressBar(self._stages, label)]
        self._score = _Scorer(
            type(self)._formula, repeats, sample.encoder, self._unit, self._overlap, sample.constant_propensity
        )

    def _scorer(self) -> _Scorer:
        repeats = [{name: CrossFit(fit.models, np.empty(0)) for name, fit in p.items()} for p in self._score.repeats]
        return replace(self._score, repeats=repeats)

    def _effect(self, rows: NewRows | None, level: float | None) -> Columns:
        if rows is None:
            return {"estimate": self._score.combine(lambda _repeat, _name, fit: fit.training)}
        return {"estimate": self._score(rows)}

    def _effect_as_held_out(self, rows: NewRows, layouts: list[Layout], places: np.ndarray) -> np.ndarray:
        return self._score(rows, [np.asarray(layout.last_folds)[places] for layout in layouts])


@dataclass(eq=False, repr=False)
class TwoStageLearner(MetaLearner):
    """A learner that regresses a pseudo-outcome on the covariates."""

    _: KW_ONLY
    effect_model: Any = None
    _weights_last_stage: ClassVar[bool] = False

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        weighted = self._weights_last_stage or sample.weight is not None
        check_model(self.effect_model, "effect_model", binary=False, weighted=weighted)
