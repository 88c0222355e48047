"""Intervals and averages from a posterior, without ever holding every row's draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from bayescate.bayes.posterior import Posterior
from bayescate.core.averages import COLUMNS, AverageRequest, require_positive_means
from bayescate.core.estimator import Columns, NewRows
from bayescate.core.seeds import stream


def summarise_rows(posterior: Posterior, rows: NewRows, level: float | None, n_jobs: int | None) -> Columns:
    def summarise(block: slice) -> np.ndarray:
        effects = posterior.effects(rows[block])
        columns = [effects.mean(0, dtype=float)]
        if level is not None:
            # A vectorised sort beats np.quantile's selection several times over.
            ordered = np.sort(np.ascontiguousarray(effects.T), axis=1)
            for share in ((1 - level) / 2, (1 + level) / 2):
                place, fraction = divmod(share * (len(effects) - 1), 1)
                below, above = ordered[:, int(place)], ordered[:, min(int(place) + 1, len(effects) - 1)]
                columns.append(below + fraction * (above - below))
        return np.array(columns)

    columns = np.hstack(list(posterior.in_blocks(summarise, len(rows.x), n_jobs))) * posterior.design.units[1]
    return dict(zip(("estimate", "lower", "upper"), columns, strict=False))


class _BayesianBootstrap:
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


def with_correction(posterior: Posterior, seed: int, n_jobs: int | None) -> Posterior:
    """Add to each draw the shift of each arm's mean that makes the average effect doubly robust.

    Noise weights pull every effect toward that of the quiet rows. The weighted mean of the residuals of an arm,
    Σ g·1(d = arm)/P(arm | x)·residual with g from the Bayesian bootstrap, measures what that pull left out.
    """
    sample, propensity = posterior.design.sample, posterior.design.propensity
    dirichlet, limits = _BayesianBootstrap(posterior, seed, "correction"), posterior.overlap
    # Rows without support count for less, or a few huge weights would swamp every row's interval.
    support = np.minimum(np.minimum(propensity / limits.lower, (1 - propensity) / (1 - limits.upper)), 1)
    inverse_chance = np.column_stack([(1 - sample.treatment) / (1 - propensity), sample.treatment / propensity])
    target = posterior.design.target

    def sums(block: slice) -> np.ndarray:
        rows, weights = posterior.training_rows[block], dirichlet(block) * support[block]
        control, treated = posterior.outcomes(rows)
        residual = target[block] - np.where(sample.treatment[block] == 1, treated, control)
        return np.column_stack([weights * residual @ inverse_chance[block], weights @ posterior.correction_shape(rows)])

    total = np.sum(list(posterior.in_blocks(sums, len(sample), n_jobs)), 0)
    return replace(posterior, draws=posterior.draws | {"correction": (total[:, :2] / total[:, 2:]).astype(np.float32)})


def average_draws(
    posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Draws (draw, group) of the average over the sample's rows, and of the estimand that was asked for."""
    sample, (centre, spread) = posterior.design.sample, posterior.design.units
    dirichlet = _BayesianBootstrap(posterior, seed, "population") if request.estimand == "population" else None
    entries = request.chosen * 1.0, (np.arange(len(sample)), request.group)
    members = sparse.csr_array(entries, shape=(len(sample), len(request.labels)))

    def sums(block: slice) -> np.ndarray:
        rows = posterior.training_rows[block]
        if request.scale == "ratio":
            below, above = (centre + spread * mean.astype(float) for mean in posterior.outcomes(rows))
        else:
            above = spread * posterior.effects(rows).astype(float)
            below = np.ones_like(above)
        weightings = [sample.weights[block], *([dirichlet(block)] if dirichlet else [])]
        return np.array([[weights * part @ members[block] for part in (above, below)] for weights in weightings])

    total = sum(posterior.in_blocks(sums, len(sample), n_jobs), np.zeros(1))
    if request.scale == "ratio":
        require_positive_means(total[0, 1][:, sample.weights @ members > 0])
    with np.errstate(invalid="ignore"):
        return total[0, 0] / total[0, 1], total[-1, 0] / total[-1, 1]


def summarise_average(posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None) -> pd.DataFrame:
    of_sample, draws = average_draws(posterior, request, seed, n_jobs)
    bounds = np.quantile(draws, [(1 - request.level) / 2, (1 + request.level) / 2], axis=0)
    # Both estimands have the same mean, and the sample's has no bootstrap noise.
    return pd.DataFrame(np.column_stack([of_sample.mean(0), draws.std(0), *bounds]), request.labels, COLUMNS)
