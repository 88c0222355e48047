"""Reads a column of text as numbers, without guessing in silence."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.encoding import TRUTH
from bayescate.data.frames import label_of
from bayescate.data.notices import counted, listing
from bayescate.data.reading.values.amounts import ACCOUNTING_ZERO, MARKS, Amounts, plain_numbers, starts_plainly
from bayescate.data.reading.values.cells import flags, matches, packed
from bayescate.data.reading.values.column import EXACT_IN_A_FLOAT, LONG_INTEGER, Column

_USUAL_GAPS = pa.array(["", " ", ".", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null"], pa.large_string())
_FAR_LARGER = 20


def read_plain(column: Column, required: bool = False, several: bool = False) -> np.ndarray | None:
    """The quick way, for bare numbers with the file's own decimal mark. None if the column needs a closer look.

    `several` says that it is several columns end to end, so that a decimal in one says nothing of the others.
    """
    text = column.array
    if column.given.zero or column.earlier.labels or not starts_plainly(text):
        return None
    joined, starts = packed(text)
    mark = ""
    if b"." in joined or b"," in joined:
        if _is_contested(column):
            return None
        mark = _likely_mark(column) or "." * column.evidence.stored.point_is_usual
    if (numbers := plain_numbers(text, mark, joined, starts)) is None:
        if not (gaps := flags(pc.is_in(text, _USUAL_GAPS))).any():
            return None
        joined, starts = packed(text := pc.if_else(gaps, None, text))
        if (numbers := plain_numbers(text, mark, joined, starts)) is None:
            return None
    decimal = mark if mark and mark.encode() in joined else None
    if not required and (several or not decimal) and _may_be_codes(numbers, joined, starts):
        return None
    column.found["decimal"] = decimal
    if (gaps := column.is_missing_code(numbers)).any():
        numbers = np.where(gaps, np.nan, numbers)
    require_same_unit(column, numbers, "")
    return numbers


def _may_be_codes(numbers: np.ndarray, joined: bytes, starts: np.ndarray) -> bool:
    """Whether a value is very long, or is like 007."""
    characters, firsts = np.frombuffer(joined, np.uint8), starts[:-1][starts[1:] - starts[:-1] >= 3]
    after_zero = characters[firsts[characters[firsts] == ord("0")] + 1]
    return bool((after_zero >= ord("0")).any() or (np.abs(numbers) >= LONG_INTEGER).any())


def split(column: Column) -> Amounts:
    """The column's distinct values, with digits for the words that stand for a number."""
    cells = column.cells
    text = pc.if_else(cells.among(column.given.zero) | matches(cells.text, ACCOUNTING_ZERO), "0", cells.text)
    if labels := column.earlier.labels:
        codes = {word: label_of(value) for word, value in TRUTH.items()}
        codes |= {label.lower(): code for code, label in labels.items() if label not in labels}
        text = pa.array([codes.get(value.lower(), value) for value in text.to_pylist()], text.type)
    return Amounts(text)


def read(column: Column, amounts: Amounts, absent: np.ndarray, nothing: np.ndarray) -> np.ndarray:
    """`nothing` marks dashes and words that could mean either zero or missing."""
    cells = column.cells
    mark = column.found["decimal"] = _decimal(column, amounts, absent)
    values = np.where(absent, np.nan, amounts.values(mark or "."))
    nothing = nothing & np.isnan(values)  # the label of a code is not in doubt
    cells.refuse_strays(np.isnan(values) & ~absent & ~nothing, "a number")
    values[column.is_missing_code(values)] = np.nan
    present = ~np.isnan(values)
    unit = column.found["unit"] = amounts.common_unit(cells, present, values == 0)
    if nothing.any():
        _settle_nothing(column, values[present], nothing)
    values = values / 100 if unit.endswith("%") else values
    require_same_unit(column, values, unit)
    return as_integers_if_whole(values[cells.codes])


