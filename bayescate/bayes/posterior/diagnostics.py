"""Whether the chains have converged, and whether the arms overlap."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayescate.bayes.posterior.draws import Posterior
from bayescate.core.display import card, cautions

AVERAGE_RHAT, ROW_RHAT, LEAST_ESS = 1.01, 1.03, 100
MONITORED_ROWS = 100


def spaced_rows(rows: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, rows - 1, most).round().astype(int))


@dataclass(frozen=True)
class Convergence:
    """Rank-normalised R-hat and bulk effective sample size, of the average and of the monitored rows' effects."""

    average_rhat: float
    average_ess: float
    median_rhat: float
    median_ess: float
    worst_rhat: float
    worst_ess: float

    @classmethod
    def of(cls, posterior: Posterior, averages: np.ndarray) -> Self:
        """`averages` is (draw, contrast). Of several arms' averages, the worst counts."""
        sample, count = posterior.design.sample, averages.shape[1]
        rows = posterior.training_rows[spaced_rows(len(sample), MONITORED_ROWS)]
        effects = (posterior.effects(rows, contrast) for contrast in sample.treatment_kind.usual_contrasts())
        draws = np.moveaxis(posterior.by_chain(np.hstack([averages, *effects])), 2, 0)
        if posterior.chains == 1:
            half = draws.shape[2] // 2
            draws = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            rhat, ess = array_stats.rhat(draws), array_stats.ess(draws, method="bulk")
        worst, rhat, ess = (rhat[:count].max(), ess[:count].min()), rhat[count:], ess[count:]
        return cls(*map(float, (*worst, np.median(rhat), np.median(ess), rhat.max(), ess.min())))

    def holds(self, margin: float = 0.0) -> bool:
        """`margin` is the share by which R-hat must stay under its limits' distance from 1."""
        excess = max((self.average_rhat - 1) / (AVERAGE_RHAT - 1), (self.median_rhat - 1) / (ROW_RHAT - 1))
        return bool(excess <= 1 - margin and min(self.average_ess, self.median_ess) >= LEAST_ESS)

    def problem(self, remedy: str) -> str | None:
        if self.holds():
            return None
        return (
            f"The chains have not converged: R-hat is {self.average_rhat:.3f} for the average effect (limit "
            f"{AVERAGE_RHAT}) and {self.median_rhat:.3f} for the median row (limit {ROW_RHAT}), with "
            f"{self.average_ess:.0f} and {self.median_ess:.0f} effective draws (at least {LEAST_ESS}). {remedy}"
        )


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether a Bayesian fit can be trusted, as `diagnose` found. Print it for the verdict, figures and remedy.

    Attributes
    ----------
    converged : bool
        Whether the chains agree on the average effect and on the median row's, with enough effective draws.
    overlaps : bool
        Whether nearly all rows could have had each treatment.
    figures : DataFrame
        R-hat and the effective number of draws, for the average effect and for the median and worst of 100 rows.
    unsupported_rows : Index
        The rows whose effects are extrapolated, since few like them had the other treatment.
    noise : str
        How the outcome's noise was modelled.
    problems : tuple of str
        The fit's warnings, each with its remedy.
    adaptations : tuple of str
        How the model adapted to the data.
    compliers : Series or None
        With an instrument, the share of compliers, its F statistic and its spread over the rows.
    """

    converged: bool
    overlaps: bool
    figures: pd.DataFrame
    unsupported_rows: pd.Index
    noise: str
    problems: tuple[str, ...]
    adaptations: tuple[str, ...] = ()
    compliers: pd.Series | None = None

    @property
    def verdict(self) -> str:
        """One sentence on convergence and overlap."""
        chains = "The chains have converged" if self.converged else "The chains have not converged"
        link = "and" if self.converged == self.overlaps else "but"
        return f"{chains}, {link} {'the arms overlap' if self.overlaps else 'overlap is poor'}."

    @property
    def remedy(self) -> str:
        """What to do about each problem, one on a line."""
        return "\n".join(self.problems) or "Nothing to remedy."

    def __repr__(self) -> str:
        return "\n".join([self.verdict, self._rounded().to_string(), *self._notes(), self.remedy])

    def _repr_html_(self) -> str:
        figures = self._rounded().set_axis(["R-hat", "effective draws"], axis=1)
        return card(
            self.verdict, figures, *self._notes(), *cautions(self.problems), "" if self.problems else self.remedy
        )

    def _rounded(self) -> pd.DataFrame:
        formats = {"r_hat": "{:.3f}", "ess_bulk": "{:,.0f}"}
        return pd.DataFrame({name: self.figures[name].map(text.format) for name, text in formats.items()})

    def _notes(self) -> list[str]:
        support = f"Rows without support in the other arm: {len(self.unsupported_rows):,}."
        return [support, f"Noise: {self.noise}.", *self.adaptations]


def figures_of(convergence: Convergence) -> pd.DataFrame:
    c = convergence
    lines = [(c.average_rhat, c.average_ess), (c.median_rhat, c.median_ess), (c.worst_rhat, c.worst_ess)]
    return pd.DataFrame(lines, ["average effect", "median row", "worst row"], ["r_hat", "ess_bulk"])
