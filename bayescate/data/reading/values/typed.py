"""Reads a column that is stored with a type. It keeps the type and its nulls."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.encoding import TRUTH
from bayescate.data.frames import label_of
from bayescate.data.notices import counted
from bayescate.data.reading.values.column import Column, Values, are_long_codes
from bayescate.data.reading.values.dates import is_missing_date
from bayescate.data.reading.values.labels import read_category
from bayescate.data.reading.values.levels import distinct_labels, is_number
from bayescate.data.reading.values.numbers import as_integers_if_whole, require_same_unit

_NON_ANSWER = re.compile(
    r"(?i)refus|missing|unknown|do(?:n.?| no)t know|no answer|not (?:appl|asked|stated)|inapp|n/?a$"
)


def simplified(name: str, array: pa.Array) -> pa.Array:
    """As large strings, numbers, booleans, timestamps or durations."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return simplified(name, array.dictionary_decode())
    if isinstance(kind, pa.BaseExtensionType):
        values = array.to_pandas()
        values = values.dt.to_timestamp() if isinstance(values.dtype, pd.PeriodDtype) else values.astype("string")
        return simplified(name, pa.array(values))
    if pa.types.is_nested(kind):
        raise ValueError(f"Column {name!r} holds lists or other containers. Leave it out with --exclude.")
    if pa.types.is_date(kind):
        return array.cast(pa.timestamp("us"))
    if pa.types.is_decimal(kind) and kind.scale > 0:
        return array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_null(kind) or pa.types.is_float16(kind):
        return array.cast(pa.float64())
    if pa.types.is_primitive(kind) and not pa.types.is_time(kind):
        return array
    try:
        text = array.cast(pa.large_string())
        text.validate(full=True)
    except pa.ArrowException:
        raise ValueError(f"Column {name!r} holds bytes that are not text. Leave it out with --exclude.") from None
    return text


def to_pandas(array: pa.Array | pa.ChunkedArray) -> pd.Series:
    """Integers and booleans with gaps stay what they are."""
    if array.null_count and (pa.types.is_integer(array.type) or pa.types.is_boolean(array.type)):
        name = str(array.type).replace("int", "Int").replace("uI", "UI").replace("bool", "boolean")
        return array.to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))
    return array.to_pandas()


def read(column: Column, kind: str | None, levels: Sequence[str] | None) -> Values:
    array = column.array
    if pa.types.is_timestamp(array.type):
        dates = array.to_numpy(zero_copy_only=False).astype("datetime64[us]")
        array = pc.if_else(is_missing_date(column, dates), None, array)
    elif pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        numbers = array.to_numpy(zero_copy_only=False).astype(float)
        if (gaps := column.is_missing_code(numbers)).any():
            array, numbers = pc.if_else(gaps, None, array), np.where(gaps, np.nan, numbers)
        require_same_unit(column, numbers, "")
        labels = _labels_of_all(column, numbers)
        if kind is None and pa.types.is_integer(array.type) and are_long_codes(numbers):
            column.note_long_integers()
            kind = "category"
        elif kind is None and not column.declared.ordered and not labels.keys() <= {"0", "1"}:
            kind = "category"
        elif kind == "number" and (recoded := _codes_by_label(column, labels)):
            column.found["labels"] = column.earlier.labels
            return as_integers_if_whole(pd.Series(numbers).map(recoded).to_numpy(float))
        if kind != "category":
            _note_non_answers(column, numbers)
    if kind != "category":
        return to_pandas(array).array if array.null_count or pa.types.is_temporal(array.type) else array.to_numpy(False)
    codes, distinct = pd.factorize(to_pandas(array))
    text = distinct.astype(str) if pa.types.is_temporal(array.type) else map(label_of, distinct.to_numpy())
    written = pa.array(list(text), pa.large_string()).take(pa.array(codes, mask=codes < 0))
    return read_category(replace(column, array=written), levels)


def in_stored_order(values: pd.Categorical, stored: pa.DictionaryArray) -> pd.Categorical:
    place = {label_of(level).strip(): k for k, level in enumerate(stored.dictionary.to_pylist())}
    return values.reorder_categories(
        sorted(values.categories, key=lambda level: place.get(level, 0)), stored.type.ordered
    )


def _labels_of_all(column: Column, numbers: np.ndarray) -> dict[str, str]:
    """The label of each code that occurs, if every one has a label: only then is it a true category."""
    if not (labels := column.declared.labels):
        return {}
    codes = list(map(label_of, np.unique(numbers[~np.isnan(numbers)])[: len(labels) + 1]))
    return {code: labels[code] for code in codes} if labels.keys() >= set(codes) else {}


def _codes_by_label(column: Column, labels: dict[str, str]) -> dict[float, float]:
    """For each code, the one that a model knows its label by. Surveys often code yes as 1 and no as 2."""
    earlier = column.earlier
    known = {label.lower(): float(code) for code, label in distinct_labels(earlier.labels).items() if is_number(code)}
    if not known and earlier.largest == 1:
        known = TRUTH
    if not all(label.lower() in known for label in labels.values()):
        return {}
    return {float(code): known[label.lower()] for code, label in labels.items()}


def _note_non_answers(column: Column, numbers: np.ndarray) -> None:
    for code, label in column.declared.labels.items():
        if _NON_ANSWER.match(label) and is_number(code) and (count := int((numbers == float(code)).sum())):
            column.notes.append(
                f"In {column.name!r}, {code} is labelled {label!r} and was read as a number in {counted(count)}. "
                f"If it means missing, pass --missing={code}."
            )
