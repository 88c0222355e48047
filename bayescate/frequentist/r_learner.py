"""The R-learner (Nie and Wager 2021)."""

from bayescate.frequentist.meta_learner import Parts, TwoStageLearner
from bayescate.frequentist.stages import Stages


class RLearner(TwoStageLearner):
    """Regresses (y - μ(x)) / (d - e) on x with weights (d - e)², so `effect_model` must take `sample_weight`.

    Parameters
    ----------
    effect_model : any scikit-learn regressor, for the last stage; `SuperLearner()` by default.
    """

    _weights_last_stage = True

    def _parts(self, stages: Stages) -> Parts:
        outcome = stages.outcome - stages.mean_outcome(self.outcome_model)
        treatment = stages.treatment - stages.propensity(self.propensity_model)
        weight = treatment**2 * stages.evening_weights(self.propensity_model)
        return {"effect": stages.last_stage("R effect", self.effect_model, outcome / treatment, weight)}
