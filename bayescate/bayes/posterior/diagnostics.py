"""Whether the chains have converged, and whether the arms overlap."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayescate.bayes.posterior.draws import Posterior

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
    """What `diagnose` found. Print it for the verdict, the figures and the remedy."""

    converged: bool
    overlaps: bool
    figures: pd.DataFrame
    unsupported_rows: pd.Index
    noise: str
    problems: tuple[str, ...]
    adaptations: tuple[str, ...] = ()
    compliers: pd.Series | None = None  # with an instrument: their share, its F statistic and its spread over the rows

    @property
    def verdict(self) -> str:
        chains = "The chains have converged" if self.converged else "The chains have not converged"
        return f"{chains}, and {'the arms overlap' if self.overlaps else 'overlap is poor'}."

    @property
    def remedy(self) -> str:
        return "\n".join(self.problems) or "Nothing to remedy."

    def __repr__(self) -> str:
        figures = self.figures.to_string(formatters={"r_hat": "{:.3f}".format, "ess_bulk": "{:,.0f}".format})
        support = f"Rows without support in the other arm: {len(self.unsupported_rows):,}."
        return "\n".join([self.verdict, figures, support, f"Noise: {self.noise}.", *self.adaptations, self.remedy])


def figures_of(convergence: Convergence) -> pd.DataFrame:
    c = convergence
    lines = [(c.average_rhat, c.average_ess), (c.median_rhat, c.median_ess), (c.worst_rhat, c.worst_ess)]
    return pd.DataFrame(lines, ["average effect", "median row", "worst row"], ["r_hat", "ess_bulk"])
