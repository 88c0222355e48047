"""Simulation-based calibration of the whole sampler: the priors are drawn by PyMC from the estimator's own model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayescate as bc
from bayescate.bayes.fitting.gibbs import new_chain
from bayescate.bayes.model import write_model
from bayescate.bayes.structure import Coding, Form
from bayescate.core.sample import check_sample
from bayescate.trees.layout import by_column
from bayescate.trees.predict import pack, predict
from tests.trees.ranks import rank_of_first, uniformity

ROWS, REPLICATIONS = 24, 300
SMALL = bc.TreePrior(trees=2, scale=0.3, widths=(0, 0.5, np.inf))
MODELS = {"BCF": bc.BCF(prognostic_prior=SMALL, effect_prior=SMALL), "CausalBART": bc.CausalBART(prior=SMALL)}


def design_with_every_term(likelihood, kind, rng):
    X, chance = pd.DataFrame(rng.normal(size=(ROWS, 2))), rng.uniform(0.2, 0.6, ROWS)
    treatment, propensity = {
        "two arms": (np.arange(ROWS) % 2, chance),
        "three arms": (np.arange(ROWS) % 3, {1: chance, 2: 0.2}),
    }[kind]
    outcome = np.arange(ROWS) // 2 % 2 if likelihood == "probit" else X[0] * 3 + rng.normal(size=ROWS)
    sample = check_sample(X, treatment, outcome, 0, propensity, np.arange(ROWS) // 6, None)
    design = MODELS["CausalBART"]._prepare(sample, 0)
    coding = Coding(0.3, 0.2, (1.0, 0.4)[: sample.treatment_kind.width])
    form = Form(True, design.form.level, True, True, True, coding, design.form.own_scales)
    return replace(design, form=form, context=rng.normal(0, 0.1, (4, 2)))


def state_of(chain, structure, design):
    """The chain's state, in the order of `truths_in`."""
    count, state = len(structure.forests), chain.state
    values = [
        predict(pack(chain.tables(k)[None]), design.scaled[:1], design.scaling.kinds).item() for k in range(count)
    ]
    constants = chain.forests["constant"]
    noise = [chain.settings["noise"] * design.units[1]] * design.likelihood.additive
    parts = values + constants[:count], chain.forests["scale"][:count], constants[count:], state.group_scales
    return np.hstack([*parts, state.group_effects[:, 0], noise])


def truths_in(prior, structure, design):
    """(replication, quantity)"""
    scalars = [f"{name}_scale" for name in structure.forests] + structure.coefficients
    columns = [prior[name][:, 0] for name in structure.forests] + [prior[name] for name in scalars]
    columns += [*prior["cluster_context"].T, prior["cluster_scale"], prior["slope_scale"]]
    columns += [prior[f"{kind}_scale"] * prior[f"{kind}_offset"][:, 0] for kind in ("cluster", "slope")]
    return np.column_stack(columns + [prior.get("sigma")] * design.likelihood.additive)


def p_values(name, likelihood, kind, rng, wrong=False):
    design = design_with_every_term(likelihood, kind, rng)
    structure = MODELS[name]._describe(design.form)
    model = write_model(structure, design)
    variables = [model[name] for name in (*structure.forests, "outcome")] + model.free_RVs
    drawn = pm.draw(variables, REPLICATIONS, random_seed=rng, mode="FAST_COMPILE")
    prior = {variable.name: values for variable, values in zip(variables, drawn, strict=True)}
    ranks, (centre, spread) = [], design.units
    sampled = replace(structure, form=design.form._replace(coding=Coding(0.3, 0.7))) if wrong else structure
    for truth, outcome in zip(truths_in(prior, structure, design), prior["outcome"], strict=True):
        chain = new_chain(
            sampled, replace(design, capped_outcome=(outcome - centre) / spread), by_column(design.scaled)
        )
        chain.run(600, rng)
        draws = [(chain.run(150, rng), state_of(chain, structure, design))[1] for _ in range(9)]
        ranks.append(rank_of_first(np.vstack([truth, *draws]), rng))
    return uniformity(ranks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "likelihood", "kind"),
    [("BCF", "normal", "three arms"), ("BCF", "probit", "two arms"), ("CausalBART", "normal", "two arms")],
)
def test_the_sampler_draws_from_the_posterior_of_the_pymc_model(name, likelihood, kind, rng):
    assert p_values(name, likelihood, kind, rng).min() > 1e-6


@pytest.mark.slow
def test_a_sampler_with_another_coding_than_the_model_is_noticed(rng):
    assert p_values("BCF", "normal", "two arms", rng, wrong=True).min() < 1e-6
