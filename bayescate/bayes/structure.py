"""How a model's forests make up its linear predictor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescate.trees.prior import TreePrior


@dataclass(frozen=True)
class Structure:
    """`formula(forest, x, propensity, treatment)` is the linear predictor, for tensors and for arrays alike.

    It calls `forest(name, x, ...)` with the first one, two or three of x, propensity and treatment.
    """

    formula: Callable[..., Any]
    priors: Mapping[str, TreePrior]
    effect_forest: str | None = None  # the forest, if any, that is the difference between the arms' predictors

    def extra_columns(self) -> dict[str, int]:
        """How many columns beyond x each forest splits on."""
        counts: dict[str, int] = {}
        self.formula(lambda name, _, *columns: counts.setdefault(name, len(columns)), 0, 0, 0)
        return counts

    def multiplier(self, chosen: str, propensity: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        return self.formula(lambda name, *_: float(name == chosen), None, propensity, treatment)
