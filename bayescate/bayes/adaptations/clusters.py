"""Detects clusters that differ in how much of them is treated, beyond what the covariates explain.

Whatever causes that may also set a cluster's outcomes. A random intercept alone assumes that it does not.
"""

import numpy as np
from scipy.special import expit, logit

from bayescate.core.clusters import cluster_means, treated_within_clusters
from bayescate.core.sample import Sample

# A false alarm costs only a little precision, so the bar is low.
LEAST_Z = 1.0


def cluster_context(sample: Sample, propensity: np.ndarray) -> np.ndarray | None:
    """(cluster, 2): each cluster's mean of d - ê and of ê, centred, on which its intercept may depend (Mundlak)."""
    if sample.cluster is None or sample.propensity is not None or not treated_within_clusters(sample):
        return None
    cluster, surprise = sample.cluster, sample.treatment - propensity
    # Twice the sum over a cluster's pairs of rows of the product of their surprises, and its variance by chance.
    variance = propensity * (1 - propensity)
    pairs = np.bincount(cluster, surprise) ** 2 - np.bincount(cluster, surprise**2)
    by_chance = 2 * (np.bincount(cluster, variance) ** 2 - np.bincount(cluster, variance**2))
    if pairs.sum() <= LEAST_Z * np.sqrt(by_chance.sum()):
        return None
    means = np.column_stack([cluster_means(values, cluster) for values in (surprise, propensity)])
    return (means - means.mean(0))[np.unique(cluster, return_index=True)[1]]


def within_cluster_propensity(sample: Sample, propensity: np.ndarray) -> np.ndarray:
    """ê with its log odds shifted in each cluster, so that it averages to the cluster's share treated."""
    assert sample.cluster is not None
    cluster, log_odds = sample.cluster, logit(propensity)
    treated = np.bincount(cluster, sample.treatment)
    shift = np.zeros(len(treated))
    for step in 16 * 0.5 ** np.arange(30):
        shift += step * np.sign(treated - np.bincount(cluster, expit(log_odds + shift[cluster])))
    return expit(log_odds + shift[cluster]).clip(1e-12, 1 - 1e-12)
