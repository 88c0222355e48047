"""Checks of data and of fits that every estimator shares. Each returns what to tell the user, if anything."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from bayescate.core.averages import AverageRequest, sides_of
from bayescate.core.inference import weighted_mean
from bayescate.core.outcomes import TimeToEvent
from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms, Contrast, Doses
from bayescate.core.treatments.overlap import TOLERATED_SHARE
from bayescate.data.notices import counted, listing

FAR = 0.5  # of a covariate's range, beyond either end
RARELY = 1e-4  # how often a right propensity may look wrong
NOTABLE_GAP = 0.1  # of the smaller arm's share
STEPS = 20
NOTABLE_MISFIT = 0.15  # of the sd of the curve


def far_rows(sample: Sample, x: np.ndarray) -> str | None:
    low, high = sample.ranges
    reach = FAR * (high - low)
    # A constant column may come back rounded to single precision.
    reach = np.where(reach > 0, reach, 1e-6 * np.abs(low))
    far = (x < low - reach) | (x > high + reach)
    if not far.any():
        return None
    return (
        f"In {counted(int(far.any(1).sum()))} of X, {listing(np.array(sample.encoder.names)[far.any(0)])} lies far "
        "outside the range seen in the fit. Those effects are extrapolated, and their intervals do not allow for it. "
        "Check the units, or fit to data that has such rows."
    )


def unsupported_contrast(supported: np.ndarray, contrast: Contrast) -> str | None:
    if np.sum(~supported) <= TOLERATED_SHARE * len(supported):
        return None
    return (
        f"For {np.sum(~supported):,} of {counted(len(supported))}, {contrast.words} lies outside the doses that rows "
        "like them were given. Those effects are extrapolated. unsupported_rows() names the rows, and "
        "average_effect(of='overlap') leaves them out."
    )


def constant_arm(sample: Sample) -> str | None:
    if not isinstance(arms := sample.treatment_kind, Arms):
        return None
    names = ["control arm", "treated arm"] if arms.width == 1 else [f"arm {label!r}" for label in arms.labels]
    for arm, name in enumerate(names):
        outcome = sample.outcome[sample.treatment == arm]
        if np.ptp(outcome) == 0:
            return (
                f"The outcome is {outcome[0]:g} in all {counted(len(outcome))} of the {name}, so the data does not "
                "show how it varies there. Do not rely on the rows' effects or their intervals. "
                + ("Use average_effect(), which allows for it." if sample.binary else "Add data to that arm.")
            )
    return None


def constant_groups(sample: Sample, request: AverageRequest) -> str | None:
    """Groups with an arm whose rows all share one outcome, of an outcome that no binomial bound can allow for."""
    if sample.binary or len(request.labels) == 1:
        return None
    rows = sides_of(sample, request.contrast).any(0)
    arms = pd.Series(sample.outcome[rows]).groupby([request.group[rows], sample.treatment[rows]])
    constant = ((arms.size() > 1) & (arms.nunique() == 1)).groupby(level=0).any()
    if sample.event is not None and sample.time is not None and isinstance(kind := sample.outcome_kind, TimeToEvent):
        # The correction for censoring makes outcomes differ a little even where there is no event.
        seen = pd.Series((sample.event * (sample.time <= kind.horizon))[rows])
        events = seen.groupby([request.group[rows], sample.treatment[rows]]).sum()
        constant |= (events == 0).groupby(level=0).any()
    if not constant.any():
        return None
    return (
        f"In {listing(request.labels[constant.index[constant]])}, all rows of an arm have the same outcome, so the "
        "data does not show how it varies there and the interval may be too narrow. Join groups."
    )


def rough_curve(sample: Sample, propensity: np.ndarray) -> str | None:
    """Whether steps in the dose clearly explain more of the outcome than its columns do, beside the covariates."""
    if not isinstance(doses := sample.treatment_kind, Doses):
        return None
    root, columns = np.sqrt(sample.weights)[:, None], doses.columns(sample.treatment)
    given = linalg.orth(root * np.column_stack([sample.linear_terms(), propensity]))
    cuts = np.unique(np.quantile(sample.treatment, np.arange(1, STEPS) / STEPS))
    outcome, columns, steps = (
        root * part - given @ (given.T @ (root * part))
        for part in (sample.standard_outcome[:, None], columns, np.greater.outer(sample.treatment, cuts))
    )
    smooth = linalg.orth(columns)
    axes, sizes, _ = np.linalg.svd(steps - smooth @ (smooth.T @ steps), full_matrices=False)
    rough, curve = axes[:, sizes > 1e-6], smooth @ (smooth.T @ outcome)
    if not rough.size:
        return None
    # The score test, robust to clusters and to uneven noise.
    scores = np.column_stack([np.bincount(sample.units, term) for term in (rough * (outcome - curve)).T])
    total = scores.sum(0)
    notable = total @ total - np.sum(scores**2) > NOTABLE_MISFIT**2 * np.sum(curve**2)
    if not notable or stats.chi2.sf(total @ np.linalg.pinv(scores.T @ scores) @ total, len(total)) >= 10 * RARELY:
        return None
    return (
        f"The outcome changes more sharply with the dose than {counted(doses.width, 'spline column')} can follow, so "
        "effects near that change are blurred and their intervals too narrow. Raise columns= in Dose, or cut the dose "
        "into arms."
    )


def miscalibration(sample: Sample, propensity: np.ndarray) -> str | None:
    """Whether propensities, given or estimated, fail to average to the arms' shares."""
    if not isinstance(arms := sample.treatment_kind, Arms):
        return None
    for arm, chance in reversed(list(enumerate(arms.chances(propensity).T))):
        gap = weighted_mean((sample.treatment == arm) - chance, sample.weights)
        share = np.average(sample.treatment == arm, weights=sample.weights)
        if abs(gap.value) < NOTABLE_GAP * min(share, 1 - share) or not gap.summary(sample, 0.95)["p_value"] < RARELY:
            continue
        label, remedy = arms.labels[arm], "Use a propensity_model without class weights."
        whose, rows, which = ("", "treated", "the treated") if arms.width == 1 else (f" of {label!r}", "in it", "each")
        if sample.propensity is not None:
            remedy = f"Check that propensity= is the chance of {which} arm, or leave it out."
        return (
            f"The propensity{whose} averages {share - gap.value:.2f}, but {share:.0%} of the rows are {rows}. {remedy}"
        )
    return None


def problems_of(sample: Sample, propensity: np.ndarray) -> list[str]:
    """What holds for any fit with this propensity."""
    problems = sample.assignment(propensity).problem(), miscalibration(sample, propensity), constant_arm(sample)
    return [problem for problem in (*problems, rough_curve(sample, propensity)) if problem]
