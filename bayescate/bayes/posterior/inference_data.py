"""A posterior as ArviZ's DataTree."""

from collections.abc import Callable, Mapping
from dataclasses import fields

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayescate.bayes.design import Design
from bayescate.bayes.posterior.compliers import kind_of_posterior
from bayescate.bayes.posterior.diagnostics import spaced_rows
from bayescate.bayes.posterior.draws import Adjustments, Posterior
from bayescate.bayes.posterior.identified import stand_ins
from bayescate.bayes.posterior.summaries import usual_averages
from bayescate.bayes.structure import Structure
from bayescate.core.memory import require_memory
from bayescate.core.seeds import stream
from bayescate.core.treatments import SEVERAL_ARMS

type Variables = Mapping[str, tuple[tuple[str, ...], np.ndarray]]  # the dimensions after the draw, and the draws

# ArviZ draws at most 40 panels, so this many rows can be plotted beside the scalars without choosing any.
SHOWN_ROWS = 12
_OTHER_DIMS = {
    **dict.fromkeys(("correction", "wander"), ("anchor",)),
    **dict.fromkeys(("cluster_offset", "slope_offset"), ("cluster",)),
    "cluster_context": ("context",),
    "compliers": ("compliers_part",),
}
# Only the sum of the effect's forests is identified, so the second's scale would say nothing of convergence.
_UNSHOWN = ("tau_level_scale", "tail_draw")


def _dataset(posterior: Posterior, variables: Variables, **coords: ArrayLike) -> xr.Dataset:
    data = {name: (("chain", "draw", *dims), posterior.by_chain(values)) for name, (dims, values) in variables.items()}
    coords |= {"chain": np.arange(posterior.chains), "draw": np.arange(len(posterior) // posterior.chains)}
    return xr.Dataset(data, coords, {"inference_library": "pymc", "sample_dims": ["chain", "draw"]})


def to_inference_data(posterior: Posterior, seed: int, n_jobs: int | None) -> xr.DataTree:
    """Scalars and a few rows' effects in `posterior`, and in `trees` what scores other rows or has a stand-in."""
    design, sample = posterior.design, posterior.design.sample
    contrasts = sample.treatment_kind.usual_contrasts()
    shown = spaced_rows(len(sample), SHOWN_ROWS // len(contrasts) or 1)
    effects = np.stack([posterior.effects(posterior.training_rows[shown], contrast) for contrast in contrasts], 1)
    draws = posterior.variables | posterior.adjustments.by_name()
    averages = usual_averages(posterior, seed, n_jobs)
    replaced = stand_ins(posterior, averages)
    scalars = {
        name: ((), values) for name, values in (draws | replaced).items() if values.ndim == 1 and name not in _UNSHOWN
    }
    trees = {
        name: (_OTHER_DIMS.get(name, (f"{name}_line", f"{name}_field")[: values.ndim - 1]), values)
        for name, values in draws.items()
        if name in replaced or name not in scalars
    }
    variables: Variables = {
        "average_effect": (("arm",), averages),
        **scalars,
        "effect": (("arm", "shown_row"), design.units[1] * effects.astype(float)),
    }
    visible = _dataset(posterior, variables, shown_row=shown, arm=[str(contrast.label) for contrast in contrasts])
    rows, whole = {"row": np.arange(len(sample))}, np.all(sample.treatment % 1 == 0)
    constants = {
        "treatment": ("row", sample.treatment.astype(int if whole else float)),
        "propensity": (("row", "column")[: design.propensity.ndim], design.propensity),
    }
    groups = {
        "posterior": visible if sample.treatment_kind.design == SEVERAL_ARMS else visible.isel(arm=0, drop=True),
        "trees": _dataset(posterior, trees),
        "observed_data": xr.Dataset({"outcome": ("row", design.likelihood.observed(sample))}, rows),
        "constant_data": xr.Dataset(constants, rows),
    }
    return xr.DataTree.from_dict(groups)


def from_inference_data(idata: xr.DataTree, structure: Structure, design: Design) -> Posterior:
    # Where both groups have a name, `trees` has the parameter itself.
    saved = {**idata["posterior"].data_vars, **idata["trees"].data_vars}
    draws = {str(name): values.to_numpy().reshape(-1, *values.shape[2:]) for name, values in saved.items()}
    del draws["average_effect"], draws["effect"]
    adjustments = Adjustments(**{field.name: draws.pop(field.name, None) for field in fields(Adjustments)})
    return kind_of_posterior(design)(structure, design, idata["posterior"].sizes["chain"], draws, adjustments)


def _linear_predictor(posterior: Posterior, block: slice) -> np.ndarray:
    design, treatment = posterior.design, posterior.design.sample.treatment[block]
    linear = posterior.fitted(block)
    if (cluster := design.sample.cluster) is not None:
        multiplier = design.slope_multiplier(treatment, design.propensity[block])
        linear = linear + posterior.cluster_terms(cluster[block], multiplier)
    return linear.astype(float)


def _pointwise(
    posterior: Posterior, function: Callable[[slice], np.ndarray], what: str, n_jobs: int | None
) -> xr.Dataset:
    rows = len(posterior.design.sample)
    require_memory(16 * rows * len(posterior), f"The {what} of every row in every draw", "Fit a subset of the rows.")
    values = np.hstack(list(posterior.in_blocks(function, rows, n_jobs)))
    return _dataset(posterior, {"outcome": (("row",), values)}, row=np.arange(rows))


def log_likelihood(posterior: Posterior, n_jobs: int | None) -> xr.Dataset:
    design, sample = posterior.design, posterior.design.sample
    observed = design.likelihood.observed(sample)

    def of_block(block: slice) -> np.ndarray:
        linear, spread = _linear_predictor(posterior, block), design.noise_spread[block]
        return design.likelihood.log_density(observed[block], sample, linear, spread, posterior.variables)

    return _pointwise(posterior, of_block, "log-likelihood", n_jobs)


def posterior_predictive(posterior: Posterior, seed: int, n_jobs: int | None) -> xr.Dataset:
    design = posterior.design

    def of_block(block: slice) -> np.ndarray:
        linear, spread = _linear_predictor(posterior, block), design.noise_spread[block]
        distribution = design.likelihood.distribution(design.sample, linear, spread, posterior.variables)
        return distribution.rvs(linear.shape, random_state=stream(seed, "predictive", block.start))

    return _pointwise(posterior, of_block, "predicted outcome", n_jobs)
