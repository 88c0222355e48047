"""The DR-learner (Kennedy 2020)."""

from dataclasses import replace

from bayescate.core.outcomes import SURVIVAL
from bayescate.core.scores import Scores
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner


class DRLearner(TwoStageLearner):
    """Regresses the doubly robust score μ₁ - μ₀ + d(y - μ₁)/e - (1 - d)(y - μ₀)/(1 - e) on x, for each arm.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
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
