"""Covariates' means in groups of rows: the most and least affected (CLAN), and the two arms (balance)."""

import numpy as np
import pandas as pd

from bayescate.analysis.tables.agreement import extremes
from bayescate.core.averages import sides_of
from bayescate.core.inference import weighted_mean
from bayescate.core.models.features import feature_names, one_hot
from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms, Contrast

GROUPS = ("most", "least", "difference")


def feature_table(sample: Sample) -> pd.DataFrame:
    """One column for each number and each level. A missing category is missing in all of its columns."""
    features = one_hot(sample.encoder, sample.x)
    missing = np.repeat(np.isnan(sample.x), np.maximum(sample.encoder.levels, 1), axis=1)
    return pd.DataFrame(np.where(missing, np.nan, features), columns=feature_names(sample.encoder))


def _table(lines: list[list[float]], names: pd.Index, last: str) -> pd.DataFrame:
    columns = [f"{group}{part}" for group in GROUPS for part in ("", "_lower", "_upper")]
    return pd.DataFrame(lines, names.rename("covariate"), [*columns, last])


def clan(sample: Sample, estimate: np.ndarray, share: float, level: float) -> pd.DataFrame:
    least, most = extremes(estimate, sample.weights, share)
    features, lines = feature_table(sample), []
    for values in features.to_numpy().T:
        high, low = (weighted_mean(values, sample.weights * group) for group in (most, least))
        summaries = [mean.summary(sample, level) for mean in (high, low, high - low)]
        lines.append(
            [s[name] for s in summaries for name in ("estimate", "lower", "upper")] + [summaries[2]["p_value"]]
        )
    return _table(lines, features.columns, "p_value")


def posterior_clan(
    features: pd.DataFrame, weights: np.ndarray, draws: np.ndarray, share: float, level: float
) -> pd.DataFrame:
    """The groups are formed anew in each of the draws (draw, row)."""
    least, most = np.stack([extremes(draw, weights, share) for draw in draws], axis=1)
    values, known = features.fillna(0).to_numpy(), features.notna().to_numpy(float)
    with np.errstate(invalid="ignore"):
        high, low = ((group * weights) @ values / ((group * weights) @ known) for group in (most, least))
    columns = []
    # A draw whose group has no known value of a covariate says nothing of it, and pandas skips it.
    for means in map(pd.DataFrame, (high, low, high - low)):
        columns += [means.mean(), *means.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()]
    chance = (means > 0).where(means.notna()).astype(float).mean()
    return _table(np.column_stack([*columns, chance]).tolist(), features.columns, "chance_higher")


def balance(sample: Sample, propensity: np.ndarray, contrast: Contrast) -> pd.DataFrame:
    """Means in two arms, and their difference in sds before and after weighting by the inverse propensity."""
    if not isinstance(sample.treatment_kind, Arms):
        return _correlations_with_the_dose(sample, propensity)
    features, sides = feature_table(sample), sides_of(sample, contrast)
    inverse = np.abs(sample.assignment(propensity).contrast_weight(contrast))

    def means(weights: np.ndarray) -> list[np.ndarray]:
        return [
            np.array([weighted_mean(values, arm).value for values in features.to_numpy().T]) for arm in weights * sides
        ]

    plain, weighted = means(sample.weights), means(sample.weights * inverse)
    spread = np.sqrt(pd.DataFrame([features[side].var() for side in sides]).mean()).replace(0, np.nan).to_numpy()
    columns = {"control": plain[0], "treated": plain[1]}
    columns |= {"unweighted": (plain[1] - plain[0]) / spread, "weighted": (weighted[1] - weighted[0]) / spread}
    return pd.DataFrame(columns, features.columns.rename("covariate"))


def _correlations_with_the_dose(sample: Sample, propensity: np.ndarray) -> pd.DataFrame:
    """Before and after each row's expected dose is taken off."""
    features, dose, lines = feature_table(sample), sample.treatment_kind.columns(sample.treatment)[:, 0], []
    for values in features.to_numpy().T:
        line, known = [np.nan, np.nan], ~np.isnan(values)
        if known.any() and np.ptp(values[known]) > 0:
            covariances = np.cov(
                np.array([values, dose, dose - propensity[:, 0]])[:, known], aweights=sample.weights[known]
            )
            line = covariances[0, 1:] / np.sqrt(covariances[0, 0] * np.diag(covariances)[1:].clip(1e-300))
        lines.append(line)
    return pd.DataFrame(lines, features.columns.rename("covariate"), ["unadjusted", "adjusted"])
