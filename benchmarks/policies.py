"""Rules from `bayescate.policy`: false claims of a gain, the share of the best gain, a known optimum, and speed.

python -m benchmarks.policies claims coverage gain optimum speed
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import bayescate as bc
from bayescate.core.estimator import Estimator
from benchmarks.cases import DATA, nie_wager
from benchmarks.splittings import LeastSquares

QUIET: dict[str, Any] = {"n_jobs": 1, "progressbar": False}
ROWS, COVARIATES = 500, 4
DESIGNS = ("trial", "confounded", "three arms", "clusters", "weights", "rare outcome")
RULES: dict[str, dict[str, Any]] = {
    "unrestricted": {},
    "budget 0.3": {"budget": 0.3},
    "depth 1": {"depth": 1},
    "depth 2": {"depth": 2},
    "depth 2, budget 0.3": {"depth": 2, "budget": 0.3},
}


def linear_fit(design: str, average: float, slope: float, seed: int) -> Estimator:
    """A DR-learner of least squares, on one study. Every arm's effect is average + slope·x₀."""
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    x, cluster = rng.normal(size=(ROWS, COVARIATES)).round(1), np.arange(ROWS) // 10
    treatment, noise = rng.integers(2, size=ROWS), rng.normal(size=ROWS)
    options: dict[str, Any] = {"propensity": 0.5}
    if design == "confounded":
        treatment, options = rng.binomial(1, expit(0.7 * x[:, 1])), {}
    elif design == "three arms":
        treatment, options = rng.integers(3, size=ROWS), {"propensity": {1: 1 / 3, 2: 1 / 3}, "control": 0}
    elif design == "clusters":
        x[:, 2], treatment, noise = x[cluster, 2], treatment[cluster], noise + rng.normal(size=ROWS)[cluster]
        options["cluster"] = cluster
    elif design == "weights":
        options["sample_weight"] = rng.lognormal(0, 0.7, ROWS)
    received = (treatment > 0) * (average + slope * x[:, 0])
    outcome = x[:, 1] + received + noise
    if design == "rare outcome":
        outcome = rng.binomial(1, 0.1 * expit(x[:, 1]) + 0.1 * received)
    models = {"outcome_model": WeightedSquares(), "effect_model": WeightedSquares()}
    learner = bc.DRLearner(**models, propensity_model=LogisticRegression(), random_state=seed, **QUIET)
    return learner.fit(x, treatment, outcome, **options)


class WeightedSquares(LeastSquares):
    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | float = 1.0) -> "WeightedSquares":
        terms = np.column_stack([np.ones(len(X)), X])
        self.coef_ = np.linalg.solve(terms.T * sample_weight @ terms, terms.T * sample_weight @ y)
        return self


def claims(replications: int) -> None:
    """The percentage of studies whose 95% interval lies above zero, where the rule can gain nothing."""
    table = {}
    for design in DESIGNS:
        for effect, lines in ((0.0, ["nobody", "everybody", "random"]), (0.3, ["everybody", "random"])):
            fits = [linear_fit(design, effect, 0, seed) for seed in range(replications)]
            for name, options in RULES.items():
                claimed = pd.concat([bc.policy(fit, **options).value()["lower"] > 0 for fit in fits], axis=1)
                table[design, f"effect {effect}", name] = 100 * claimed.loc[lines].mean(axis=1)
                table[design, f"effect {effect}", name]["any"] = 100 * claimed.loc[lines].any().mean()
    rates = pd.DataFrame(table).T
    print(rates.round(1).to_string(), rates.groupby(level=2).agg(["mean", "max"]).round(1).to_string(), sep="\n")


def coverage(replications: int) -> None:
    """How often the interval against nobody holds the true gain of the rule that the user is given."""
    new = np.random.default_rng(0).normal(size=(20_000, COVARIATES)).round(1)
    for slope in (0.2, 1.0):
        fits = [linear_fit("confounded", 0.2, slope, seed) for seed in range(replications)]
        for name, options in RULES.items():
            rules = [bc.policy(fit, **options) for fit in fits]
            truth = np.array([np.mean(rule.assign(new) * (0.2 + slope * new[:, 0])) for rule in rules])
            value = pd.DataFrame([rule.value().loc["nobody"] for rule in rules])
            held = np.mean((value["lower"] <= truth) & (truth <= value["upper"]))
            print(
                f"slope {slope}, {name}: {held:.0%}; true gain {truth.mean():.3f}, told {value['estimate'].mean():.3f}"
            )


