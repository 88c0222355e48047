"""The one place where every estimator's input is checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescate.data.arms import code_treatment, known_coding
from bayescate.data.encoding import Encoder
from bayescate.data.frames import (
    as_column,
    as_frame,
    factorize,
    finite_numbers,
    labels_its_columns,
    require_present,
    shared_index,
)
from bayescate.data.notices import counted

# Standard outcomes are rounded to this, so that a change of units cannot send a sampler down another path.
_GRID = 2.0**-12


@dataclass(frozen=True, eq=False)
class SetAside:
    """The rows of weight zero. They take no part in a fit, and are scored as new rows."""

    whole_index: pd.Index  # of all of X's rows
    kept: np.ndarray  # bool for each of X's rows: whether it is in the sample
    x: np.ndarray  # (row set aside, column)
    propensity: np.ndarray | None = None  # (row set aside,), if known


@dataclass(frozen=True, eq=False)
class Sample:
    """Checked data. Every array has one entry for each row of positive weight."""

    encoder: Encoder
    index: pd.Index
    x: np.ndarray
    treatment: np.ndarray
    outcome: np.ndarray
    arms: tuple[str, str]  # labels of control and treated
    outcome_name: str
    centre: float
    spread: float  # for a binary outcome, centre and spread send its two values to 0 and 1
    binary: bool
    propensity: np.ndarray | None = None
    constant_propensity: float | None = None
    cluster: np.ndarray | None = None  # codes from 0
    weight: np.ndarray | None = None  # of mean 1
    origin: np.ndarray | None = None  # in a resample, the row or cluster that each row copies
    set_aside: SetAside | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    @cached_property
    def standard_outcome(self) -> np.ndarray:
        return on_grid((self.outcome - self.centre) / self.spread)

    @cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each covariate, NaN if it has none."""
        return np.fmin.reduce(self.x), np.fmax.reduce(self.x)

    @property
    def whole_index(self) -> pd.Index:
        return self.index if self.set_aside is None else self.set_aside.whole_index

    @property
    def kept(self) -> np.ndarray:
        """Which of X's rows these are."""
        return np.ones(len(self), bool) if self.set_aside is None else self.set_aside.kept

    def on_whole_index(self, values: np.ndarray, set_aside: np.ndarray | float) -> np.ndarray:
        """Join values of these rows and of those set aside along the last axis, in X's order."""
        whole = np.empty((*values.shape[:-1], len(self.kept)), values.dtype)
        whole[..., self.kept], whole[..., ~self.kept] = values, set_aside
        return whole

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self)) if self.weight is None else self.weight

    def power_for(self, values: np.ndarray) -> np.ndarray:
        """The weights, scaled so that a likelihood for `values` raised to them is as sure as the weighted mean is."""
        squares = (values - np.average(values, weights=self.weights)) ** 2
        return self.weights * (self.weights @ squares) / (self.weights**2 @ squares)

    @property
    def units(self) -> np.ndarray:
        """Codes of the rows that must stay together in folds and resamples."""
        for codes in (self.origin, self.cluster):
            if codes is not None:
                return codes
        return np.arange(len(self))

    @property
    def in_weighted_unit(self) -> np.ndarray:
        """Whether each row's unit has any weight."""
        return np.bincount(self.units, self.weights)[self.units] > 0

    def possible(self, effects: np.ndarray) -> np.ndarray:
        """Effects, kept within the distance between the two values of a binary outcome."""
        return effects.clip(-self.spread, self.spread) if self.binary else effects

    def take(self, rows: np.ndarray) -> Self:
        """Some of the rows, perhaps with repeats."""
        arrays = {name: value[rows] for name in _BY_ROW if (value := getattr(self, name)) is not None}
        arrays["origin"] = np.unique(self.units[rows], return_inverse=True)[1]
        if self.cluster is not None:
            arrays["cluster"] = arrays["origin"]
        return replace(self, **arrays, set_aside=None)


_BY_ROW = ("index", "x", "treatment", "outcome", "propensity", "weight")


def on_grid(values: np.ndarray) -> np.ndarray:
    return np.round(values / _GRID) * _GRID


