"""Other packages. Each function returns draws (chain, draw, row), or a table with intervals."""

from typing import Literal

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from bayescate.datasets import Study
from benchmarks.grf import effects as grf_effects

BOOSTING = {"max_depth": 4, "learning_rate": 0.05, "max_iter": 150, "min_samples_leaf": 20, "random_state": 0}


def _arrays(study: Study) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return pd.get_dummies(study.X).to_numpy(float), study.treatment.to_numpy(float), study.outcome.to_numpy(float)


def _propensity(x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    model = HistGradientBoostingClassifier(**BOOSTING)
    return cross_val_predict(model, x, treatment, cv=folds, method="predict_proba")[:, 1].clip(0.01, 0.99)


def stochtree(study: Study, seed: int) -> np.ndarray:
    from stochtree import BCFModel, OutcomeModel

    x, d, y = _arrays(study)
    propensity = _propensity(x, d)
    general = {"num_chains": 2, "random_seed": seed}
    is_binary = study.outcome.nunique() == 2
    if is_binary:
        general |= {"outcome_model": OutcomeModel(outcome="binary", link="probit"), "sample_sigma2_global": False}
    clusters = {}
    if study.cluster is not None:
        clusters = {
            "rfx_group_ids_train": study.cluster.to_numpy(np.int32),
            "random_effects_params": {"model_spec": "intercept_only"},
        }
    model = BCFModel()
    model.sample(x, d, y, propensity, num_gfr=10, num_burnin=500, num_mcmc=500, general_params=general, **clusters)
    if is_binary:
        treated, control = (
            model.predict(x, np.full_like(d, arm), propensity, terms="y_hat", scale="probability") for arm in (1, 0)
        )
        effect = treated - control
    else:
        effect = model.tau_hat_train
    return np.squeeze(effect).T.reshape(2, 500, -1)


def bartz(study: Study, seed: int) -> np.ndarray:
    from bartz.bcf import bcf
    from scipy.special import ndtr

    x, d, y = (array.astype(np.float32) for array in _arrays(study))
    propensity = _propensity(x, d).astype(np.float32)
    kind: Literal["binary", "continuous"] = "binary" if study.outcome.nunique() == 2 else "continuous"
    model = bcf(x, y, d, pihat_train=propensity, ndpost=500, nskip=500, num_chains=2, seed=seed, outcome_type=kind)
    draws = {name: np.asarray(value) for name, value in model.predict(x, pihat_test=propensity).items()}
    effect = ndtr(draws["mu"] + draws["tau"]) - ndtr(draws["mu"]) if kind == "binary" else draws["tau"]
    return effect.reshape(2, 500, -1)


def pymc_bart(study: Study, seed: int) -> np.ndarray:
    """BCF as a PyMC user would first write it."""
    import pymc as pm
    import pymc_bart as pmb

    x, d, y = _arrays(study)
    with_propensity = np.column_stack([x, _propensity(x, d)])
    is_count = pd.api.types.is_integer_dtype(study.outcome) and study.outcome.nunique() > 2
    target = np.log(y + 0.5) if is_count else (y - y.mean()) / y.std()
    with pm.Model():
        mu = pmb.BART("mu", with_propensity, target, m=100)
        tau = pmb.BART("tau", x, target - target.mean(), m=50)
        if is_count:
            pm.NegativeBinomial("y", pm.math.exp(mu + tau * (d - 0.5)), pm.Exponential("alpha", 0.1), observed=y)
            pm.Deterministic("effect", pm.math.exp(mu + tau / 2) - pm.math.exp(mu - tau / 2))
        else:
            pm.Normal("y", mu + tau * (d - 0.5), pm.HalfNormal("sigma", 1), observed=target)
            pm.Deterministic("effect", tau * y.std())
        trace = pm.sample(
            1000, tune=1000, chains=2, cores=1, random_seed=seed, progressbar=False, compute_convergence_checks=False
        )
    return trace.posterior["effect"].to_numpy()


def econml_forest(study: Study, seed: int) -> pd.DataFrame:
    from econml.dml import CausalForestDML

    x, d, y = _arrays(study)
    model = CausalForestDML(
        model_y=HistGradientBoostingRegressor(**BOOSTING),
        model_t=HistGradientBoostingClassifier(**BOOSTING),
        discrete_treatment=True,
        n_estimators=1000,
        cv=5,
        n_jobs=1,
        random_state=seed,
    ).fit(y, d, X=x, groups=study.cluster)
    lower, upper = model.effect_interval(x)
    return pd.DataFrame({"estimate": model.effect(x), "lower": lower, "upper": upper})


def grf(study: Study, seed: int) -> pd.DataFrame:
    x, d, y = _arrays(study)
    return grf_effects("two_arms", seed, x=x, treatment=d, outcome=y, cluster=study.cluster)
