"""The DR-learner (Kennedy 2020)."""

from dataclasses import replace

from bayescate.core.averages import Scores
from bayescate.frequentist.meta_learner import Parts, TwoStageLearner
from bayescate.frequentist.stages import Stages


class DRLearner(TwoStageLearner):
    """Regresses the doubly robust score μ₁ - μ₀ + d(y - μ₁)/e - (1 - d)(y - μ₀)/(1 - e) on x.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
    """

    def _parts(self, stages: Stages) -> Parts:
        propensity, (control, treated) = stages.propensity(self.propensity_model), stages.arm_means(self.outcome_model)
        scores = Scores(replace(stages.sample, outcome=stages.outcome), propensity, control, treated, stages.comparable)
        return {"effect": stages.last_stage("DR effect", self.effect_model, scores.effect)}
