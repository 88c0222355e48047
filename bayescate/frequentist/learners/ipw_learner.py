"""The inverse-probability-weighted learner."""

import numpy as np

from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner


class IPWLearner(TwoStageLearner):
    """Regresses d·y/e - (1 - d)·y/(1 - e) on x. The outcome is centred first, or its origin would matter.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
    """

    def _parts(self, stages: Stages) -> Parts:
        d, e = stages.treatment, stages.propensity(self.propensity_model)
        y = stages.outcome - np.average(stages.outcome, weights=stages.sample.weight)
        weight = None if stages.comparable is None else stages.comparable * 1.0
        return {"effect": stages.last_stage("IPW effect", self.effect_model, d * y / e - (1 - d) * y / (1 - e), weight)}
