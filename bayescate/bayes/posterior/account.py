"""Says in words how a fit adapted to its data."""

import numpy as np

from bayescate.bayes.design import Design
from bayescate.bayes.posterior.diagnostics import spaced_rows
from bayescate.bayes.posterior.draws import Posterior
from bayescate.core.outcomes import TimeToEvent
from bayescate.core.treatments import Contrast
from bayescate.data.notices import counted

ROWS = 500
# A part of the effect is named if it varies by this share of the whole effect's sd, and by more than its own error.
NOTABLE = 0.25
LEANING = 0.5


def describe_noise(design: Design) -> str:
    if not design.likelihood.additive:
        return f"{design.likelihood.name} likelihood"
    if design.noise is None:
        return "even" if design.capped_outcome is None else "even, with heavy tails"
    low, high = np.quantile(design.noise_spread, [0.05, 0.95])
    return f"uneven, {high / low:.1f} times as wide at its 95th percentile as at its 5th; rows are weighted"


def adaptations_of(posterior: Posterior) -> tuple[str, ...]:
    design, (slope, intercept, _) = posterior.design, posterior.design.form.coding
    kind = design.sample.treatment_kind
    usual = kind.usual_contrasts()[0]
    sentences = [
        f"The {arm} arm's outcome has the simpler shape, so the model measures the effect mostly from it."
        for arm, share in (("control", 1 - slope - intercept), ("treated", intercept))
        if share > LEANING
    ]
    if _follows_level(posterior, usual):
        sentences.append("Part of the effect is in proportion to the outcome's level.")
    if capped := int(np.sum(design.fitted_target != design.target)):
        sentences.append(f"Outlying outcomes were capped in {counted(capped)}. The effect is still that on the mean.")
    if design.form.cluster_slopes:
        additive, step = design.likelihood.additive, abs(usual.vector @ kind.common)
        spread = np.median(posterior.variables["slope_scale"]) * step * (design.units[1] if additive else 1)
        scale = "" if additive else " on the scale of the link"
        sentences.append(f"The effect may differ between clusters, with an sd of about {_rounded(spread):g}{scale}.")
    if design.context is not None:
        sentences.append("Clusters differ in how they are treated, so treatments are compared within clusters.")
    if design.form.shares:
        sentences.append("The data is large, so short chains fixed how often each covariate is split on.")
    if design.blocks is not None:
        sentences.append("The known propensity varies, so the effect may vary with it.")
    if widened := int(design.wander(design.sample.x).any(0).sum()):
        sentences.append(f"Intervals are widened in {counted(widened)} where one arm is absent.")
    if (correction := posterior.adjustments.correction) is not None and correction.any():
        shift = design.units[1] * correction.mean(0) @ (design.blend(usual.treatment) - design.blend(usual.against))
        which = "" if kind.width == 1 else f" of {usual.words}"
        sentences.append(f"The average{which} is corrected by {_rounded(shift):+g}, which makes it doubly robust.")
    if design.uptake is not None:
        sentences.append(str(design.compliance))
    if isinstance(outcome := design.sample.outcome_kind, TimeToEvent):
        sentences.append(outcome.reading)
    return tuple(sentences)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _follows_level(posterior: Posterior, contrast: Contrast) -> bool:
    design = posterior.design
    if "tau_level" not in posterior.variables:
        return False
    rows = spaced_rows(len(design.sample), ROWS)
    part = design.inputs.level[rows] * posterior.term("tau_level", design.sample.x[rows])
    part = (part - part.mean(1, keepdims=True)) * design.form.coding.along(contrast.vector)
    whole = posterior.effects(posterior.training_rows[rows], contrast).mean(0)
    return bool(part.mean(0).std() > max(NOTABLE * whole.std(), np.sqrt(part.var(0).mean())))
