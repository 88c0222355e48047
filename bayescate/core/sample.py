"""The one place where every estimator's input is checked."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayescate.core.leaks import refuse_a_computed_dose, refuse_copies, refuse_relabelling
from bayescate.core.outcomes import Binary, Outcome, TimeToEvent, read_outcome
from bayescate.core.outcomes.rate import Counts, Rate
from bayescate.core.outcomes.survival import Survival
from bayescate.core.treatments import A_DOSE, AN_INSTRUMENT, TREATMENTS, Assignment, Contrast, Offer, Treatment
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.encoding import Encoder
from bayescate.data.frames import (
    as_column,
    as_frame,
    factorize,
    finite_numbers,
    labels_its_columns,
    require_cells,
    require_present,
    shared_index,
)
from bayescate.data.notices import counted


@dataclass(frozen=True, eq=False)
class SetAside:
    """The rows of weight zero. They take no part in a fit, and are scored as new rows."""

    whole_index: pd.Index  # of all of X's rows
    kept: np.ndarray  # bool for each of X's rows: whether it is in the sample
    x: np.ndarray  # (row set aside, column)
    propensity: np.ndarray | None = None  # if known
    treatment: np.ndarray | None = None  # if a contrast can depend on it


@dataclass(frozen=True, eq=False)
class Sample:
    """Checked data. Every array has one entry for each row of positive weight."""

    encoder: Encoder
    index: pd.Index
    x: np.ndarray
    treatment: np.ndarray  # an arm's code, 0 for the control; a dose; or with an instrument, the offer
    outcome: np.ndarray
    treatment_kind: Treatment
    outcome_kind: Outcome
    propensity: np.ndarray | None = None  # if known
    cluster: np.ndarray | None = None  # codes from 0
    weight: np.ndarray | None = None  # of mean 1
    origin: np.ndarray | None = None  # in a resample, the row or cluster that each row copies
    set_aside: SetAside | None = None
    exposure: np.ndarray | None = None  # with `Counts`, what the events were divided by
    uptake: np.ndarray | None = None  # with an instrument, 1 for the rows that took the treatment
    # Of survival times. The outcome is then a stand-in, until `allowing_for_censoring` sets it.
    time: np.ndarray | None = None
    event: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def centre(self) -> float:
        return self.outcome_kind.centre

    @property
    def spread(self) -> float:
        return self.outcome_kind.spread

    @property
    def binary(self) -> bool:
        return isinstance(self.outcome_kind, Binary)

    @cached_property
    def standard_outcome(self) -> np.ndarray:
        return self.outcome_kind.standard(self.outcome)

    @property
    def designs(self) -> tuple[str, ...]:
        """What an estimator must serve to be fitted to this sample."""
        return (self.treatment_kind.design, *[AN_INSTRUMENT] * (self.uptake is not None), *self.outcome_kind.designs)

    @property
    def of_uptake(self) -> Self:
        """The same rows, with the uptake as their outcome."""
        assert self.uptake is not None
        return replace(self, outcome=self.uptake, outcome_kind=Binary("uptake", 0.0, 1.0))

    def refuse(self, design: str, subject: str, remedy: str) -> None:
        """For what cannot serve a design."""
        if design in self.designs:
            raise ValueError(f"{subject} does not take a fit with {design}. {remedy}")

    @property
    def classes(self) -> np.ndarray:
        """Codes of the sets of rows that every fold and resample must hold: the arms, or low and high doses."""
        return self.treatment_kind.classes(self.treatment)

    @cached_property
    def constant_propensity(self) -> float | np.ndarray | None:
        """The known propensity, if all rows have the same."""
        return None if self.propensity is None or np.ptp(self.propensity, 0).any() else self.propensity[0]

    def assignment(self, propensity: np.ndarray) -> Assignment:
        return self.treatment_kind.assignment(self.treatment, propensity, self.weights, self.x)

    @cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each covariate, NaN if it has none."""
        return np.fmin.reduce(self.x), np.fmax.reduce(self.x)

    def linear_terms(self) -> np.ndarray:
        """A constant and the numeric covariates, standardised, with zero where one is missing."""
        return _linear_terms(self.encoder, self.x)

    @property
    def whole_index(self) -> pd.Index:
        return self.index if self.set_aside is None else self.set_aside.whole_index

    @property
    def whole_x(self) -> np.ndarray:
        return self.x if self.set_aside is None else self.on_whole_index(self.x.T, self.set_aside.x.T).T

    @property
    def whole_treatment(self) -> np.ndarray:
        """Of all of X's rows. NaN where a row that was set aside has none."""
        aside = self.set_aside
        return self.on_whole_index(
            self.treatment, np.nan if aside is None or aside.treatment is None else aside.treatment
        )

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

    def possible(self, effects: np.ndarray, contrast: Contrast) -> np.ndarray:
        """Effects, kept within the distance between the outcome's limits."""
        low, high = self.outcome_kind.limits
        return effects.clip((low - high) / contrast.per, (high - low) / contrast.per)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the rows, perhaps with repeats."""
        arrays = {name: value[rows] for name in _BY_ROW if (value := getattr(self, name)) is not None}
        arrays["origin"] = np.unique(self.units[rows], return_inverse=True)[1]
        if self.cluster is not None:
            arrays["cluster"] = arrays["origin"]
        kind = self.treatment_kind.for_rows(arrays["treatment"], arrays.get("weight"))
        return replace(self, **arrays, treatment_kind=kind, set_aside=None)


_BY_ROW = ("index", "x", "treatment", "outcome", "propensity", "weight", "uptake", "time", "event", "exposure")


def check_sample(
    X: TableLike,
    treatment: ColumnLike,
    outcome: ColumnLike,
    control: Hashable = None,
    propensity: TableLike = None,
    cluster: ColumnLike = None,
    sample_weight: ColumnLike = None,
    instrument: ColumnLike = None,
) -> Sample:
    frame, parts = as_frame(X), _parts_of(outcome)
    require_cells(*frame.shape)
    reader = next((kind for kind in TREATMENTS if kind.claim(treatment) is not None), TREATMENTS[-1])
    given = {"treatment": reader.claim(treatment), **parts}
    optional = {"cluster": cluster, "sample_weight": sample_weight, "instrument": instrument}
    given |= {name: values for name, values in optional.items() if values is not None}
    whole = _columns(frame, given)
    index = shared_index(len(frame), X=X, **given, **paired_parts(propensity, len(frame)))
    kept, weight = _rows_that_count(whole)
    columns = {name: column[kept] for name, column in whole.items()}

    outcomes = [columns[name] for name in parts]
    kind, coded = reader.read(treatment, columns["treatment"], outcomes[0], control)
    if isinstance(outcome, Survival) and (instrument is not None or kind.design == A_DOSE):
        raise ValueError("Survival times cannot be joined with an instrument or a dose. Compare arms instead.")
    read = _read_outcomes(outcome, outcomes, kind, coded)
    used = frame if kept.all() else frame[kept]
    encoder = Encoder.of(used, labels_its_columns(X, frame))
    x = encoder.encode(used)
    refuse_copies(encoder, x, treatment=coded, **read.as_given)
    refuse_relabelling(encoder, x, coded)

    clusters = None if cluster is None else _check_cluster(columns["cluster"])
    by_row = read.beside | {"cluster": clusters, "weight": None if weight is None else _relative(weight)}
    if instrument is not None:
        by_row["uptake"] = coded
        kind, offer = Offer.of(kind, columns["instrument"])
        chance = None if propensity is None else kind.known_propensity(propensity, len(frame))[kept]
        kind, coded = kind.facing(offer, coded, _given_the_design(_linear_terms(encoder, x), offer, chance, clusters))
        refuse_copies(encoder, x, instrument=coded)
    kind = kind.for_rows(coded, weight)
    known = None if propensity is None else kind.known_propensity(propensity, len(frame))
    by_row["propensity"], set_aside = None if known is None else known[kept], None
    if not kept.all():
        others, own = encoder.encode(frame[~kept], quiet=True), kind.own(whole["treatment"][~kept])
        index, set_aside = index[kept], SetAside(index, kept, others, None if known is None else known[~kept], own)

    sample = Sample(encoder, index, x, coded, read.values, kind, read.kind, set_aside=set_aside, **by_row)
    require_arms(sample, 2, "An effect needs")
    if kind.design == A_DOSE:
        refuse_a_computed_dose(encoder, sample.linear_terms(), coded)
    return sample


def _columns(frame: pd.DataFrame, given: dict[str, ColumnLike]) -> dict[str, pd.Series]:
    columns = {name: as_column(values, name, len(frame)) for name, values in given.items()}
    if str(columns["treatment"].name) in map(str, frame.columns):
        # A column computed from a covariate inherits its name, by which new rows must not be taken to have a dose.
        columns["treatment"] = columns["treatment"].rename(None)
    return columns


def _rows_that_count(columns: dict[str, pd.Series]) -> tuple[np.ndarray, np.ndarray | None]:
    """Which rows have a positive weight, and those weights."""
    treatments = columns["treatment"]
    if "sample_weight" not in columns:
        return np.ones(len(treatments), bool), None
    weight = _check_weight(columns["sample_weight"])
    if not (kept := weight > 0).all() and treatments[kept].nunique() == 1:
        raise ValueError(
            f"Every row with a positive sample_weight is in the arm {str(treatments[kept].iloc[0])!r}. "
            "Weight both arms."
        )
    return kept, weight[kept]


class _Outcomes(NamedTuple):
    kind: Outcome
    values: np.ndarray
    beside: dict[str, np.ndarray | None]  # further fields of the `Sample`
    as_given: dict[str, np.ndarray]  # what no covariate may copy


def _read_outcomes(outcome: ColumnLike, columns: list[pd.Series], arms: Treatment, coded: np.ndarray) -> _Outcomes:
    if isinstance(outcome, Survival):
        kind, time, event = TimeToEvent.read(outcome, *columns)
        kind.require_follow_up(time, event, coded, arms.class_names)
        follow_up = {"time": time, "event": event}
        return _Outcomes(kind, np.minimum(time, kind.horizon), {**follow_up}, follow_up)
    if isinstance(outcome, Counts):
        rate, values, exposure = Rate.read(*columns)
        return _Outcomes(rate, values, {"exposure": exposure}, {"outcome": np.round(values * exposure)})
    plain, values = read_outcome(*columns)
    return _Outcomes(plain, values, {}, {"outcome": values})


def _given_the_design(
    terms: np.ndarray, offer: np.ndarray, chance: np.ndarray | None, clusters: np.ndarray | None
) -> np.ndarray:
    """Blocks or clusters with more offers may have less uptake, so an instrument's direction is judged within them."""
    if chance is None and clusters is not None:
        shares = pd.Series(offer).groupby(clusters).transform("mean").to_numpy()
        chance = shares if np.mean(shares != offer) > 0.5 else None
    return terms if chance is None else np.column_stack([terms, chance])


