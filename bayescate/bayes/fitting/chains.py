"""Sets a model and its data out as a chain of the Gibbs sampler."""

import numpy as np
from numpy.typing import ArrayLike

from bayescate.bayes.design import Design
from bayescate.bayes.structure import Inputs, Structure
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import Floats

CONTEXT_SD = 5.0


def linear_predictor(chain: Chain) -> np.ndarray:
    """From the terms, since the residual of a row of little weight has lost the digits."""
    state, rows = chain.state, slice(chain.rows)
    total = np.sum(state.fits[:, rows] + chain.forests["constant"][:, None] * state.roots[:, rows], 0)
    for roots, effects in zip(state.group_roots, state.group_effects, strict=True):
        total += roots[rows] * effects[state.group]
    return total / state.root_precision[rows]


def new_chain(structure: Structure, design: Design, columns: Floats) -> Chain:
    """Its terms are the forests, then the coefficients, then the clusters' context."""
    sample, names = design.sample, [*structure.forests, *structure.coefficients]
    terms = []
    for name in names:
        trees, constant_sd = structure.priors[name]
        terms.append(Term(trees, range(structure.width_of(name, sample.x.shape[1])), constant_sd))
    if design.context is not None:
        terms += [Term(None, range(0), CONTEXT_SD)] * design.context.shape[1]
    chain = Chain(columns, design.scaling.kinds, len(sample), terms, sample.cluster, 1 + design.form.cluster_slopes)
    observe(chain, structure, design, design.inputs)
    return chain


def multipliers_of(structure: Structure, design: Design, inputs: Inputs) -> tuple[list[ArrayLike], list[ArrayLike]]:
    """Of the chain's terms, and of the clusters' effects."""
    sample = design.sample
    multipliers: list[ArrayLike] = [
        structure.multiplier(name, inputs) for name in (*structure.forests, *structure.coefficients)
    ]
    if design.context is not None:
        multipliers += list(design.context[sample.cluster].T)
    return multipliers, [1.0, design.slope_multiplier(sample.treatment, design.propensity)]


def observe(chain: Chain, structure: Structure, design: Design, inputs: Inputs) -> None:
    multipliers, by_cluster = multipliers_of(structure, design, inputs)
    chain.observe(
        design.fitted_target,
        multipliers,
        group_multipliers=by_cluster,
        probit=design.likelihood.latent,
        offset=design.offset,
        precision=design.power / design.noise_spread**2,
        observations=design.power.sum(),
    )
