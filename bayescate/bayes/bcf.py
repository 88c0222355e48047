"""Bayesian Causal Forests (Hahn, Murray and Carvalho 2020)."""

from dataclasses import KW_ONLY, dataclass

from bayescate.bayes.design import Form
from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import EFFECT_SD, LEVEL_PRIOR, WIDTHS, Inputs, Structure, TermOf, TermPrior, Value
from bayescate.trees.prior import TreePrior

PROGNOSTIC_PRIOR = TreePrior(trees=40, scale=1.0, beta=1.0, widths=WIDTHS)
EFFECT_PRIOR = TreePrior(trees=30, scale=0.05, alpha=0.6, beta=0.7, widths=WIDTHS)
# pymc-bart cannot learn a forest's scale, so it must start at a size that fits most effects.
FIXED_EFFECT_PRIOR = TreePrior(trees=30, scale=0.5, alpha=0.6, beta=0.7)


def linear_predictor(term: TermOf, rows: Inputs) -> Value:
    x, propensity, treatment = rows.x, rows.propensity, rows.treatment
    mu = term("mu", x, propensity)
    tau = term("tau", x, propensity) if rows.blocked else term("tau", x)
    in_proportion = rows.level * term("tau_level", x)
    return mu + tau * (treatment - rows.coding.pivot(propensity)) + in_proportion * (treatment - propensity)


@dataclass(eq=False, repr=False)
class BCF(BayesianEstimator):
    """Bayesian Causal Forests: y = μ(x, ê(x)) + τ(x)·(d - c) + ε, with a BART prior on each of μ and τ.

    The pivot c is a mix of ê(x), 0 and 1, which is learned first, so that an arm whose outcome is simple stays simple.
    Where the data calls for it, a third forest adds a part of the effect in proportion to the outcome's level.

    Parameters
    ----------
    prognostic_prior, effect_prior : the `TreePrior` of μ and of τ.
    """

    _: KW_ONLY
    prognostic_prior: TreePrior = PROGNOSTIC_PRIOR
    effect_prior: TreePrior = EFFECT_PRIOR
    _saved_as = "BCF"
    _learns_coding = True

    def _describe(self, form: Form) -> Structure:
        effect = self.effect_prior
        if self.sampler == "pymc-bart" and effect == EFFECT_PRIOR:
            effect = FIXED_EFFECT_PRIOR
        priors = {"mu": TermPrior.with_constant(self.prognostic_prior), "tau": TermPrior.with_constant(effect)}
        if form.extra_terms:
            priors["tau"] = TermPrior.with_constant(effect, EFFECT_SD)
        # The level is smooth, so it has no place in an effect that is meant to be made of steps.
        if form.level and any(effect.widths):
            priors["tau_level"] = TermPrior(LEVEL_PRIOR)
        return Structure(linear_predictor, priors, form.blocked, form.coding)
