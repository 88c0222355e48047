"""What an analysis is about: one fit and some contrasts, whether it was given an estimator or a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.fitting import Fits
from bayescate.analysis.yardstick import scores_for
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
    seed: int
    fits: Fits | None = None

    @classmethod
    def of(cls, fit: Estimator | Comparison, treatment: ColumnLike, against: ColumnLike, analysis: str) -> Self:
        """A comparison stands for its first method, and by default for its own contrasts."""
        if not isinstance(fit, Estimator | Comparison):
            raise ValueError(f"{analysis} takes a fitted estimator or the result of compare, not {type(fit).__name__}.")
        estimator = fit if isinstance(fit, Estimator) else fit.estimators[fit.method(None)]
        check_is_fitted(estimator)
        sample = estimator.result_.sample
        if isinstance(fit, Comparison) and treatment is None and against is None:
            return cls(estimator, fit.contrasts, len(fit.contrasts) > 1, fit.fits.seed, fit.fits)
        asked = sample.treatment_kind.contrasts(treatment, against, sample.whole_index, sample.whole_treatment)
        contrasts = [contrast[sample.kept] for contrast in asked]
        by_arm = sample.treatment_kind.design == SEVERAL_ARMS and treatment is None
        if isinstance(fit, Comparison):
            return cls(estimator, contrasts, by_arm, fit.fits.seed, fit.fits)
        return cls(estimator, contrasts, by_arm, estimator.root_seed(0))

    @property
    def result(self) -> Result:
        return self.estimator.result_

    @cached_property
    def scores(self) -> Scores:
        return scores_for(self.estimator, self.seed) if self.fits is None else self.fits.scores

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table for each contrast, joined."""
        keys = [contrast.label for contrast in self.contrasts]
        return pd.concat(tables, keys=keys, names=["treatment"]) if self.by_arm else tables[0]
