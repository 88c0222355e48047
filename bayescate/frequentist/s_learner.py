"""The S-learner."""

from bayescate.frequentist.meta_learner import MetaLearner, Parts
from bayescate.frequentist.stages import Stages


class SLearner(MetaLearner):
    """A single model of the outcome, with the treatment as its last column: τ(x) = μ(x, 1) - μ(x, 0).

    Parameters
    ----------
    """

    def _parts(self, stages: Stages) -> Parts:
        return {"effect": stages.outcome_contrast(self.outcome_model, stages.balancing_weights(self.propensity_model))}
