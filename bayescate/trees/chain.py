"""The Python face of the Gibbs sampler: allocates a chain's arrays and moves values in and out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayescate.trees import layout
from bayescate.trees.layout import Floats, Integers
from bayescate.trees.prior import FOREST, TreePrior, configure
from bayescate.trees.sweeps import GROUP_MEDIAN, NOISE_MEDIAN, SETTINGS, State, run_sweeps
from bayescate.trees.tree import BUFFERS, TREE

PINNED = 1e-7  # the sd of a constant that is held at zero


class Term(NamedTuple):
    """A constant, plus a forest over some covariates if there is a prior for one."""

    prior: TreePrior | None
    columns: range
    constant_sd: float | None = None  # the prior's own by default; 0 for no constant


class Chain:
    """Forests over `x`, padded (column, row), that start as single leaves of value 0."""

    def __init__(
        self,
        x: Floats,
        kinds: Integers,
        rows: int,
        terms: Sequence[Term],
        group: Integers | None = None,
        group_effects: int = 1,
    ) -> None:
        self.rows = rows
        self.forests = np.zeros(len(terms), FOREST)
        for forest, term in zip(self.forests, terms, strict=True):
            if term.prior is not None:
                configure(forest, term.prior)
            if term.constant_sd is not None:
                forest["constant_sd"] = max(term.constant_sd, PINNED)
            forest["first_column"], forest["columns"] = term.columns.start, len(term.columns)
        self.forests["first_tree"] = np.cumsum(self.forests["trees"]) - self.forests["trees"]
        settings = np.zeros(1, SETTINGS)
        settings["noise"] = NOISE_MEDIAN
        self.settings = settings[0]
        groups, effects = (0, 0) if group is None else (int(group.max()) + 1, group_effects)
        target, offset, sign, root_precision, residual = layout.row_arrays(5, rows)
        self.state = State(
            # Arrays from another process may be read-only, which Numba would compile for anew.
            x=np.require(x, np.float32, ["C", "W"]),
            kinds=np.array(kinds, np.int64),
            target=target,
            offset=offset,
            sign=sign,
            root_precision=root_precision,
            roots=layout.row_arrays(len(terms), rows),
            group=np.array([] if group is None else group, np.int64),
            group_roots=layout.row_arrays(effects, rows),
            settings=settings,
            forests=self.forests,
            tables=layout.empty_forest(self.forests["trees"].sum(), kinds),
            group_effects=np.zeros((effects, groups)),
            group_scales=np.full(effects, GROUP_MEDIAN),
            residual=residual,
            fits=layout.row_arrays(len(terms), rows),
            counts=np.zeros((len(terms), len(kinds)), np.int64),
            weights=layout.row_arrays(BUFFERS + 1, rows),
            work=np.zeros(2, TREE),
            sums=np.zeros((3, max(groups, layout.MAX_LEVELS + 2))),
        )

    def observe(
        self,
        outcome: ArrayLike,
        multipliers: Sequence[ArrayLike] = (1.0,),
        *,
        group_multipliers: Sequence[ArrayLike] = (1.0,),
        probit: bool = False,
        offset: ArrayLike = 0.0,
        precision: ArrayLike = 1.0,
        observations: float | None = None,
    ) -> None:
        """Set the data. The noise level is learned if `observations`, their effective number, is given."""
        state, rows = self.state, slice(self.rows)
        state.root_precision[rows] = np.sqrt(precision)
        by_group = zip(state.group_roots, group_multipliers, strict=False)
        for root, multiplier in (*zip(state.roots, multipliers, strict=True), *by_group):
            root[rows] = np.multiply(state.root_precision[rows], multiplier)
        state.offset[rows] = offset
        state.sign[rows] = 2 * np.asarray(outcome) - 1
        state.target[rows] = 0 if probit else np.subtract(outcome, offset)
        self.settings["probit"] = probit
        self.settings["learns_noise"] = observations is not None and not probit
        self.settings["observations"] = observations or 0

    def tables(self, k: int) -> Floats:
        """A view of forest k's trees: (tree, line, field)."""
        first = self.forests[k]["first_tree"]
        return self.state.tables[first : first + self.forests[k]["trees"]]

    def run(self, sweeps: int, rng: np.random.Generator, sparse: bool = True) -> None:
        run_sweeps(self.state, int(sweeps), bool(sparse), rng)

    def run_heated(self, sweeps: int, rng: np.random.Generator, heat: float) -> None:
        """For warm-up: hold the noise at `heat` times its level, so that splits of little use dissolve."""
        noise, learns = self.settings["noise"], self.settings["learns_noise"]
        self.settings["noise"], self.settings["learns_noise"] = heat * noise, False
        self.run(sweeps, rng)
        self.settings["noise"], self.settings["learns_noise"] = noise, learns
