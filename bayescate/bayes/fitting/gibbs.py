"""Draws one chain of an estimator's model with the conjugate sampler."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import ArrayLike
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from bayescate.bayes.design import Design
from bayescate.bayes.fitting.insides import PYMC_LOCK, passing_on_ctrl_c
from bayescate.bayes.forests.conditional import Point
from bayescate.bayes.forests.step import ForestStep
from bayescate.bayes.model import CLUSTER_EFFECTS, CONTEXT_SD, write_model
from bayescate.bayes.structure import Inputs, Structure
from bayescate.core.parallel import tick
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import Floats, by_column
from bayescate.trees.predict import pack

type Draws = dict[str, np.ndarray]


class ChainTask(NamedTuple):
    seed: int
    tune: int
    draws: int
    thin: int
    start: Point | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """What the chains of one fit share. Each process builds its model once."""

    structure: Structure
    design: Design

    @cached_property
    def model(self) -> pm.Model:
        return write_model(self.structure, self.design)

    @cached_property
    def columns(self) -> Floats:
        return by_column(self.design.scaled)

    def __reduce__(self) -> tuple[type, tuple[Structure, Design]]:
        return Job, (self.structure, self.design)


class WholeModelStep(ForestStep):
    """Updates the noise, the coefficients and the clusters' terms too, so that a fit compiles no gradient."""

    def __init__(
        self, vars: list[TensorVariable], job: Job, sweeps: int, setup: ExitStack, model: pm.Model, **_: object
    ) -> None:
        specs = [model[f"{name}_trees"].tag.forest for name in job.structure.forests]
        super().__init__(specs, sweeps, model)
        self.vars, self.job, self.setup = vars, job, setup

    def _new_chain(self, point: Point) -> Chain:
        self.setup.close()
        return new_chain(self.job.structure, self.job.design, self.job.columns)

    def _advance(self, chain: Chain, point: Point) -> Point:
        settings, state, spread = chain.settings, chain.state, self.job.design.sample.spread
        coefficients = [name for name in (*self.job.structure.coefficients, "cluster_context") if name in point]
        constants, kinds = chain.forests["constant"][len(self.specs) :], CLUSTER_EFFECTS[: len(state.group_scales)]
        constants[:] = np.hstack([[], *(point[name] for name in coefficients)])
        if "sigma_log__" in point:
            # Rounded, so that the outcome's units leave no trace in the last digits to send the chain another way.
            settings["noise"] = np.float32(np.exp(point["sigma_log__"]) / spread)
        for g, kind in enumerate(kinds):
            state.group_scales[g] = np.exp(point[f"{kind}_scale_log__"])
            state.group_effects[g] = state.group_scales[g] * point[f"{kind}_offset"]
        own: Point = {}
        PYMC_LOCK.release()
        try:
            if (design := self.job.design).uptake is not None:
                _observe(chain, self.job.structure, design, design.redrawn_inputs(self.rng))
            if design.likelihood.augmented:
                own = self._sweep_augmented(chain, point)
            else:
                self._sweep(chain, self.sweeps)
        finally:
            PYMC_LOCK.acquire()
        parts = np.split(constants.copy(), np.cumsum([point[name].size for name in coefficients], dtype=int))
        changed = {name: part.reshape(point[name].shape) for name, part in zip(coefficients, parts, strict=False)}
        changed["sigma_log__"] = np.log(settings["noise"] * spread)
        for kind, scale, effects in zip(kinds, state.group_scales, state.group_effects, strict=True):
            changed |= {f"{kind}_scale_log__": np.log(scale), f"{kind}_offset": effects / scale}
        return {name: np.asarray(value) for name, value in (changed | own).items() if name in point}

    def _sweep_augmented(self, chain: Chain, point: Point) -> Point:
        """Each sweep fits a new stand-in for the likelihood. Returns the likelihood's own parameters."""
        design, own = self.job.design, dict[str, np.ndarray]()
        multipliers, by_cluster = _multipliers(self.job.structure, design, design.inputs)
        chain.run(0, self.rng)
        for _ in range(self.sweeps):
            linear = design.offset + _linear_predictor(chain)
            target, precision, own = design.likelihood.stand_in(
                design.sample, linear, design.power, point | own, self.rng
            )
            chain.observe(target, multipliers, group_multipliers=by_cluster, offset=design.offset, precision=precision)
            self._sweep(chain, 1)
        return own


def _linear_predictor(chain: Chain) -> np.ndarray:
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
    _observe(chain, structure, design, design.inputs)
    return chain


def _multipliers(structure: Structure, design: Design, inputs: Inputs) -> tuple[list[ArrayLike], list[ArrayLike]]:
    """Of the chain's terms, and of the clusters' effects."""
    sample = design.sample
    multipliers: list[ArrayLike] = [
        structure.multiplier(name, inputs) for name in (*structure.forests, *structure.coefficients)
    ]
    if design.context is not None:
        multipliers += list(design.context[sample.cluster].T)
    return multipliers, [1.0, design.slope_multiplier(sample.treatment, design.propensity)]


def _observe(chain: Chain, structure: Structure, design: Design, inputs: Inputs) -> None:
    multipliers, by_cluster = _multipliers(structure, design, inputs)
    chain.observe(
        design.fitted_target,
        multipliers,
        group_multipliers=by_cluster,
        probit=design.likelihood.latent,
        offset=design.offset,
        precision=design.power / design.noise_spread**2,
        observations=design.power.sum(),
    )


def sample_chain(model: pm.Model, task: ChainTask, steps: list[BlockedStep], names: list[str]) -> Draws:
    """One chain of `pm.sample`, in silence: (draw, ...) for each name."""
    with passing_on_ctrl_c():
        trace = pm.sample(
            task.draws,
            tune=task.tune,
            chains=1,
            cores=1,
            step=steps,
            model=model,
            var_names=names,
            initvals=task.start,
            random_seed=task.seed,
            callback=lambda **_: tick(),
            quiet=True,
            blas_cores=None,
            compute_convergence_checks=False,
        )
    # Under a signal handler of the user's own, the chain may still have been cut short.
    if trace.posterior.sizes["draw"] < task.draws:
        raise KeyboardInterrupt
    return {name: trace.posterior[name].to_numpy()[0] for name in names}


def run_chain(job: Job, task: ChainTask) -> tuple[Draws, Point]:
    """The draws, with each forest packed under its name, and the state to go on from."""
    with PYMC_LOCK, ExitStack() as setup:
        # pm.sample compiles its starting point and its trace, which here only pass values through.
        setup.enter_context(pytensor.config.change_flags(mode="FAST_COMPILE"))
        model = job.model
        step = WholeModelStep(model.value_vars, job, task.thin, setup, model=model)
        draws = sample_chain(model, task, [step], [rv.name for rv in model.free_RVs])
    last = {name: values[-1] for name, values in draws.items()}
    for name in job.structure.forests:
        draws[name] = pack(draws.pop(f"{name}_trees"), draws[f"{name}_scale"], draws.pop(f"{name}_constant", 0.0))
    return draws, last
