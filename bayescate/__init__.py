"""How a treatment's effect varies from one person to the next: Bayesian forests beside meta-learners."""

import importlib
from typing import TYPE_CHECKING

from bayescate.legacy import answer_to_old_paths

if TYPE_CHECKING:
    from bayescate import datasets
    from bayescate.analysis.comparing import compare
    from bayescate.analysis.confounding.sensitivity import sensitivity
    from bayescate.analysis.decisions.policy import policy
    from bayescate.analysis.dose_response import dose_response
    from bayescate.analysis.projection import projection
    from bayescate.analysis.survival_curves import survival_curves
    from bayescate.bayes.bcf import BCF
    from bayescate.bayes.causal_bart import CausalBART
    from bayescate.bayes.forests.bart import BART
    from bayescate.bayes.forests.step import TreeStep
    from bayescate.core.outcomes.rate import Counts
    from bayescate.core.outcomes.survival import Survival
    from bayescate.core.treatments.dose import Dose
    from bayescate.data.notices import BayescateWarning
    from bayescate.data.reading.public import read_table
    from bayescate.frequentist.bootstrap import Bootstrap
    from bayescate.frequentist.crossfitting.splitting import Splitting
    from bayescate.frequentist.forests.causal_boosting import CausalBoosting
    from bayescate.frequentist.forests.causal_forest import CausalForest
    from bayescate.frequentist.learners.dr_learner import DRLearner
    from bayescate.frequentist.learners.ipw_learner import IPWLearner
    from bayescate.frequentist.learners.r_learner import RLearner
    from bayescate.frequentist.learners.s_learner import SLearner
    from bayescate.frequentist.learners.t_learner import TLearner
    from bayescate.frequentist.learners.x_learner import XLearner
    from bayescate.frequentist.stack.super_learner import SuperLearner
    from bayescate.loading import load
    from bayescate.report.survival_plots import plot_survival
    from bayescate.trees.prior import TreePrior

__version__ = "0.2.0"

# Each name is imported on first use, because PyMC, Numba and Matplotlib take seconds to load.
_HOMES = {
    "BART": "bayes.forests.bart",
    "BCF": "bayes.bcf",
    "BayescateWarning": "data.notices",
    "Bootstrap": "frequentist.bootstrap",
    "CausalBART": "bayes.causal_bart",
    "CausalBoosting": "frequentist.forests.causal_boosting",
    "CausalForest": "frequentist.forests.causal_forest",
    "Counts": "core.outcomes.rate",
    "DRLearner": "frequentist.learners.dr_learner",
    "Dose": "core.treatments.dose",
    "IPWLearner": "frequentist.learners.ipw_learner",
    "RLearner": "frequentist.learners.r_learner",
    "SLearner": "frequentist.learners.s_learner",
    "Splitting": "frequentist.crossfitting.splitting",
    "SuperLearner": "frequentist.stack.super_learner",
    "Survival": "core.outcomes.survival",
    "TLearner": "frequentist.learners.t_learner",
    "TreePrior": "trees.prior",
    "TreeStep": "bayes.forests.step",
    "XLearner": "frequentist.learners.x_learner",
    "compare": "analysis.comparing",
    "dose_response": "analysis.dose_response",
    "load": "loading",
    "plot_survival": "report.survival_plots",
    "policy": "analysis.decisions.policy",
    "projection": "analysis.projection",
    "read_table": "data.reading.public",
    "sensitivity": "analysis.confounding.sensitivity",
    "survival_curves": "analysis.survival_curves",
}
__all__ = [*_HOMES, "datasets"]
_LEARNERS = ("SLearner", "TLearner", "XLearner", "DRLearner", "RLearner", "IPWLearner")
ESTIMATORS = ("BCF", "CausalBART", *_LEARNERS, "CausalForest", "CausalBoosting")

answer_to_old_paths()


def __getattr__(name: str) -> object:
    if name == "datasets":
        return importlib.import_module("bayescate.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescate' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
