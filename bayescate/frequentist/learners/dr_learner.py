"""The DR-learner (Kennedy 2020)."""

from dataclasses import replace

from bayescate.core.outcomes import SURVIVAL
from bayescate.core.scores import Scores
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner


class DRLearner(TwoStageLearner):
    """The DR-learner: effects that hold up if either the outcome's model or the propensity's is right.

    Each row gets a doubly robust score, a noisy but unbiased measure of its effect, and `effect_model` regresses the
    scores on the covariates (Kennedy 2020). It takes two or more arms, and `Survival` times.
    Wrap it in `Bootstrap` to give each row an interval.

    Notes
    -----
    The score is μ₁ - μ₀ + d(y - μ₁)/e - (1 - d)(y - μ₀)/(1 - e), where d is the treatment, e the propensity and μ each
    arm's mean outcome. Each arm but the control has a score and a regression of its own.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.DRLearner(random_state=0).fit(study.X, study.treatment, study.outcome)
    >>> model.average_effect(by=study.X["x1"] > 0).shape
    (2, 4)
    """

    serves = (TWO_ARMS, SEVERAL_ARMS, SURVIVAL)

    def _parts(self, stages: Stages) -> Parts:
        propensity, means = stages.propensity(self.propensity_model), stages.outcome_means(self.outcome_model)
        sample = replace(stages.sample, outcome=stages.outcome)
        scores = Scores(sample, propensity, means[0], (means[1:] - means[0]).T, stages.comparable)
        fits = [
            stages.last_stage(stages.role("DR effect", arm), self.effect_model, scores.effect(contrast))
            for arm, contrast in enumerate(sample.treatment_kind.usual_contrasts(), start=1)
        ]
        return {"effect": side_by_side(fits)}
