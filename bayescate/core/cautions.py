"""Checks of data and of fits that every estimator shares. Each returns what to tell the user, if anything."""

import numpy as np
import pandas as pd

from bayescate.core.inference import weighted_mean
from bayescate.data.notices import counted, listing
from bayescate.data.sample import Sample

FAR = 0.5  # of a covariate's range, beyond either end
RARELY = 1e-4  # how often a right propensity may look wrong
NOTABLE_GAP = 0.1  # of the smaller arm's share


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


def constant_arm(sample: Sample) -> str | None:
    for arm, name in enumerate(("control", "treated")):
        outcome = sample.outcome[sample.treatment == arm]
        if np.ptp(outcome) == 0:
            return (
                f"The outcome is {outcome[0]:g} in all {counted(len(outcome))} of the {name} arm, so the data does not "
                "show how it varies there. Do not rely on the rows' effects or their intervals. "
                + ("Use average_effect(), which allows for it." if sample.binary else "Add data to that arm.")
            )
    return None


def constant_groups(sample: Sample, group: np.ndarray, labels: pd.Index) -> str | None:
    """Groups with an arm whose rows all share one outcome, of an outcome that no binomial bound can allow for."""
    arms = pd.Series(sample.outcome).groupby([group, sample.treatment])
    constant = ((arms.size() > 1) & (arms.nunique() == 1)).groupby(level=0).any().to_numpy()
    if sample.binary or len(labels) == 1 or not constant.any():
        return None
    return (
        f"In {listing(labels[constant])}, all rows of an arm have the same outcome, so the data does not show how it "
        "varies there and the interval may be too narrow. Join groups."
    )


def miscalibration(sample: Sample, propensity: np.ndarray) -> str | None:
    """Whether propensities, given or estimated, fail to average to the share treated."""
    gap, share = weighted_mean(sample.treatment - propensity, sample.weights), sample.treatment @ sample.weights
    share /= sample.weights.sum()
    if abs(gap.value) < NOTABLE_GAP * min(share, 1 - share) or not gap.summary(sample, 0.95)["p_value"] < RARELY:
        return None
    remedy = "Use a propensity_model without class weights."
    if sample.propensity is not None:
        remedy = "Check that propensity= is the chance of the treated arm, or leave it out."
    return f"The propensity averages {share - gap.value:.2f}, but {share:.0%} of the rows are treated. {remedy}"
