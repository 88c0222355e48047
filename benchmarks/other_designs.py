"""Error and coverage with an instrument and with survival times.

python -m benchmarks.other_designs --replications 5
python -m benchmarks.other_designs --method CausalForest --studies instrument,survival
python -m benchmarks.other_designs --method grf --studies instrument,survival
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr
from threadpoolctl import threadpool_limits

import bayescate as bc
from bayescate.data.aliases import ColumnLike
from benchmarks import grf
from benchmarks.clock import timed

HORIZON = 3.0


@dataclass(frozen=True)
class Study:
    X: np.ndarray
    treatment: np.ndarray
    outcome: ColumnLike
    effect: np.ndarray
    average: float
    given: dict[str, np.ndarray] = field(default_factory=dict)
    region: np.ndarray | None = None  # rows to report on apart


def instrument(
    rng: Generator, n: int = 4000, *, always: float = 1.2, pull: float = 1.0, gap: bool = False, sorting: bool = False
) -> Study:
    """An unmeasured trait raises both uptake and the outcome. Above `always` it brings uptake without the offer."""
    x, hidden = rng.normal(size=(n, 6)), rng.normal(size=n)
    offer, region = rng.binomial(1, expit(0.4 * x[:, 0])), gap & (x[:, 3] > 0.6)
    bar = -0.7 - 0.4 * np.tanh(x[:, 2])
    bar = bar + (min(always, 5) - bar) * (1 - np.where(region, 0.01, pull))
    treatment = 1 * (hidden > np.where(offer, bar, always))
    effect, compliers = 1 + np.tanh(1.5 * x[:, 1]) + region, ndtr(always) - ndtr(bar)
    # With sorting, the confounding differs between rows, and those who always take part gain more than compliers.
    confounding = hidden * (1.2 + sorting * 0.6 * np.tanh(x[:, 4])) + sorting * (hidden > always) * (1 + x[:, 1])
    outcome = x[:, 0] + confounding + effect * treatment + rng.normal(0, 0.8, n)
    average = np.average(effect, weights=compliers)
    return Study(x, treatment, outcome, effect, average, {"instrument": offer}, region if gap else None)


def survival(
    rng: Generator, n: int = 2500, *, stay: float = 1.6, level: float = -1.0, shape: float = 1.0, tied: bool = False
) -> Study:
    """Weibull times, of this shape for the treated. Censoring depends on a confounder."""
    x = rng.normal(size=(n, 6))
    treatment = rng.binomial(1, expit(0.6 * x[:, 0]))
    arms, shapes = np.array([[0], [1]]), np.array([[1], [shape]])
    rates = np.exp(level + 0.5 * x[:, 0] + 0.3 * np.abs(x[:, 2]) - arms * (0.4 + 0.6 * np.tanh(x[:, 1])))
    times = (rng.exponential(size=n) ** (1 / shapes) / rates)[treatment, np.arange(n)]
    leaves, step = rng.exponential(np.exp(stay - 0.4 * x[:, 0])), 0.5 if tied else 0.01
    if tied:
        times, leaves = np.ceil(np.array([times, leaves]) / step) * step
    grid = np.arange(0 if tied else step / 2, HORIZON, step)
    effect = step * np.diff(sum(np.exp(-((rates * at) ** shapes)) for at in grid), axis=0)[0]
    return Study(x, treatment, bc.Survival(np.minimum(times, leaves), times <= leaves, HORIZON), effect, effect.mean())


STUDIES: dict[str, Callable[[Generator], Study]] = {
    "instrument": instrument,
    "one_sided": partial(instrument, always=np.inf),
    "no_compliers": partial(instrument, gap=True),
    "sorting": partial(instrument, sorting=True),
    "weak": partial(instrument, pull=0.06),
    "survival": survival,
    "crossing": partial(survival, shape=0.5),
    "tied": partial(survival, tied=True),
    "censored": partial(survival, stay=0.6, level=-2.0),
}


def _by_grf(study: Study, seed: int) -> pd.DataFrame:
    fit, outcome = partial(grf.effects, seed=seed, x=study.X, treatment=study.treatment), study.outcome
    if isinstance(outcome, bc.Survival):
        return fit("survival", outcome=outcome.time, event=outcome.event, horizon=outcome.horizon)
    return fit("instrument", outcome=outcome, instrument=study.given["instrument"])


def _effects(method: str, study: Study, seed: int, settings: dict[str, int]) -> pd.DataFrame:
    if method == "grf":
        return _by_grf(study, seed)
    fit = getattr(bc, method)(random_state=seed, n_jobs=1, progressbar=False, **settings)
    table = fit.fit(study.X, study.treatment, study.outcome, **study.given).effect()
    average = fit.average_effect().iloc[0]
    table.attrs["average_covered"] = average["lower"] <= study.average <= average["upper"]
    return table


def measure(method: str, name: str, replication: int, **settings: int) -> dict[str, float]:
    study = STUDIES[name](np.random.default_rng([20261223, replication, *name.encode()]))
    table, seconds = timed(_effects, method, study, replication, settings)
    estimate, lower, upper = table.reindex(columns=["estimate", "lower", "upper"]).to_numpy().T
    covered = np.where(np.isnan(lower), np.nan, (lower <= study.effect) & (study.effect <= upper))
    line = {"seconds": seconds, "rmse": np.sqrt(np.mean((estimate - study.effect) ** 2)), "covered": covered.mean()}
    line |= {"width": np.mean(upper - lower), "average_covered": table.attrs.get("average_covered", np.nan)}
    if study.region is not None:
        line["region_covered"] = covered[study.region].mean()
        line["region_widening"] = np.mean((upper - lower)[study.region]) / np.mean((upper - lower)[~study.region])
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="BCF", help="the name of an estimator, or 'grf'")
    parser.add_argument("--studies", default=",".join(STUDIES))
    parser.add_argument("--replications", type=int, default=5)
    parser.add_argument("--short", action="store_true", help="for BCF: two chains of 100 draws, 3 sweeps apart")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    settings = {"chains": 2, "draws": 100, "thin": 3} if arguments.short else {}
    for name in arguments.studies.split(","):
        lines = [measure(arguments.method, name, number, **settings) for number in range(arguments.replications)]
        print(name, pd.DataFrame(lines).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    main()
