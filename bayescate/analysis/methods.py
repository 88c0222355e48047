"""The methods by their short names."""

from collections.abc import Iterable
from typing import Any

from bayescate.bayes.bcf import BCF
from bayescate.bayes.causal_bart import CausalBART
from bayescate.core.estimator import Estimator
from bayescate.data.notices import require_choice
from bayescate.frequentist.bootstrap import Bootstrap
from bayescate.frequentist.causal_boosting import CausalBoosting
from bayescate.frequentist.causal_forest import CausalForest
from bayescate.frequentist.dr_learner import DRLearner
from bayescate.frequentist.ipw_learner import IPWLearner
from bayescate.frequentist.r_learner import RLearner
from bayescate.frequentist.s_learner import SLearner
from bayescate.frequentist.t_learner import TLearner
from bayescate.frequentist.x_learner import XLearner

BAYESIAN = {"bcf": ("BCF", BCF), "bart": ("BART", CausalBART)}
FREQUENTIST: dict[str, tuple[str, Any]] = {
    "s": ("S", SLearner),
    "t": ("T", TLearner),
    "x": ("X", XLearner),
    "dr": ("DR", DRLearner),
    "r": ("R", RLearner),
    "ipw": ("IPW", IPWLearner),
    "forest": ("Forest", CausalForest),
    "boosting": ("Boosting", CausalBoosting),
}
DEFAULT_METHODS = ("bcf", "dr", "x")


def named_methods(keys: Iterable[str], resamples: int, **bayesian_options: Any) -> dict[str, Estimator]:
    """Learners are bootstrapped unless `resamples` is 0. The causal forest keeps its own intervals."""
    methods: dict[str, Estimator] = {}
    for key in keys:
        require_choice("A method", key, [*BAYESIAN, *FREQUENTIST])
        if key in BAYESIAN:
            methods[BAYESIAN[key][0]] = BAYESIAN[key][1](**bayesian_options)
        else:
            name, kind = FREQUENTIST[key]
            methods[name] = Bootstrap(kind(), resamples) if resamples and kind is not CausalForest else kind()
    return methods
