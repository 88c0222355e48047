"""The X-learner (Künzel, Sekhon, Bickel and Yu 2019)."""

import numpy as np

from bayescate.core.models import CrossFit
from bayescate.frequentist.meta_learner import Parts, TwoStageLearner
from bayescate.frequentist.stages import Stages


class XLearner(TwoStageLearner):
    """Regresses y - μ₀(x) among the treated and μ₁(x) - y among the controls: τ = e·τ₀ + (1 - e)·τ₁.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
    """

    def _parts(self, stages: Stages) -> Parts:
        return {
            "control": self._arm_effect(stages, 0, "X control effect"),
            "treated": self._arm_effect(stages, 1, "X treated effect"),
            "propensity": stages.covariate_propensity(self.propensity_model),
        }

    def _arm_effect(self, stages: Stages, arm: int, role: str) -> CrossFit:
        weight = stages.balancing_weights(self.propensity_model)
        other_arm = stages.arm_outcome(self.outcome_model, 1 - arm, weight)

        # The imputing model comes from the same split, or it would carry in the outcomes of the rows held out.
        def imputed_effect(split: int, rows: np.ndarray) -> np.ndarray:
            return (2 * arm - 1) * (stages.outcome[rows] - other_arm.models[split].predict(stages.x[rows]))

        return stages.last_stage(role, self.effect_model, imputed_effect, weight, arm)

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        return parts["propensity"] * parts["control"] + (1 - parts["propensity"]) * parts["treated"]
