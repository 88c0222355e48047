"""What an analysis is about: one fit and some contrasts, whether it was given an estimator or a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.fitting import Fits, fits_of
from bayescate.core.estimator import Estimator
from bayescate.core.results import Result
from bayescate.core.scores import Scores
from bayescate.core.treatments import SEVERAL_ARMS, Contrast
from bayescate.data.aliases import ColumnLike


@dataclass(frozen=True, eq=False)
class Subject:
    estimator: Estimator
    contrasts: Sequence[Contrast]  # at the sample's rows
    by_arm: bool  # whether a table gains a level "treatment"
    fits: Fits

    @classmethod
    def of(cls, fit: Estimator | Comparison, treatment: ColumnLike, against: ColumnLike, analysis: str) -> Self:
        """A comparison stands for its first method, and by default for its own contrasts."""
        if not isinstance(fit, Estimator | Comparison):
            raise ValueError(f"{analysis} takes a fitted estimator or the result of compare, not {type(fit).__name__}.")
        fits = fit.fits if isinstance(fit, Comparison) else fits_of(fit)
        estimator = fit if isinstance(fit, Estimator) else fit.estimators[fit.method(None)]
        sample = estimator.result_.sample
        if isinstance(fit, Comparison) and treatment is None and against is None:
            return cls(estimator, fit.contrasts, len(fit.contrasts) > 1, fits)
        asked = sample.treatment_kind.contrasts(treatment, against, sample.whole_index, sample.whole_treatment)
        contrasts = [contrast[sample.kept] for contrast in asked]
        by_arm = sample.treatment_kind.design == SEVERAL_ARMS and treatment is None
        return cls(estimator, contrasts, by_arm, fits)

    @property
    def result(self) -> Result:
        return self.estimator.result_

    @property
    def scores(self) -> Scores:
        return self.fits.scores

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table for each contrast, joined."""
        keys = [contrast.label for contrast in self.contrasts]
        return pd.concat(tables, keys=keys, names=["treatment"]) if self.by_arm else tables[0]
