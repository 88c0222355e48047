"""Writes a design and a linear predictor as a `pm.Model`."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayescate.bayes.design import Design
from bayescate.bayes.fitting.chains import CONTEXT_SD
from bayescate.bayes.forests import step  # noqa: F401  (lets pm.sample find TreeStep)
from bayescate.bayes.forests.prior import ForestVariables
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.posterior.recall import ByRow, Recall
from bayescate.bayes.structure import Inputs, Structure, TermOf
from bayescate.core.results import NewRows
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS, At, Contrast, Treatment
from bayescate.trees.sweeps import GROUP_MEDIAN

CLUSTER_EFFECTS = ("cluster", "slope")


def _as_matrix(values: TensorVariable) -> TensorVariable:
    return values[:, None] if values.ndim == 1 else values


@dataclass(frozen=True)
class _GibbsTerms:
    """Makes each term's variables on first use, and applies the same trees at later uses."""

    design: Design
    structure: Structure
    recall: Recall
    made: dict[str, ForestVariables] = field(default_factory=dict)

    def __call__(self, name: str, *columns: TensorVariable) -> TensorVariable:
        (trees, constant_sd), first_use = self.structure.priors[name], name not in self.made
        if trees is None:
            model = pm.modelcontext(None)
            constant = model[name] if name in model else pm.Normal(name, 0, constant_sd)
            # `idata_.posterior` may hold a stand-in under this name.
            return self.recall(constant[None], lambda draw: draw.term(name))[0]
        if first_use:
            scaling = self.design.scaling.first(self.structure.width_of(name, self.design.sample.x.shape[1]))
            self.made[name] = ForestVariables(name, trees, scaling, constant_sd)
        x = pt.concatenate([_as_matrix(column) for column in columns], axis=1)
        value = self.recall(self.made[name](x), lambda draw, x: draw.term(name, x), x)
        return pm.Deterministic(name, value, dims="row") if first_use else value


def write_model(
    structure: Structure, design: Design, term: TermOf | None = None, fitted: Posterior | None = None
) -> pm.Model:
    """`term(name, *covariates)` makes a BART variable; ours by default. A `fitted` posterior can be recalled."""
    sample, kind, own_forests = design.sample, design.sample.treatment_kind, term is None
    with pm.Model(coords={"row": range(len(sample)), "covariate": sample.encoder.names}) as model:
        x = _data("x", sample.x, dims=("row", "covariate"))
        propensity = pm.Data("propensity", design.propensity, dims=("row", "column")[: design.propensity.ndim])
        treatment = pm.Data("treatment", sample.treatment, dims="row")
        level = ByRow(design.level_at)(x) if design.form.level else 0.0
        inputs = Inputs(x, _as_matrix(propensity), treatment, _columns(design, treatment), level)
        slope_multiplier = _slope_multiplier(design, inputs)
        if sample.uptake is not None:
            inputs = inputs._replace(
                columns=pm.Data("uptake", sample.uptake, dims="row")[:, None],
                expected=pm.Data("expected_uptake", design.inputs.expected, dims="row"),
                surprise=pm.Data("unexpected_uptake", design.inputs.surprise, dims="row"),
            )
        recall = Recall(fitted)
        term = term or _GibbsTerms(design, structure, recall)

        linear = design.offset + structure(term, inputs)
        if not own_forests:
            linear = recall(linear, lambda draw, x, e, t: next(draw.linear_predictors(NewRows(x, e), t)), *inputs[:3])
        if sample.cluster is not None:
            linear = linear + _cluster_terms(design, slope_multiplier, recall)
        _observe(design, linear)

        def effect(contrast: Contrast) -> TensorVariable:
            below, above = (
                _mean_at(at, design, structure, term, inputs) for at in (contrast.against, contrast.treatment)
            )
            value = recall(above - below, lambda draw, x, e: draw.effects(NewRows(x, e), contrast), x, propensity)
            return design.units[1] * value

        if own_forests and kind.design == SEVERAL_ARMS:
            model.add_coord("arm", [str(contrast.label) for contrast in kind.usual_contrasts()])
            pm.Deterministic("effect", pt.stack([effect(one) for one in kind.usual_contrasts()]), dims=("arm", "row"))
        elif own_forests:
            pm.Deterministic("effect", effect(*kind.usual_contrasts()), dims="row")
    return model