def check_sample(
    X: Any,
    treatment: Any,
    outcome: Any,
    control: Any = None,
    propensity: Any = None,
    cluster: Any = None,
    sample_weight: Any = None,
) -> Sample:
    frame = as_frame(X)
    rows = len(frame)
    if 0 in frame.shape:
        raise ValueError(f"X has {counted(rows)} and {counted(frame.shape[1], 'column')}. Pass at least one of each.")
    arms, outcomes = as_column(treatment, "treatment", rows), as_column(outcome, "outcome", rows)
    optional = {"propensity": propensity, "cluster": cluster, "sample_weight": sample_weight}
    known = None if propensity is None else check_propensity(propensity, rows)
    clusters = None if cluster is None else as_column(cluster, "cluster", rows)
    weight = None if sample_weight is None else _check_weight(as_column(sample_weight, "sample_weight", rows))
    index = shared_index(rows, X=X, treatment=treatment, outcome=outcome, **optional)
    kept, whole_frame, whole_known = np.ones(rows, bool) if weight is None else weight > 0, frame, known
    if not kept.all():
        frame, arms, outcomes = frame[kept], arms[kept], outcomes[kept]
        known, clusters, weight = (None if part is None else part[kept] for part in (known, clusters, weight))
        if arms.nunique() == 1:
            raise ValueError(
                f"Every row with a positive sample_weight is in the arm {str(arms.iloc[0])!r}. Weight both arms."
            )

    coded, labels = code_treatment(arms, outcomes, control)
    values = _check_outcome(outcomes)
    binary = bool(np.isin(values, [values.min(), values.max()]).all())
    encoder = Encoder.of(frame, labels_its_columns(X, frame))
    x = encoder.encode(frame)
    _refuse_copies(encoder, x, treatment=coded, outcome=values)
    set_aside = None
    if not kept.all():
        others = encoder.encode(whole_frame[~kept], quiet=True)
        set_aside = SetAside(index, kept, others, None if whole_known is None else whole_known[~kept])
    sample = Sample(
        encoder,
        index if set_aside is None else index[kept],
        x,
        coded,
        values,
        labels,
        outcome_name="outcome" if outcomes.name is None else str(outcomes.name),
        centre=float(values.min() if binary else values.mean()),
        spread=float(np.ptp(values) if binary else values.std()),
        binary=binary,
        propensity=known,
        constant_propensity=float(known[0]) if known is not None and np.ptp(known) == 0 else None,
        cluster=None if clusters is None else _check_cluster(clusters),
        weight=None if weight is None else _relative(weight),
        set_aside=set_aside,
    )
    require_arms(sample, 2, "An effect needs")
    return sample


def check_propensity(propensity: Any, rows: int) -> np.ndarray:
    if hasattr(propensity, "fit"):
        raise ValueError("propensity is a known number or array. Give a classifier as propensity_model instead.")
    if np.ndim(propensity) == 0:
        propensity = np.full(rows, propensity)
    values = finite_numbers(as_column(propensity, "propensity", rows), "propensity")
    if outside := int(((values < 0) | (values > 1)).sum()):
        raise ValueError(f"propensity is outside 0 to 1 in {counted(outside)}. Give the probability of treatment.")
    return values


def arm_sizes(sample: Sample) -> list[int]:
    """How many distinct rows or clusters with some weight each arm has."""
    return [len(np.unique(sample.units[(sample.treatment == arm) & (sample.weights > 0)])) for arm in (0, 1)]


def require_arms(sample: Sample, least: int, needs: str, remedy: str = "Add data to that arm.") -> None:
    unit = "row" if sample.cluster is None else "cluster"
    for name, label, size in zip(("control", "treated"), sample.arms, arm_sizes(sample), strict=True):
        if size < least:
            weighted = "" if sample.set_aside is None else " with a positive sample_weight"
            raise ValueError(
                f"The {name} arm ({label!r}) has {counted(size, unit)}{weighted}. {needs} at least {least}. {remedy}"
            )


def _check_outcome(outcome: pd.Series) -> np.ndarray:
    coded = None if outcome.dtype.kind in "biuf" else known_coding(outcome)
    values = finite_numbers(outcome, "outcome") if coded is None else coded
    if np.ptp(values) == 0:
        raise ValueError(
            f"outcome is constant: it is {values[0]:g} in all {counted(len(values))}, so there is no effect to "
            "estimate. Check that it is the right column."
        )
    return values


def _check_weight(weight: pd.Series) -> np.ndarray:
    values = finite_numbers(weight, "sample_weight")
    if negative := int((values < 0).sum()):
        raise ValueError(f"sample_weight is negative in {counted(negative)}. Weights must be zero or more.")
    if not values.any():
        raise ValueError("sample_weight is zero in every row. Give some rows a positive weight.")
    return values


def _relative(weight: np.ndarray) -> np.ndarray | None:
    """Weights of mean 1, or None if they are all alike."""
    # Dropping the last digits makes the result the same for any multiple of the weights.
    relative = (weight / weight.mean()).astype(np.float32).clip(np.finfo(np.float32).tiny).astype(float)
    return relative if np.ptp(relative) else None


def _check_cluster(cluster: pd.Series) -> np.ndarray:
    require_present(cluster, "cluster")
    return pd.factorize(factorize(cluster)[0])[0]


def _refuse_copies(encoder: Encoder, x: np.ndarray, **roles: np.ndarray) -> None:
    for name, column in zip(encoder.names, x.T, strict=True):
        if not np.ptp(column) > 0:
            continue
        for role, values in roles.items():
            if abs(np.corrcoef(column, values)[0, 1]) > 1 - 1e-10:
                raise ValueError(f"Column {name!r} of X is the {role} itself. Leave it out of the covariates.")
