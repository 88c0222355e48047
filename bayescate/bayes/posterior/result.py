"""A posterior as the result of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescate.bayes.adaptations.propensity import CrossFitPropensity
from bayescate.bayes.fitting.sampling import Plan
from bayescate.bayes.posterior.compliers import CompliersPosterior
from bayescate.bayes.posterior.corrections import score_draws
from bayescate.bayes.posterior.diagnostics import Convergence
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.posterior.summaries import summarise_average, summarise_curves, summarise_rows
from bayescate.core.averages import AverageRequest
from bayescate.core.cautions import problems_of
from bayescate.core.compliers.compliance import Compliance
from bayescate.core.memory import require_memory
from bayescate.core.models.calibration import RECALIBRATED, was_recalibrated
from bayescate.core.results import POSTERIOR, Columns, NewRows, Result
from bayescate.core.sample import Sample
from bayescate.core.scores import Curves, ScoreDraws
from bayescate.core.survival.correction import short_follow_up
from bayescate.core.treatments import Contrast
from bayescate.data.notices import counted


@dataclass(frozen=True, eq=False)
class PosteriorResult(Result):
    posterior: Posterior
    convergence: Convergence
    plan: Plan
    seed: int
    n_jobs: int | None

    @property
    def sample(self) -> Sample:
        return self.posterior.design.sample

    @property
    def interval(self) -> str:
        return POSTERIOR

    def propensity(self, rows: NewRows | None = None) -> np.ndarray:
        return self.posterior.design.propensity if rows is None else self.posterior.propensity(rows)

    def effect(self, rows: NewRows | None, contrast: Contrast, level: float | None) -> Columns:
        return summarise_rows(self.posterior, rows or self.posterior.training_rows, contrast, level, self.n_jobs)

    def draws(self, rows: NewRows | None, contrast: Contrast) -> np.ndarray:
        posterior, asked = self.posterior, rows or self.posterior.training_rows
        count = len(asked.x)
        remedy = "Ask for fewer rows at a time, or use effect(), which keeps only summaries."
        require_memory(8 * count * len(posterior), f"The draws of {counted(count)}", remedy)
        draws = np.empty((len(posterior), count))

        def fill(block: slice) -> None:
            draws[:, block] = posterior.effects(asked[block], contrast[block])
            draws[:, block] *= posterior.design.units[1]

        list(posterior.in_blocks(fill, count, self.n_jobs))
        return draws

    def compliance(self) -> Compliance:
        return self.posterior.design.compliance

    def score_draws(self, contrast: Contrast, others: NewRows | None = None) -> ScoreDraws:
        return score_draws(self.posterior, contrast, others)

    def average(self, request: AverageRequest) -> pd.DataFrame:
        return summarise_average(self.posterior, request, self.seed, self.n_jobs)

    def curves(self, treatments: np.ndarray, request: AverageRequest) -> Curves:
        return summarise_curves(self.posterior, treatments, request, self.seed, self.n_jobs)

    def problems(self) -> list[str]:
        plan = self.plan
        remedy = f"Run longer, with thin={4 * plan.thin}, tune={max(plan.tune, 120)} and draws={max(plan.draws, 250)}."
        if plan.sampler == "pymc-bart":
            remedy = f"Run longer, with thin=10 and draws={2 * plan.draws}, or use sampler='gibbs' where it applies."
        model = self.posterior.design.propensity_model
        mended = isinstance(model, CrossFitPropensity) and any(map(was_recalibrated, model.fits))
        problems = self.convergence.problem(remedy), *problems_of(self.sample, self.propensity()), mended * RECALIBRATED
        return [problem for problem in (*problems, short_follow_up(self.sample)) if problem]


class CompliersResult(PosteriorResult):
    """Averages come from the scores, since no posterior's interval keeps its level under a weak instrument."""

    posterior: CompliersPosterior

    def score_draws(self, contrast: Contrast, others: NewRows | None = None) -> ScoreDraws:
        return self.posterior.scores.as_draws(contrast)

    def average(self, request: AverageRequest) -> pd.DataFrame:
        return self.posterior.scores.average(request)

    def problems(self) -> list[str]:
        return super().problems() + self.compliance().problems()
