"""The result of a frequentist fit: coefficients on the treatment's columns at each row, and doubly robust averages."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayescate.core.compliers.compliance import Compliance
from bayescate.core.results import Columns, NewRows, Result
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.treatments import Contrast
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.nuisances import Nuisances


class Scorer(Protocol):
    """Gives coefficients (row, column). It holds none of the training rows, so a resample's is cheap to keep."""

    def __call__(self, rows: NewRows) -> np.ndarray: ...

    def held_out(self, rows: NewRows, layouts: list[Layout], places: np.ndarray) -> np.ndarray:
        """At rows that a resample left out, found as those at `places` of the original `layouts` were."""
        return self(rows)


@dataclass(frozen=True, eq=False)
class CrossFitted(Result):
    nuisances: Nuisances
    scorer: Scorer
    training: np.ndarray  # (row, column)
    training_folds: np.ndarray | None

    @property
    def sample(self) -> Sample:
        return self.nuisances.sample

    @property
    def interval(self) -> str:
        return "none"

    @property
    def folds(self) -> np.ndarray | None:
        return self.training_folds

    def propensity(self, rows: NewRows | None = None) -> np.ndarray:
        return self.nuisances.propensity if rows is None else self.nuisances.propensity_at(rows)

    def effect(self, rows: NewRows | None, contrast: Contrast, level: float | None) -> Columns:
        return {"estimate": contrast.of(self.training if rows is None else self.scorer(rows))}

    def scores(self) -> Scores:
        return self.nuisances.scores

    def compliance(self) -> Compliance:
        return self.nuisances.compliance

    def problems(self) -> list[str]:
        return self.nuisances.problems()
