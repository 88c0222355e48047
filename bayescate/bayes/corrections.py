"""Makes a posterior's averages doubly robust: the one-step correction, draw by draw.

A model pulls each group's effect toward the others', and weights rows by their precision, not by their number. The
mean of an arm's residuals, weighted by the inverse of the chance of that arm, measures what the model left out.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from bayescate.bayes.posterior import Posterior
from bayescate.core.averages import AverageRequest
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream

# With fewer rows, clusters or events in an arm, its residuals cannot show their own spread, so the model stands.
LEAST_UNITS = 4


class BayesianBootstrap:
    """Sampling weights times Dirichlet weights (draw, row), which the rows of a cluster share."""

    def __init__(self, posterior: Posterior, seed: int, purpose: str) -> None:
        self.sample, self.draws, self.key = posterior.design.sample, len(posterior), (seed, purpose)
        if self.sample.cluster is not None:
            self.of_cluster = self._draw("clusters", self.sample.cluster.max() + 1)

    def _draw(self, part: object, count: int) -> np.ndarray:
        return stream(*self.key, part).standard_exponential((self.draws, count), np.float32)

    def __call__(self, block: slice) -> np.ndarray:
        weights = self.sample.weights[block]
        if self.sample.cluster is None:
            return weights * self._draw(block.start, len(weights))
        return weights * self.of_cluster[:, self.sample.cluster[block]]


def membership(request: AverageRequest, values: np.ndarray) -> sparse.csr_array:
    """(row, group), with each row's value in its own group."""
    entries = values, (np.arange(len(values)), request.group)
    return sparse.csr_array(entries, shape=(len(values), len(request.labels)))


def whole_sample(sample: Sample) -> AverageRequest:
    everyone = np.ones(len(sample), bool), np.zeros(len(sample), int), pd.Index([0])
    return AverageRequest("all", "sample", "difference", 0.95, *everyone, sample.treatment_kind.usual_contrasts()[0])


def corrections(posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None) -> np.ndarray:
    """What to add to each arm's mean over the chosen rows: (arm, draw, group)."""
    design, sample, limits = posterior.design, posterior.design.sample, posterior.overlap
    chances = np.array([1 - design.assignment, design.assignment])
    # Rows without support count for less, and are left to the model, or a few huge weights would swamp the rest.
    support = np.minimum(np.minimum(chances[1] / limits.lower, chances[0] / (1 - limits.upper)), 1)
    arms_of = {"treated": request.contrast.treatment, "control": request.contrast.against}
    wanted = support * (chances[int(arms_of[request.of])] if request.of in arms_of else request.chosen)
    inverse = np.array([wanted * (sample.treatment == arm) / chances[arm] for arm in (0, 1)])
    chosen, supported, *arms = (
        membership(request, v) for v in (request.chosen * 1.0, request.chosen * support, *inverse)
    )
    dirichlet = BayesianBootstrap(posterior, seed, "correction")

    def sums(block: slice) -> np.ndarray:
        """(weighting, arm, sum, draw, group)"""
        weightings = np.broadcast_arrays(sample.weights[block], dirichlet(block))
        means, own = _means(posterior, block)
        return np.array([
            [
                [
                    weights * own[arm] @ chosen[block],
                    weights @ chosen[block],
                    weights * (design.target[block] - means[arm] - own[arm]) @ arms[arm][block],
                    weights @ arms[arm][block],
                ]
                for arm in (0, 1)
            ]
            for weights in weightings
        ])  # fmt: skip

    total = sum(posterior.in_blocks(sums, len(sample), n_jobs), np.zeros(1))
    with np.errstate(invalid="ignore", divide="ignore"):
        of_clusters = total[:, :, 0] / total[:, :, 1]
        share = (sample.weights @ supported) / (sample.weights @ chosen)
        plain, resampled = of_clusters + share * total[:, :, 2] / total[:, :, 3]
        units, freedom, enough = _information(sample, request, inverse * sample.weights)
        # The Bayesian bootstrap's variance is too small by (n - 1)/(n + 1), and is itself estimated.
        widening = np.sqrt((units + 1) / (units - 1))[:, None] * np.sqrt(
            freedom / stream(seed, "freedom").chisquare(freedom, plain.shape[1:])
        )
        noise = widening * (resampled - plain)
    # A group that is one cluster is a question about that cluster, not about the population of clusters.
    alone = _unit_sums(sample, request, request.chosen).astype(bool).sum(0) == 1
    return np.where(enough, plain + noise - noise.mean(1, keepdims=True), np.where(alone, of_clusters[0], 0))


def _means(posterior: Posterior, block: slice) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each arm's mean outcome over all clusters, and what the rows' own clusters add if they hold both arms."""
    design, rows = posterior.design, posterior.training_rows[block]
    means = posterior.outcomes(rows)
    if not design.form.cluster_slopes:
        return means, [np.zeros((1, 1))] * 2
    assert design.sample.cluster is not None
    own = []
    for arm, linear in enumerate(posterior.linear_predictors(rows, 0.0, 1.0)):
        centred = arm - design.propensity[block]
        in_cluster = posterior.mean(linear + posterior.cluster_terms(design.sample.cluster[block], centred))
        own.append(in_cluster - posterior.mean(linear, posterior.cluster_variance(centred)))
    return means, own


def _unit_sums(sample: Sample, request: AverageRequest, values: np.ndarray) -> sparse.csr_array:
    """(unit, group)"""
    shape = sample.units.max() + 1, len(request.labels)
    return sparse.csr_array((values * 1.0, (sample.units, request.group)), shape=shape)


def _information(sample: Sample, request: AverageRequest, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Kish's number of units (arm, group), each group's degrees of freedom, and whether they suffice."""

    def effective(values: np.ndarray) -> np.ndarray:
        sums = _unit_sums(sample, request, values)
        return sums.sum(0) ** 2 / (sums * sums).sum(0)

    units = np.array([effective(of_arm) for of_arm in weights])
    enough = np.all(units >= LEAST_UNITS - 1e-9, 0)
    if sample.binary:
        cells = [(of_arm > 0) & (sample.standard_outcome == value) for of_arm in weights for value in (0, 1)]
        enough &= np.all([np.bincount(request.group, cell, len(enough)) >= LEAST_UNITS for cell in cells], 0)
    welch = np.sum(1 / units, 0) ** 2 / np.sum(1 / (units**2 * (units - 1)), 0)
    return units, np.where(enough, np.minimum(welch, effective(weights.sum(0)) - 1), 1).clip(1), enough
