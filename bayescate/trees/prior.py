"""The prior over forests."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescate.trees import layout
from bayescate.trees.layout import MAX_LEAVES, MAX_WIDTHS, Floats, Integers

# A learned concentration is one of these, each as likely as the next.
CONCENTRATIONS = 2.0 ** np.arange(-2, 8)
WIDTH_CONCENTRATION = 0.5
ROOT_CONCENTRATION = 2.0
FULL_URN = 2.0**52  # so many counts that shares stay as they are, under any concentration
EVEN = 1e9  # a concentration that leaves nothing to learn
CONSTANT_SD = 5.0  # in units of the prior's scale
# A tree's leaves are jointly Student-t, so that a few large trees do not widen the prior of all the others.
LEAF_FREEDOM = 4.0

FOREST = np.dtype(
    [
        ("first_tree", np.int64),
        ("trees", np.int64),
        ("first_column", np.int64),
        ("columns", np.int64),
        ("log_grow_odds", np.float64, MAX_LEAVES),  # by depth: the prior of a split leaf over that of the leaf
        ("widths", np.float32, MAX_WIDTHS),
        ("width_choices", np.int64),
        ("sparse", np.bool_),
        ("prior_scale", np.float64),
        ("constant_sd", np.float64),
        ("least_weight", np.float64),  # of a leaf, if it must have one
        ("first_widths", np.int64, MAX_WIDTHS),  # what the urn holds before any branch
        ("scale", np.float64),
        ("constant", np.float64),
        ("concentration", np.float64),
        ("root_shares", np.float64, 2),  # Beta parameters of the chance that a root splits, or stays a leaf
        ("branches", np.int64),
        ("split_roots", np.int64),
        ("width_counts", np.int64, MAX_WIDTHS),
    ],
    align=True,
)
type Forest = Any


@dataclass(frozen=True)
class TreePrior:
    """What a forest is expected to look like before it sees the data: how many trees, how deep and how smooth.

    `BCF`, `CausalBART` and `BART` take one for each forest. The estimators' own priors differ from the defaults here.

    Parameters
    ----------
    trees : int, default=40
        The number of trees.
    scale : float, default=1.0
        How much the forest is expected to vary between rows: its scale is half-Cauchy with this median. Estimators
        measure it in standard deviations of the outcome, or on the scale of the link.
    alpha : float, default=0.8
        The chance that a tree splits at all.
    beta : float, default=1.2
        How fast that chance falls with depth: a node at depth k splits with probability alpha · (1 + k)^-beta.
    widths : tuple of float, default=(0, 0.2, 0.5, 1, inf)
        How gradual a split may be, as shares of a covariate's range. 0 is a step, and `inf` a straight line over the
        whole range. `(0,)` is classic BART.
    sparse : bool, default=True
        Whether to learn which covariates matter, and what share of the trees split at all (`alpha` on average).

    Examples
    --------
    A BCF whose effect is made of steps, with its other settings as they were:

    >>> from dataclasses import replace
    >>> import bayescate as bc
    >>> steps = replace(bc.BCF().effect_prior, widths=(0,))
    >>> bc.BCF(effect_prior=steps).effect_prior.widths
    (0.0,)
    """

    trees: int = 40
    scale: float = 1.0
    alpha: float = 0.8
    beta: float = 1.2
    widths: tuple[float, ...] = (0.0, 0.2, 0.5, 1.0, np.inf)
    sparse: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "widths", tuple(sorted({float(width) for width in self.widths})))
        for name, holds, needed in (
            ("trees", isinstance(self.trees, int | np.integer) and self.trees >= 1, "a whole number, at least 1"),
            ("scale", 0 < self.scale < np.inf, "positive"),
            ("alpha", 0 < self.alpha < 1, "between 0 and 1"),
            ("beta", self.beta >= 0, "zero or more"),
            ("widths", 0 < len(self.widths) <= MAX_WIDTHS and self.widths[0] >= 0, "1 to 8 numbers, none negative"),
        ):
            if not holds:
                raise ValueError(f"TreePrior's {name} must be {needed}, not {getattr(self, name)!r}.")


@dataclass(frozen=True)
class SettledPrior(TreePrior):
    """A prior whose shares of the columns and of the widths are fixed."""

    column_shares: tuple[float, ...] = ()
    width_shares: tuple[float, ...] = ()


def split_probabilities(prior: TreePrior) -> np.ndarray:
    return prior.alpha * (1.0 + np.arange(MAX_LEAVES + 1)) ** -prior.beta


def stored_widths(prior: TreePrior) -> list[float]:
    return [layout.STRAIGHT if width == np.inf else width for width in prior.widths]


def configure(forest: Forest, prior: TreePrior) -> None:
    """Write a prior into a FOREST record."""
    splits = split_probabilities(prior)
    forest["log_grow_odds"] = np.log(splits[:-1]) + 2 * np.log1p(-splits[1:]) - np.log1p(-splits[:-1])
    forest["log_grow_odds"][0] = 2 * np.log1p(-splits[1])
    forest["root_shares"] = np.array([prior.alpha, 1 - prior.alpha]) * (ROOT_CONCENTRATION if prior.sparse else EVEN)
    forest["widths"][: len(prior.widths)] = stored_widths(prior)
    forest["width_choices"] = len(prior.widths)
    forest["trees"], forest["sparse"] = prior.trees, prior.sparse
    if isinstance(prior, SettledPrior):
        forest["first_widths"][: len(prior.widths)], forest["sparse"] = FULL_URN * np.array(prior.width_shares), False
    forest["prior_scale"] = forest["scale"] = prior.scale
    forest["constant_sd"] = CONSTANT_SD * prior.scale


def draw_forest(prior: TreePrior, kinds: Integers, rng: np.random.Generator) -> Floats:
    """A forest of scale 1 drawn from the prior: (tree, line, field)."""
    column_shares, probabilities = np.full(len(kinds), 1 / len(kinds)), split_probabilities(prior)
    if prior.sparse:
        probabilities[0] = rng.beta(ROOT_CONCENTRATION * prior.alpha, ROOT_CONCENTRATION * (1 - prior.alpha))
        column_shares = rng.dirichlet(rng.choice(CONCENTRATIONS) * column_shares)
    width_shares = rng.dirichlet(np.full(len(prior.widths), WIDTH_CONCENTRATION))
    if isinstance(prior, SettledPrior):
        column_shares, width_shares = np.array(prior.column_shares), np.array(prior.width_shares)
    forest = layout.empty_forest(prior.trees, kinds)
    for table in forest:
        splits = _draw_shape(probabilities, rng)
        tightness = rng.gamma(LEAF_FREEDOM / 2, 2 / LEAF_FREEDOM)
        # A node takes the value of the leaf that is reached from it by turning left.
        values = rng.normal(0, (prior.trees * tightness) ** -0.5, 2 * len(splits) + 1)
        for b, node in reversed(list(enumerate(splits, start=1))):
            values[node] = values[2 * b - 1]
            column = rng.choice(len(kinds), p=column_shares)
            width = rng.choice(stored_widths(prior), p=width_shares) if kinds[column] == layout.NUMERIC else 0
            table[b, : layout.SIDES] = node + 1, column, rng.random(), width, values[2 * b] - values[node]
            bits = np.flatnonzero(rng.random(max(kinds[column], 0) + 1) < 0.5)
            np.add.at(table[b], layout.SIDES + bits // layout.BITS, 2 ** (bits % layout.BITS))
        table[0, layout.VALUE] = values[0]
    return forest


def _draw_shape(probabilities: np.ndarray, rng: np.random.Generator) -> list[int]:
    """The node that each branch splits, given that the tree has at most MAX_LEAVES leaves."""
    while True:
        depths, splits = [0], []
        for node, depth in enumerate(depths):
            if rng.random() < probabilities[depth]:
                splits.append(node)
                depths += [depth + 1] * 2
            if len(splits) == MAX_LEAVES:
                break
        else:
            return splits
