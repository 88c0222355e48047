"""How often 95% bootstrap intervals of unbiased learners hold the truth, under each way of splitting.

python -m benchmarks.splittings --replications 12
"""

import argparse
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from threadpoolctl import threadpool_limits

import bayescate as bc

ROWS, COVARIATES, RESAMPLES = 2000, 20, 100
LAST_STAGES = ("kfold", "half", "two_step", "in_sample")
CASES = [
    *(("TLearner", bc.Splitting(5, last_stage)) for last_stage in LAST_STAGES),
    *(("DRLearner", bc.Splitting(5, last_stage)) for last_stage in LAST_STAGES),
    *(("DRLearner", bc.Splitting(2, last_stage, repeats=3)) for last_stage in LAST_STAGES),
    ("TLearner", bc.Splitting(2)),
]


class LeastSquares(RegressorMixin, BaseEstimator):
    """LinearRegression without its checks of the input, which would take most of the time."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        terms = np.column_stack([np.ones(len(X)), X])
        self.coef_ = np.linalg.solve(terms.T @ terms, terms.T @ y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.coef_[0] + X @ self.coef_[1:]


def measure(name: str, splitting: bc.Splitting, replication: int) -> dict[str, float]:
    rng = np.random.default_rng(replication)
    (x, new), treatment = rng.normal(size=(2, ROWS, COVARIATES)), rng.integers(2, size=ROWS)
    outcome = x[:, 1] + treatment * x[:, 0] + rng.normal(size=ROWS)
    models = {"outcome_model": LeastSquares()} | ({} if name == "TLearner" else {"effect_model": LeastSquares()})
    learner = getattr(bc, name)(splitting=splitting, random_state=replication, **models)
    fit = bc.Bootstrap(learner, RESAMPLES, n_jobs=1, progressbar=False).fit(x, treatment, outcome, propensity=0.5)
    tables = {"training": (fit.effect(), x[:, 0]), "new": (fit.effect(new[:500]), new[:500, 0])}
    return {rows: np.mean((t["lower"] <= truth) & (truth <= t["upper"])) for rows, (t, truth) in tables.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replications", type=int, default=12)
    replications = parser.parse_args().replications
    threadpool_limits(1)
    for name, splitting in CASES:
        held = pd.DataFrame([measure(name, splitting, replication) for replication in range(replications)])
        shares = (f"{rows} {held[rows].mean():.3f} ± {held[rows].sem():.3f}" for rows in held)
        print(name, splitting, *shares, sep="  ", flush=True)


if __name__ == "__main__":
    main()
