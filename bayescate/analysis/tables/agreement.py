"""Tables of what the methods' effects (estimator, row) say, and how they agree with each other and with the truth."""

import numpy as np
import pandas as pd
import xarray as xr

from bayescate.analysis.tables.ranking import Ranking

SHARE = 0.2


def extremes(estimates: np.ndarray, weights: np.ndarray, share: float = SHARE) -> tuple[np.ndarray, np.ndarray]:
    """How much of each row is among the least and the most affected."""
    ranking = Ranking.of(estimates, weights)
    return ranking.share_between(0, share), ranking.share_between(1 - share, 1)


def with_intervals(effects: xr.Dataset) -> list[str]:
    return [str(method) for method in effects["estimator"].to_numpy()[effects["lower"].notnull().any("row")]]


def _columns(effects: xr.Dataset, method: str) -> list[np.ndarray]:
    return [effects[name].sel(estimator=method).to_numpy() for name in ("estimate", "lower", "upper")]


def summary(effects: xr.Dataset, weights: np.ndarray) -> pd.DataFrame:
    lines = {}
    for method in effects["estimator"].to_numpy():
        estimate, lower, upper = _columns(effects, method)
        least, most = extremes(estimate, weights)
        lines[method] = {
            "least_affected": np.average(estimate, weights=weights * least),
            "all": np.average(estimate, weights=weights),
            "most_affected": np.average(estimate, weights=weights * most),
            "interval_width": np.mean(upper - lower),
            "rows": effects["rows"].sel(estimator=method).item(),
        }
    return pd.DataFrame.from_dict(lines, orient="index").rename_axis("method")


def interval_pairs(effects: xr.Dataset) -> list[tuple[str, str]]:
    """Each posterior with each frequentist interval."""
    methods = with_intervals(effects)
    posteriors = [method for method in methods if effects["interval"].sel(estimator=method) == "posterior"]
    return [(first, second) for first in posteriors for second in methods if second not in posteriors]


def interval_agreement(effects: xr.Dataset) -> pd.DataFrame:
    lines, pairs = [], interval_pairs(effects)
    for first, second in pairs:
        (a, a_lower, a_upper), (b, b_lower, b_upper) = _columns(effects, first), _columns(effects, second)
        shared = np.minimum(a_upper, b_upper) - np.maximum(a_lower, b_lower)
        spanned = np.maximum(a_upper, b_upper) - np.minimum(a_lower, b_lower)
        opposed = ((a_lower > 0) & (b_upper < 0)) | ((a_upper < 0) & (b_lower > 0))
        by_row = a_upper - a_lower, b_upper - b_lower, shared >= 0, shared.clip(0) / spanned, a * b > 0, opposed
        lines.append(np.mean(by_row, axis=1))
    index = pd.MultiIndex.from_tuples(pairs, names=["posterior", "frequentist"])
    columns = ["posterior_width", "frequentist_width", "overlapping", "overlap", "same_sign", "opposed"]
    return pd.DataFrame(lines, index, columns)


def errors(
    estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray, level: float
) -> dict[str, float]:
    """The interval score is the width, plus 2 / (1 - level) times the distance by which the truth is missed."""
    miss, width = np.maximum(lower - truth, truth - upper).clip(0), np.mean(upper - lower)
    return {
        "mse": np.mean((estimate - truth) ** 2),
        "bias": np.mean(estimate - truth),
        "coverage": np.mean(1 - np.sign(miss)),
        "interval_width": width,
        "interval_score": width + 2 / (1 - level) * miss.mean(),
    }


def accuracy(effects: xr.Dataset) -> pd.DataFrame:
    truth, level = effects["true_effect"].to_numpy(), effects.attrs["level"]
    lines = {}
    for method in effects["estimator"].to_numpy():
        estimate, lower, upper = _columns(effects, method)
        lines[method] = errors(estimate, lower, upper, truth, level)
    return pd.DataFrame.from_dict(lines, orient="index").rename_axis("method")
