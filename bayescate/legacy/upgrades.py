"""Turns the state of objects that release 0.1.0 pickled into today's, so that they give the numbers they gave then."""

from collections.abc import Callable
from functools import cache

import numpy as np

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.fitting import Fits
from bayescate.analysis.tables.truth import Truth
from bayescate.core.kinds import kinds_from_json
from bayescate.core.sample import Sample
from bayescate.data.aliases import Setting
from bayescate.frequentist.crossfitting.nuisances import Nuisances
from bayescate.frequentist.crossfitting.readers import TreatmentAsFeature
from bayescate.frequentist.crossfitting.stages import Stages, fingerprint
from bayescate.frequentist.forests.causal_boosting import CausalBoosting
from bayescate.frequentist.forests.causal_forest import CausalForest, ForestResult
from bayescate.frequentist.forests.little_bags import Solution
from bayescate.frequentist.learners.meta_learner import Formula, MetaLearner, result_of
from bayescate.frequentist.refits import Refits
from bayescate.frequentist.result import CrossFitted
from bayescate.frequentist.stack.super_learner import SuperLearner

type State = dict[str, Setting]


def _sample(state: State) -> None:
    state |= kinds_from_json(state, state["treatment"], state["outcome"])
    for name in ("arms", "outcome_name", "centre", "spread", "binary"):
        del state[name]


def _nuisances(state: State) -> Nuisances:
    del state["_unit"]
    # A stack's fits are filed under its module's name. Were they not found, today's code would fit them anew.
    stacks = (SuperLearner() if state[name] is None else state[name] for name in ("outcome_model", "propensity_model"))
    moved = {fingerprint(stack, "bayescate.frequentist.super_learner"): fingerprint(stack) for stack in stacks}
    fits = state["_stages"][0].sharing.fits
    fits |= {(role, moved[model], *rest): fit for (role, model, *rest), fit in fits.items() if model in moved}
    return Nuisances(state.pop("_stages"), state["outcome_model"], state["propensity_model"])


def _learner(state: State) -> None:
    if "_sample" in state:
        state["_result"] = result_of(_nuisances(state), state.pop("_score"))


def _forest(state: State) -> None:
    if "_sample" in state:
        effect, sd = state.pop("_out_of_bag")
        # Endless bags with no noise within them give back the sd as it is.
        solved = Solution(effect[:, None], sd[:, None, None] ** 2, 0 * sd[:, None, None], np.full(len(sd), 1e18))
        state["_result"] = ForestResult.of(_nuisances(state), state.pop("_forest"), solved)


def _boosting(state: State) -> None:
    if "_sample" in state:
        nuisances, training = _nuisances(state), state.pop("_out_of_fold")[:, None]
        state["_result"] = CrossFitted(nuisances, state.pop("_boosted"), training, nuisances.repeats[0].folds())


def _comparison(state: State) -> None:
    sample, effects = state["_sample"], state["effects"]
    truth = Truth(len(sample), effects["true_effect"].to_numpy()[:, None]) if "true_effect" in effects else None
    by_method = (state[name] for name in ("estimators", "failures", "warnings", "_folds"))
    fits = Fits(sample, state["_level"], state["_seed"], truth, *by_method)
    state.clear()
    state.update(vars(Comparison(fits, sample.treatment_kind.usual_contrasts(), [effects])))


def _formula(state: State) -> None:
    state["clip"] = state.pop("overlap").clip


_UPGRADES: dict[type, Callable[[State], None]] = {
    CausalBoosting: _boosting,
    CausalForest: _forest,
    Comparison: _comparison,
    Formula: _formula,
    MetaLearner: _learner,
    Refits: lambda state: state.update(draws=state["draws"][..., None], quantiles="linear"),
    Sample: _sample,
    Stages: lambda state: state.update(recalibrates=False, allows_for_skew=False),
    TreatmentAsFeature: lambda state: state.update(probes=np.array([[0.0], [1]]), reading=np.array([[-1.0], [1]])),
}


@cache
def as_released(kind: type) -> type:
    """A class whose objects upgrade their state when they are unpickled, and become objects of `kind`."""
    if (upgrade := next((_UPGRADES[base] for base in kind.__mro__ if base in _UPGRADES), None)) is None:
        return kind

    def become(self: object, state: State) -> None:
        upgrade(state)
        object.__setattr__(self, "__class__", kind)
        getattr(self, "__setstate__", vars(self).update)(state)

    return type(kind.__name__, (kind,), {"__setstate__": become})
