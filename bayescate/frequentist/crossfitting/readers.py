"""Fitted models, wrapped so that they predict what a learner needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayescate.core.models import CrossFit
from bayescate.core.models.fitting import Predictor
from bayescate.core.treatments import Treatment

PROBES = 30
BATCH_VALUES = 2_000_000


@dataclass(frozen=True)
class OnColumns:
    """Gives a model only the features that it was fitted to."""

    model: Predictor
    columns: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.model.predict(x[:, self.columns])


@dataclass(frozen=True)
class SideBySide:
    """Several models' predictions as columns, times a matrix."""

    models: Sequence[Predictor]
    mixing: np.ndarray

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([model.predict(x) for model in self.models]) @ self.mixing


def side_by_side(fits: Sequence[CrossFit], mixing: np.ndarray | None = None) -> CrossFit:
    """One fit that predicts (row, column), from fits that were split alike."""
    mixing = np.eye(len(fits)) if mixing is None else mixing
    models = [SideBySide(models, mixing) for models in zip(*(fit.models for fit in fits), strict=True)]
    return CrossFit(models, np.column_stack([fit.training for fit in fits]) @ mixing, fits[0].held_out)


@dataclass(frozen=True)
class JointPropensity:
    """From a fit to each of a treatment's targets."""

    kind: Treatment
    fits: Sequence[CrossFit]

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.kind.propensity_from(np.column_stack([fit.predict(x) for fit in self.fits]))


@dataclass(frozen=True)
class TreatmentAsFeature:
    """Reads a model of (x, b(t)) as coefficients of b, by least squares over a few treatments.

    For arms that is exact. For a dose it smooths the model's curve, so that even a tree's has a slope.
    """

    model: Predictor
    probes: np.ndarray  # (probe, column)
    reading: np.ndarray  # (probe, output)

    @classmethod
    def with_intercept(cls, model: Predictor, kind: Treatment, treatment: np.ndarray) -> Self:
        """Its first output is the intercept."""
        distinct = np.unique(treatment)
        if len(distinct) > PROBES:
            distinct = np.quantile(distinct, np.append(0, (np.arange(PROBES - 1) + 0.5) / (PROBES - 1)))
        probes = kind.columns(distinct)
        return cls(model, probes, np.linalg.pinv(np.column_stack([np.ones(len(probes)), probes])).T)

    def without_intercept(self) -> Self:
        return replace(self, reading=self.reading[:, 1:])

    def predict(self, x: np.ndarray) -> np.ndarray:
        size = max(BATCH_VALUES // max(x.size, 1), 1)
        batches = (self.probes[start : start + size] for start in range(0, len(self.probes), size))
        copies = (np.c_[np.tile(x, (len(batch), 1)), np.repeat(batch, len(x), 0)] for batch in batches)
        means = np.concatenate([self.model.predict(rows) for rows in copies]).reshape(len(self.probes), len(x)).T
        # Taking off the first keeps a large mean from costing digits.
        intercept = self.reading.sum(0).round()
        return (means - means[:, :1]) @ self.reading + means[:, :1] * intercept
