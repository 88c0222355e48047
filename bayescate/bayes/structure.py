"""How a model's terms make up its linear predictor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescate.trees.prior import CONSTANT_SD, TreePrior

# An array when a posterior is evaluated, and a tensor when the PyMC model is written.
type Value = Any
type TermOf = Callable[..., Value]

WIDTHS = (0.0, 0.3, 0.6, 1.0, 2.0, float("inf"))
LEVEL_PRIOR = TreePrior(trees=6, scale=0.007, alpha=0.4, beta=1.0)
EFFECT_SD = 2.5  # of the constant effect, in sds of the outcome


class Coding(NamedTuple):
    """The c of μ + τ·(d - c), as a line in the propensity. μ is the controls' outcome at c = 0, the treated's at 1."""

    slope: float
    intercept: float

    def pivot(self, propensity: Value) -> Value:
        return self.slope * propensity + self.intercept


CENTRED = Coding(1.0, 0.0)


class Inputs(NamedTuple):
    """What a linear predictor is a function of."""

    x: Value
    propensity: Value
    treatment: Value
    level: Value = 0.0  # of the outcome, given x
    blocked: bool = False  # whether the propensity is known and varies, so that it may stand for unseen blocks
    coding: Coding = CENTRED


class TermPrior(NamedTuple):
    """A constant of this sd, plus a forest if there is a prior for one."""

    trees: TreePrior | None
    constant_sd: float = 0.0

    @classmethod
    def with_constant(cls, trees: TreePrior, least_sd: float = 0.0) -> "TermPrior":
        return cls(trees, max(CONSTANT_SD * trees.scale, least_sd))


@dataclass(frozen=True)
class Structure:
    """`formula(term, inputs)` is the linear predictor, for tensors and for arrays alike.

    It calls `term(name, ...)` with the first of x, propensity and treatment that the term may split on, and is
    linear in the terms. A term with no entry in `priors` is zero.
    """

    formula: Callable[[TermOf, Inputs], Value]
    priors: Mapping[str, TermPrior]
    blocked: bool = False
    coding: Coding = CENTRED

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
        self.formula(lambda name, *columns: counts.setdefault(name, len(columns)), Inputs(0, 0, 0, 0, self.blocked))
        return counts

    def __call__(self, term: TermOf, inputs: Inputs) -> Value:
        def present(name: str, *columns: Value) -> Value:
            return term(name, *columns) if name in self.priors else 0.0

        return self.formula(present, inputs._replace(blocked=self.blocked, coding=self.coding))

    def multiplier(self, chosen: str, inputs: Inputs) -> np.ndarray:
        return self(lambda name, *_: float(name == chosen), inputs)