def _columns(design: Design, treatment: TensorVariable) -> TensorVariable:
    """b(treatment), so that `pm.set_data` need set only the treatment."""
    kind = design.sample.treatment_kind
    if kind.design == TWO_ARMS:
        return treatment[:, None]
    return pt.stack([ByRow(partial(_column, kind, column))(treatment) for column in range(kind.width)], 1)


def _column(kind: Treatment, column: int, treatment: np.ndarray) -> np.ndarray:
    return kind.columns(treatment)[:, column]


def _slope_multiplier(design: Design, inputs: Inputs) -> TensorVariable:
    return ((inputs.columns - inputs.propensity) * design.sample.treatment_kind.common).sum(1)


def _cluster_terms(design: Design, slope_multiplier: TensorVariable, recall: Recall) -> TensorVariable:
    """A random intercept, whose mean may depend on the cluster's context, and a random slope."""
    assert design.sample.cluster is not None
    model = pm.modelcontext(None)
    model.add_coord("cluster", range(design.sample.cluster.max() + 1))
    cluster = pm.Data("cluster_of_row", design.sample.cluster, dims="row")
    total = pt.zeros_like(slope_multiplier)
    for kind, multiplier in list(zip(CLUSTER_EFFECTS, (1, slope_multiplier), strict=True))[
        : 1 + design.form.cluster_slopes
    ]:
        scale, offset = pm.HalfCauchy(f"{kind}_scale", GROUP_MEDIAN), pm.Normal(f"{kind}_offset", dims="cluster")
        total += scale * offset[cluster] * multiplier
    if design.context is not None:
        model.add_coord("context", range(design.context.shape[1]))
        total += pt.dot(design.context, pm.Normal("cluster_context", 0, CONTEXT_SD, dims="context"))[cluster]
    return recall(total, Posterior.cluster_terms, cluster, slope_multiplier)


def _data(name: str, values: np.ndarray, dims: tuple[str, ...]) -> TensorVariable:
    # pm.Data refuses missing values when it is made, but holds them if they are set afterwards.
    data = pm.Data(name, np.broadcast_to(0.0, values.shape), dims=dims)
    data.set_value(values, borrow=True)
    return data


def _mean_at(at: At, design: Design, structure: Structure, term: TermOf, inputs: Inputs) -> TensorVariable:
    """The mean outcome over all clusters if every row had one treatment, in the model's units."""
    columns = pt.as_tensor(design.sample.treatment_kind.columns(at)[None])
    inputs = inputs._replace(treatment=pt.full_like(inputs.treatment, float(at)), columns=columns)
    model, variance = pm.modelcontext(None), pt.zeros(())
    if design.sample.cluster is not None:
        variance += model["cluster_scale"] ** 2
    if design.context is not None:
        variance += pt.var(pt.dot(design.context, model["cluster_context"]))
    if design.form.cluster_slopes:
        variance += (model["slope_scale"] * _slope_multiplier(design, inputs)) ** 2
    return design.likelihood.mean_tensor(design.offset + structure(term, inputs), variance)


def _observe(design: Design, linear: TensorVariable) -> None:
    spread = 1.0 if design.noise is None else pm.Data("noise_spread", design.noise_spread, dims="row")
    outcome = design.likelihood.observe(design.sample, linear, spread)
    if design.sample.weight is not None:
        density = pm.logp(outcome, design.likelihood.observed(design.sample))
        term = pm.Potential("sampling_weights", (design.power - 1) * density)
        outcome.tag.power = term.tag.power = design.power
