"""Problems with a known effect. `load(name, replication)` always gives the same data."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr

from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.datasets import Study, simulation

type ByRow = np.ndarray | float

DATA = Path(os.environ.get("BAYESCATE_BENCHMARK_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
STANDARD = ("acic2016", "ihdp", "jacob1", "jacob2", "nw_a", "nw_b", "nw_c", "nw_d", "targeted", "wealth")
# ACIC's instances 2 and 3 have a constant effect, so they come late.
ACIC_INSTANCES = (1, 4, 5, 2, 6, 7, 8, 9, 10, 3)


def _study(
    x: TableLike, treatment: ColumnLike, outcome: ColumnLike, effect: ByRow, source: str, cluster: ColumnLike = None
) -> Study:
    if not isinstance(x, pd.DataFrame):
        x = pd.DataFrame(x).rename(columns=lambda j: f"x{j + 1}")
    return Study(
        x,
        pd.Series(treatment, name="treatment"),
        pd.Series(outcome, name="outcome"),
        source,
        cluster=None if cluster is None else pd.Series(cluster, name="cluster"),
        true_effect=pd.Series(effect, index=x.index),
    )


def _observe(rng: Generator, x: np.ndarray, baseline: ByRow, propensity: ByRow, effect: ByRow, source: str) -> Study:
    """Assign treatment and add standard normal noise."""
    treatment = rng.binomial(1, np.broadcast_to(propensity, len(x)))
    return _study(x, treatment, baseline + effect * treatment + rng.normal(size=len(x)), effect, source)


def targeted(rng: Generator, n: int = 500) -> Study:
    x = np.column_stack([rng.normal(size=(n, 3)), rng.integers(0, 2, n), rng.integers(0, 3, n)])
    baseline = 6 * np.abs(x[:, 2] - 1) - 4 - 3 * x[:, 4]
    propensity = 0.05 + 0.8 * ndtr(3 * baseline / baseline.std() - x[:, 0] / 2) + 0.1 * rng.random(n)
    return _observe(rng, x, baseline, propensity, 1 + 2 * x[:, 1] * x[:, 3], "after Hahn et al. (2020)")


def nie_wager(setup: str, rng: Generator, n: int = 1000, p: int = 12) -> Study:
    x = rng.random((n, p)) if setup == "a" else rng.normal(size=(n, p))
    x1, x2, x3, x4, x5 = x[:, :5].T
    first, second = (x1 + x2 + x3).clip(0), (x4 + x5).clip(0)
    wave = np.sin(np.pi * x1 * x2)
    midpoint, propensity, effect = {
        "a": (wave + 2 * (x3 - 0.5) ** 2 + x4 + x5 / 2, wave.clip(0.1, 0.9), (x1 + x2) / 2),
        "b": (np.maximum(x1 + x2, x3).clip(0) + second, 0.5, x1 + np.logaddexp(0, x2)),
        "c": (2 * np.logaddexp(0, x1 + x2 + x3), expit(-x2 - x3), np.ones(n)),
        "d": ((first + second) / 2, 1 / (1 + np.exp(-x1) + np.exp(-x2)), first - second),
    }[setup]
    return _observe(rng, x, midpoint - effect / 2, propensity, effect, "Nie and Wager (2021)")


def jumps(rng: Generator, n: int = 1000, size: float = 1.0) -> Study:
    """An effect made of steps alone, or with `size=0` no effect, under confounding."""
    x = rng.normal(size=(n, 10))
    effect = size * (2.0 * (x[:, 0] > 0.3) - 1.5 * ((x[:, 1] > -0.2) & (x[:, 2] < 0.5)))
    baseline = x[:, 0] + np.sin(2 * x[:, 3]) + (x[:, 4] > 0)
    return _observe(rng, x, baseline, expit(0.6 * x[:, 0] - 0.6 * x[:, 4]), effect, "simulated")


def wealth(rng: Generator, n: int = 3000) -> Study:
    """Real households and eligibility, with skewed noise that grows with income."""
    households = pd.read_csv(DATA / "pension401k.csv")
    households = households.iloc[rng.choice(len(households), n, replace=False)].reset_index(drop=True)
    income, age, has_ira = households["inc"].clip(lower=0) / 1000, households["age"], households["pira"]
    baseline = income * (0.004 * income + 0.012 * (age - 25)) + 20 * has_ira - 5
    effect = 2 + 0.12 * income + 3 * (age > 40)
    spread = (4 + income / 2) * (1 + has_ira) * age / 40
    noise = (rng.lognormal(0, 0.8, n) * np.exp(-0.32) - 1) / np.sqrt(np.expm1(0.64))
    x = households[["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]]
    eligible = households["e401"]
    return _study(x, eligible, baseline + effect * eligible + spread * noise, effect, "1991 SIPP")


def mostly_zero(rng: Generator, n: int = 2000) -> Study:
    """A trial whose outcome is zero for most and log-normal otherwise; the effect grows with the spread."""
    x = rng.normal(size=(n, 6))
    treatment = rng.binomial(1, 0.5, n)
    typical = np.exp(0.7 * x[:, 0] + 0.3 * (x[:, 1] > 0))
    positive = rng.random(n) < 0.2 + 0.1 * treatment
    outcome = positive * typical * rng.lognormal(-0.5, 1.0, n)
    return _study(x, treatment, outcome, 0.1 * typical, "simulated")


def binary(rng: Generator, n: int = 2000) -> Study:
    x = rng.normal(size=(n, 10))
    index = -0.7 + 0.8 * x[:, 0] + 0.5 * x[:, 1] * x[:, 2]
    risks = expit(index), expit(index + 0.6 + 0.8 * x[:, 3])
    treatment = rng.binomial(1, expit(0.6 * x[:, 0]))
    outcome = rng.binomial(1, np.choose(treatment, risks))
    return _study(x, treatment, outcome, risks[1] - risks[0], "simulated")


def count(rng: Generator, n: int = 1000) -> Study:
    x = rng.normal(size=(n, 6))
    rate = np.exp(0.8 + 0.4 * x[:, 0] + 0.3 * (x[:, 1] > 0))
    rates = rate, rate * np.exp(0.3 + 0.3 * np.tanh(x[:, 2]))
    treatment = rng.binomial(1, expit(0.5 * x[:, 0]))
    outcome = rng.poisson(np.choose(treatment, rates) * rng.gamma(5, 1 / 5, n))
    return _study(x, treatment, outcome, rates[1] - rates[0], "simulated")


def clustered(rng: Generator, clusters: int = 40, size: int = 25) -> Study:
    """A trial that randomises whole clusters, each with a level of its own."""
    cluster = np.repeat(np.arange(clusters), size)
    x = rng.normal(size=(len(cluster), 5))
    treatment = rng.permutation(np.arange(clusters) % 2)[cluster]
    effect = 1 + 0.5 * x[:, 0]
    noise = rng.normal(0, 0.7, clusters)[cluster] + rng.normal(size=len(cluster))
    return _study(x, treatment, x[:, 1] + effect * treatment + noise, effect, "simulated", cluster)


SIMULATED: dict[str, Callable[..., Study]] = {
    "jacob1": lambda rng, **size: simulation(1, random_state=rng, **size),
    "jacob2": lambda rng, **size: simulation(2, random_state=rng, **size),
    **{f"nw_{setup}": partial(nie_wager, setup) for setup in "abcd"},
    "zero": partial(jumps, size=0.0),
    **{case.__name__: case for case in (targeted, wealth, jumps, mostly_zero, binary, count, clustered)},
}


def load(name: str, replication: int, **size: int) -> Study:
    if name == "ihdp":
        table = pd.read_csv(DATA / "ihdp" / f"ihdp_{replication + 1}.csv")
        x, source = table.filter(regex="^x"), "Hill (2011)"
    elif name == "acic2016":
        table = pd.read_csv(DATA / name / f"instance_{ACIC_INSTANCES[replication]}.csv.gz")
        x, source = pd.read_csv(DATA / name / "covariates.csv.gz"), "Dorie et al. (2019)"
    else:
        return SIMULATED[name](np.random.default_rng([20261221, replication, *name.encode()]), **size)
    return _study(x, table["treatment"], table["y"], table["mu1"] - table["mu0"], source)
