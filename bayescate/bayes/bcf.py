"""Bayesian Causal Forests (Hahn, Murray and Carvalho 2020)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import Structure
from bayescate.trees.prior import TreePrior

PROGNOSTIC_PRIOR = TreePrior(trees=40, scale=1.0, beta=1.0)
EFFECT_PRIOR = TreePrior(trees=30, scale=0.5, alpha=0.6, beta=0.7)


def linear_predictor(forest: Callable[..., Any], x: Any, propensity: Any, treatment: Any) -> Any:
    mu = forest("mu", x, propensity)
    tau = forest("tau", x)
    # Centring the treatment only relabels μ, and keeps errors in μ out of τ.
    return mu + tau * (treatment - propensity)


@dataclass(eq=False, repr=False)
class BCF(BayesianEstimator):
    """Bayesian Causal Forests: y = μ(x, ê(x)) + τ(x)·(d - ê(x)) + ε, with a BART prior on each of μ and τ.

    Parameters
    ----------
    prognostic_prior, effect_prior : the `TreePrior` of μ and of τ.
    """

    _: KW_ONLY
    prognostic_prior: TreePrior = PROGNOSTIC_PRIOR
    effect_prior: TreePrior = EFFECT_PRIOR

    def _describe(self) -> Structure:
        return Structure(linear_predictor, {"mu": self.prognostic_prior, "tau": self.effect_prior}, "tau")
