"""Bayesian Causal Forests (Hahn, Murray and Carvalho 2020)."""

from dataclasses import KW_ONLY, dataclass, replace

from bayescate.bayes.estimator import BayesianEstimator
from bayescate.bayes.structure import (
    EFFECT_SD,
    LEVEL_PRIOR,
    WIDTHS,
    Form,
    Inputs,
    Structure,
    TermOf,
    TermPrior,
    Value,
    own_name,
)
from bayescate.core.outcomes import SURVIVAL
from bayescate.core.treatments import A_DOSE, AN_INSTRUMENT, SEVERAL_ARMS, TWO_ARMS
from bayescate.trees.prior import TreePrior

PROGNOSTIC_PRIOR = TreePrior(trees=40, scale=1.0, beta=1.0, widths=WIDTHS)
EFFECT_PRIOR = TreePrior(trees=30, scale=0.5, alpha=0.6, beta=0.7, widths=WIDTHS)


def linear_predictor(bart: TermOf, rows: Inputs, form: Form) -> Value:
    """The model's mean. Within a `pm.Model`, `bart(name, covariates)` makes a variable with a BART prior."""
    x, propensity, coding = rows.x, rows.propensity, form.coding
    modifiers = (x, propensity) if form.blocked else (x,)
    coded, centred = rows.columns - coding.pivot(propensity), rows.columns - propensity

    mu = bart("mu", x, propensity)
    tau = bart("tau", *modifiers)
    in_proportion = rows.level * bart("tau_level", x)
    mean = mu + tau * coding.along(coded) + in_proportion * coding.along(centred)
    # Several arms, or a dose's splines, share τ. Each departs from it by a forest of its own.
    for column in range(len(form.own_scales)):
        mean = mean + bart(own_name(column), *modifiers) * coded[:, column]
    return mean


def on_compliers(bart: TermOf, rows: Inputs, form: Form) -> Value:
    """The mean with an instrument. Uptake that the offer does not explain is confounded, by `selection`."""
    x, modifiers = rows.x, (rows.x, rows.propensity) if form.blocked else (rows.x,)
    taken = rows.columns[:, 0] - rows.expected

    mu = bart("mu", x, rows.propensity)
    selection = bart("selection", x) + rows.level * bart("selection_level")
    # These parts of the effect are learned from the offer alone, so that they do not compete with the selection's.
    broad = bart("tau_mean") + rows.level * bart("tau_level", x)
    return mu + bart("tau", *modifiers) * taken + broad * (taken - rows.surprise) + selection * rows.surprise


@dataclass(eq=False, repr=False)
class BCF(BayesianEstimator):
    """Bayesian Causal Forests: each row's effect, with a credible interval. This is the method to try first.

    One forest learns how the outcome goes with the covariates, and a second, more cautious one learns the effect.
    The effect is thus drawn toward a constant unless the data shows that it varies. BCF takes two or more arms, a
    `Dose`, an instrument, `Counts` and `Survival` times.

    Parameters
    ----------
    prognostic_prior : TreePrior, optional
        The prior of μ, the forest for the outcome's level. To change one setting and keep the others, use
        `dataclasses.replace(BCF().prognostic_prior, trees=100)`.
    effect_prior : TreePrior, optional
        The prior of τ, the forest for the effect. A smaller `scale` draws the effects closer together.

    See Also
    --------
    CausalBART : One forest for the outcome and the effect together.
    compare : Several methods side by side.

    Notes
    -----
    The model is y = μ(x, ê(x)) + τ(x)·(d - c) + ε, where d is the treatment and ê the propensity (Hahn, Murray and
    Carvalho 2020). The pivot c is a mix of ê(x), 0 and 1, which is learned first, so that an arm whose outcome is
    simple stays simple. Where the data calls for it, a third forest adds a part of the effect in proportion to the
    outcome's level.

    Several arms share τ, and each has a smaller forest of its own. So have the spline columns of a `Dose`. With an
    instrument, a further forest takes up the confounding, and τ is the effect on compliers.

    Examples
    --------
    The chains are cut short here. Leave out `chains`, `tune` and `draws` in a real analysis.

    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.BCF(chains=2, tune=20, draws=20, random_state=0)
    >>> model = model.fit(study.X, study.treatment, study.outcome)
    >>> effects = model.effect()
    >>> list(effects.columns)
    ['estimate', 'lower', 'upper']
    >>> print(effects["estimate"].corr(study.true_effect) > 0.7)
    True
    >>> model.effect_draws(study.X.head(3)).shape
    (2, 20, 3)
    """

    _: KW_ONLY
    prognostic_prior: TreePrior = PROGNOSTIC_PRIOR
    effect_prior: TreePrior = EFFECT_PRIOR
    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE, AN_INSTRUMENT, SURVIVAL)
    _saved_as = "BCF"
    _learns_coding = True

    def _describe(self, form: Form) -> Structure:
        effect = self.effect_prior
        priors = {
            "mu": TermPrior.with_constant(self.prognostic_prior),
            "tau": TermPrior(effect)
            if form.own_scales
            else TermPrior.with_constant(effect, EFFECT_SD * form.extra_terms),
        }
        for column, share in enumerate(form.own_scales):
            own = replace(effect, trees=-(-effect.trees // 2), scale=share * effect.scale)
            priors[own_name(column)] = TermPrior.with_constant(own, EFFECT_SD)
        # The level is smooth, so it has no place in an effect that is meant to be made of steps.
        if form.level and any(effect.widths):
            priors["tau_level"] = TermPrior(LEVEL_PRIOR)
        if not form.instrumented:
            return Structure(linear_predictor, priors, form)
        priors |= {"tau": TermPrior(effect), "tau_mean": TermPrior(None, EFFECT_SD)}
        priors["selection"] = TermPrior.with_constant(replace(effect, trees=-(-effect.trees // 2)), EFFECT_SD)
        if "tau_level" in priors:
            priors["selection_level"] = TermPrior(None, EFFECT_SD)
        return Structure(on_compliers, priors, form)
