"""The pymc-bart back end: its variables in our model, its sampler seeded, and its trees as our tables."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pymc as pm
import pymc_bart as pmb
import pytensor
from bartrs.bartrs import PySampler
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.tensor import TensorVariable
from scipy import stats

from bayescate.bayes.design import Design
from bayescate.bayes.fitting.gibbs import ChainTask, Draws, Job, Start, sample_chain
from bayescate.bayes.fitting.insides import PYMC_LOCK, seeded_particle_step, without_manager_processes
from bayescate.bayes.model import write_model
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.structure import Structure
from bayescate.trees import layout
from bayescate.trees.layout import Floats
from bayescate.trees.predict import stack

_LEAF = 2**32 - 1


class _Tree(Protocol):
    """One of pymc-bart's."""

    split_var: list[int]
    split_val: list[float]
    leaf_val: list[float]


class _Source(NamedTuple):
    """One of pymc-bart's columns. Its trees predict by order, so each level of a category has its own."""

    column: int
    level: int | None
    values: np.ndarray  # distinct, in order
    ranks: np.ndarray  # (row,) into `values`; pymc-bart is given these plus a half
    falling: bool

    @classmethod
    def of(cls, column: int, level: int | None, x: np.ndarray) -> "_Source":
        values, ranks, counts = np.unique(x if level is None else x == level, return_inverse=True, return_counts=True)
        # It splits after a random row's value, and a split after the last value is wasted. So the rarer end goes last.
        if level is None and counts[-1] > counts[0]:
            return cls(column, level, values[::-1], len(values) - 1 - ranks, True)
        return cls(column, level, values, ranks, False)


def _sources(design: Design, columns: int) -> list[_Source]:
    return [
        _Source.of(j, level, x)
        for j, (x, kind) in enumerate(zip(design.scaled.T[:columns], design.scaling.kinds, strict=False))
        for level in (range(kind) if kind > 0 else [None])
    ]


@dataclass(frozen=True)
class _ParticleForests:
    design: Design
    structure: Structure

    def __call__(self, name: str, *_: TensorVariable) -> TensorVariable:
        design, prior = self.design, self.structure.forests[name]
        columns = self.structure.width_of(name, design.sample.x.shape[1])
        # It jitters ties among whole numbers, so that its stored trees would not give the values that it drew. Its
        # one-hot rule is no way out: that picks splits from a hash set, whose order no seed fixes.
        x = np.column_stack([source.ranks + 0.5 for source in _sources(design, columns)])
        # It takes its leaves' scale and its starting value from Y, and nothing else.
        guide = stats.zscore(design.target) * design.likelihood.spread_of_link(design.sample) * np.sqrt(prior.scale)
        # It allocates 2^depth nodes for each tree, with a depth that explodes as beta falls.
        shape = {"m": prior.trees, "alpha": prior.alpha, "beta": max(prior.beta, 2.0)}
        return pmb.BART(name, x, guide, dims="row", **shape)


def write_particle_model(structure: Structure, design: Design, fitted: Posterior | None = None) -> pm.Model:
    return write_model(structure, design, _ParticleForests(design, structure), fitted)


def run_chain(job: Job, task: ChainTask) -> tuple[Draws, Start]:
    """The draws, with each forest's trees under its name."""
    names = list(job.structure.forests)
    # With fast maths, freshly compiled code rounds otherwise than the same code from the cache.
    with PYMC_LOCK, pytensor.config.change_flags(numba__fastmath=False):
        with without_manager_processes():
            model = write_particle_model(job.structure, job.design)
        # Its compiled likelihood cannot read 32-bit data, which is how PyMC holds the clusters' codes.
        model = freeze_dims_and_data(model)
        batch = (min(0.1 * task.thin, 1.0),) * 2
        steps = [seeded_particle_step()([model[name]], batch=batch, model=model) for name in names]
        others = [rv.name for rv in model.free_RVs if rv.name not in names]
        draws = sample_chain(model, task, steps, others or names[:1])
    for name, step in zip(names, steps, strict=True):
        draws[name] = _history(step.pg_bart, job.design)
    return draws, Start()


def _history(sampler: PySampler, design: Design) -> Floats:
    """Every draw's forest, from the forest at the end of tuning and the trees that each draw replaced."""
    kinds = design.scaling.kinds
    sources, fields = _sources(design, len(kinds)), layout.empty_forest(1, kinds).shape[-1]
    forest = [_table(tree, sources, fields) for tree in sampler.baseline_forest]
    forests = []
    for first, trees in sampler.all_batches:
        for position, tree in enumerate(trees, start=first):
            forest[position % len(forest)] = _table(tree, sources, fields)
        forests.append(np.concatenate(forest)[None])
    return stack(forests)


def _table(tree: _Tree, sources: list[_Source], fields: int) -> Floats:
    """A tree in heap order, whose rows go to the first child up to the split's rank, as a table."""
    columns, splits, values = tree.split_var, tree.split_val, np.ravel(tree.leaf_val)

    def children(place: int) -> list[int]:
        """Our left and right."""
        return sorted([2 * place + 1, 2 * place + 2], reverse=sources[columns[place]].falling)

    def leftmost(place: int) -> float:
        return values[place] if columns[place] == _LEAF else leftmost(children(place)[0])

    lines = [np.zeros(fields, np.float32)]
    lines[0][[layout.NODE, layout.VALUE]] = layout.ROOT, leftmost(0)
    places = [0]
    for node, place in enumerate(places):
        if columns[place] == _LEAF:
            continue
        column, level, distinct, _, falling = sources[columns[place]]
        split = np.float32(distinct[int(splits[place])])
        line = np.zeros(fields, np.float32)
        # Just past the split, since our rows are shared between the sides exactly at the cut.
        cut = split + (-1 if falling else 1) * max(abs(np.spacing(split)), np.float32(1e-20))
        line[: layout.SIDES] = node + 1, column, cut, 0, leftmost(children(place)[1]) - leftmost(place)
        if level is not None and split < 1:
            line[layout.SIDES + (level + 1) // layout.BITS] = 2 ** ((level + 1) % layout.BITS)
        elif falling and split == distinct[-1]:
            # Every row goes right, and a missing value counts as the lowest.
            line[layout.SIDES] = 1
        lines.append(line)
        places += children(place)
    return np.array(lines)
