"""Coverage of projections, of averages in a target and of bounds under confounding, and two published analyses.

python -m benchmarks.inference summaries linear|default|BCF [REPLICATIONS] [ROWS]
python -m benchmarks.inference confounding [REPLICATIONS]
python -m benchmarks.inference studies
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import bayescate as bc
from bayescate.core.estimator import Estimator
from bayescate.core.models.logistic import logistic_regression
from benchmarks.cases import DATA
from benchmarks.ours import QUIET

POPULATION, CLUSTERS = 1_000_000, 30
DESIGNS = ("plain", "weights", "clusters", "binary")
TERMS = ["a", "b", "kind"]


def estimator(name: str, seed: int) -> Estimator:
    if name == "BCF":
        return bc.BCF(draws=100, thin=2, chains=2, random_state=seed, **QUIET)
    models = {"outcome_model": LinearRegression(), "propensity_model": logistic_regression(1e-6)}
    return bc.TLearner(**models if name == "linear" else {}, random_state=seed, **QUIET)


def covariates(rng: np.random.Generator, rows: int, target: bool = False) -> pd.DataFrame:
    """In the target, `a` is higher and less spread, and one kind is commoner."""
    a, kind = rng.normal(0.6 * target, 1 - 0.2 * target, rows), rng.random(rows) < 0.3 + 0.2 * target
    return pd.DataFrame({"a": a, "b": rng.normal(size=rows), "c": rng.normal(size=rows), "kind": kind * 1.0})


def means(X: pd.DataFrame, design: str) -> tuple[pd.Series, pd.Series]:
    """The mean outcome without treatment, and the effect. Neither is linear."""
    base, effect = X["b"] + np.sin(X["c"]), 0.5 + 0.5 * X["a"] + 0.25 * X["a"] ** 2 + 0.5 * X["kind"] * (X["b"] > 0)
    return (expit(base), expit(base + effect) - expit(base)) if design == "binary" else (base, effect)


def fitted(name: str, design: str, rows: int, seed: int) -> Estimator:
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    X, cluster, weight = covariates(rng, rows), None, None
    if design == "weights":
        # Rows with a high `b` are drawn three times as often.
        X = covariates(rng, 3 * rows)
        X = X[rng.random(len(X)) < np.where(X["b"] > 0, 1, 1 / 3)][:rows].reset_index(drop=True)
        weight = np.where(X["b"] > 0, 1, 3)
    if design == "clusters":
        cluster = rng.integers(CLUSTERS, size=rows)
        X["b"] = rng.normal(size=CLUSTERS)[cluster]
    (base, effect), treated = means(X, design), rng.random(rows) < expit(0.5 * X["b"] - 0.3 * X["a"])
    if cluster is not None:
        base, effect = (part + rng.normal(0, 0.4, CLUSTERS)[cluster] for part in (base, effect))
    mean = base + treated * effect
    outcome = rng.random(rows) < mean if design == "binary" else mean + rng.normal(0, 0.5 + expit(2 * X["a"]))
    return estimator(name, seed).fit(X, treated, outcome, cluster=cluster, sample_weight=weight)


def summaries(name: str, replications: int = 300, rows: int = 1000) -> pd.DataFrame:
    rng, lines = np.random.default_rng(0), []
    for design in DESIGNS:
        X = covariates(rng, POPULATION)
        line = np.linalg.lstsq(np.c_[np.ones(POPULATION), X[TERMS]], means(X, design)[1])[0]
        truth = np.append(line, means(covariates(rng, POPULATION, target=True), design)[1].mean())
        for seed in range(replications):
            fit, target = fitted(name, design, rows, seed), covariates(rng, rows // 2, target=True)
            table = pd.concat([bc.projection(fit, TERMS), fit.average_effect(target=target)])
            covered = (table["lower"] <= truth) & (truth <= table["upper"])
            lines.append(table.assign(design=design, covered=covered, error=table["estimate"] - truth))
    groups = pd.concat(lines).rename_axis("term").groupby(["design", "term"], sort=False)
    return groups.agg(covered=("covered", "mean"), bias=("error", "mean"), spread=("error", "std"), sd=("sd", "mean"))


@dataclass(frozen=True)
class Confounded:
    """The effect is 1. A hidden u of ±1 moves the treatment's log odds, and the outcome in proportion to its noise.

    The `worst` confounder moves the outcome by α(x, u, d) - α(x, d), and so attains the bound. The other adds u.
    """

    x: np.ndarray
    worst: bool

    @property
    def chances(self) -> np.ndarray:
        """(u, d, row): of the treatment d, given x and u."""
        treated = expit(0.5 * self.x + np.array([[-0.5], [0.5]]))
        return np.stack([1 - treated, treated], 1)

    @property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """α with u, and without it."""
        sign = np.array([[-1], [1]])
        return sign / self.chances, sign / self.chances.mean(0)

    @property
    def noise(self) -> np.ndarray:
        return np.ones(len(self.x)) if self.worst else 0.5 + expit(2 * self.x)

    @property
    def shifts(self) -> np.ndarray:
        """(u, d, row): what u adds to the mean outcome."""
        long, short = self.weights
        if self.worst:
            return -0.5 * (long - short)
        return 0.4 * self.noise * np.array([-1, 1])[:, None, None] * np.ones_like(long)

    def _given_x(self, values: np.ndarray) -> np.ndarray:
        return np.sum(self.chances * values, (0, 1)) / 2

    def truth(self) -> dict[str, np.ndarray]:
        """By row: the effect, the bias from leaving out u, and the moments of which the shares are made."""
        (long, short), shifts = self.weights, self.shifts
        unexplained = shifts - np.sum(self.chances * shifts, 0) / self.chances.sum(0)
        explained = self._given_x(unexplained**2)
        return {
            "effect": 1 + self._given_x(long * shifts),
            "bias": self._given_x((short - long) * shifts),
            "explained": explained,
            "residual": explained + self.noise**2,
            "added": self._given_x(long**2 - short**2),
            "weight": self._given_x(long**2),
        }

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        rows, u = np.arange(len(self.x)), rng.integers(2, size=len(self.x))
        treated = rng.binomial(1, self.chances[u, 1, rows])
        outcome = self.x + treated + self.shifts[u, treated, rows] + rng.normal(0, self.noise)
        return pd.DataFrame({"x": self.x, "other": rng.normal(size=len(rows))}), treated, outcome


def _confounded_lines(worst: bool, replications: int, rows: int) -> Iterator[dict[str, float]]:
    rng = np.random.default_rng(0)
    known = pd.DataFrame(Confounded(rng.uniform(-2, 2, POPULATION // 10), worst).truth())
    mean = known.mean()
    shares = {"outcome": mean["explained"] / mean["residual"], "treatment": mean["added"] / mean["weight"]}
    by_row = {
        "outcome": (known["explained"] / known["residual"]).max(),
        "treatment": (known["added"] / known["weight"]).max(),
    }
    for seed in range(replications):
        study = Confounded(rng.uniform(-2, 2, rows), worst)
        fit = estimator("linear", seed).fit(*study.draw(rng))
        check, effect = bc.sensitivity(fit), mean["effect"]
        plain, bounds = fit.average_effect().iloc[0], check.bounds(**shares).iloc[0]
        line = shares | {
            "plain interval holds": plain["lower"] <= effect <= plain["upper"],
            "bounds hold": bounds["lower"] <= effect <= bounds["upper"],
            "their interval holds": bounds["interval_lower"] <= effect <= bounds["interval_upper"],
            "bound over bias": (bounds["upper"] - bounds["estimate"]) / abs(mean["bias"]),
        }
        if seed < replications / 10:
            table = check.row_bounds(**by_row)
            ratios = (table["upper"] - table["estimate"]) / np.abs(study.truth()["bias"])
            line |= {
                "rows whose bias is within the bound": np.mean(ratios >= 1),
                "by row, bound over bias": ratios.median(),
            }
        yield line


def confounding(replications: int = 500, rows: int = 2000) -> pd.DataFrame:
    kinds = {"additive": False, "worst": True}
    return pd.DataFrame(
        {name: pd.DataFrame(_confounded_lines(worst, replications, rows)).mean() for name, worst in kinds.items()}
    )


def studies() -> None:
    pension, darfur = pd.read_csv(DATA / "pension401k.csv"), pd.read_csv(DATA / "studies/darfur.csv.gz")
    X = pension[["age", "inc", "educ", "fsize", "marr", "twoearn", "pira", "hown"]]
    print(bc.sensitivity(estimator("default", 0).fit(X, pension["e401"], pension["net_tfa"]), benchmark=["inc"]))
    X = darfur[["female", "age", "farmer_dar", "herder_dar", "pastvoted", "hhsize_darfur", "village"]]
    fit = estimator("default", 0).fit(X.astype({"village": str}), darfur["directlyharmed"], darfur["peacefactor"])
    print(bc.sensitivity(fit, benchmark=["female"]), fit.average_effect(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    task, *options = sys.argv[1:]
    if task == "studies":
        studies()
    elif task == "summaries":
        print(summaries(options[0], *map(int, options[1:])).round(3).to_string())
    else:
        print(confounding(*map(int, options)).round(3).to_string())
