"""Bayesian Causal Forests (Hahn, Murray and Carvalho 2020)."""

from dataclasses import KW_ONLY, dataclass

from bayescate.bayes.design import Form
from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import EFFECT_SD, LEVEL_PRIOR, Inputs, Structure, TermOf, TermPrior, Value
from bayescate.trees.prior import TreePrior

WIDTHS = (0.0, 0.3, 0.6, 1.0, 2.0, 4.0, float("inf"))
PROGNOSTIC_PRIOR = TreePrior(trees=40, scale=1.0, beta=0.8, widths=WIDTHS)
EFFECT_PRIOR = TreePrior(trees=20, scale=0.04, alpha=0.6, beta=0.6, widths=WIDTHS)
# pymc-bart cannot learn a forest's scale, so it must start at a size that fits most effects.
FIXED_EFFECT_PRIOR = TreePrior(trees=30, scale=0.5, alpha=0.6, beta=0.7)


def linear_predictor(term: TermOf, rows: Inputs) -> Value:
    x, propensity, treatment = rows.x, rows.propensity, rows.treatment
    modifiers = (x, propensity) if rows.blocked else (x,)
    mu = term("mu", x, propensity)
    tau = term("tau", *modifiers) + rows.level * term("tau_level", x)
    # Each arm has a forest of its own too, so that an arm whose outcome is simple can stay simple.
    treated, control = term("tau_treated", *modifiers), term("tau_control", *modifiers)
    return mu + tau * (treatment - propensity) + treated * treatment + control * (treatment - 1)


@dataclass(eq=False, repr=False)
class BCF(BayesianEstimator):
    """Bayesian Causal Forests: y = μ(x, ê(x)) + τ(x)·(d - ê(x)) + ε, with a BART prior on each of μ and τ.

    Further forests add to τ a part for each arm alone and a part in proportion to the outcome's level. Their scales
    are learned, so they vanish where the data does not need them.

    Parameters
    ----------
    prognostic_prior, effect_prior : the `TreePrior` of μ and of τ. Each arm's own forest has the second too.
    """

    _: KW_ONLY
    prognostic_prior: TreePrior = PROGNOSTIC_PRIOR
    effect_prior: TreePrior = EFFECT_PRIOR
    _saved_as = "BCF"

    def _describe(self, form: Form) -> Structure:
        effect = self.effect_prior
        if self.sampler == "pymc-bart" and effect == EFFECT_PRIOR:
            effect = FIXED_EFFECT_PRIOR
        priors = {"mu": TermPrior.with_constant(self.prognostic_prior), "tau": TermPrior.with_constant(effect)}
        if form.extra_terms:
            own = TermPrior(effect)
            priors |= {"tau": TermPrior.with_constant(effect, EFFECT_SD), "tau_treated": own, "tau_control": own}
        # The level is smooth, so it has no place in an effect that is meant to be made of steps.
        if form.level and any(effect.widths):
            priors["tau_level"] = TermPrior(LEVEL_PRIOR)
        return Structure(linear_predictor, priors, form.blocked)
