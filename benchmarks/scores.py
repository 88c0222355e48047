"""How one fit is scored against the truth."""

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayescate.datasets import Study

MONITORED_ROWS = 300


def score(result: np.ndarray | pd.DataFrame, study: Study) -> dict[str, float]:
    """Score draws (chain, draw, row), or a table of estimates with or without 95% intervals."""
    truth = np.asarray(study.true_effect)
    scores = {}
    if isinstance(result, np.ndarray):
        scores = _mixing(result, truth.mean())
        lower, upper = np.quantile(result, [0.025, 0.975], axis=(0, 1))
        result = pd.DataFrame({"estimate": result.mean((0, 1)), "lower": lower, "upper": upper})
    error = result["estimate"].to_numpy() - truth
    scores |= {"rmse": np.sqrt(np.mean(error**2)), "average_error": error.mean()}
    if "lower" in result:
        lower, upper = result["lower"].to_numpy(), result["upper"].to_numpy()
        miss = np.maximum(lower - truth, truth - upper).clip(0)
        width = np.mean(upper - lower)
        scores |= {"cover": np.mean(miss == 0), "width": width, "interval_score": width + 40 * miss.mean()}
    return {name: round(float(value), 5) for name, value in scores.items()}


def _mixing(draws: np.ndarray, true_average: float) -> dict[str, float]:
    rows = np.moveaxis(draws[..., :: max(1, draws.shape[2] // MONITORED_ROWS)], 2, 0).astype(float)
    average = draws.mean(2, dtype=float)
    lower, upper = np.quantile(average, [0.025, 0.975])
    return {
        "ess": np.median(array_stats.ess(rows, method="bulk")),
        "rhat": np.median(array_stats.rhat(rows)),
        "average_rhat": array_stats.rhat(average),
        "average_sd": average.std(),
        "average_cover": float(lower <= true_average <= upper),
    }