def gain(replications: int) -> None:
    """On new rows of `nw_b`, over treating nobody, as a share of what the true effects would gain."""
    new = nie_wager("b", np.random.default_rng(2**20), 5000)
    effect, lines = np.asarray(new.true_effect), []
    for seed in range(replications):
        study = nie_wager("b", np.random.default_rng(seed))
        methods = [bc.BCF(), bc.DRLearner(), bc.XLearner(), bc.CausalForest()]
        result = bc.compare(methods, study.X, study.treatment, study.outcome, random_state=seed, **QUIET)
        for name, fit in result.estimators.items():
            free, costly, limited = (bc.policy(fit, **one).assign(new.X) for one in ({}, {"cost": 1}, {"budget": 0.2}))
            line = {"method": name, "free": np.mean(free * effect) / effect.clip(0).mean()}
            line["cost 1"] = np.mean(costly * (effect - 1)) / (effect - 1).clip(0).mean()
            line["budget 0.2"] = np.sum(limited * effect) / np.sort(effect)[-len(effect) // 5 :].sum()
            lines.append(line | {"treated at 0.2": limited.mean()})
    print(pd.DataFrame(lines).groupby("method").agg(["mean", "min", "max"]).round(3).to_string())


def optimum(_: int) -> None:
    """Each row is entered once for each action, so that its scores add up to its rewards."""
    table = pd.read_csv(DATA / "studies/policytree_depth2.csv.gz")
    X, rewards = table.filter(regex="^V"), table.filter(regex="^reward").to_numpy()
    rows, actions = np.divmod(np.arange(rewards.size), 3)
    learner = bc.TLearner(outcome_model=DummyRegressor(), random_state=0, **QUIET)
    design: dict[str, Any] = {"control": 1, "propensity": {2: 1 / 3, 3: 1 / 3}, "cluster": rows}
    fit = learner.fit(X.iloc[rows].reset_index(drop=True), actions + 1, rewards.ravel(), **design)
    for depth in (1, 2):
        rule = bc.policy(fit, depth=depth)
        arms = rule.assign(X)
        print(rule.rules, f"mean reward {rewards[np.arange(len(X)), arms - 1].mean():.3f}", sep="\n")
    print(f"the reference tree's action in {np.mean(arms == table['best_action']):.1%} of rows")


def speed(_: int) -> None:
    """Seconds of one processor, after the fit and the compilation."""
    rng = np.random.default_rng(0)
    for rows, columns, arms in ((100, 2, 2), (1000, 10, 2), (100_000, 20, 2), (100_000, 20, 4)):
        x, arm = rng.normal(size=(rows, columns)), rng.integers(arms, size=rows)
        outcome = (arm == 1) * x[:, 0] * (x[:, 1] > 0) + rng.normal(size=rows)
        fit = bc.TLearner(outcome_model=LeastSquares(), random_state=0, **QUIET)
        fit.fit(x, arm, outcome, control=0, propensity=dict.fromkeys(range(arms), 1 / arms))
        for name, options in RULES.items():
            start, rule = time.process_time(), bc.policy(fit, **options)
            rule.assign()
            found = time.process_time()
            rule.value()
            print(f"{x.shape}, {arms} arms, {name}: rule {found - start:.1f}, value {time.process_time() - found:.1f}")


MEASURES = {claims: 100, coverage: 100, gain: 4, optimum: 1, speed: 1}


def main() -> None:
    by_name = {measure.__name__: measure for measure in MEASURES}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="+", choices=by_name)
    parser.add_argument("--replications", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bc.BayescateWarning)
    threadpool_limits(1)
    for measure in map(by_name.__getitem__, arguments.measures):
        measure(arguments.replications or MEASURES[measure])


if __name__ == "__main__":
    main()
