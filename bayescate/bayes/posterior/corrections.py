"""Makes a posterior's averages doubly robust: the one-step correction, draw by draw.

A model pulls each group's effect toward the others', and weights rows by their precision, not by their number. The
mean of an arm's residuals, weighted by the inverse of the chance of that arm, measures what the model left out.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse, stats

from bayescate.bayes.posterior.draws import Posterior
from bayescate.core.averages import AverageRequest
from bayescate.core.results import NewRows
from bayescate.core.sample import Sample
from bayescate.core.scores import ScoreDraws, chance_of_choice
from bayescate.core.seeds import stream
from bayescate.core.treatments import Assignment, At, Contrast
from bayescate.core.treatments.arms import ArmAssignment

# With fewer rows, clusters or events in an arm, its residuals cannot show their own spread, so the model stands.
LEAST_UNITS = 4
SCORE_DRAWS, SCORE_VALUES = (10, 200), 5_000_000  # the least and the most draws, and the values to aim at
DENSE_GROUPS = 100  # up to here, a dense product is quicker than a sparse one
STRETCH = 0.3  # of the long side, for each unit of skewness


class BayesianBootstrap:
    """Dirichlet weights (draw, row), which the rows of a cluster share."""

    def __init__(self, posterior: Posterior, seed: int, purpose: str) -> None:
        self.sample, self.draws, self.key = posterior.design.sample, len(posterior), (seed, purpose)
        if self.sample.cluster is not None:
            self.of_cluster = self._draw("clusters", self.sample.cluster.max() + 1)

    def _draw(self, part: object, count: int) -> np.ndarray:
        return stream(*self.key, part).standard_exponential((self.draws, count), np.float32)

    def __call__(self, block: slice) -> np.ndarray:
        if self.sample.cluster is None:
            return self._draw(block.start, len(self.sample.x[block]))
        return self.of_cluster[:, self.sample.cluster[block]]


def membership(request: AverageRequest, values: np.ndarray) -> sparse.csr_array:
    """(row, group), with each row's value in its own group."""
    entries = values, (np.arange(len(values)), request.group)
    return sparse.csr_array(entries, shape=(len(values), len(request.labels)))


def group_sums(values: np.ndarray, members: sparse.csr_array) -> np.ndarray:
    """(draw, row) to (draw, group)."""
    if members.shape[1] > DENSE_GROUPS:
        return values @ members
    return (values @ members.toarray().astype(values.dtype)).astype(float)


def whole_sample(sample: Sample) -> AverageRequest:
    everyone = np.ones(len(sample), bool), np.zeros(len(sample), int), pd.Index([0])
    return AverageRequest("all", "sample", "difference", 0.95, *everyone, sample.treatment_kind.usual_contrasts()[0])


def corrections(
    posterior: Posterior, treatments: Sequence[At], request: AverageRequest, seed: int, n_jobs: int | None
) -> np.ndarray:
    """What to add to the chosen rows' mean outcome at each treatment: (treatment, draw, group)."""
    design, sample = posterior.design, posterior.design.sample
    support, inverse, totals = np.swapaxes([_weighting(design.assignment, at, request) for at in treatments], 0, 1)
    chosen, dirichlet = membership(request, request.chosen * 1.0), BayesianBootstrap(posterior, seed, "correction")
    members, weighted, divisors = (
        sparse.hstack([membership(request, sample.weights * one) for one in values], "csr")
        for values in ([request.chosen], inverse, totals)
    )

    def sums(block: slice) -> np.ndarray:
        """(weighting, treatment, sum, draw, group)"""
        (mean,) = posterior.outcomes(posterior.training_rows[block], sample.treatment[block])
        given, *own = _of_own_clusters(posterior, block, [sample.treatment, *treatments])
        residual = (design.target[block] - given).astype(mean.dtype) - mean
        shape = len(treatments), len(posterior), len(request.labels)

        def under(weights: np.ndarray) -> np.ndarray:
            extra = [group_sums(weights * one, members[block]) if one.any() else 0 for one in own]
            of_arms = (
                np.array(np.hsplit(group_sums(values, by[block]), len(treatments)))
                for values, by in ((weights * residual, weighted), (weights, divisors))
            )
            parts = np.array([np.broadcast_to(one, shape[1:]) for one in extra]), group_sums(weights, members[block])
            return np.stack([np.broadcast_to(part, shape) for part in (*parts, *of_arms)], 1)

        return np.array([under(np.ones((1, mean.shape[1]), np.float32)), under(dirichlet(block))])

    total = sum(posterior.in_blocks(sums, len(sample), n_jobs), np.zeros(1))
    with np.errstate(invalid="ignore", divide="ignore"):
        of_clusters = total[:, :, 0] / total[:, :, 1]
        share = (sample.weights * support @ chosen) / (sample.weights @ chosen)
        # What the clusters add at every treatment alike must cancel in every contrast.
        level = of_clusters.mean(1, keepdims=True)
        plain, resampled = of_clusters - level + share[:, None] * total[:, :, 2] / total[:, :, 3]
        units, freedom, enough = _information(sample, request, np.abs(inverse) * sample.weights)
        # The Bayesian bootstrap's variance is too small by (n - 1)/(n + 1), and is itself estimated.
        # All groups share these ranks, so that none's interval depends on which others are asked for.
        ranks = (stream(seed, "freedom").permutation(len(posterior))[:, None] + 0.5) / len(posterior)
        widening = np.sqrt((units + 1) / (units - 1))[:, None] * np.sqrt(freedom / stats.chi2.ppf(ranks, freedom))
        noise = widening * with_longer_tail(resampled - plain)
        common = np.where(enough[:, None], widening, 0).max(0) * with_longer_tail(level[1] - level[0])
    # A group that is one cluster is a question about that cluster, not about the population of clusters.
    alone = _unit_sums(sample, request, request.chosen).astype(bool).sum(0) == 1
    shifts = np.where(enough[:, None], plain + noise - noise.mean(1, keepdims=True), 0)
    shifts = shifts + level[0] + common - common.mean(1, keepdims=True)
    return np.where(enough.any(0), shifts, np.where(alone, of_clusters[0], 0))


