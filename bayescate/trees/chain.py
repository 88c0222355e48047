"""The Python face of the Gibbs sampler: allocates a chain's arrays and moves values in and out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayescate.trees import layout
from bayescate.trees.layout import Floats, Integers
from bayescate.trees.prior import FOREST, FULL_URN, SettledPrior, TreePrior, configure
from bayescate.trees.sweeps import GROUP_MEDIAN, NOISE_MEDIAN, SETTINGS, State, run_sweeps
from bayescate.trees.tree import BUFFERS, work_trees

SMALL_GROUP = 50  # rows, on average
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
        self.rows, self.terms = rows, terms
        self.forests = np.zeros(len(terms), FOREST)
        first_counts = np.zeros((len(terms), len(kinds)), np.int64)
        for forest, counts, term in zip(self.forests, first_counts, terms, strict=True):
            if isinstance(term.prior, SettledPrior):
                counts[: len(term.columns)] = FULL_URN * np.array(term.prior.column_shares)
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
            counts=np.zeros_like(first_counts),
            first_counts=first_counts,
            weights=layout.row_arrays(BUFFERS + 1, rows),
            work=work_trees(rows),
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

    @property
    def term_of_tree(self) -> Integers:
        return np.repeat(np.arange(len(self.forests)), self.forests["trees"])

    def shuffled_rows(self, rng: np.random.Generator) -> Integers:
        """In random order, but with small groups together, so that a part can tell their effects from the noise."""
        groups = self.state.group_effects.shape[1]
        if SMALL_GROUP * groups < self.rows:
            return rng.permutation(self.rows)
        return np.argsort(rng.permutation(groups)[self.state.group], kind="stable")

    def part(self, rows: Integers) -> "Chain":
        """A copy with only these rows."""
        state, effects = self.state, len(self.state.group_scales)
        groups, group = np.unique(state.group[rows] if effects else state.group, return_inverse=True)
        x = layout.by_column(state.x[:, rows].T)
        part = Chain(x, state.kinds, len(rows), self.terms, group if effects else None, effects)
        for name in ("target", "offset", "sign", "root_precision", "roots", "group_roots"):
            getattr(part.state, name)[..., : len(rows)] = getattr(state, name)[..., rows]
        for name in ("settings", "forests", "tables", "group_scales"):
            getattr(part.state, name)[:] = getattr(state, name)
        part.state.group_effects[:] = state.group_effects[:, groups]
        part.settings["observations"] *= len(rows) / self.rows
        return part

    def take_from(self, part: "Chain", rows: Integers) -> None:
        """The parameters of a `part` of these rows."""
        for name in ("forests", "tables", "group_scales"):
            getattr(self.state, name)[:] = getattr(part.state, name)
        self.settings["noise"] = part.settings["noise"]
        if len(self.state.group):
            self.state.group_effects[:, np.unique(self.state.group[rows])] = part.state.group_effects

    def run(self, sweeps: int, rng: np.random.Generator, sparse: bool = True, forests: bool = True) -> None:
        run_sweeps(self.state, int(sweeps), bool(sparse), bool(forests), rng)

    def run_heated(self, sweeps: int, rng: np.random.Generator, heat: float) -> None:
        """For warm-up: hold the noise at `heat` times its level, so that splits of little use dissolve."""
        noise, learns = self.settings["noise"], self.settings["learns_noise"]
        self.settings["noise"], self.settings["learns_noise"] = heat * noise, False
        self.run(sweeps, rng)
        self.settings["noise"], self.settings["learns_noise"] = noise, learns
