"""Error and coverage with several arms and with a dose.

python -m benchmarks.treatments --replications 5
python -m benchmarks.treatments --method separate --studies arms,small_arm   # a two-arm BCF for each arm
python -m benchmarks.treatments --method grf --studies arms,dose
"""

import argparse
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, softmax
from threadpoolctl import threadpool_limits

import bayescate as bc
from bayescate.data.aliases import ColumnLike
from benchmarks import grf
from benchmarks.clock import timed

type Curve = Callable[[np.ndarray, np.ndarray | float], np.ndarray]


@dataclass(frozen=True)
class Study:
    X: pd.DataFrame
    treatment: ColumnLike
    outcome: np.ndarray
    effect: Callable[..., np.ndarray]  # of one treatment against another, at each row
    contrasts: list[tuple[Hashable, Hashable]]
    given: dict[str, str] = field(default_factory=dict)

    @property
    def data(self) -> tuple[pd.DataFrame, ColumnLike, np.ndarray]:
        return self.X, self.treatment, self.outcome


def _frame(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x).rename(columns=lambda j: f"x{j + 1}")


def _with_arms(rng: Generator, x: np.ndarray, chances: np.ndarray, **effects: np.ndarray) -> Study:
    by_arm = pd.DataFrame({"none": 0.0} | effects)
    arm = (rng.random((len(x), 1)) > chances.cumsum(-1)).sum(1)
    mean = 2 * np.sin(x[:, 0]) + x[:, 2] ** 2 / 2 + by_arm.to_numpy()[np.arange(len(x)), arm]
    return Study(
        _frame(x),
        by_arm.columns.to_numpy()[arm],
        mean + rng.normal(size=len(x)),
        lambda treatment, against: (by_arm[treatment] - by_arm[against]).to_numpy(),
        [(name, "none") for name in effects],
        {"control": "none"},
    )


def arms(rng: Generator, n: int = 3000) -> Study:
    """The covariates decide among four arms, of which two work alike."""
    x = rng.normal(size=(n, 8))
    chances = softmax(np.column_stack([0 * x[:, 0], 0.6 * x[:, 0], -x[:, 2] / 2, x[:, 0] / 2 - 0.6]), 1)
    letter = 0.5 + np.tanh(x[:, 1])
    return _with_arms(rng, x, chances, letter=letter, call=0.2 + 1.3 * letter, visit=1 - x[:, 3] * (x[:, 0] > 0))


def small_arm(rng: Generator, n: int = 2500) -> Study:
    """A trial in which 4% get a stronger form of the main treatment, and a quarter one that does nothing."""
    x = rng.normal(size=(n, 8))
    large = 0.5 + np.sin(1.5 * x[:, 1]) + (x[:, 3] > 0.5)
    return _with_arms(rng, x, np.array([0.36, 0.35, 0.04, 0.25]), large=large, small=1.2 * large, useless=0 * large)


def _with_dose(rng: Generator, n: int, curve: Curve, heap: bool = False) -> Study:
    x = rng.normal(size=(n, 6))
    index = x[:, 0] / 2 - 0.3 * x[:, 2] + rng.normal(0, 1.1, n)
    given = np.exp(1 + 0.6 * index) * rng.binomial(1, expit(0.7 + x[:, 0] / 2)) if heap else 10 * expit(index)
    outcome = 1.5 * x[:, 0] + abs(x[:, 2]) + curve(x, given) + rng.normal(size=n)
    contrasts: list[tuple[Hashable, Hashable]] = [(at, 0 if heap else 2) for at in (4, 6, 8)]
    return Study(_frame(x), bc.Dose(given), outcome, lambda at, against: curve(x, at) - curve(x, against), contrasts)


def dose(rng: Generator, n: int = 2000) -> Study:
    """A gain that levels off and a harm that grows, so that the best dose differs between rows."""
    return _with_dose(
        rng, n, lambda x, at: -(2 + 0.7 * x[:, 1]) * np.expm1(-at / 2) - np.where(x[:, 3] > 0, 0.05, 0.025) * at**2
    )


def threshold(rng: Generator, n: int = 2000) -> Study:
    """Nothing below a dose of 5, and a line above it."""
    return _with_dose(rng, n, lambda x, at: (0.5 + 0.25 * x[:, 1]) * np.maximum(at - 5, 0))


def line(rng: Generator, n: int = 2000) -> Study:
    return _with_dose(rng, n, lambda x, at: (0.3 + 0.15 * np.tanh(2 * x[:, 1])) * at)


def no_effect(rng: Generator, n: int = 2000) -> Study:
    return _with_dose(rng, n, lambda x, at: np.zeros(len(x)))


def heap(rng: Generator, n: int = 2000) -> Study:
    """A third get no dose, and the rest a log-normal one."""
    return _with_dose(rng, n, lambda x, at: (0.8 + 0.3 * x[:, 1]) * np.log1p(at), heap=True)


STUDIES = {make.__name__: make for make in (arms, small_arm, dose, threshold, line, no_effect, heap)}


def _by_grf(study: Study, seed: int) -> pd.DataFrame:
    if isinstance(study.treatment, bc.Dose):
        doses, contrasts = study.treatment.values, np.array(study.contrasts)
        return grf.effects("dose", seed, x=study.X, treatment=doses, outcome=study.outcome, contrasts=contrasts)
    codes = pd.Index([study.given["control"], *(arm for arm, _ in study.contrasts)]).get_indexer(study.treatment)
    return grf.effects("arms", seed, x=study.X, treatment=codes, outcome=study.outcome)


def _effects(method: str, study: Study, seed: int) -> pd.DataFrame:
    if method == "grf":
        return _by_grf(study, seed)
    options = {"random_state": seed, "n_jobs": 1, "progressbar": False}
    if method != "separate":
        fit = getattr(bc, method)(**options).fit(*study.data, **study.given)
        return pd.concat(fit.effect(treatment=treatment, against=against) for treatment, against in study.contrasts)
    pairs = (np.isin(study.treatment, np.array(contrast)) for contrast in study.contrasts)
    fits = (bc.BCF(**options).fit(*(part[rows] for part in study.data), **study.given) for rows in pairs)  # type: ignore[arg-type]
    return pd.concat(fit.effect(study.X) for fit in fits)


def measure(method: str, name: str, replication: int) -> dict[str, float]:
    study = STUDIES[name](np.random.default_rng([20261223, replication, *name.encode()]))
    table, seconds = timed(_effects, method, study, replication)
    truths = [study.effect(*pair) for pair in study.contrasts]
    truth = np.concatenate(truths)
    squares = (table["estimate"].to_numpy() - truth).reshape(len(truths), -1) ** 2
    covered = np.mean((table["lower"] <= truth) & (truth <= table["upper"])) if "lower" in table else np.nan
    by_contrast = {f"rmse_{number}": np.sqrt(mean) for number, mean in enumerate(squares.mean(1), 1)}
    return {"seconds": seconds, "rmse": np.sqrt(squares.mean()), "covered": covered} | by_contrast


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="BCF", help="the name of an estimator, 'separate' or 'grf'")
    parser.add_argument("--studies", default=",".join(STUDIES))
    parser.add_argument("--replications", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    for name in arguments.studies.split(","):
        lines = pd.DataFrame([measure(arguments.method, name, number) for number in range(arguments.replications)])
        print(name, lines.mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    main()
