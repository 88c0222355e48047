"""A posterior as ArviZ's DataTree."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import log_ndtr

from bayescate.bayes.diagnostics import spaced_rows
from bayescate.bayes.posterior import Posterior
from bayescate.core.memory import require_memory
from bayescate.core.seeds import stream

# ArviZ draws at most 40 panels, so this many rows can be plotted beside the scalars without choosing any.
SHOWN_ROWS = 12
_OTHER_DIMS = {
    **dict.fromkeys(("correction", "wander"), ("arm",)),
    **dict.fromkeys(("cluster_offset", "slope_offset"), ("cluster",)),
    "cluster_context": ("context",),
}
# Only the sum of the effect's forests is identified, so the second's scale would say nothing of convergence.
_UNSHOWN = ("tau_level_scale", "tail_draw")


def _dataset(
    posterior: Posterior, variables: dict[str, tuple[tuple[str, ...], np.ndarray]], **coords: Any
) -> xr.Dataset:
    data = {name: (("chain", "draw", *dims), posterior.by_chain(values)) for name, (dims, values) in variables.items()}
    coords |= {"chain": np.arange(posterior.chains), "draw": np.arange(len(posterior) // posterior.chains)}
    return xr.Dataset(data, coords, {"inference_library": "pymc", "sample_dims": ["chain", "draw"]})


def to_inference_data(posterior: Posterior) -> xr.DataTree:
    """Scalars and a few rows' effects in `posterior`, and what scores other rows in `trees`."""
    design, sample = posterior.design, posterior.design.sample
    shown = spaced_rows(len(sample), SHOWN_ROWS)
    ordered = {"average_effect": posterior.draws["average_effect"]} | posterior.draws
    scalars: dict[str, Any] = {
        name: ((), values) for name, values in ordered.items() if values.ndim == 1 and name not in _UNSHOWN
    }
    effects = design.units[1] * posterior.effects(posterior.training_rows[shown]).astype(float)
    trees: dict[str, Any] = {
        name: (_OTHER_DIMS.get(name, (f"{name}_line", "field")[: values.ndim - 1]), values)
        for name, values in posterior.draws.items()
        if name not in scalars
    }
    rows = {"row": np.arange(len(sample))}
    observed = sample.outcome if design.likelihood == "normal" else design.target.astype(int)
    constants = {"treatment": ("row", sample.treatment.astype(int)), "propensity": ("row", design.propensity)}
    groups = {
        "posterior": _dataset(posterior, scalars | {"effect": (("shown_row",), effects)}, shown_row=shown),
        "trees": _dataset(posterior, trees),
        "observed_data": xr.Dataset({"outcome": ("row", observed)}, rows),
        "constant_data": xr.Dataset(constants, rows),
    }
    return xr.DataTree.from_dict(groups)


def draws_in(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """The inverse of `to_inference_data`."""
    variables = {**idata["posterior"].data_vars, **idata["trees"].data_vars}
    return {str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in variables.items() if name != "effect"}


def _linear_predictor(posterior: Posterior, block: slice) -> np.ndarray:
    sample, propensity = posterior.design.sample, posterior.design.propensity
    (linear,) = posterior.linear_predictors(posterior.training_rows[block], sample.treatment[block])
    if sample.cluster is not None:
        linear = linear + posterior.cluster_terms(sample.cluster[block], sample.treatment[block] - propensity[block])
    return linear.astype(float)


def _likelihood(posterior: Posterior, block: slice) -> Any:
    """SciPy's distribution of the outcome, (draw, row)."""
    design, draws = posterior.design, posterior.draws
    mean = posterior.mean(_linear_predictor(posterior, block))
    if design.likelihood == "normal":
        return stats.norm(
            design.units[0] + design.units[1] * mean, draws["sigma"][:, None] * design.noise_spread[block]
        )
    if design.likelihood == "negative_binomial":
        dispersion = draws["dispersion"][:, None]
        return stats.nbinom(dispersion, dispersion / (dispersion + mean))
    return (stats.poisson if design.likelihood == "poisson" else stats.bernoulli)(mean)


def _pointwise(
    posterior: Posterior, function: Callable[[slice], np.ndarray], what: str, n_jobs: int | None
) -> xr.Dataset:
    rows = len(posterior.design.sample)
    require_memory(16 * rows * len(posterior), f"The {what} of every row in every draw", "Fit a subset of the rows.")
    values = np.hstack(list(posterior.in_blocks(function, rows, n_jobs)))
    return _dataset(posterior, {"outcome": (("row",), values)}, row=np.arange(rows))


def log_likelihood(posterior: Posterior, n_jobs: int | None) -> xr.Dataset:
    design = posterior.design

    def of_block(block: slice) -> np.ndarray:
        if design.likelihood == "normal":
            return _likelihood(posterior, block).logpdf(design.sample.outcome[block])
        if design.likelihood == "probit":
            return log_ndtr((2 * design.target[block] - 1) * _linear_predictor(posterior, block))
        return _likelihood(posterior, block).logpmf(design.target[block])

    return _pointwise(posterior, of_block, "log-likelihood", n_jobs)


def posterior_predictive(posterior: Posterior, seed: int, n_jobs: int | None) -> xr.Dataset:
    def of_block(block: slice) -> np.ndarray:
        distribution = _likelihood(posterior, block)
        return distribution.rvs(distribution.args[-1].shape, random_state=stream(seed, "predictive", block.start))

    return _pointwise(posterior, of_block, "predicted outcome", n_jobs)
