"""The S-learner."""

from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import MetaLearner, Parts


class SLearner(MetaLearner):
    """A single model of the outcome, with the treatment as its last columns: τ(x) = μ(x, 1) - μ(x, 0).

    Parameters
    ----------
    """

    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE)

    def _parts(self, stages: Stages) -> Parts:
        return {"effect": stages.outcome_contrast(self.outcome_model, stages.balancing_weights(self.propensity_model))}