def _parts_of(outcome: ColumnLike) -> dict[str, ColumnLike]:
    if isinstance(outcome, Survival):
        return {"time": outcome.time, "event": outcome.event}
    return dict(vars(outcome)) if isinstance(outcome, Counts) else {"outcome": outcome}


def paired_parts(propensity: TableLike, rows: int) -> dict[str, ColumnLike]:
    """The parts of `propensity=` that have a value for each row, by the names that an error gives them."""
    if isinstance(propensity, Mapping):
        return {f"propensity[{label!r}]": values for label, values in propensity.items()}
    return {} if isinstance(propensity, pd.Series) and len(propensity) != rows else {"propensity": propensity}


def with_columns(propensity: TableLike, column: Callable[[str], pd.Series]) -> TableLike:
    """A propensity, or one by arm, with each column's name replaced by the column."""
    if isinstance(propensity, Mapping):
        return {arm: with_columns(value, column) for arm, value in propensity.items()}
    return column(propensity) if isinstance(propensity, str) else propensity


def require_arms(sample: Sample, least: int, needs: str, remedy: str = "Add data to that arm.") -> None:
    """Each arm must have so many distinct rows or clusters."""
    unit, names = "row" if sample.cluster is None else "cluster", sample.treatment_kind.class_names
    for code, name in enumerate(names):
        if (size := len(np.unique(sample.units[(sample.classes == code) & (sample.weights > 0)]))) < least:
            weighted = "" if sample.set_aside is None else " with a positive sample_weight"
            others = " Or correct the label if it is mistyped, or leave that arm out." * (len(names) > 2)
            raise ValueError(f"{name} has {counted(size, unit)}{weighted}. {needs} at least {least}. {remedy}{others}")


def _linear_terms(encoder: Encoder, x: np.ndarray) -> np.ndarray:
    numbers = x[:, encoder.levels == 0]
    known = ~np.isnan(numbers)
    centred = np.where(known, numbers - np.nansum(numbers, 0) / np.maximum(known.sum(0), 1), 0)
    return np.column_stack([np.ones(len(x)), centred / np.where(centred.any(0), centred.std(0), 1)])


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
