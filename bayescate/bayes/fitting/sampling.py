"""Runs a model's chains, and lengthens them until they converge."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayescate.bayes.design import Design
from bayescate.bayes.fitting.insides import keeping_log_level
from bayescate.bayes.fitting.shares import LARGE
from bayescate.bayes.posterior.compliers import CompliersPosterior, kind_of_posterior
from bayescate.bayes.posterior.corrections import corrections, whole_sample
from bayescate.bayes.posterior.diagnostics import LEAST_ESS, Convergence
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.posterior.summaries import usual_averages
from bayescate.bayes.structure import Structure
from bayescate.core.parallel import Where, cores_for, dask_client, run_tasks
from bayescate.core.seeds import derive, stream
from bayescate.trees.predict import stack

# Sweeps for each draw double while thin · (rows + the rows that a tree's fixed cost is worth) stays within this.
WORK_LIMIT, FIXED_ROWS = 600_000, 650
FIRST_THIN, MOST_THIN, MOST_JOINT_THIN = 6, 96, 4
# From here on, chains stop if even the most sweeps would leave them far from agreeing.
PATIENT_THIN = 24
# On large data, R-hat falls too slowly to wait for if its excess over 1, times the sweeps for each draw, is above this.
WITHIN_REACH = 0.09
# Stopping just under the limits would let other rows, or rounding, land above them. That is worth
# less than reaching them, so it gets half of the work.
MARGIN = 0.2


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
    usual_thin, extends = FIRST_THIN if rows <= LARGE else 1, draws is None and thin is None
    return Plan(sampler, chains, 120 if tune is None else tune, draws or 250, thin or usual_thin, extends)


def draw_posterior(
    structure: Structure, design: Design, plan: Plan, seed: int, n_jobs: int | None, label: str | None
) -> tuple[Posterior, Convergence, Plan]:
    from bayescate.bayes.fitting import gibbs

    run_chain: Callable[[gibbs.Job, gibbs.ChainTask], tuple[gibbs.Draws, gibbs.Start]] = gibbs.run_chain
    if plan.sampler == "pymc-bart":
        from bayescate.bayes.fitting.particle import run_chain

    job, rows = gibbs.Job(structure, design), len(design.sample)
    kept: list[dict[str, np.ndarray]] = [{} for _ in range(plan.chains)]
    starts = [gibbs.Start()] * plan.chains
    threads = 1 if n_jobs != 1 and dask_client() else max(cores_for(n_jobs) // plan.chains, 1)
    tune, draws = plan.tune, plan.draws
    while True:
        seeds = (derive(seed, chain, plan.thin) for chain in range(plan.chains))
        tasks = [
            gibbs.ChainTask(one, tune, draws, plan.thin, start, threads)
            for one, start in zip(seeds, starts, strict=True)
        ]
        where: Where = "threads" if plan.sampler == "gibbs" else "processes"
        with keeping_log_level():
            results = list(run_tasks(run_chain, job, tasks, n_jobs, label=label, ticks=tune + draws, where=where))
        chains = [_join([old, new]) for old, (new, _) in zip(kept, results, strict=True)]
        posterior = kind_of_posterior(design)(structure, design, plan.chains, _join(chains))
        # Before any draws from outside the chains are added, since their noise would hide a poor R-hat.
        convergence = Convergence.of(posterior, usual_averages(posterior, seed, n_jobs))
        if not _worth_doubling(plan, convergence, rows):
            return _finish(posterior, seed, n_jobs), convergence, plan
        # The first quarter becomes warm-up, and every second draw of the rest is kept.
        positions = np.arange(plan.draws - 1, plan.draws // 4, -2)[::-1]
        kept = [{name: values[positions] for name, values in chain.items()} for chain in chains]
        plan, tune, draws = replace(plan, thin=2 * plan.thin), 0, plan.draws - len(positions)
        starts, label = [last for _, last in results], label and f"{label.partition(',')[0]}, {plan.thin} sweeps a draw"


def _worth_doubling(plan: Plan, convergence: Convergence, rows: int) -> bool:
    if not plan.extends or convergence.holds(MARGIN):
        return False
    if rows > LARGE:
        within_reach = plan.thin * (convergence.median_rhat - 1) < WITHIN_REACH
        return plan.thin < MOST_JOINT_THIN and within_reach and not convergence.holds()
    limit = WORK_LIMIT / 2 if convergence.holds() else WORK_LIMIT
    affordable = plan.thin < MOST_THIN and 2 * plan.thin * (rows + FIXED_ROWS) <= limit
    stuck = plan.thin >= PATIENT_THIN and convergence.median_ess * MOST_THIN / plan.thin < 2 * LEAST_ESS
    return affordable and not stuck


def _join(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    parts = [part for part in parts if part]
    return {
        name: (stack if values.ndim == 3 else np.concatenate)([part[name] for part in parts])
        for name, values in parts[0].items()
    }


def with_keys(posterior: Posterior, seed: int) -> Posterior:
    """Add the numbers by which PyMC's functions recall each draw's forests."""
    return replace(posterior, variables=posterior.variables | {"draw_key": stream(seed, "keys").random(len(posterior))})


def _finish(posterior: Posterior, seed: int, n_jobs: int | None) -> Posterior:
    """Add the draws that come from outside the chains."""
    design, rng = posterior.design, stream(seed, "adjustments")
    if design.tails is not None:
        posterior = posterior.adjusted(tail_draw=rng.permutation(len(posterior)) % design.tails.sizes.shape[1])
    if design.absences:
        wander = design.target.std() * rng.standard_normal((len(posterior), len(design.anchors)))
        posterior = posterior.adjusted(wander=(wander - wander.mean(0)).astype(np.float32))
    if isinstance(posterior, CompliersPosterior):
        posterior = posterior.corrected(seed, n_jobs)
    elif design.needs_correction:
        shifts = corrections(posterior, list(design.anchors), whole_sample(design.sample), seed, n_jobs)
        posterior = posterior.adjusted(correction=shifts[..., 0].T.astype(np.float32))
    return with_keys(posterior, seed)
