"""The methods by their short names."""

from collections.abc import Iterable, Mapping, Sequence

from bayescate.bayes.bcf import BCF
from bayescate.bayes.causal_bart import CausalBART
from bayescate.core.estimator import Estimator
from bayescate.data.aliases import Setting
from bayescate.data.notices import require_choice
from bayescate.frequentist.bootstrap import Bootstrap
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.forests.causal_boosting import CausalBoosting
from bayescate.frequentist.forests.causal_forest import CausalForest
from bayescate.frequentist.learners.dr_learner import DRLearner
from bayescate.frequentist.learners.ipw_learner import IPWLearner
from bayescate.frequentist.learners.r_learner import RLearner
from bayescate.frequentist.learners.s_learner import SLearner
from bayescate.frequentist.learners.t_learner import TLearner
from bayescate.frequentist.learners.x_learner import XLearner

BAYESIAN = {"bcf": ("BCF", BCF), "bart": ("BART", CausalBART)}
FREQUENTIST: dict[str, tuple[str, type[FrequentistEstimator]]] = {
    "s": ("S", SLearner),
    "t": ("T", TLearner),
    "x": ("X", XLearner),
    "dr": ("DR", DRLearner),
    "r": ("R", RLearner),
    "ipw": ("IPW", IPWLearner),
    "forest": ("Forest", CausalForest),
    "boosting": ("Boosting", CausalBoosting),
}
TITLES: dict[type[Estimator], str] = {
    BCF: "Bayesian causal forest",
    CausalBART: "Bayesian regression trees",
    SLearner: "single-model learner",
    TLearner: "two-model learner",
    XLearner: "cross learner",
    DRLearner: "doubly robust learner",
    RLearner: "residual learner",
    IPWLearner: "weighting learner",
    CausalForest: "causal forest",
    CausalBoosting: "causal boosting model",
}
PREFERRED = ("bcf", "dr", "x", "r", "forest")


def default_methods(designs: Sequence[str]) -> list[str]:
    """The first three that serve the design."""
    kinds: dict[str, tuple[str, type[Estimator]]] = {**BAYESIAN, **FREQUENTIST}
    return [key for key in PREFERRED if set(designs) <= set(kinds[key][1].serves)][:3]


def titles_of(names: Iterable[str], estimators: Mapping[str, Estimator]) -> dict[str, str]:
    """Short names and class names spelt out. A name that the user chose stays, as do two of one method."""
    kinds = [*BAYESIAN.values(), *FREQUENTIST.values()]
    known = {spelt: kind for short, kind in kinds for spelt in (short.lower(), kind.__name__.lower())}
    titles = {}
    for name in names:
        fit, kind = estimators.get(name), known.get(name.lower())
        if kind is not None and (fit is None or isinstance(getattr(fit, "estimator", fit), kind)):
            titles[name] = TITLES[kind]
    return {name: title for name, title in titles.items() if list(titles.values()).count(title) == 1}


def named_methods(keys: Iterable[str], resamples: int, **bayesian_options: Setting) -> dict[str, Estimator]:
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
