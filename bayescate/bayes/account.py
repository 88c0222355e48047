"""Says in words how a fit adapted to its data."""

import numpy as np

from bayescate.bayes.design import Design
from bayescate.bayes.diagnostics import spaced_rows
from bayescate.bayes.posterior import Posterior
from bayescate.data.notices import counted

ROWS = 500
# A part of the effect is named if it varies by this share of the whole effect's sd, and by more than its own error.
NOTABLE = 0.25
LEANING = 0.5


def describe_noise(design: Design) -> str:
    if design.likelihood != "normal":
        return f"{design.likelihood} likelihood"
    if design.noise is None:
        return "even" if design.capped_outcome is None else "even, with heavy tails"
    low, high = np.quantile(design.noise_spread, [0.05, 0.95])
    return f"uneven, {high / low:.1f} times as wide at its 95th percentile as at its 5th; rows are weighted"


def adaptations_of(posterior: Posterior) -> tuple[str, ...]:
    design, draws = posterior.design, posterior.draws
    slope, intercept = design.form.coding
    sentences = [
        f"The {arm} arm's outcome is the simpler, so μ leans toward it."
        for arm, share in (("control", 1 - slope - intercept), ("treated", intercept))
        if share > LEANING
    ]
    if _follows_level(posterior):
        sentences.append("Part of the effect is in proportion to the outcome's level.")
    if capped := int(np.sum(design.fitted_target != design.target)):
        sentences.append(f"Outlying outcomes were capped in {counted(capped)}. The effect is still that on the mean.")
    if design.form.cluster_slopes:
        spread = np.median(draws["slope_scale"]) * (design.units[1] if design.likelihood == "normal" else 1)
        scale = "" if design.likelihood == "normal" else " on the scale of the link"
        sentences.append(f"The effect may differ between clusters, with an sd of about {spread:.2g}{scale}.")
    if design.context is not None:
        sentences.append("Clusters differ in their share treated, so the arms are compared within clusters.")
    if design.blocks is not None:
        sentences.append("The known propensity varies, so the effect may vary with it.")
    if design.distances is not None and (widened := int(design.distances.wander(design.sample.x).any(0).sum())):
        sentences.append(f"Intervals are widened in {counted(widened)} where one arm is absent.")
    if "correction" in draws and draws["correction"].any():
        shift = design.units[1] * np.diff(draws["correction"]).mean()
        sentences.append(f"The average is corrected by {shift:+.2g}, which makes it doubly robust.")
    return tuple(sentences)


def _follows_level(posterior: Posterior) -> bool:
    design = posterior.design
    if "tau_level" not in posterior.draws:
        return False
    rows = spaced_rows(len(design.sample), ROWS)
    part = design.inputs.level[rows] * posterior.term("tau_level", design.sample.x[rows])
    part -= part.mean(1, keepdims=True)
    whole = posterior.effects(posterior.training_rows[rows]).mean(0)
    return bool(part.mean(0).std() > max(NOTABLE * whole.std(), np.sqrt(part.var(0).mean())))
