"""The S-learner."""

from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import MetaLearner, Parts


class SLearner(MetaLearner):
    """The S-learner: effects from a single model of the outcome, of which the treatment is one input.

    The effect is τ(x) = μ(x, 1) - μ(x, 0), where μ is `outcome_model` with the treatment as its last columns. A model
    that makes little use of the treatment draws the effects toward zero. It takes two or more arms, or a `Dose`.
    Wrap it in `Bootstrap` to give each row an interval.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.SLearner(random_state=0).fit(study.X, study.treatment, study.outcome)
    >>> model.predict(study.X.head(3)).shape
    (3,)
    """

    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE)

    def _parts(self, stages: Stages) -> Parts:
        return {"effect": stages.outcome_contrast(self.outcome_model, stages.balancing_weights(self.propensity_model))}
