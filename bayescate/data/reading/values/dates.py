"""Reads a column of text as dates."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.reading.values.column import Column
from bayescate.data.reading.values.moments import Dates, plain_dates


def read(column: Column, absent: np.ndarray, required: bool) -> np.ndarray | None:
    """None if the column holds something else."""
    cells = column.cells
    if (values := plain_dates(pc.if_else(absent, None, cells.text))) is None:
        dates = Dates(cells, absent)
        if not (required or dates.fill(absent)):
            return None
        order = column.found["dates"] = _order(column, dates)
        values = dates.values(order, column.given.latest_year, column.notes)
        cells.refuse_strays(np.isnat(values) & ~absent, "a date")
    return np.where(is_missing_date(column, values), np.datetime64("NaT", "us"), values)[cells.codes]


def _order(column: Column, dates: Dates) -> str | None:
    earlier = column.earlier.dates or column.habits.dates
    # No file can show that its years of two digits come first.
    if order := column.given.dates or (earlier if earlier == "ymd" else dates.shown_order()):
        return order
    if dates.unclear().any() and (order := column.evidence.date_order or earlier):
        source = "other columns" if column.evidence.date_order else "the file of the fit"
        column.notes.append(f"The dates of {column.name!r} were read as {order}, like those of {source}.")
    return order


def is_missing_date(column: Column, dates: np.ndarray) -> np.ndarray:
    codes = (plain_dates(pa.array([code])) for code in column.given.missing)
    return np.isin(dates, np.array([code[0] for code in codes if code is not None], "datetime64[us]"))
