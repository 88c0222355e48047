"""Detects clusters that differ in how much of them is treated, beyond what the covariates explain.

Whatever causes that may also set a cluster's outcomes. A random intercept alone assumes that it does not.
"""

import numpy as np

from bayescate.core.clusters import cluster_means, contrasts_within, treated_within_clusters
from bayescate.core.sample import Sample

# A false alarm costs only a little precision, so the bar is low.
LEAST_Z = 1.0


def cluster_context(sample: Sample, propensity: np.ndarray) -> np.ndarray | None:
    """(cluster, term): the means of b(t) - ê and of ê, centred, on which a cluster's intercept may depend (Mundlak)."""
    if sample.cluster is None or sample.propensity is not None or not treated_within_clusters(sample):
        return None
    cluster, columns = sample.cluster, sample.treatment_kind.columns(sample.treatment)
    # The context would absorb the effect of what is given to whole clusters.
    directions = contrasts_within(sample)
    surprises, propensity = (columns - propensity) @ directions, propensity @ directions
    if not any(_goes_by_cluster(surprise, cluster) for surprise in surprises.T):
        return None
    means = np.column_stack([cluster_means(values, cluster) for values in (*surprises.T, *propensity.T)])
    return (means - means.mean(0))[np.unique(cluster, return_index=True)[1]]


def _goes_by_cluster(values: np.ndarray, cluster: np.ndarray) -> bool:
    # Twice the sum over a cluster's pairs of rows of the product of their values, and its variance by chance.
    pairs, squares = (np.sum(np.bincount(cluster, v) ** 2) - np.sum(v**2) for v in (values, values**2))
    return bool(pairs > LEAST_Z * np.sqrt(2 * squares))
