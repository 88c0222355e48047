"""Causal BART (Hill 2011), with the propensity as a covariate."""

from dataclasses import KW_ONLY, dataclass

from bayescate.bayes.design import Form
from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import EFFECT_SD, LEVEL_PRIOR, Inputs, Structure, TermOf, TermPrior, Value
from bayescate.trees.prior import TreePrior

PRIOR = TreePrior(trees=60, scale=1.0, alpha=0.8, beta=0.8)


def linear_predictor(term: TermOf, rows: Inputs) -> Value:
    x, propensity, treatment = rows.x, rows.propensity, rows.treatment
    # With no constant effect, a forest that never splits on the treatment would be certain of an effect of zero.
    tau = term("tau_constant") + rows.level * term("tau_level", x)
    return term("f", x, propensity, treatment) + tau * (treatment - propensity)


@dataclass(eq=False, repr=False)
class CausalBART(BayesianEstimator):
    """One forest for the outcome, y = f(x, ê(x), d) + ε. The effect is f(x, ê(x), 1) - f(x, ê(x), 0).

    A constant effect, and a part in proportion to the outcome's level, are added to the forest's.

    Parameters
    ----------
    prior : the `TreePrior` of f.
    """

    _: KW_ONLY
    prior: TreePrior = PRIOR
    _saved_as = "CausalBART"

    def _describe(self, form: Form) -> Structure:
        priors = {"f": TermPrior.with_constant(self.prior)}
        if form.extra_terms:
            priors["tau_constant"] = TermPrior(None, EFFECT_SD)
        if form.level and any(self.prior.widths):
            priors["tau_level"] = TermPrior(LEVEL_PRIOR)
        return Structure(linear_predictor, priors)
