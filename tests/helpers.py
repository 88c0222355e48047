"""Small data sets and estimators cut down to run in well under a second."""

import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from sklearn.linear_model import LinearRegression

import bayescate as bc
from bayescate.core.models.logistic import logistic_regression
from bayescate.core.scores import Scores
from bayescate.core.treatments import Arms

ROOT = Path(__file__).parents[1]
QUIET = {"n_jobs": 1, "progressbar": False}
BAYESIAN = ["BCF", "CausalBART"]
LEARNERS = ["SLearner", "TLearner", "XLearner", "DRLearner", "RLearner", "IPWLearner"]
ESTIMATORS = [*BAYESIAN, *LEARNERS, "CausalForest", "CausalBoosting", "Bootstrap"]


def quick(name, seed=0, **options):
    options = QUIET | {"random_state": seed} | options
    if name in BAYESIAN:
        return getattr(bc, name)(**{"chains": 2, "draws": 25, "tune": 25, "thin": 3} | options)
    if name == "Bootstrap":
        return bc.Bootstrap(quick("TLearner", seed), 4, **options)
    small = {"CausalForest": {"trees": 100}, "CausalBoosting": {"max_trees": 40, "learning_rate": 0.15}}
    return getattr(bc, name)(**{"splitting": bc.Splitting(folds=2)} | small.get(name, {}) | options)


def linear(name, seed=0, **options):
    models = {"outcome_model": LinearRegression(), "propensity_model": logistic_regression(1e-6)}
    if name in ("XLearner", "DRLearner", "RLearner", "IPWLearner"):
        models["effect_model"] = LinearRegression()
    return getattr(bc, name)(**QUIET | {"random_state": seed} | models | options)


def trial(rng, n=200, noise=0.5):
    """X, treatment and outcome of a trial whose effect is 1 + 2·X["a"]."""
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    treatment = pd.Series(rng.permutation(np.arange(n) % 2), name="arm")
    return X, treatment, (X["b"] + treatment * (1 + 2 * X["a"]) + rng.normal(0, noise, n)).rename("gain")


def confounding_groups(rng, count, size):
    """Groups with better outcomes treat more of their rows. The effect is 1 + x/2."""
    group, x = np.repeat(np.arange(count), size), rng.normal(size=count * size)
    quality = rng.normal(size=count)[group]
    treatment = rng.binomial(1, expit(quality + x / 2))
    outcome = x + 2 * quality + treatment * (1 + x / 2) + rng.normal(size=len(x))
    return pd.DataFrame({"x": x}), treatment, outcome, group


@contextmanager
def silent():
    """Fails if bayescate warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", bc.BayescateWarning)
        yield


def holds(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def rmse(estimate, truth):
    return np.sqrt(np.mean((np.asarray(estimate) - np.asarray(truth)) ** 2))


def sandwich(values, weights, clusters=None):
    """A weighted mean and its standard error, robust to clusters."""
    mean = np.average(values, weights=weights)
    shares = pd.Series(weights * (values - mean) / np.sum(weights))
    shares = shares if clusters is None else shares.groupby(clusters).sum()
    return mean, shares.std() * np.sqrt(len(shares))


def run_python(*arguments, **options):
    result = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


TREATED = Arms(("0", "1"), ()).usual_contrasts()[0]


def two_arm_scores(sample, propensity, control, treated, *others):
    return Scores(sample, propensity, control, (treated - control)[:, None], *others)


ARMS = ["none", "call", "letter", "visit"]


def campaign(rng, n=400, noise=0.5):
    """X, arm and outcome, each arm's true effect, and its chance. The arm and the outcome both depend on X["b"]."""
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    chances = pd.DataFrame(softmax(np.outer(X["b"], [0, 0.4, -0.4, 0.2]), axis=1), columns=ARMS)
    code = (rng.random((n, 1)) > chances.cumsum(axis=1).to_numpy()).sum(1).clip(max=3)
    effects = pd.DataFrame({"none": 0.0, "call": 1 + 2 * X["a"], "letter": -1 + X["c"], "visit": 3.0})
    outcome = 2 * X["b"] + effects.to_numpy()[np.arange(n), code] + rng.normal(0, noise, n)
    return (X, pd.Series(np.array(ARMS)[code], name="arm"), outcome.rename("gain")), effects.iloc[:, 1:], chances


def dosing(rng, n=400, noise=0.5):
    """X, dose and outcome, and each row's true mean outcome at any dose. X["b"] confounds."""
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    dose = (5 + 0.5 * X["b"] + rng.uniform(-4, 4, n)).rename("mg")

    def mean(at):
        return 2 * X["b"] + (1 + 0.5 * X["a"]) * (at - 5) - 0.1 * (at - 5) ** 2

    return (X, bc.Dose(dose), (mean(dose) + rng.normal(0, noise, n)).rename("gain")), mean
