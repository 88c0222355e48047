"""On large data, fixes each forest's shares of the columns and of the widths, from short chains.

Learned shares feed on themselves: a chain that starts with few splits on one column proposes few more. On large data
that lasts longer than any run, and each chain keeps to a fit of its own.
"""

from dataclasses import replace

import numpy as np

from bayescate.bayes.design import Design
from bayescate.bayes.fitting.chains import new_chain
from bayescate.bayes.structure import Structure
from bayescate.core.parallel import run_tasks
from bayescate.core.parallel.progress import Labeller, stage
from bayescate.core.seeds import stream
from bayescate.trees.chain import Chain
from bayescate.trees.layout import MISSING, Doubles, by_column

LARGE = 15_000  # rows
CHAINS, ROWS, EVEN_SWEEPS, WARM_UP, DRAWS, THIN = 6, 12_000, 15, 200, 10, 8
# A column that matters has branches in most chains. One that a few chains happened on counts for little.
MOST_CHAINS, FEW_CHAINS_PART = 1 / 3, 0.1
# Keeps every column and width within reach.
EVEN_PARTS = 0.03, 0.1


def with_shares(structure: Structure, design: Design, seed: int, n_jobs: int | None, label: Labeller) -> Design:
    if len(design.sample) <= LARGE:
        return design
    pilot = design
    if design.likelihood.augmented:
        pilot = replace(design, capped_outcome=np.log(design.target + design.target.mean() / 2))
    columns = by_column(design.scaled)
    # Short chains would lean on the propensity in place of the covariates that it is made of.
    columns[design.propensity_columns] = MISSING
    with stage(label("choosing the covariates' shares")):
        shared = new_chain(structure, pilot, columns), seed
        counted = list(run_tasks(_count_rules, shared, range(CHAINS), n_jobs, where="here"))
    columns_used, widths_used = zip(*counted, strict=True)
    column_counts = np.quantile(columns_used, MOST_CHAINS, 0) + FEW_CHAINS_PART * np.mean(columns_used, 0)
    width_counts = np.mean(widths_used, 0)
    column_counts[:, design.propensity_columns] = 1
    shares = {}
    for k, (name, prior) in enumerate(structure.forests.items()):
        used = column_counts[k, : structure.width_of(name, design.sample.x.shape[1])]
        shares[name] = list(map(shares_of, (used * prior.sparse, width_counts[k, : len(prior.widths)]), EVEN_PARTS))
    return replace(design, form=design.form._replace(shares=shares))


def shares_of(counts: Doubles, even_part: float) -> list[float]:
    weights = counts + 1e-9
    return ((1 - even_part) * weights / weights.sum() + even_part / len(counts)).tolist()


def _count_rules(shared: tuple[Chain, int], number: int) -> tuple[Doubles, Doubles]:
    """The mean number of branches (term, column) and (term, width), each chain on rows of its own."""
    whole, rng = shared[0], stream(shared[1], "shares", number)
    chain = whole.part(whole.shuffled_rows(rng)[:ROWS])
    chain.run(EVEN_SWEEPS, rng, sparse=False)
    chain.run(WARM_UP, rng)
    columns, widths = np.zeros(chain.state.counts.shape), np.zeros(chain.forests["width_counts"].shape)
    for _ in range(DRAWS):
        chain.run(THIN, rng)
        columns += chain.state.counts / DRAWS
        widths += chain.forests["width_counts"] / DRAWS
    return columns, widths
