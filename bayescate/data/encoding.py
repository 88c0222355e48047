"""Covariates of any type as a matrix of numbers, with NaN for what is missing."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayescate.data.aliases import TableLike
from bayescate.data.frames import (
    as_frame,
    factorize,
    has_positions_for_labels,
    is_long_integer,
    label_of,
    labels_its_columns,
    require_width,
)
from bayescate.data.notices import counted, listing, warn

MAX_LEVELS = 1000
TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = {"date", "datetime", "datetime64", "period"}
_EPOCH, _DAY = pd.Timestamp(0, unit="s", tz="UTC"), pd.Timedelta(days=1)


@dataclass(frozen=True)
class Column:
    name: str
    kind: str  # "number", "date" or "category"
    levels: tuple[str, ...] = ()
    integers: bool = False  # whether the levels spell integers, which are too long for floats

    def encode(self, values: pd.Series, quiet: bool = False) -> np.ndarray:
        if self.kind == "category":
            return self._codes(values, quiet)
        try:
            numbers = _days(values) if self.kind == "date" else _numbers(values)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {self.name!r} should hold {self.kind}s, but cannot be read so ({error}). Correct its values."
            ) from None
        if infinite := int(np.isinf(numbers).sum()):
            raise ValueError(f"Column {self.name!r} is infinite in {counted(infinite)}. Make those values missing.")
        return numbers

    def _codes(self, values: pd.Series, quiet: bool) -> np.ndarray:
        codes, labels = factorize(values)
        known = pd.Index(self.levels, dtype=object).get_indexer(labels)
        if not quiet and (unseen := [label for label, code in zip(labels, known, strict=True) if code < 0]):
            warn(f"Column {self.name!r} has levels unseen by the model, treated as missing: {listing(unseen)}.")
        return np.append(np.where(known < 0, np.nan, known), np.nan)[codes]

    def decode(self, numbers: np.ndarray) -> np.ndarray | pd.Categorical | pd.DatetimeIndex:
        if self.kind == "category":
            levels = pd.Index([int(level) for level in self.levels], object) if self.integers else list(self.levels)
            return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), levels)
        return pd.to_datetime(np.round(numbers * 86400), unit="s") if self.kind == "date" else numbers


@dataclass(frozen=True)
class Encoder:
    """The columns seen at fit time. `named` is false if they had positions only."""

    columns: tuple[Column, ...]
    named: bool

    @classmethod
    def of(cls, frame: pd.DataFrame, named: bool = True) -> Self:
        columns = tuple(_describe(name, frame.iloc[:, j]) for j, name in enumerate(column_names(frame)))
        return cls(columns, named)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def feature_names(self) -> np.ndarray:
        """As scikit-learn's `feature_names_in_`, which is absent where the columns had only positions."""
        if not self.named or self._numbered:
            raise AttributeError("feature_names_in_ is for a fit to a table whose columns have names.")
        return np.array(self.names, object)

    @property
    def _numbered(self) -> bool:
        return self.names == [str(j) for j in range(len(self.columns))]

    @property
    def levels(self) -> np.ndarray:
        """How many unordered levels each column has; 0 for numbers, and for two levels, which have an order."""
        return np.array([len(column.levels) if len(column.levels) > 2 else 0 for column in self.columns])

    def match(self, table: TableLike) -> pd.DataFrame:
        """The table's columns in the order of the fit."""
        frame = as_frame(table)
        if len(self.columns) > 1 and frame.shape[1] == 1 and np.ndim(table) == 1 and not hasattr(table, "columns"):
            frame = frame.T
        names, labelled = column_names(frame), labels_its_columns(table, frame)
        absent = [name for name in self.names if name not in names]
        if labelled and not absent and (self.named or len(names) == len(self.names)):
            return frame.iloc[:, [names.index(name) for name in self.names]]
        # A frame made from an array has labels that are no names, unless the other side uses them too.
        from_array = has_positions_for_labels(frame) or self._numbered
        if labelled and self.named and not (from_array and absent == self.names):
            raise ValueError(f"X lacks {listing(absent)}, which the model was fitted with. Add the column.")
        if frame.shape == (0, 0):
            return pd.DataFrame(columns=self.names)
        require_width(frame.shape[1], len(self.columns), f": {listing(self.names)}")
        return frame

    def encode(self, frame: pd.DataFrame, quiet: bool = False) -> np.ndarray:
        """Levels that the fit did not see count as missing, with a warning unless `quiet`."""
        x = np.empty(frame.shape, order="F")
        for j, column in enumerate(self.columns):
            x[:, j] = column.encode(frame.iloc[:, j], quiet)
        return x

    def decode(self, x: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({column.name: column.decode(x[:, j]) for j, column in enumerate(self.columns)})


def column_names(frame: pd.DataFrame) -> list[str]:
    """Distinct names as text: a second "age" becomes "age.1"."""
    names: dict[str, None] = {}
    for label in frame.columns:
        name, copy = str(label), 0
        while name in names:
            copy += 1
            name = f"{label}.{copy}"
        names[name] = None
    return list(names)


def _numbers(values: pd.Series) -> np.ndarray:
    if pd.api.types.infer_dtype(values) in ("timedelta", "timedelta64"):
        values = pd.to_timedelta(values) / _DAY
    if values.dtype.kind in "Mc":
        raise TypeError(f"its type is {values.dtype}")
    if values.dtype.kind not in "biuf":
        # The command line reads yes and no as numbers, and its models must take the same words from Python.
        values = values.astype(object).where(values.notna(), np.nan)
        values = values.map(lambda v: TRUTH.get(v.strip().lower(), v) if isinstance(v, str) else v).astype(float)
    return values.to_numpy(float, na_value=np.nan)


def _days(values: pd.Series) -> np.ndarray:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind in "biuf" and values.notna().any():
        raise TypeError("it holds plain numbers")
    moments = pd.to_datetime(values, utc=True).astype("datetime64[us, UTC]")
    return ((moments - _EPOCH) / _DAY).to_numpy(float, na_value=np.nan)


def _describe(name: str, values: pd.Series) -> Column:
    inferred = pd.api.types.infer_dtype(values.dropna() if values.dtype == object else values)
    if inferred in _DATES or values.dtype.kind == "M":
        return Column(name, "date")
    long_codes = inferred == "integer" and _are_long_codes(values.dropna())
    numeric = inferred in _NUMBERS or values.dtype.kind in "biufcm" or inferred == "timedelta" or values.isna().all()
    if numeric and not long_codes:
        return Column(name, "number")
    if inferred.startswith("mixed"):
        _refuse_stray_values(name, values.dropna())
    codes, labels = factorize(values)
    present = codes[codes >= 0]
    if len(labels) == len(present) >= max(10, len(values) / 2):
        raise ValueError(
            f"Column {name!r} has different text in every row, like an identifier ({listing(labels, 2)}). "
            "Leave it out, or convert it if it holds numbers or dates."
        )
    commonest = np.sort(np.argsort(-np.bincount(present), kind="stable")[:MAX_LEVELS])
    if len(labels) > MAX_LEVELS:
        warn(f"Column {name!r} has {len(labels):,} levels. The {MAX_LEVELS:,} commonest are used.")
    levels = [labels[code] for code in commonest]
    if long_codes:
        levels.sort(key=int)
    elif isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        levels.sort(key={label_of(level): place for place, level in enumerate(values.dtype.categories)}.__getitem__)
    return Column(name, "category", tuple(levels), long_codes)


def _are_long_codes(integers: pd.Series) -> bool:
    """Integers that repeat, and that floats would alter, are labels."""
    if not (is_long_integer(integers.max()) or is_long_integer(integers.min())):
        return False
    distinct = [int(value) for value in integers.unique()]
    return len(distinct) <= len(integers) / 2 and any(int(float(value)) != value for value in distinct)


def _refuse_stray_values(name: str, values: pd.Series) -> None:
    if not values.map(pd.api.types.is_hashable).all():
        raise ValueError(f"Column {name!r} holds lists or other containers. Give each value a column of its own.")
    is_number = values.map(pd.api.types.is_number).to_numpy(bool)
    if is_number.mean() > 0.5 and values[is_number].nunique() > 10:
        raise ValueError(
            f"Column {name!r} holds numbers, and also {listing(values[~is_number].unique())}. "
            "Make those values missing, or convert the whole column to text if it is a category."
        )
