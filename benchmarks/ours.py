"""Our estimators with their defaults, in the form of benchmarks/peers.py."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayescate as bc
from bayescate.core.estimator import Estimator
from bayescate.data.aliases import Setting
from bayescate.datasets import Study

LEARNERS = {"s": "SLearner", "t": "TLearner", "x": "XLearner", "dr": "DRLearner", "r": "RLearner", "ipw": "IPWLearner"}
FREQUENTIST = LEARNERS | {"forest": "CausalForest", "boosting": "CausalBoosting"}
QUIET: dict[str, Setting] = {"n_jobs": 1, "progressbar": False}


def fit[Kind: Estimator](estimator: Kind, study: Study) -> Kind:
    return estimator.fit(study.X, study.treatment, study.outcome, cluster=study.cluster)


def bayesian(model: str, study: Study, seed: int, **options: Setting) -> np.ndarray:
    return fit(getattr(bc, model)(random_state=seed, **QUIET, **options), study).effect_draws().to_numpy()


def frequentist(model: str, study: Study, seed: int) -> pd.DataFrame:
    return fit(getattr(bc, model)(random_state=seed, **QUIET), study).effect()


METHODS: dict[str, Callable[..., np.ndarray | pd.DataFrame]] = {
    "bcf": partial(bayesian, "BCF"),
    "bcf_even": partial(bayesian, "BCF", noise="even"),
    "bcf_pymc_bart": partial(bayesian, "BCF", sampler="pymc-bart"),
    "bcf_count": partial(bayesian, "BCF", likelihood="negative_binomial"),
    "bcf_count_pymc_bart": partial(bayesian, "BCF", sampler="pymc-bart", likelihood="negative_binomial"),
    "causal_bart": partial(bayesian, "CausalBART"),
    **{name: partial(frequentist, model) for name, model in FREQUENTIST.items()},
}
