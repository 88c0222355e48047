"""The DR-learner (Kennedy 2020)."""

from bayescate.frequentist.meta_learner import Parts, TwoStageLearner
from bayescate.frequentist.stages import Stages


class DRLearner(TwoStageLearner):
    """Regresses the doubly robust score μ₁ - μ₀ + d(y - μ₁)/e - (1 - d)(y - μ₀)/(1 - e) on x.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
    """

    def _parts(self, stages: Stages) -> Parts:
        d, y, e = stages.treatment, stages.outcome, stages.propensity(self.propensity_model).training
        control, treated = (stages.mean_outcome(self.outcome_model, arm).training for arm in (0, 1))
        score = treated - control + d * (y - treated) / e - (1 - d) * (y - control) / (1 - e)
        return {"effect": stages.last_stage("DR effect", self.effect_model, score)}