def score_draws(posterior: Posterior, contrast: Contrast, others: NewRows | None) -> ScoreDraws:
    """Each row's term in the corrected average, under evenly spaced draws."""
    design, sample, rows = posterior.design, posterior.design.sample, posterior.training_rows
    count = np.clip(SCORE_VALUES // (len(sample) + (0 if others is None else len(others.x))), *SCORE_DRAWS)
    posterior = posterior.thinned(-(-len(posterior) // count))
    (centre, spread), treatments = design.units, [contrast.against, contrast.treatment]
    elsewhere = 0.0 if others is None else spread * posterior.effects(others, contrast).astype(float)
    mean, base = posterior.outcomes(rows, sample.treatment, contrast.against)
    given, *own = _of_own_clusters(posterior, slice(None), [sample.treatment, *treatments])
    residual, modelled = design.target - mean - given, spread * posterior.effects(rows, contrast).astype(float)
    below, above = (
        inverse * (sample.weights @ support) / (sample.weights @ total)
        for support, inverse, total in (_weighting(design.assignment, at, whole_sample(sample)) for at in treatments)
    )
    weight = (above - below) / contrast.per
    effect = modelled + spread * ((own[1] - own[0]) / contrast.per + weight * residual)
    base = centre + spread * (base + own[0] + below * residual)
    return ScoreDraws(effect, base, weight, modelled=0.0 if others is None else modelled, elsewhere=elsewhere)


def with_longer_tail(errors: np.ndarray) -> np.ndarray:
    """Stretches draws (..., draw, group) on the side of their skew.

    A sample that misses its share of rare large values has both a low mean and a low sd. The Bayesian bootstrap allows
    for only part of that, and the stretch brings its 95% bound near that of Hall's transformation.
    """
    centred = errors - errors.mean(-2, keepdims=True)
    skew = np.mean(centred**3, -2, keepdims=True) / (centred.std(-2, keepdims=True) ** 3 + 1e-300)
    return errors * (1 + STRETCH * (skew * np.sign(errors)).clip(0))


def _weighting(assignment: Assignment, at: At, request: AverageRequest) -> tuple[np.ndarray, ...]:
    """Each row's support, the weight of its residual, and its share in what their sum is divided by."""
    if not isinstance(assignment, ArmAssignment):
        # A dose's weights have both signs, so their own sum could be near zero.
        return np.ones(len(request.chosen)), request.chosen * assignment.weight(at), request.chosen * 1.0
    chance, limits = assignment.chances[:, int(at)], assignment.arms.overlaps[int(at)]
    # Rows without support count for less, and are left to the model, or a few huge weights would swamp the rest.
    support = np.minimum(np.minimum(chance / limits.lower, (1 - chance) / (1 - limits.upper)), 1)
    inverse = support * chance_of_choice(assignment, request) * assignment.weight(at)
    return support, inverse, inverse


def _of_own_clusters(posterior: Posterior, block: slice, treatments: Sequence[At]) -> list[np.ndarray]:
    """What the rows' own clusters add to the mean outcome over all clusters, if treatments differ within them."""
    design, mean = posterior.design, posterior.design.likelihood.mean
    if design.sample.cluster is None or not design.form.cluster_slopes:
        return [np.zeros((1, 1))] * len(treatments)
    own, treatments = [], [at[block] if isinstance(at, np.ndarray) else at for at in treatments]
    for at, linear in zip(
        treatments, posterior.linear_predictors(posterior.training_rows[block], *treatments), strict=True
    ):
        multiplier = design.slope_multiplier(at, design.propensity[block])
        in_cluster = mean(linear + posterior.cluster_terms(design.sample.cluster[block], multiplier), 0.0)
        own.append(in_cluster - mean(linear, posterior.cluster_variance(multiplier)))
    return own


def _unit_sums(sample: Sample, request: AverageRequest, values: np.ndarray) -> sparse.csr_array:
    """(unit, group)"""
    shape = sample.units.max() + 1, len(request.labels)
    return sparse.csr_array((values * 1.0, (sample.units, request.group)), shape=shape)


def _information(sample: Sample, request: AverageRequest, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Kish's number of units (treatment, group), each group's degrees of freedom, and which of the first suffice."""

    def effective(values: np.ndarray) -> np.ndarray:
        sums = _unit_sums(sample, request, values)
        return sums.sum(0) ** 2 / (sums * sums).sum(0)

    units = np.array([effective(of_arm) for of_arm in weights])
    enough = units >= LEAST_UNITS - 1e-9
    for value in (0, 1) if sample.binary else ():
        cells = (weights > 0) & (sample.standard_outcome == value)
        enough &= np.array([np.bincount(request.group, cell, units.shape[1]) for cell in cells]) >= LEAST_UNITS
    # The model stands for a whole contrast, or for none of it. Among more arms, it stands for the small ones.
    enough &= enough.sum(0) >= 2
    shares = np.where(enough, 1 / units, 0)
    welch = shares.sum(0) ** 2 / np.sum(shares**3 / (1 - shares), 0)
    return units, np.where(enough.any(0), np.minimum(welch, effective(weights.sum(0)) - 1), 1).clip(1), enough
