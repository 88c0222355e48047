"""Writes a design and a linear predictor as a `pm.Model`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayescate.bayes import step  # noqa: F401  (lets pm.sample find TreeStep)
from bayescate.bayes.design import COUNTS, Design
from bayescate.bayes.posterior import Posterior
from bayescate.bayes.prior import ForestVariables
from bayescate.bayes.recall import ByRow, Recall
from bayescate.bayes.structure import Inputs, Structure, TermOf, TermPrior
from bayescate.core.results import NewRows
from bayescate.trees.sweeps import GROUP_MEDIAN, NOISE_MEDIAN

CLUSTER_EFFECTS = ("cluster", "slope")
CONTEXT_SD = 5.0


@dataclass(frozen=True)
class _GibbsTerms:
    """Makes each term's variables on first use, and applies the same trees at later uses."""

    design: Design
    priors: Mapping[str, TermPrior]
    recall: Recall
    made: dict[str, Any] = field(default_factory=dict)

    def __call__(self, name: str, *columns: TensorVariable) -> TensorVariable:
        (trees, constant_sd), first_use = self.priors[name], name not in self.made
        if trees is None:
            return pm.Normal(name, 0, constant_sd) if name not in pm.modelcontext(None) else pm.modelcontext(None)[name]
        if first_use:
            scaling = self.design.scaling.first(self.design.sample.x.shape[1] + len(columns) - 1)
            self.made[name] = ForestVariables(name, trees, scaling, constant_sd)
        x = pt.concatenate([columns[0], *(column[:, None] for column in columns[1:])], axis=1)
        value = self.recall(self.made[name](x), lambda draw, x: draw.term(name, x), x)
        return pm.Deterministic(name, value, dims="row") if first_use else value


def write_model(
    structure: Structure, design: Design, term: TermOf | None = None, fitted: Posterior | None = None
) -> pm.Model:
    """`term(name, *covariates)` makes a BART variable; ours by default. A `fitted` posterior can be recalled."""
    sample, spread, own_forests = design.sample, design.units[1], term is None
    with pm.Model(coords={"row": range(len(sample)), "covariate": sample.encoder.names}) as model:
        x = _data("x", sample.x, dims=("row", "covariate"))
        propensity = pm.Data("propensity", design.propensity, dims="row")
        treatment = pm.Data("treatment", sample.treatment, dims="row")
        inputs = Inputs(x, propensity, treatment, ByRow(design.level_at)(x) if design.form.level else 0.0)
        recall = Recall(fitted)
        term = term or _GibbsTerms(design, structure.priors, recall)

        linear = design.offset + structure(term, inputs)
        if not own_forests:
            linear = recall(linear, lambda draw, x, e, d: draw.linear_predictors(NewRows(x, e), d)[0], *inputs[:3])
        if sample.cluster is not None:
            linear = linear + _cluster_terms(design, treatment - propensity, recall)
        _observe(design, linear)

        if own_forests:
            arms = (inputs._replace(treatment=pt.full_like(treatment, arm)) for arm in (0, 1))
            control, treated = (_mean_outcome(design, structure(term, arm), arm) for arm in arms)
            effect = recall(treated - control, lambda draw, x, e: draw.effects(NewRows(x, e)), x, propensity)
            pm.Deterministic("effect", spread * effect, dims="row")
    return model


def _cluster_terms(design: Design, centred_treatment: TensorVariable, recall: Recall) -> TensorVariable:
    """A random intercept, whose mean may depend on the cluster's context, and a random slope."""
    assert design.sample.cluster is not None
    model = pm.modelcontext(None)
    model.add_coord("cluster", range(design.sample.cluster.max() + 1))
    cluster = pm.Data("cluster_of_row", design.sample.cluster, dims="row")
    total = pt.zeros_like(centred_treatment)
    for kind, multiplier in list(zip(CLUSTER_EFFECTS, (1, centred_treatment), strict=True))[
        : 1 + design.form.cluster_slopes
    ]:
        scale, offset = pm.HalfCauchy(f"{kind}_scale", GROUP_MEDIAN), pm.Normal(f"{kind}_offset", dims="cluster")
        total += scale * offset[cluster] * multiplier
    if design.context is not None:
        model.add_coord("context", range(design.context.shape[1]))
        total += pt.dot(design.context, pm.Normal("cluster_context", 0, CONTEXT_SD, dims="context"))[cluster]
    return recall(total, Posterior.cluster_terms, cluster, centred_treatment)


def _data(name: str, values: np.ndarray, dims: tuple[str, ...]) -> Any:
    # pm.Data refuses missing values when it is made, but holds them if they are set afterwards.
    data = pm.Data(name, np.broadcast_to(0.0, values.shape), dims=dims)
    data.set_value(values, borrow=True)
    return data


def _mean_outcome(design: Design, linear: TensorVariable, inputs: Inputs) -> TensorVariable:
    """The mean over clusters, in the model's units."""
    linear, model, variance = design.offset + linear, pm.modelcontext(None), pt.zeros(())
    if design.likelihood == "normal":
        return linear
    if design.sample.cluster is not None:
        variance += model["cluster_scale"] ** 2
    if design.context is not None:
        variance += pt.var(pt.dot(design.context, model["cluster_context"]))
    if design.form.cluster_slopes:
        variance += (model["slope_scale"] * (inputs.treatment - inputs.propensity)) ** 2
    if design.likelihood in COUNTS:
        return pt.exp(linear + variance / 2)
    return pm.math.invprobit(linear / pt.sqrt(1 + variance))


def _observe(design: Design, linear: Any) -> None:
    centre, spread = design.units
    observed = {"observed": design.target, "dims": "row", "shape": linear.shape}
    if design.likelihood == "normal":
        sigma = pm.HalfCauchy("sigma", NOISE_MEDIAN * spread)
        if design.noise is not None:
            sigma = sigma * pm.Data("noise_spread", design.noise_spread, dims="row")
        observed["observed"] = design.sample.outcome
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
