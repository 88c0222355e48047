"""The T-learner."""

import numpy as np

from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import MetaLearner, Parts


class TLearner(MetaLearner):
    """The T-learner: effects from a separate model of the outcome in each arm.

    The effect is τ(x) = μ₁(x) - μ₀(x), where each μ is `outcome_model` fitted to one arm. The errors of both models
    pass into the effect, so it does best where every arm is large. It takes two or more arms.
    Wrap it in `Bootstrap` to give each row an interval.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.TLearner(random_state=0).fit(study.X, study.treatment, study.outcome)
    >>> print(model.effect()["estimate"].corr(study.true_effect) > 0.5)
    True
    """

    serves = (TWO_ARMS, SEVERAL_ARMS)

    def _parts(self, stages: Stages) -> Parts:
        weight = stages.balancing_weights(self.propensity_model)
        control, *treated = (stages.arm_outcome(self.outcome_model, arm, weight) for arm in stages.arms)
        return {"control": control, "treated": side_by_side(treated)}

    @staticmethod
    def _formula(**parts: np.ndarray) -> np.ndarray:
        return parts["treated"] - parts["control"]
