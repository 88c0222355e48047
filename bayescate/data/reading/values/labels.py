"""Reads a column of text as the levels of a category."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.encoding import MAX_LEVELS
from bayescate.data.notices import counted, listing
from bayescate.data.reading.values.cells import BLANKS, flags, matches
from bayescate.data.reading.values.column import Column, Values
from bayescate.data.reading.values.levels import as_known, distinct_labels, level_key, slips, without_zero_decimals


def read_category(column: Column, levels: Sequence[str] | None) -> pd.Categorical:
    """For a column that is said to be a category. `levels` are those that a model knows."""
    written = without_zero_decimals(column.cells.text.to_pylist())
    own = distinct_labels(column.declared.labels)
    if levels is None:
        named = [own.get(value, value) for value in written]
    else:
        named = as_known(written, own, distinct_labels(column.earlier.labels), levels)
    gaps = _gaps(column, levels) | _is_missing_code(column, written)
    return pd.Categorical(np.where(gaps, None, np.array(named, object))).take(column.cells.codes)  # type: ignore[call-overload]


def read_text(column: Column, gaps: np.ndarray | None = None) -> Values:
    """For a column that turns out to hold neither numbers nor dates."""
    cells, text = column.cells, column.cells.text
    gaps = _gaps(column, None) if gaps is None else gaps
    if len(text) > MAX_LEVELS:
        text = pc.if_else(gaps, None, text)
    else:
        written = without_zero_decimals(text.to_pylist())
        gaps = gaps | _is_missing_code(column, written)
        if usual := slips(written, np.where(gaps, 0, cells.counts).tolist()):
            mended = ", ".join(f"{slip!r} as {spelling!r}" for slip, spelling in list(usual.items())[:6])
            column.notes.append(f"In {column.name!r}, read {mended}. To keep such labels apart, pass --categorical.")
        text = pa.array([None if gap else usual.get(v, v) for v, gap in zip(written, gaps, strict=True)], text.type)
    return pd.array(text.take(cells.codes), dtype=_TEXT)


_TEXT = pd.StringDtype("pyarrow", np.nan)


def _is_missing_code(column: Column, written: list[str]) -> np.ndarray:
    if not (column.missing_words or column.declared.missing_ranges or column.earlier.missing_ranges):
        return np.zeros(len(written), bool)
    keys = list(map(level_key, written))
    numbers = np.array([np.nan if isinstance(key, str) else float(key) for key in keys])
    missing = {level_key(word.strip()) for word in column.missing_words}
    # Long codes that differ are equal as floats.
    return np.array([key in missing for key in keys], bool) | (
        column.is_missing_code(numbers) & (np.abs(numbers) < 1e15)
    )


def _gaps(column: Column, levels: Sequence[str] | None) -> np.ndarray:
    cells = column.cells
    empty, blank = cells.among(["", *column.missing_words]), cells.among(BLANKS)
    if not (blank & ~empty).any():
        return empty
    if levels is not None:
        return empty | (blank & ~flags(pc.is_in(cells.text, pa.array(levels, cells.text.type))))
    if column.evidence.stored.true_nulls:
        return empty
    evidence, rows = column.evidence, counted(cells.counts[blank & ~empty].sum())
    if not (na := _na_among_codes(column, blank & ~empty, ~blank & ~empty)).any():
        if evidence.gaps_are_blank and not evidence.na_is_a_gap:
            column.notes.append(f"In {column.name!r}, {listing(cells.values(blank & ~empty))} is missing in {rows}.")
        return empty | blank
    word, rows = cells.values(na)[0], counted(cells.counts[na].sum())
    if evidence.na_is_a_gap:
        column.notes.append(
            f"In {column.name!r}, {word!r} is missing in {rows}, as among numbers. To keep it, quote it."
        )
        return empty | blank
    column.notes.append(f"In {column.name!r}, {word!r} is a label in {rows}. If it means missing, pass --missing NA.")
    return empty | (blank & ~na)


def _na_among_codes(column: Column, blank: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Among short codes in its own letter case, NA may be Namibia, North America or sodium."""
    text = column.cells.text
    others = text.filter(filled)
    for word, code in (("NA", "^[A-Z]{2,5}$"), ("Na", "^[A-Z][a-z]?$"), ("na", "^[a-z]{2}$")):
        na = flags(pc.equal(text, word)) & blank
        if na.any() and len(others) and matches(others, code).all():
            return na & (matches(others, "^..$").any() or column.evidence.gaps_are_blank)
    return np.zeros(len(text), bool)
