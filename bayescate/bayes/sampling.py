"""Runs a model's chains, and lengthens them until they converge."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescate.bayes.corrections import corrections, whole_sample
from bayescate.bayes.design import Design
from bayescate.bayes.diagnostics import LEAST_ESS, Convergence
from bayescate.bayes.posterior import Posterior
from bayescate.bayes.structure import Structure
from bayescate.bayes.summaries import average_draws
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import derive, stream
from bayescate.trees.predict import stack

# Sweeps for each draw double while thin · (rows + the rows that a tree's fixed cost is worth) stays within this.
WORK_LIMIT, FIXED_ROWS = 600_000, 650
FIRST_THIN, MOST_THIN = 6, 96
# From here on, chains stop if even the most sweeps would leave them far from agreeing.
PATIENT_THIN = 24
# Stopping just under the limits would let other rows, or rounding, land above them. That is worth
# less than reaching them, so it gets half of the work.
MARGIN = 0.2
FIRST_SCALE = 0.4


@dataclass(frozen=True)
class Plan:
    sampler: str
    chains: int
    tune: int
    draws: int
    thin: int
    extends: bool


def plan_for(sampler: str, rows: int, chains: int, tune: int | None, draws: int | None, thin: int | None) -> Plan:
    if sampler == "pymc-bart":
        return Plan(sampler, chains, 1000 if tune is None else tune, draws or 500, thin or 1, False)
    usual_thin = int(np.clip(200_000 // rows, 1, FIRST_THIN))
    # Data so large that a draw takes fewer sweeps than usual cannot afford more of them either.
    extends = draws is None and thin is None and usual_thin == FIRST_THIN
    return Plan(sampler, chains, 120 if tune is None else tune, draws or 250, thin or usual_thin, extends)


@contextmanager
def _keeping_log_level() -> Iterator[None]:
    """Quiet calls of pm.sample that overlap in threads would restore each other's level."""
    logger = logging.getLogger("pymc")
    level = logger.level
    try:
        yield
    finally:
        logger.setLevel(level)


def draw_posterior(
    structure: Structure, design: Design, plan: Plan, seed: int, n_jobs: int | None, label: str | None
) -> tuple[Posterior, Convergence, Plan]:
    """The posterior, with draws of the sample's average effect under "average_effect"."""
    from bayescate.bayes import gibbs

    run_chain: Any = gibbs.run_chain
    if plan.sampler == "pymc-bart":
        from bayescate.bayes.particle import run_chain

    job, rows = gibbs.Job(structure, design), len(design.sample)
    kept: list[dict[str, np.ndarray]] = [{} for _ in range(plan.chains)]
    starts, tune, draws = [first_point(structure, plan)] * plan.chains, plan.tune, plan.draws
    while True:
        tasks = [gibbs.ChainTask(derive(seed, k, plan.thin), tune, draws, plan.thin, s) for k, s in enumerate(starts)]
        where: Any = "threads" if plan.sampler == "gibbs" else "processes"
        with _keeping_log_level():
            results = list(run_tasks(run_chain, job, tasks, n_jobs, label=label, ticks=tune + draws, where=where))
        chains = [_join([old, new]) for old, (new, _) in zip(kept, results, strict=True)]
        posterior = Posterior(structure, design, plan.chains, _join(chains))
        # Before any draws from outside the chains are added, since their noise would hide a poor R-hat.
        convergence = Convergence.of(posterior, _average(posterior, seed, n_jobs))
        limit = WORK_LIMIT / 2 if convergence.holds() else WORK_LIMIT
        affordable = plan.thin < MOST_THIN and 2 * plan.thin * (rows + FIXED_ROWS) <= limit
        stuck = plan.thin >= PATIENT_THIN and convergence.median_ess * MOST_THIN / plan.thin < 2 * LEAST_ESS
        if convergence.holds(MARGIN) or stuck or not (plan.extends and affordable):
            return _finish(posterior, seed, n_jobs), convergence, plan
        # The first quarter becomes warm-up, and every second draw of the rest is kept.
        positions = np.arange(plan.draws - 1, plan.draws // 4, -2)[::-1]
        kept = [{name: values[positions] for name, values in chain.items()} for chain in chains]
        plan, tune, draws = replace(plan, thin=2 * plan.thin), 0, plan.draws - len(positions)
        starts, label = [last for _, last in results], label and f"{label.partition(',')[0]}, {plan.thin} sweeps a draw"


def first_point(structure: Structure, plan: Plan) -> dict[str, np.ndarray] | None:
    """Forests start wide, since one that starts near zero leaves what it should fit to the others."""
    if plan.sampler != "gibbs":
        return None
    forests = {name: prior for name, prior in structure.forests.items() if name != "tau_level"}
    return {f"{name}_scale": np.array(max(prior.scale, FIRST_SCALE)) for name, prior in forests.items()}


def _join(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    parts = [part for part in parts if part]
    return {
        name: (stack if values.ndim == 3 else np.concatenate)([part[name] for part in parts])
        for name, values in parts[0].items()
    }


def draw_keys(seed: int, count: int) -> np.ndarray:
    """By which PyMC's functions recall each draw's forests."""
    return stream(seed, "keys").random(count)


def _average(posterior: Posterior, seed: int, n_jobs: int | None) -> np.ndarray:
    return average_draws(posterior, whole_sample(posterior.design.sample), seed, n_jobs)[0][:, 0]


def _finish(posterior: Posterior, seed: int, n_jobs: int | None) -> Posterior:
    """Add the draws that come from outside the chains."""
    design, rng = posterior.design, stream(seed, "adjustments")
    if design.tails is not None:
        posterior = posterior.adding(tail_draw=rng.permutation(len(posterior)) % design.tails.sizes.shape[1])
    if design.absence is not None:
        wander = design.target.std() * rng.standard_normal((len(posterior), 2))
        posterior = posterior.adding(wander=(wander - wander.mean(0)).astype(np.float32))
    if design.needs_correction:
        shifts = corrections(posterior, whole_sample(design.sample), seed, n_jobs)
        posterior = posterior.adding(correction=shifts[..., 0].T.astype(np.float32))
    return posterior.adding(average_effect=_average(posterior, seed, n_jobs), draw_key=draw_keys(seed, len(posterior)))
