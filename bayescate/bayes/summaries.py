"""Intervals and averages from a posterior, without ever holding every row's draws."""

import numpy as np
import pandas as pd

from bayescate.bayes.corrections import BayesianBootstrap, corrections, membership
from bayescate.bayes.posterior import Posterior
from bayescate.core.averages import COLUMNS, AverageRequest, require_positive_means
from bayescate.core.results import Columns, NewRows
from bayescate.core.treatments import Contrast


def summarise_rows(
    posterior: Posterior, rows: NewRows, contrast: Contrast, level: float | None, n_jobs: int | None
) -> Columns:
    def summarise(block: slice) -> np.ndarray:
        effects = posterior.effects(rows[block])
        effects *= contrast.vector.item()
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


def average_draws(
    posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Draws (draw, group) of the average over the sample's rows, and of the estimand that was asked for."""
    sample, (centre, spread) = posterior.design.sample, posterior.design.units
    dirichlet = BayesianBootstrap(posterior, seed, "population") if request.estimand == "population" else None
    members = membership(request, request.chosen * 1.0)

    def sums(block: slice) -> np.ndarray:
        rows = posterior.training_rows[block]
        if request.scale == "ratio":
            below, above = (centre + spread * mean.astype(float) for mean in posterior.outcomes(rows))
        else:
            above = spread * posterior.effects(rows).astype(float)
            below = np.zeros_like(above)
        parts = below, above, np.ones_like(above)
        weightings = [sample.weights[block], *([dirichlet(block)] if dirichlet else [])]
        return np.array([[weights * part @ members[block] for part in parts] for weights in weightings])

    total = sum(posterior.in_blocks(sums, len(sample), n_jobs), np.zeros(1))
    with np.errstate(invalid="ignore"):
        means = total[[0, -1], :2] / total[[0, -1], 2:]
    if posterior.design.form.robust_groups and (len(request.labels) > 1 or not request.chosen.all()):
        means += spread * corrections(posterior, request, seed, n_jobs)
    below, above = means.swapaxes(0, 1)[[int(request.contrast.against), int(request.contrast.treatment)]]
    if request.scale == "ratio":
        require_positive_means(below[0][:, sample.weights @ members > 0])
    of_sample, of_estimand = above / below if request.scale == "ratio" else above - below
    return of_sample, of_estimand


def summarise_average(posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None) -> pd.DataFrame:
    of_sample, draws = average_draws(posterior, request, seed, n_jobs)
    bounds = np.quantile(draws, [(1 - request.level) / 2, (1 + request.level) / 2], axis=0)
    # Both estimands have the same mean, and the sample's has no bootstrap noise.
    return pd.DataFrame(np.column_stack([of_sample.mean(0), draws.std(0), *bounds]), request.labels, COLUMNS)
