"""Study designs with a known effect, beyond independent rows with tame noise. Every effect is on the mean."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit


@dataclass(frozen=True)
class Design:
    x: np.ndarray | pd.DataFrame
    treatment: np.ndarray
    outcome: np.ndarray
    effect: np.ndarray  # where it differs between clusters, its mean over them
    given: dict[str, np.ndarray] = field(default_factory=dict)  # keywords of fit

    @property
    def X(self) -> pd.DataFrame:
        return (
            self.x if isinstance(self.x, pd.DataFrame) else pd.DataFrame(self.x).rename(columns=lambda j: f"x{j + 1}")
        )

    @property
    def data(self) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        return self.X, self.treatment, self.outcome


def heavy(rng: Generator, n: int = 1500) -> Design:
    """Student-t noise with 2.2 degrees of freedom."""
    x = rng.normal(size=(n, 6))
    treatment, effect = rng.binomial(1, expit(0.6 * x[:, 0])), 1 + 0.8 * x[:, 1]
    baseline = x[:, 0] + abs(x[:, 2])
    return Design(x, treatment, baseline + effect * treatment + rng.standard_t(2.2, n), effect)


def sites(rng: Generator, n: int = 1200, count: int = 30) -> Design:
    """A trial in which each site has its own level and its own effect."""
    site, x = np.arange(n) * count // n, rng.normal(size=(n, 5))
    treatment, effect = rng.binomial(1, 0.5, n), 1 + x[:, 1] / 2
    level, extra = rng.normal(size=count), rng.normal(0, 0.6, count)
    mean = x[:, 0] + level[site] + (effect + extra[site]) * treatment
    return Design(x, treatment, mean + rng.normal(size=n), effect, {"cluster": site})


def site_confounding(rng: Generator, n: int = 1200, size: int = 12) -> Design:
    """An unmeasured quality of each site raises both its outcomes and its share treated."""
    site, x = np.arange(n) // size, rng.normal(size=(n, 5))
    quality = rng.normal(size=site[-1] + 1)[site]
    treatment, effect = rng.binomial(1, expit(1.2 * quality + 0.4 * x[:, 0])), 1 + x[:, 1] / 2
    return Design(x, treatment, x[:, 0] + quality + effect * treatment + rng.normal(size=n), effect, {"cluster": site})


def many_levels(rng: Generator, n: int = 2000, levels: int = 100) -> Design:
    """A category with many levels drives both treatment and outcome."""
    x, region = rng.normal(size=(n, 4)), rng.integers(0, levels, n)
    shift = rng.normal(size=levels)[region]
    treatment, effect = rng.binomial(1, expit(0.8 * shift)), 1 + x[:, 1] / 2
    X = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(region=np.char.add("r", region.astype(str)))
    return Design(X, treatment, x[:, 0] + 1.5 * shift + effect * treatment + rng.normal(size=n), effect)


def blocks(rng: Generator, n: int = 1500) -> Design:
    """A trial with three blocks, which are not covariates and show only in the known propensity."""
    x, block = rng.normal(size=(n, 5)), rng.integers(0, 3, n)
    propensity, effect = np.choose(block, [0.1, 0.5, 0.8]), np.choose(block, [3, 0, 1]) + x[:, 1] / 2
    treatment = rng.binomial(1, propensity)
    outcome = x[:, 0] + block + effect * treatment + rng.normal(size=n)
    return Design(x, treatment, outcome, effect, {"propensity": propensity})


def _spending(rng: Generator, n: int) -> tuple[np.ndarray, ...]:
    """Covariates, treatment, mean spending without treatment, and a log-normal factor of mean 1."""
    x = rng.normal(size=(n, 6))
    treatment = rng.binomial(1, expit(x[:, 0] / 2))
    return x, treatment, np.exp(3 + 0.7 * x[:, 0] + 0.4 * x[:, 2]), rng.lognormal(-0.18, 0.6, n)


def multiplicative(rng: Generator, n: int = 3000) -> Design:
    """Treatment raises spending by a share."""
    x, treatment, usual, factor = _spending(rng, n)
    effect = usual * (0.3 + 0.15 * np.tanh(x[:, 1]))
    return Design(x, treatment, (usual + effect * treatment) * factor, effect)


def additive(rng: Generator, n: int = 3000) -> Design:
    """Treatment raises spending by the same amount for all."""
    x, treatment, usual, factor = _spending(rng, n)
    return Design(x, treatment, usual * factor + 6 * treatment, np.full(n, 6.0))


def subgroup_tail(rng: Generator, n: int = 3000) -> Design:
    """Treatment brings a large windfall to a tenth of one subgroup."""
    x = rng.normal(size=(n, 6))
    treatment, subgroup = rng.binomial(1, 0.5, n), x[:, 1] > 0.8
    gain = 0.5 + subgroup * rng.binomial(1, 0.1, n) * rng.exponential(30, n)
    return Design(x, treatment, x[:, 0] + gain * treatment + rng.normal(size=n), 0.5 + 3 * subgroup)


def no_support(rng: Generator, n: int = 2000) -> Design:
    """Next to nobody with a positive x1 is treated, and there the effect falls steeply."""
    x = rng.normal(size=(n, 6))
    treatment, baseline = rng.binomial(1, 0.6 * expit(-2.5 - 5 * x[:, 0])), 3 * np.logaddexp(0, 2 * x[:, 0]) + x[:, 2]
    effect = 1 - 0.6 * baseline
    return Design(x, treatment, baseline + effect * treatment + rng.normal(size=n), effect)


def survey(rng: Generator, n: int = 2000) -> Design:
    """About n rows, sampled four times as often where the outcome is high."""
    x = rng.normal(size=(6 * n, 5))
    treatment, effect = rng.binomial(1, 0.5, 6 * n), np.where(x[:, 1] > 0, 2.5, 1)
    outcome = x[:, 0] + effect * treatment + rng.normal(0, 1.5, 6 * n)
    weight = np.where(outcome > 2, 2.5, 10)
    rows = rng.random(6 * n) < 1 / weight
    return Design(x[rows], treatment[rows], outcome[rows], effect[rows], {"sample_weight": weight[rows]})


def age_limit(rng: Generator, n: int = 1500) -> Design:
    """Nobody past an age is treated, and past it the effect turns down, where nothing can show that."""
    x = rng.normal(size=(n, 5))
    treatment, effect = rng.binomial(1, 0.5 * (x[:, 0] < 0.3)), 1 + x[:, 1] / 2 - 2 * (x[:, 0] - 0.3).clip(0)
    return Design(x, treatment, x[:, 0] / 2 + x[:, 2] + effect * treatment + rng.normal(size=n), effect)


def households(rng: Generator, n: int = 1500) -> Design:
    """A binary outcome in households of three, whose unmeasured habits drive both uptake and outcome."""
    household, x = np.arange(n) // 3, rng.normal(size=(n, 5))
    habit = rng.normal(size=household[-1] + 1)[household]
    treatment = rng.binomial(1, expit(habit + x[:, 0] / 2))
    index, lift = -0.5 + 0.6 * x[:, 0], 0.7 + 0.6 * x[:, 1]
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    risks = [expit(mean[:, None] + nodes) @ weights / weights.sum() for mean in (index, index + lift)]
    outcome = rng.binomial(1, expit(index + habit + lift * treatment))
    return Design(x, treatment, outcome, risks[1] - risks[0], {"cluster": household})


def claims(rng: Generator, n: int = 2500) -> Design:
    """A trial with a 1:2 allocation. Costs are often zero, and treatment prevents the rare huge ones of the frail."""
    x = rng.normal(size=(n, 6))
    treatment, crisis = rng.binomial(1, 1 / 3, n), 0.08 * (x[:, 1] > 0.5)
    routine = rng.binomial(1, 0.6, n) * rng.gamma(2, np.exp(0.3 * x[:, 0]))
    outcome = routine + rng.binomial(1, crisis * (1 - 0.75 * treatment)) * rng.gamma(3, 20, n)
    return Design(x, treatment, outcome, -0.75 * 60 * crisis)


def villages(rng: Generator, n: int = 1500) -> Design:
    """Fifty villages of very unequal size are randomised whole, and sampled with weights."""
    village = np.sort(rng.choice(50, n, p=rng.dirichlet(np.full(50, 2.0))))
    x, treatment = rng.normal(size=(n, 5)), rng.permutation(np.arange(50) % 2)[village]
    effect = 0.6 + 0.5 * np.tanh(2 * x[:, 1])
    noise = rng.normal(0, 0.5, 50)[village] + treatment * rng.normal(0, 0.3, 50)[village] + rng.standard_t(5, n)
    given = {"cluster": village, "sample_weight": rng.uniform(1, 4, 50)[village]}
    return Design(x, treatment, np.sin(x[:, 0]) + effect * treatment + noise, effect, given)


def few_treated(rng: Generator, n: int = 6000) -> Design:
    """A trial that treats one row in eighty, with an effect whose variation is hard to tell from noise."""
    x, treatment = rng.normal(size=(n, 8)), rng.permutation(np.arange(n) % 80 == 0).astype(int)
    effect = 0.5 + 0.4 * x[:, 1]
    outcome = 2 * np.sin(x[:, 0]) + x[:, 2] + effect * treatment + rng.normal(size=n)
    return Design(x, treatment, outcome, effect, {"propensity": np.full(n, 1 / 80)})


SUPPORTED = (heavy, sites, site_confounding, many_levels, blocks, multiplicative, additive, subgroup_tail, survey)
# No prior or threshold was chosen on these.
UNTUNED = (age_limit, households, claims, villages)
DESIGNS: dict[str, Callable[..., Design]] = {
    make.__name__: make for make in (*SUPPORTED, few_treated, no_support, *UNTUNED)
}


def load(name: str, replication: int, **size: int) -> Design:
    return DESIGNS[name](np.random.default_rng([20261222, replication, *name.encode()]), **size)
