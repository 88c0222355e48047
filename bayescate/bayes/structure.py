"""How a model's terms make up its linear predictor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescate.trees.prior import CONSTANT_SD, SettledPrior, TreePrior

# An array when a posterior is evaluated, and a tensor when the PyMC model is written.
type Value = Any
type TermOf = Callable[..., Value]

WIDTHS = (0.0, 0.3, 0.6, 1.0, 2.0, float("inf"))
LEVEL_PRIOR = TreePrior(trees=6, scale=0.007, alpha=0.4, beta=1.0)
EFFECT_SD = 2.5  # of a constant effect, in sds of the outcome
OWN_SHARE = 0.3  # the scale of a column's own forest, over that of the forest that the columns share


class Coding(NamedTuple):
    """How the treatment's columns b enter μ + τ·(b - c).

    The pivot c is a line in the propensity. Of two arms, μ is the controls' outcome at c = 0, and the treated's at 1.
    """

    slope: float = 1.0
    intercept: float = 0.0
    axis: tuple[float, ...] = (1.0,)  # each column's share in the effect that they have in common

    def pivot(self, propensity: Value) -> Value:
        return self.slope * propensity + self.intercept

    def along(self, columns: Value) -> Value:
        """(row, column) to (row,)."""
        return (columns * np.array(self.axis, np.float32)).sum(-1)


class Form(NamedTuple):
    """Which optional parts a model has. All are off in a fit that was saved in format 1."""

    extra_terms: bool = False  # beside μ and τ, or f
    level: bool = False
    blocked: bool = False  # whether the propensity is known and varies, so that it may stand for unseen blocks
    cluster_slopes: bool = False
    robust_groups: bool = False  # averages are corrected group by group, and rows share a correction equally
    coding: Coding = Coding()
    own_scales: tuple[float, ...] = ()  # of each column's own forest, relative to τ's; a single column has none
    instrumented: bool = False
    # On large data, each forest's fixed shares of the columns and of the widths.
    shares: Mapping[str, Sequence[Sequence[float]]] | None = None


class Inputs(NamedTuple):
    """What a linear predictor is a function of."""

    x: Value
    propensity: Value  # (row, column): the mean of the columns given x
    treatment: Value  # (row,) an arm's code or a dose
    columns: Value  # (row, column): b(treatment)
    level: Value = 0.0  # of the outcome, given x
    # With an instrument, the propensity and the treatment are the instrument's, and the column is the uptake d.
    expected: Value = 0.0  # E[d | x]
    surprise: Value = 0.0  # d - E[d | x, instrument]


class TermPrior(NamedTuple):
    """A constant of this sd, plus a forest if there is a prior for one."""

    trees: TreePrior | None
    constant_sd: float = 0.0

    @classmethod
    def with_constant(cls, trees: TreePrior, least_sd: float = 0.0) -> "TermPrior":
        return cls(trees, max(CONSTANT_SD * trees.scale, least_sd))


@dataclass(frozen=True)
class Structure:
    """`formula(term, inputs, form)` is the linear predictor, for tensors and for arrays alike.

    It calls `term(name, ...)` with the first of x, propensity and treatment that the term may split on, and is
    linear in the terms. A term with no entry in `priors` is zero.
    """

    formula: Callable[[TermOf, Inputs, Form], Value]
    priors: Mapping[str, TermPrior]
    form: Form

    def __post_init__(self) -> None:
        priors = dict(self.priors)
        for name, (columns, widths) in (self.form.shares or {}).items():
            settled = SettledPrior(**vars(priors[name].trees))
            priors[name] = priors[name]._replace(
                trees=replace(settled, column_shares=tuple(columns), width_shares=tuple(widths))
            )
        object.__setattr__(self, "priors", priors)

    @cached_property
    def forests(self) -> dict[str, TreePrior]:
        return {name: prior.trees for name, prior in self.priors.items() if prior.trees is not None}

    @cached_property
    def coefficients(self) -> list[str]:
        return [name for name in self.priors if name not in self.forests]

    @cached_property
    def arguments(self) -> dict[str, int]:
        """How many of x, propensity and treatment each term splits on."""
        counts: dict[str, int] = {}
        zeros = np.zeros((1, len(self.form.coding.axis)))
        self(lambda name, *columns: counts.setdefault(name, len(columns)), Inputs(None, zeros, None, zeros))
        return counts

    def width_of(self, name: str, covariates: int) -> int:
        """How many columns of (x, ê, treatment) a term splits on."""
        return sum((covariates, len(self.form.coding.axis), 1)[: self.arguments[name]])

    def __call__(self, term: TermOf, inputs: Inputs) -> Value:
        def present(name: str, *columns: Value) -> Value:
            return term(name, *columns) if name in self.priors else 0.0

        return self.formula(present, inputs, self.form)

    def multiplier(self, chosen: str, inputs: Inputs) -> np.ndarray:
        return self(lambda name, *_: float(name == chosen), inputs)


def own_name(column: int) -> str:
    """Of the term that one column alone has."""
    return f"tau_{column + 1}"
