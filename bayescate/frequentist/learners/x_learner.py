"""The X-learner (Künzel, Sekhon, Bickel and Yu 2019)."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayescate.core.models import CrossFit
from bayescate.core.sample import Sample
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.data.notices import require_choice
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner


@dataclass(eq=False, repr=False)
class XLearner(TwoStageLearner):
    """The X-learner: effects from imputing each row's outcome in the other arm, which suits arms of unequal size.

    Each arm's imputed effects are regressed on the covariates, and the propensity mixes the two regressions (Künzel,
    Sekhon, Bickel and Yu 2019). It takes two or more arms. Wrap it in `Bootstrap` to give each row an interval.

    Parameters
    ----------
    imputation : {"nested", "held_out"}, default="nested"
        "nested" imputes from the same rows that each last-stage model is trained on, so a row's outcome has no part in
        its own estimate. "held_out" imputes each fold from the others.

    Notes
    -----
    With μ each arm's mean outcome and e the propensity, τ₁ regresses y - μ₀ among the treated and τ₀ regresses μ₁ - y
    among the controls. The effect is e·τ₀ + (1 - e)·τ₁. Of several arms, each is taken with the control alone, and e is
    its share of the two arms' chances.

    `XLearner(imputation="held_out", splitting=Splitting(last_stage="in_sample"))` is the algorithm of Jacob (2021):
    held-out imputations and propensities, then one last stage on all rows.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.XLearner(imputation="held_out", splitting=bc.Splitting(last_stage="in_sample"), random_state=0)
    >>> model.fit(study.X, study.treatment, study.outcome).predict().shape
    (200,)
    """

    _: KW_ONLY
    imputation: str = "nested"
    serves = (TWO_ARMS, SEVERAL_ARMS)

    def _check(self, sample: Sample) -> None:
        super()._check(sample)
        require_choice("imputation", self.imputation, ("nested", "held_out"))

    def _parts(self, stages: Stages) -> Parts:
        return {
            "control": side_by_side([self._arm_effect(stages, 0, arm) for arm in stages.arms[1:]]),
            "treated": side_by_side([self._arm_effect(stages, arm, 0) for arm in stages.arms[1:]]),
            "propensity": stages.covariate_propensity(self.propensity_model),
        }

    def _arm_effect(self, stages: Stages, arm: int, other: int) -> CrossFit:
        weight = stages.balancing_weights(self.propensity_model)
        nested, sign = self.imputation == "nested", 1 if arm else -1
        imputing = stages.arm_outcome(self.outcome_model, other, weight, last_stage=nested)

        # A model from another split carries in the outcomes of the rows that this one holds out.
        def imputed_effect(split: int, rows: np.ndarray) -> np.ndarray:
            imputed = imputing.models[split].predict(stages.x[rows]) if nested else imputing.training[rows]
            return sign * (stages.outcome[rows] - imputed)

        role = stages.role("X treated effect" if arm else "X control effect", arm or other)
        return stages.last_stage(role, self.effect_model, imputed_effect, weight, arm)

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        chances = parts["propensity"]
        share = chances / (chances + (1 - chances.sum(1, keepdims=True)))
        return share * parts["control"] + (1 - share) * parts["treated"]
