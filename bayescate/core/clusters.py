"""What a row's cluster says about it, beyond its own covariates."""

import numpy as np
from scipy import linalg

from bayescate.core.sample import Sample

LEAST_WITHIN = 0.05  # of a contrast's variance


def treated_within_clusters(sample: Sample) -> bool:
    """Whether some cluster holds more than one treatment."""
    return sample.cluster is not None and np.unique([sample.cluster, sample.treatment], axis=1).shape[1] > len(
        np.unique(sample.cluster)
    )


def contrasts_within(sample: Sample) -> np.ndarray:
    """(column, contrast): the mixes of the treatment's columns that are not given, all but entirely, by cluster."""
    columns = sample.treatment_kind.columns(sample.treatment)
    if sample.cluster is None:
        return np.eye(columns.shape[1])
    within = columns - np.column_stack([cluster_means(values, sample.cluster) for values in columns.T])
    total = np.cov(columns.T) + 1e-12 * np.eye(columns.shape[1])
    shares, axes = linalg.eigh(within.T @ within / len(columns), total)
    if shares.min() >= LEAST_WITHIN:
        return np.eye(len(shares))
    return (axes / np.linalg.norm(axes, axis=0))[:, shares >= LEAST_WITHIN]


def cluster_means(values: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """For each row, the mean of `values` (row,) over its cluster. Missing values take no part."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (np.bincount(cluster, np.where(known, values, 0)) / np.bincount(cluster, known))[cluster]