def _likely_mark(column: Column) -> str | None:
    return column.given.decimal or column.evidence.decimal or column.earlier.decimal or column.habits.decimal


def _is_contested(column: Column) -> bool:
    """Whether the rest of the file shows one decimal mark, and the model knows this column with the other."""
    return (
        not column.given.decimal
        and column.earlier.decimal is not None
        and _likely_mark(column) != column.earlier.decimal
    )


def _decimal(column: Column, amounts: Amounts, absent: np.ndarray) -> str | None:
    cells = column.cells
    if mark := column.given.decimal or amounts.shown_mark(cells.counts * ~absent):
        return mark
    if not (unclear := amounts.unclear() & ~absent).any():
        return None
    # The size of the numbers that the model knows may rule out a reading as thousands.
    size = np.abs(amounts.values(column.earlier.decimal or _likely_mark(column) or ".")[unclear]).min()
    largest = np.inf if column.earlier.largest is None else column.earlier.largest
    if (mark := _likely_mark(column)) is None:
        if column.evidence.stored.point_is_usual and not matches(cells.text, ",")[unclear].any():
            return "."
    elif not column.evidence.decimal:
        mark = MARKS.replace(mark, "") if size > max(999, _FAR_LARGER * largest) else mark
        column.notes.append(f"In {column.name!r}, {cells.example(unclear)} was read with the decimal mark {mark!r}.")
        return mark
    elif not (_is_contested(column) and 1000 <= size <= largest):
        return mark
    raise ValueError(
        f"In column {column.name!r}, {cells.example(unclear)} could have a decimal mark or a thousands separator. "
        "Say which mark is the decimal one: --decimal point or --decimal comma."
    )


def _settle_nothing(column: Column, values: np.ndarray, nothing: np.ndarray) -> None:
    """A dash or None is a gap, unless the column is of counts or money, lacks zeros, and may well have some."""
    cells = column.cells
    words = cells.values(nothing)
    lacks_zero = len(values) > 0 and values.all() and np.allclose(values, values.round(2), rtol=0, atol=1e-9)
    if lacks_zero and (values.min() <= max(1, values.max() / 5) or column.evidence.gaps_are_blank):
        raise ValueError(
            f"In column {column.name!r}, {'' if words[0].isalpha() else 'the dash '}{cells.example(nothing)} could "
            f"mean zero or missing. Say which: --zero={words[0]} or --missing={words[0]}."
        )
    note_gaps(column, nothing)


def note_gaps(column: Column, nothing: np.ndarray) -> None:
    cells = column.cells
    words = cells.values(nothing)
    column.found["gaps"] = (*column.declared.gaps, *words)
    rows = counted(cells.counts[nothing].sum())
    column.notes.append(f"In {column.name!r}, {listing(words)} is missing in {rows}. If it means zero, pass --zero.")


def require_same_unit(column: Column, numbers: np.ndarray, unit: str) -> None:
    """New rows must be in the unit that the model was fitted with."""
    earlier = column.earlier
    if unit == earlier.unit or earlier.largest is None or not np.nan_to_num(numbers).any():
        return
    # Without its sign, a percentage may be written as 0.64 or as 64.
    largest = np.nanmax(np.abs(numbers))
    now_shares = unit == "%" and earlier.largest > max(1, _FAR_LARGER * largest)
    then_shares = earlier.unit == "%" and largest > max(1, 5 * earlier.largest)
    if (unit and earlier.unit) or now_shares or then_shares:
        now, then = (repr(name) if name else "plain numbers" for name in (unit, earlier.unit))
        raise ValueError(
            f"Column {column.name!r} is in {now}, and the model was fitted on {then}. Write it as it was written then."
        )


def as_integers_if_whole(numbers: np.ndarray) -> np.ndarray:
    whole = len(numbers) and float(numbers[0]).is_integer() and (numbers == np.trunc(numbers)).all()
    return numbers.astype(np.int64) if whole and np.abs(numbers).max() < EXACT_IN_A_FLOAT else numbers
