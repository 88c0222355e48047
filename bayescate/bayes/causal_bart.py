"""Causal BART (Hill 2011), with the propensity as a covariate."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import Structure
from bayescate.trees.prior import TreePrior

PRIOR = TreePrior(trees=60, scale=1.0, alpha=0.8, beta=0.8)


def linear_predictor(forest: Callable[..., Any], x: Any, propensity: Any, treatment: Any) -> Any:
    return forest("f", x, propensity, treatment)


@dataclass(eq=False, repr=False)
class CausalBART(BayesianEstimator):
    """One forest for the outcome, y = f(x, ê(x), d) + ε. The effect is f(x, ê(x), 1) - f(x, ê(x), 0).

    Parameters
    ----------
    prior : the `TreePrior` of f.
    """

    _: KW_ONLY
    prior: TreePrior = PRIOR

    def _describe(self) -> Structure:
        return Structure(linear_predictor, {"f": self.prior})
