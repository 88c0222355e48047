"""Draws one chain of an estimator's model with the conjugate sampler."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from bayescate.bayes.design import Design
from bayescate.bayes.fitting.chains import linear_predictor, multipliers_of, new_chain, observe
from bayescate.bayes.fitting.insides import PYMC_LOCK, passing_on_ctrl_c
from bayescate.bayes.forests.conditional import Point
from bayescate.bayes.forests.step import ForestStep
from bayescate.bayes.model import CLUSTER_EFFECTS, write_model
from bayescate.bayes.structure import Structure
from bayescate.core.parallel import tick
from bayescate.trees.basis import Spread
from bayescate.trees.chain import Chain
from bayescate.trees.large import ALL_ROWS_FROM, MOST_LATENT_SWEEPS, LargeSweeps
from bayescate.trees.layout import Floats, by_column
from bayescate.trees.predict import pack
from bayescate.trees.sketch import Guide

type Draws = dict[str, np.ndarray]

# With fewer warm-up draws, the sketch of large data has nothing to go by.
LEAST_TUNE = 20
# Of a move on one of μ's trees in a joint sweep's round. Most of them bear little on the effect.
PROGNOSTIC_CHANCE = 0.35


class Start(NamedTuple):
    """What a chain goes on from."""

    point: Point | None = None
    guide: Guide | None = None


class ChainTask(NamedTuple):
    seed: int
    tune: int
    draws: int
    thin: int
    start: Start = Start()
    threads: int = 1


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
        self,
        vars: list[TensorVariable],
        job: Job,
        task: ChainTask,
        setup: ExitStack,
        spread: Spread,
        model: pm.Model,
        **_: object,
    ) -> None:
        specs = [model[f"{name}_trees"].tag.forest for name in job.structure.forests]
        super().__init__(specs, task.thin, model)
        self.vars, self.job, self.task, self.setup, self.spread = vars, job, task, setup, spread
        self.large: LargeSweeps | None = None

    def _new_chain(self, point: Point) -> Chain:
        self.setup.close()
        structure, design, task = self.job.structure, self.job.design, self.task
        chain = new_chain(structure, design, self.job.columns)
        if design.form.shares and (task.tune >= LEAST_TUNE or task.start.guide):
            chances = np.ones(len(chain.forests))
            chances[: len(self.specs)] = [PROGNOSTIC_CHANCE if name == "mu" else 1 for name in structure.forests]
            self.large = LargeSweeps(chain, chances, design.propensity_columns, self.spread, task.start.guide)
        return chain

    def _sweep(self, chain: Chain, sweeps: int) -> None:
        if self.large is None:
            super()._sweep(chain, sweeps)
        elif self.progress < 1:
            self.large.warm_up(sweeps, self.rng, self.progress, self._sweep_plainly)
        else:
            self.large.run(sweeps, self.rng)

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
                observe(chain, self.job.structure, design, design.redrawn_inputs(self.rng))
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
        multipliers, by_cluster = multipliers_of(self.job.structure, design, design.inputs)
        chain.run(0, self.rng)
        for plain in [*[True] * self._plain_stand_ins(), False] * self.sweeps:
            linear = design.offset + linear_predictor(chain)
            target, precision, own = design.likelihood.stand_in(
                design.sample, linear, design.power, point | own, self.rng
            )
            chain.observe(target, multipliers, group_multipliers=by_cluster, offset=design.offset, precision=precision)
            if plain:
                chain.run(1, self.rng)
            else:
                self._sweep(chain, 1)
        return own

    def _plain_stand_ins(self) -> int:
        """Before each joint sweep. The rarer the events, the smaller the step that one stand-in allows."""
        if self.large is None or self.progress < ALL_ROWS_FROM:
            return 0
        design = self.job.design
        return min(round(2 / design.likelihood.observed(design.sample).mean()), MOST_LATENT_SWEEPS)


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
            initvals=task.start.point,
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


def run_chain(job: Job, task: ChainTask) -> tuple[Draws, Start]:
    """The draws, with each forest packed under its name, and the state to go on from."""
    with ThreadPoolExecutor(task.threads) as pool, PYMC_LOCK, ExitStack() as setup:
        # pm.sample compiles its starting point and its trace, which here only pass values through.
        setup.enter_context(pytensor.config.change_flags(mode="FAST_COMPILE"))
        model = job.model
        step = WholeModelStep(model.value_vars, job, task, setup, pool.map if task.threads > 1 else map, model=model)
        draws = sample_chain(model, task, [step], [rv.name for rv in model.free_RVs])
    last = {name: values[-1] for name, values in draws.items()}
    for name in job.structure.forests:
        draws[name] = pack(draws.pop(f"{name}_trees"), draws[f"{name}_scale"], draws.pop(f"{name}_constant", 0.0))
    return draws, Start(last, step.large.guide if step.large else None)
