"""The T-learner."""

import numpy as np

from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import MetaLearner, Parts


class TLearner(MetaLearner):
    """A model of the outcome for each arm: τ(x) = μ₁(x) - μ₀(x).

    Parameters
    ----------
    """

    serves = (TWO_ARMS, SEVERAL_ARMS)

    def _parts(self, stages: Stages) -> Parts:
        weight = stages.balancing_weights(self.propensity_model)
        control, *treated = (stages.arm_outcome(self.outcome_model, arm, weight) for arm in stages.arms)
        return {"control": control, "treated": side_by_side(treated)}

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        return parts["treated"] - parts["control"]
