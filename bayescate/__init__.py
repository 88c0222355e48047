"""How a treatment's effect varies from one person to the next: Bayesian forests beside meta-learners."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayescate import datasets
    from bayescate.bayes.bart import BART
    from bayescate.bayes.bcf import BCF
    from bayescate.bayes.causal_bart import CausalBART
    from bayescate.bayes.loading import load
    from bayescate.bayes.step import TreeStep
    from bayescate.data.notices import BayescateWarning
    from bayescate.data.reading.public import read_table
    from bayescate.frequentist.bootstrap import Bootstrap
    from bayescate.frequentist.causal_boosting import CausalBoosting
    from bayescate.frequentist.causal_forest import CausalForest
    from bayescate.frequentist.dr_learner import DRLearner
    from bayescate.frequentist.ipw_learner import IPWLearner
    from bayescate.frequentist.r_learner import RLearner
    from bayescate.frequentist.s_learner import SLearner
    from bayescate.frequentist.splitting import Splitting
    from bayescate.frequentist.super_learner import SuperLearner
    from bayescate.frequentist.t_learner import TLearner
    from bayescate.frequentist.x_learner import XLearner
    from bayescate.report.comparison import compare
    from bayescate.trees.prior import TreePrior

__version__ = "0.1.0"

# Each name is imported on first use, because PyMC, Numba and Matplotlib take seconds to load.
_HOMES = {
    "BART": "bayes.bart",
    "BCF": "bayes.bcf",
    "BayescateWarning": "data.notices",
    "Bootstrap": "frequentist.bootstrap",
    "CausalBART": "bayes.causal_bart",
    "CausalBoosting": "frequentist.causal_boosting",
    "CausalForest": "frequentist.causal_forest",
    "DRLearner": "frequentist.dr_learner",
    "IPWLearner": "frequentist.ipw_learner",
    "RLearner": "frequentist.r_learner",
    "SLearner": "frequentist.s_learner",
    "Splitting": "frequentist.splitting",
    "SuperLearner": "frequentist.super_learner",
    "TLearner": "frequentist.t_learner",
    "TreePrior": "trees.prior",
    "TreeStep": "bayes.step",
    "XLearner": "frequentist.x_learner",
    "compare": "report.comparison",
    "load": "bayes.loading",
    "read_table": "data.reading.public",
}
__all__ = [*_HOMES, "datasets"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("bayescate.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescate' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
