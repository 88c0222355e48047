"""What a row's cluster says about it, beyond its own covariates."""

import numpy as np

from bayescate.core.sample import Sample


def treated_within_clusters(sample: Sample) -> bool:
    """Whether some cluster holds more than one treatment."""
    return sample.cluster is not None and np.unique([sample.cluster, sample.treatment], axis=1).shape[1] > len(
        np.unique(sample.cluster)
    )


def cluster_means(values: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """For each row, the mean of `values` (row,) over its cluster. Missing values take no part."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (np.bincount(cluster, np.where(known, values, 0)) / np.bincount(cluster, known))[cluster]
