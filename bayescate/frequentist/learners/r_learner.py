"""The R-learner (Nie and Wager 2021)."""

import numpy as np

from bayescate.core.outcomes import SURVIVAL
from bayescate.core.treatments import A_DOSE, AN_INSTRUMENT, SEVERAL_ARMS, TWO_ARMS
from bayescate.frequentist.crossfitting.axes import constant_effects, uncorrelated_axes
from bayescate.frequentist.crossfitting.nuisances import Nuisances
from bayescate.frequentist.crossfitting.readers import side_by_side
from bayescate.frequentist.crossfitting.stages import Stages
from bayescate.frequentist.learners.meta_learner import Parts, TwoStageLearner

ROUNDS = 2
NEGLIGIBLE = 1e-3  # of a centred column's typical size


class RLearner(TwoStageLearner):
    """The R-learner: effects from what the covariates leave unexplained in the outcome and in the treatment.

    Rows whose treatment was nearly certain count for little, so it copes with poor overlap (Nie and Wager 2021). It
    takes two or more arms, a `Dose`, an instrument and `Survival` times.
    Wrap it in `Bootstrap` to give each row an interval.

    Notes
    -----
    It regresses (y - μ(x)) / (d - e) on x with weights (d - e)², where d is the treatment, e the propensity and μ the
    mean outcome. So `effect_model` must take `sample_weight`.

    Several arms or a dose have several columns. Their effects are fitted in turn to what the others leave, starting
    with the effect that all arms share, or with the straight line. With an instrument, the uptake that it caused takes
    the place of d - e.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.RLearner(random_state=0).fit(study.X, study.treatment, study.outcome)
    >>> model.effect(study.X.head(3)).shape
    (3, 1)
    """

    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE, AN_INSTRUMENT, SURVIVAL)
    _weights_last_stage = True

    def _parts(self, stages: Stages) -> Parts:
        nuisances = Nuisances([stages], self.outcome_model, self.propensity_model)
        outcome, centred, evening = nuisances.centred(stages.propensity(self.propensity_model))
        weights = evening * stages.sample.weights
        axes = uncorrelated_axes(centred, weights, stages.sample.treatment_kind.common)
        columns, fits = centred @ axes, {}
        constants = constant_effects(columns, outcome, weights)
        terms = columns * constants
        for _ in range(ROUNDS if len(axes) > 1 else 1):
            for j, z in enumerate(columns.T):
                left, used = outcome - np.delete(terms, j, 1).sum(1), np.abs(z) > NEGLIGIBLE * z.std()
                role = "R effect" if len(axes) == 1 else f"R effect {j + 1}"
                fits[j] = stages.last_stage(role, self.effect_model, left / np.where(used, z, 1), used * z**2 * evening)
                # Only as much of the variation as holds on held-out rows is passed on, or noise would pile up.
                varying = z * (fits[j].training - constants[j])
                trust = constant_effects(varying[:, None], left - z * constants[j], weights).clip(0, 1)
                terms[:, j] = z * constants[j] + trust * varying
        return {"effect": side_by_side(list(fits.values()), axes.T)}
