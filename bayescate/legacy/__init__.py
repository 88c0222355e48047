"""Lets pickles of release 0.1.0 load, though the modules that they name have moved."""

import importlib
import sys
from functools import partial
from types import ModuleType

_LEARNERS = {"s": "S", "t": "T", "x": "X", "dr": "DR", "r": "R", "ipw": "IPW"}

# For each module of that release, where its pickled classes are now.
MOVED: dict[str, dict[str, str]] = {
    "core.overlap": {"Overlap": "core.treatments.overlap.Overlap"},
    "data.sample": {"Sample": "core.sample.Sample"},
    "frequentist.causal_boosting": {
        "CausalBoosting": "frequentist.forests.causal_boosting.CausalBoosting",
        "_Boosted": "frequentist.forests.causal_boosting.Boosted",
    },
    "frequentist.causal_forest": {
        "CausalForest": "frequentist.forests.causal_forest.CausalForest",
        "_Forest": "frequentist.forests.little_bags.Forest",
        "_Tree": "frequentist.forests.little_bags.Tree",
    },
    "frequentist.meta_learner": {
        "MetaLearner": "frequentist.learners.meta_learner.MetaLearner",
        "_Scorer": "frequentist.learners.meta_learner.Formula",
    },
    "frequentist.resampling": {name: f"frequentist.refits.{name}" for name in ("Refits", "Scheme")},
    "frequentist.soft_forest": {"SoftForest": "frequentist.stack.soft_forest.SoftForest"},
    "frequentist.splitting": {"Splitting": "frequentist.crossfitting.splitting.Splitting"},
    "frequentist.stages": {
        "Sharing": "frequentist.crossfitting.stages.Sharing",
        "Stages": "frequentist.crossfitting.stages.Stages",
        "_ArmAsFeature": "frequentist.crossfitting.readers.TreatmentAsFeature",
    },
    "frequentist.super_learner": {
        name: f"frequentist.stack.super_learner.{name}" for name in ("SuperLearner", "_FixedStack")
    },
    "report.comparison": {"Comparison": "analysis.comparison.Comparison"},
    **{
        f"frequentist.{key}_learner": {f"{name}Learner": f"frequentist.learners.{key}_learner.{name}Learner"}
        for key, name in _LEARNERS.items()
    },
}


def _find(homes: dict[str, str], name: str) -> type:
    if name not in homes:
        raise AttributeError(name)
    module, _, now = homes[name].rpartition(".")
    kind = getattr(importlib.import_module(f"bayescate.{module}"), now)
    return importlib.import_module("bayescate.legacy.upgrades").as_released(kind)


def answer_to_old_paths() -> None:
    """Nothing is imported until a pickle asks for a class."""
    for old, homes in MOVED.items():
        module = sys.modules[f"bayescate.{old}"] = ModuleType(f"bayescate.{old}")
        vars(module)["__getattr__"] = partial(_find, homes)
