"""Causal BART (Hill 2011), with the propensity as a covariate."""

from dataclasses import KW_ONLY, dataclass

from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import (
    EFFECT_SD,
    LEVEL_PRIOR,
    Form,
    Inputs,
    Structure,
    TermOf,
    TermPrior,
    Value,
    own_name,
)
from bayescate.core.treatments import SEVERAL_ARMS, TWO_ARMS
from bayescate.trees.prior import TreePrior

PRIOR = TreePrior(trees=60, scale=1.0, alpha=0.8, beta=0.8)


def linear_predictor(bart: TermOf, rows: Inputs, form: Form) -> Value:
    """The model's mean. Within a `pm.Model`, `bart(name, covariates)` makes a variable with a BART prior."""
    centred = rows.columns - rows.propensity
    f = bart("f", rows.x, rows.propensity, rows.treatment)
    mean = f + rows.level * bart("tau_level", rows.x) * form.coding.along(centred)
    # With no constant effect, a forest that never splits on the treatment would be certain of an effect of zero.
    for column, name in enumerate(_constants(form)):
        mean = mean + bart(name) * centred[:, column]
    return mean


def _constants(form: Form) -> list[str]:
    return [f"{name}_constant" for name in [own_name(column) for column in range(len(form.own_scales))] or ["tau"]]


@dataclass(eq=False, repr=False)
class CausalBART(BayesianEstimator):
    """One forest for the outcome, y = f(x, ê(x), d) + ε. The effect is f(x, ê(x), 1) - f(x, ê(x), 0).

    A constant effect, and a part in proportion to the outcome's level, are added to the forest's. With several arms,
    d is a category, so arms that work alike share leaves.

    Parameters
    ----------
    prior : the `TreePrior` of f.
    """

    _: KW_ONLY
    prior: TreePrior = PRIOR
    serves = (TWO_ARMS, SEVERAL_ARMS)
    _saved_as = "CausalBART"

    def _describe(self, form: Form) -> Structure:
        priors = {"f": TermPrior.with_constant(self.prior)}
        if form.extra_terms:
            priors |= dict.fromkeys(_constants(form), TermPrior(None, EFFECT_SD))
        if form.level and any(self.prior.widths):
            priors["tau_level"] = TermPrior(LEVEL_PRIOR)
        return Structure(linear_predictor, priors, form)
