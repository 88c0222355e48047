"""Writes a design and a linear predictor as a `pm.Model`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescate.bayes import step  # noqa: F401  (lets pm.sample find TreeStep)
from bayescate.bayes.design import COUNTS, Design
from bayescate.bayes.prior import ForestVariables
from bayescate.bayes.structure import Structure
from bayescate.trees.prior import TreePrior
from bayescate.trees.sweeps import GROUP_MEDIAN, NOISE_MEDIAN


@dataclass(frozen=True)
class _GibbsForests:
    """Makes each forest on first use, and applies the same trees at later uses."""

    design: Design
    priors: Mapping[str, TreePrior]
    made: dict[str, ForestVariables]

    def __call__(self, name: str, x: Any, *columns: Any) -> Any:
        x = pt.concatenate([x, *(column[:, None] for column in columns)], axis=1)
        if name in self.made:
            return self.made[name](x)
        scaling = self.design.scaling.first(self.design.sample.x.shape[1] + len(columns))
        self.made[name] = ForestVariables(name, self.priors[name], scaling)
        return pm.Deterministic(name, self.made[name](x), dims="row")


def write_model(structure: Structure, design: Design, forest: Callable[..., Any] | None = None) -> pm.Model:
    """`forest(name, *covariates)` makes a BART variable; ours by default."""
    sample, spread = design.sample, design.units[1]
    own_forests = forest is None
    forest = forest or _GibbsForests(design, structure.priors, {})
    with pm.Model(coords={"row": range(len(sample)), "covariate": sample.encoder.names}) as model:
        x = _data("x", sample.x, dims=("row", "covariate"))
        propensity = pm.Data("propensity", design.propensity, dims="row")
        treatment = pm.Data("treatment", sample.treatment, dims="row")

        linear = design.offset + structure.formula(forest, x, propensity, treatment)
        cluster_scale = 0.0
        if sample.cluster is not None:
            model.add_coord("cluster", range(sample.cluster.max() + 1))
            cluster_scale = pm.HalfCauchy("cluster_scale", GROUP_MEDIAN)
            linear = linear + cluster_scale * pm.Normal("cluster_offset", dims="cluster")[sample.cluster]
        _observe(design, linear)

        if own_forests:
            control, treated = (
                _mean_outcome(
                    design, structure.formula(forest, x, propensity, pt.full_like(treatment, arm)), cluster_scale
                )
                for arm in (0, 1)
            )
            pm.Deterministic("effect", spread * (treated - control), dims="row")
    return model


def _data(name: str, values: np.ndarray, dims: tuple[str, ...]) -> Any:
    # pm.Data refuses missing values when it is made, but holds them if they are set afterwards.
    data = pm.Data(name, np.broadcast_to(0.0, values.shape), dims=dims)
    data.set_value(values, borrow=True)
    return data


def _mean_outcome(design: Design, linear: Any, cluster_scale: Any) -> Any:
    """The mean over clusters, in the model's units."""
    linear = design.offset + linear
    if design.likelihood == "probit":
        return pm.math.invprobit(linear / pt.sqrt(1 + cluster_scale**2))
    return pt.exp(linear + cluster_scale**2 / 2) if design.likelihood in COUNTS else linear


def _observe(design: Design, linear: Any) -> None:
    centre, spread = design.units
    observed = {"observed": design.target, "dims": "row", "shape": linear.shape}
    if design.likelihood == "normal":
        sigma = pm.HalfCauchy("sigma", NOISE_MEDIAN * spread)
        if design.noise is not None:
            sigma = sigma * pm.Data("noise_spread", design.noise_spread, dims="row")
        observed["observed"] = centre + spread * design.fitted_target
        outcome = pm.Normal("outcome", centre + spread * linear, sigma, **observed)
    elif design.likelihood == "probit":
        outcome = pm.Bernoulli("outcome", pm.math.invprobit(linear), **observed)
    elif design.likelihood == "poisson":
        outcome = pm.Poisson("outcome", pt.exp(linear), **observed)
    else:
        dispersion = pm.Gamma("dispersion", 2, 0.1)
        outcome = pm.NegativeBinomial("outcome", mu=pt.exp(linear), alpha=dispersion, **observed)
    if design.sample.weight is not None:
        term = pm.Potential("sampling_weights", (design.power - 1) * pm.logp(outcome, observed["observed"]))
        outcome.tag.power = term.tag.power = design.power
