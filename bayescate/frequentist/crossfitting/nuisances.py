"""The propensity and the outcome's means, joined over repeated splits by each row's median."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from bayescate.core.cautions import problems_of
from bayescate.core.compliers.compliance import Compliance
from bayescate.core.compliers.scores import ComplierScores
from bayescate.core.models import FittedModel
from bayescate.core.models.calibration import RECALIBRATED, was_recalibrated
from bayescate.core.models.features import one_hot
from bayescate.core.results import Columns, NewRows
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.survival.correction import short_follow_up
from bayescate.data.aliases import Model
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.crossfitting.strata import unadjusted_clusters
from bayescate.frequentist.stack.super_learner import SuperLearner


@dataclass(frozen=True, eq=False)
class Nuisances:
    """Each is fitted on first use, since a learner's effects may not need it."""

    repeats: list[Stages]
    outcome_model: Model
    propensity_model: Model

    @property
    def sample(self) -> Sample:
        return self.repeats[0].sample

    @property
    def unit(self) -> float:
        """Of the outcome that the models are given."""
        return self.sample.spread if self.repeats[0].standardised else 1.0

    @cached_property
    def propensity(self) -> np.ndarray:
        return self._joined([stages.propensity(self.propensity_model) for stages in self.repeats])

    def propensity_at(self, rows: NewRows) -> np.ndarray:
        if (known := self.sample.propensity) is not None:
            return np.full((len(rows.x), *known.shape[1:]), np.nan) if rows.propensity is None else rows.propensity
        x = one_hot(self.sample.encoder, rows.x)
        return self._joined([stages.covariate_propensity(self.propensity_model).predict(x) for stages in self.repeats])

    def _joined(self, propensities: list[np.ndarray]) -> np.ndarray:
        return self.sample.treatment_kind.clip(np.median(propensities, 0))

    def centred_outcome(self) -> np.ndarray:
        means = [stages.mean_outcome(self.outcome_model) for stages in self.repeats]
        return self.repeats[0].outcome - np.median(means, 0)

    def centred(self, propensity: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An outcome (row,) whose slopes on the columns (row, column) are the effects, and weights for those slopes."""
        first = self.repeats[0]
        if self.sample.uptake is None:
            return self.centred_outcome(), *first.centred_treatment(self.propensity_model, propensity)
        offer = self._scores_of(replace(self.sample, outcome=first.outcome), self._outcome_means)
        outcome, caused = ComplierScores.of(offer, self.compliance).centred()
        return outcome, caused[:, None], first.evening_weights(self.propensity_model)

    @cached_property
    def scores(self) -> Scores:
        centre = self.sample.centre if self.repeats[0].standardised else 0.0
        scores = self._scores_of(self.sample, self.unit * self._outcome_means, centre)
        return scores if self.sample.uptake is None else ComplierScores.of(scores, self.compliance)

    @cached_property
    def compliance(self) -> Compliance:
        means = np.median([stages.uptake_means(self.propensity_model) for stages in self.repeats], 0)
        return Compliance(self._scores_of(self.sample.of_uptake, means))

    def widened(self, columns: Columns, rows: NewRows | None, level: float) -> Columns:
        """Where hardly anyone complies, the effect may lie as far from its extrapolation as outcomes lie apart."""
        if self.sample.uptake is None:
            return columns
        gap, estimate = self.compliance.gap, columns["estimate"]
        if rows is not None:
            x, fits = one_hot(self.sample.encoder, rows.x), self.repeats[0].uptake_fits(self.propensity_model)
            gap = fits[1].predict(x) - fits[0].predict(x)
        doubt = stats.norm.ppf((1 + level) / 2) * self.sample.outcome.std() * self.compliance.lack(gap)
        half = (columns["upper"] - columns["lower"]) / 2
        further = np.hypot(half, doubt) - half
        return {"estimate": estimate, "lower": columns["lower"] - further, "upper": columns["upper"] + further}

    @property
    def _outcome_means(self) -> np.ndarray:
        return np.median([stages.outcome_means(self.outcome_model) for stages in self.repeats], 0)

    def _scores_of(self, sample: Sample, means: np.ndarray, centre: float = 0.0) -> Scores:
        first, baseline, coefficients = self.repeats[0], centre + means[0], (means[1:] - means[0]).T
        leverage = 0.0 if first.layout.strata is None else first.layout.strata.leverage(sample)
        return Scores(
            sample, self.propensity, baseline, coefficients, first.comparable, leverage, first.allows_for_skew
        )

    def stack_weights(self) -> dict[tuple[str, str], pd.Series]:
        """The mean weights of each `SuperLearner` that was fitted, by its role and its fingerprint."""
        weights: dict[tuple[str, str], list[pd.Series]] = {}
        for stages in self.repeats:
            for name, fit in stages.used.items():
                for fitted in fit.models:
                    if isinstance(fitted, FittedModel) and isinstance(fitted.model, SuperLearner):
                        weights.setdefault(name, []).append(fitted.model.weights_)
        return {name: pd.concat(parts, axis=1).mean(axis=1) for name, parts in weights.items()}

    def problems(self) -> list[str]:
        fits = (fit for stages in self.repeats for fit in stages.propensity_fits(self.propensity_model))
        problems = problems_of(self.sample, self.propensity) + [RECALIBRATED] * any(map(was_recalibrated, fits))
        unadjusted = unadjusted_clusters(self.sample, self.repeats[0].layout.strata)
        problems += [] if self.sample.uptake is None else self.compliance.problems()
        return problems + [problem for problem in (unadjusted, short_follow_up(self.sample)) if problem]
