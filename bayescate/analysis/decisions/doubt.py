"""How much of each row's estimated effect a hidden confounder could account for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayescate.analysis.confounding.bias import checked_strength
from bayescate.analysis.confounding.rows import RowScale
from bayescate.analysis.fitting import Fits
from bayescate.core.outcomes import SURVIVAL
from bayescate.core.results import NewRows, at_all_rows


@dataclass(frozen=True, eq=False)
class Doubt:
    """Margins (row, arm) that an arm's gain must exceed: those of `Sensitivity.row_bounds`, or zero."""

    fits: Fits
    method: str
    strength: float
    among: np.ndarray | None = None  # (row,) bool: the rows whose outcomes may be used, if not all

    @classmethod
    def of(cls, confounder: Mapping[str, float] | None, fits: Fits, method: str) -> Self:
        if confounder is None:
            return cls(fits, method, 0.0)
        fits.sample.refuse(SURVIVAL, "confounder=", "Its bounds need an outcome that is seen in every row.")
        if not isinstance(confounder, Mapping) or set(confounder) != {"outcome", "treatment"}:
            raise ValueError(
                "confounder must give its shares of the outcome and of the treatment, as in "
                f"{{'outcome': 0.04, 'treatment': 0.03}}, not {confounder!r}."
            )
        return cls(fits, method, checked_strength(confounder["outcome"], confounder["treatment"]))

    def without(self, held_out: np.ndarray) -> Self:
        return replace(self, among=~held_out)

    def at(self, rows: NewRows | None) -> np.ndarray:
        """At new rows, or at the sample's own."""
        sample = self.fits.sample
        margins = np.zeros((len(sample if rows is None else rows.x), sample.treatment_kind.width + 1))
        if self.strength:
            margins[:, 1:] = self.strength * np.column_stack([scale(rows) for scale in self._scales])
        return margins

    def at_all_rows(self) -> np.ndarray:
        """Those of weight zero too."""
        return at_all_rows(self.fits.sample, lambda rows, _: self.at(rows).T).T

    @cached_property
    def _scales(self) -> list[RowScale]:
        result, scores = self.fits.result(self.method), self.fits.scores
        if self.among is not None:
            scores = replace(scores, comparable=self.among & (True if scores.comparable is None else scores.comparable))
        return [RowScale(result, scores, contrast) for contrast in scores.sample.treatment_kind.usual_contrasts()]
