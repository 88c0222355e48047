"""The T-learner."""

import numpy as np

from bayescate.frequentist.meta_learner import MetaLearner, Parts
from bayescate.frequentist.stages import Stages


class TLearner(MetaLearner):
    """A model of the outcome for each arm: τ(x) = μ₁(x) - μ₀(x).

    Parameters
    ----------
    """

    def _parts(self, stages: Stages) -> Parts:
        weight = stages.balancing_weights(self.propensity_model)
        control, treated = (stages.arm_outcome(self.outcome_model, arm, weight) for arm in (0, 1))
        return {"control": control, "treated": treated}

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        return parts["treated"] - parts["control"]
