"""The X-learner (Künzel, Sekhon, Bickel and Yu 2019)."""

import numpy as np

from bayescate.core.models import CrossFit
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner


class XLearner(TwoStageLearner):
    """Regresses y - μ₀(x) among the treated and μ₁(x) - y among the controls: τ = e·τ₀ + (1 - e)·τ₁.

    Of several arms, each is taken with the control alone, and e is its share of the two arms' chances.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
    """

    serves = (TWO_ARMS, SEVERAL_ARMS)

    def _parts(self, stages: Stages) -> Parts:
        return {
            "control": side_by_side([self._arm_effect(stages, 0, arm) for arm in stages.arms[1:]]),
            "treated": side_by_side([self._arm_effect(stages, arm, 0) for arm in stages.arms[1:]]),
            "propensity": stages.covariate_propensity(self.propensity_model),
        }

    def _arm_effect(self, stages: Stages, arm: int, other: int) -> CrossFit:
        weight = stages.balancing_weights(self.propensity_model)
        imputing, sign = stages.arm_outcome(self.outcome_model, other, weight), 1 if arm else -1

        # The imputing model comes from the same split, or it would carry in the outcomes of the rows held out.
        def imputed_effect(split: int, rows: np.ndarray) -> np.ndarray:
            return sign * (stages.outcome[rows] - imputing.models[split].predict(stages.x[rows]))

        role = stages.role("X treated effect" if arm else "X control effect", arm or other)
        return stages.last_stage(role, self.effect_model, imputed_effect, weight, arm)

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        chances = parts["propensity"]
        share = chances / (chances + (1 - chances.sum(1, keepdims=True)))
        return share * parts["control"] + (1 - share) * parts["treated"]
