"""Intervals and averages from a posterior, without ever holding every row's draws."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescate.bayes.posterior.corrections import BayesianBootstrap, corrections, group_sums, membership, whole_sample
from bayescate.bayes.posterior.draws import Posterior
from bayescate.core.averages import COLUMNS, AverageRequest, require_positive_means
from bayescate.core.results import Columns, NewRows
from bayescate.core.scores import Curves
from bayescate.core.treatments import Contrast
from bayescate.trees.quantiles import central_interval


def summarise_rows(
    posterior: Posterior, rows: NewRows, contrast: Contrast, level: float | None, n_jobs: int | None
) -> Columns:
    def summarise(block: slice) -> np.ndarray:
        effects = posterior.effects(rows[block], contrast[block])
        return np.vstack([effects.mean(0, dtype=float), *([] if level is None else central_interval(effects, level))])

    # Blocks of whole vector registers have no padding to copy the draws out of.
    columns = (
        np.hstack(list(posterior.in_blocks(summarise, len(rows.x), n_jobs, multiple=64))) * posterior.design.units[1]
    )
    return dict(zip(("estimate", "lower", "upper"), columns, strict=False))


def _group_means(
    posterior: Posterior,
    parts_of: Callable[[slice], Iterable[np.ndarray]],
    request: AverageRequest,
    seed: int,
    n_jobs: int | None,
) -> np.ndarray:
    """(2, part, draw, group): over the sample's rows, and for the estimand that was asked for."""
    sample = posterior.design.sample
    members = membership(request, request.chosen * sample.weights)
    dirichlet = BayesianBootstrap(posterior, seed, "population") if request.estimand == "population" else None

    def sums(block: slice) -> np.ndarray:
        weighted, drawn = members[block], [dirichlet(block)] if dirichlet else []
        totals = [
            [group_sums(values, weighted) for values in (part, *(part * one for one in drawn))]
            for part in parts_of(block)
        ]
        counts = weighted.sum(0), *(group_sums(one, weighted) for one in drawn)
        return np.array([*totals, np.broadcast_arrays(*counts, totals[0][0])[:-1]]).swapaxes(0, 1)

    total = sum(posterior.in_blocks(sums, len(sample), n_jobs), np.zeros(1))
    with np.errstate(invalid="ignore"):
        return total[[0, -1], :-1] / total[[0, -1], -1:]


def _needs_own_correction(posterior: Posterior, request: AverageRequest) -> bool:
    return posterior.design.form.robust_groups and (len(request.labels) > 1 or not request.chosen.all())


def average_draws(
    posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Draws (draw, group) of the average over the sample's rows, and of the estimand that was asked for."""
    sample, (centre, spread), contrast = posterior.design.sample, posterior.design.units, request.contrast

    def parts_of(block: slice) -> Iterable[np.ndarray]:
        rows, part = posterior.training_rows[block], contrast[block]
        if request.scale == "ratio":
            return posterior.outcomes(rows, part.against, part.treatment)
        return [posterior.averaged(block, contrast)]

    means, shifts = _group_means(posterior, parts_of, request, seed, n_jobs), np.zeros((2, 1, 1))
    if _needs_own_correction(posterior, request):
        shifts = corrections(posterior, [contrast.against, contrast.treatment], request, seed, n_jobs)
    if request.scale == "ratio":
        below, above = (centre + spread * (means + shifts)).swapaxes(0, 1)
        require_positive_means(below[0][:, np.bincount(request.group, sample.weights * request.chosen) > 0])
        return tuple(above / below)
    return tuple(spread * (means[:, 0] + (shifts[1] - shifts[0]) / contrast.per))


def usual_averages(posterior: Posterior, seed: int, n_jobs: int | None) -> np.ndarray:
    """Draws (draw, contrast) of the sample's average effects: each arm's, or that between a dose's quartiles."""
    sample = posterior.design.sample
    requests = (replace(whole_sample(sample), contrast=one) for one in sample.treatment_kind.usual_contrasts())
    return np.hstack([average_draws(posterior, request, seed, n_jobs)[0] for request in requests])


def summarise_average(posterior: Posterior, request: AverageRequest, seed: int, n_jobs: int | None) -> pd.DataFrame:
    of_sample, draws = average_draws(posterior, request, seed, n_jobs)
    bounds = np.quantile(draws, [(1 - request.level) / 2, (1 + request.level) / 2], axis=0)
    # Both estimands have the same mean, and the sample's has no bootstrap noise.
    return pd.DataFrame(np.column_stack([of_sample.mean(0), draws.std(0), *bounds]), request.labels, COLUMNS)


def summarise_curves(
    posterior: Posterior, treatments: np.ndarray, request: AverageRequest, seed: int, n_jobs: int | None
) -> Curves:
    design, rows = posterior.design, posterior.training_rows
    blend = design.blend(treatments)
    # Without a link, a curve is a blend of its values at the few anchors.
    points = design.anchors if design.likelihood.additive else treatments
    means = _group_means(posterior, lambda block: posterior.outcomes(rows[block], *points), request, seed, n_jobs)
    means = np.moveaxis(means, 1, -1)
    if design.likelihood.additive:
        means = means @ blend
    if _needs_own_correction(posterior, request):
        means += np.moveaxis(corrections(posterior, list(design.anchors), request, seed, n_jobs), 0, -1) @ blend
    of_sample, draws = design.units[0] + design.units[1] * means
    return Curves(of_sample.mean(0), draws)
