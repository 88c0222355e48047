"""Refuses covariates that give the treatment or the outcome away."""

import numpy as np
import pandas as pd

from bayescate.data.arms import MOST_ARMS
from bayescate.data.encoding import Encoder
from bayescate.data.notices import listing


def refuse_copies(encoder: Encoder, x: np.ndarray, **roles: np.ndarray) -> None:
    for name, column in zip(encoder.names, x.T, strict=True):
        if not np.ptp(column) > 0:
            continue
        for role, values in roles.items():
            if np.ptp(values) and abs(np.corrcoef(column, values)[0, 1]) > 1 - 1e-10:
                raise ValueError(f"Column {name!r} of X is the {role} itself. Leave it out of the covariates.")


def refuse_relabelling(encoder: Encoder, x: np.ndarray, treatment: np.ndarray) -> None:
    """Three arms or more can be coded in another order, which no correlation shows."""
    if not 2 < (count := len(np.unique(treatment))) <= min(MOST_ARMS, len(treatment) / 4):
        return
    for name, column in zip(encoder.names, x.T, strict=True):
        if len(pd.unique(column)) == count == len(pd.DataFrame({"x": column, "t": treatment}).drop_duplicates()):
            raise ValueError(f"Column {name!r} of X is the treatment itself. Leave it out of the covariates.")


def refuse_a_computed_dose(encoder: Encoder, terms: np.ndarray, doses: np.ndarray) -> None:
    """`terms` are a constant and the numeric covariates."""
    dose = doses - doses.mean()
    # A regression with nearly as many terms as rows fits anything.
    if len(dose) <= 2 * terms.shape[1]:
        return
    slopes = np.linalg.lstsq(terms, dose / dose.std())[0]
    if np.std(dose / dose.std() - terms @ slopes) < 1e-5:
        names = np.array(encoder.names)[encoder.levels == 0][np.abs(slopes[1:]) > 1e-4]
        raise ValueError(
            f"The dose can be computed from {listing(names)} of X, so no two like rows differ in it. "
            "Leave one of those out of the covariates."
        )
