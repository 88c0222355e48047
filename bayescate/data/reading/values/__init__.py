"""Decides whether a column holds numbers, dates or labels, and has it read so."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.encoding import TRUTH
from bayescate.data.reading.values import dates, labels, numbers, typed
from bayescate.data.reading.values.amounts import could_be_number
from bayescate.data.reading.values.cells import BLANKS, NO_AMOUNT, NO_VALUE, TEXT, matches
from bayescate.data.reading.values.column import Column, Values, are_long_codes
from bayescate.data.reading.values.moments import could_be_date

_FEW_CODES = 20
_YES, _NO = ([word for word in TRUTH if TRUTH[word] == value] for value in (1, 0))


def read_values(column: Column, kind: str | None, levels: Sequence[str] | None = None) -> Values:
    """As a "number", a "date" or a "category", or else as what the values are. `levels` are those a model knows."""
    if column.array.type != TEXT:
        return typed.read(column, kind, levels)
    if kind == "category" or (kind is None and (column.declared.labels or _are_stored_codes(column))):
        return labels.read_category(column, levels)
    if kind != "date" and (plain := numbers.read_plain(column, required=kind is not None)) is not None:
        return numbers.as_integers_if_whole(plain)

    cells = column.cells
    absent = cells.among([*BLANKS, *NO_VALUE, *column.missing_words])
    nothing = cells.among(NO_AMOUNT) & ~absent & ~cells.among(column.given.zero)
    if kind != "date" and not column.earlier.labels:
        yes, no = cells.among(_YES) & ~absent, cells.among(_NO) & ~absent
        # Stored text with no number in it, such as NA in every row, stays text.
        is_text = kind is None and column.evidence.stored.true_nulls and not (yes | no).any()
        if (yes | no | absent | nothing).all() and not (is_text and not cells.among([""]).all()):
            if nothing.any():
                numbers.note_gaps(column, nothing)
            return numbers.as_integers_if_whole(np.select([yes, no], [1.0, 0.0], np.nan)[cells.codes])
    if kind == "date" or (kind is None and any(map(could_be_date, cells.sample))):
        moments = dates.read(column, absent | nothing, required=kind is not None)
        if moments is not None:
            return moments
    if kind or any(map(could_be_number, cells.sample)):
        if kind is None and _are_codes(column, absent | nothing):
            return labels.read_text(column, absent | nothing)
        amounts = numbers.split(column)
        if kind or amounts.fill(cells, absent | nothing, worded=bool(nothing.any())):
            return numbers.read(column, amounts, absent, nothing)
    return labels.read_text(column)


def _are_stored_codes(column: Column) -> bool:
    """A few whole numbers, or some with leading zeros, that a file with types has stored as text."""
    if column.name not in column.evidence.text_by_choice:
        return False
    text = column.cells.text.filter(~column.cells.among([""]))
    few_or_padded = len(text) <= _FEW_CODES or matches(text, r"^0\d").any()
    return bool(len(text) and few_or_padded and matches(text, r"^\d+$").all())


def _are_codes(column: Column, absent: np.ndarray) -> bool:
    """Digits with leading zeros, or more of them than a float holds."""
    text = column.cells.text.filter(~absent)
    if not (len(text) and matches(text, r"^-?\d+$").all()):
        return False
    if matches(text, r"^0\d+$").any() and matches(text, r"^\d{3,}$").all():
        return True
    if long := are_long_codes(pc.cast(text, pa.float64()).to_numpy()):
        column.note_long_integers()
    return long
