"""The inverse-probability-weighted learner."""

import numpy as np

from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner


class IPWLearner(TwoStageLearner):
    """The IPW-learner: effects from outcomes weighted by the inverse of the chance of their arm.

    Its rows' effects rest on the propensity alone, and are noisy. It serves as a baseline, and takes two arms.
    Wrap it in `Bootstrap` to give each row an interval.

    Notes
    -----
    It regresses d·y/e - (1 - d)·y/(1 - e) on x, where d is the treatment and e the propensity. The outcome y is centred
    first, or its origin would matter.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.IPWLearner(random_state=0).fit(study.X, study.treatment, study.outcome)
    >>> model.predict().shape
    (200,)
    """

    def _parts(self, stages: Stages) -> Parts:
        d, e = stages.treatment, stages.propensity(self.propensity_model)
        y = stages.outcome - np.average(stages.outcome, weights=stages.sample.weight)
        weight = None if stages.comparable is None else stages.comparable * 1.0
        return {"effect": stages.last_stage("IPW effect", self.effect_model, d * y / e - (1 - d) * y / (1 - e), weight)}
