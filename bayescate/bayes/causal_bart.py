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
    """Causal BART: each row's effect, with a credible interval, from one forest for the outcome.

    The treatment is one more covariate of the forest, and the effect is how its prediction changes with it. Unlike
    `BCF`, it has no separate prior for how the effect varies. It takes two or more arms.

    Parameters
    ----------
    prior : TreePrior, optional
        The prior of the forest.

    See Also
    --------
    BCF : A forest of its own for the effect.

    Notes
    -----
    The model is y = f(x, ê(x), d) + ε, where d is the treatment and ê the propensity, and the effect is
    f(x, ê(x), 1) - f(x, ê(x), 0) (Hill 2011). A constant effect, and a part in proportion to the outcome's level, are
    added to the forest's. With several arms, d is a category, so arms that work alike share leaves.

    Examples
    --------
    The chains are cut short here. Leave out `chains`, `tune` and `draws` in a real analysis.

    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.CausalBART(chains=2, tune=20, draws=20, random_state=0)
    >>> model = model.fit(study.X, study.treatment, study.outcome)
    >>> list(model.average_effect().columns)
    ['estimate', 'sd', 'lower', 'upper']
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
