"""A table written in any format or spelling reads back equal."""

import datetime
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayescate as bc
from tests.data.reading.writers import WRITERS, values

WORDS = st.sampled_from(["Zürich", "a, b", "x; y", 'the "Hague"', "None", "site 3", "18-24", "two\nlines"])
CENTS = st.integers(-(10**11), 10**11)
DAYS = st.dates(datetime.date(1905, 1, 1), datetime.date(2060, 1, 1)).map(pd.Timestamp)
ROWS = st.tuples(
    st.integers(-(10**6), 10**6), st.none() | WORDS, st.none() | CENTS.map(lambda c: c / 100), st.none() | DAYS
)
FULL_ROW = (1, "Bern", 0.25, pd.Timestamp("2020-01-31"))
reusing_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=12)
@given(rows=st.lists(ROWS, min_size=1, max_size=8))
def test_any_format(name, rows):
    table = pd.DataFrame([FULL_ROW, *rows], columns=["score", "town", "pay", "born"])
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[name](table, Path(folder, name))
        assert values(bc.read_table(Path(folder, name))) == values(table)


@reusing_fixtures
@given(
    cents=st.lists(CENTS, min_size=1, max_size=8),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,", "\u202f,"]),
    form=st.sampled_from(["{}", "${}", "{} €", "USD {}", "{} kg", " £ {} "]),
    negative=st.sampled_from(["-{}", "({})", "{}-", "\N{MINUS SIGN}{}"]),
)
def test_any_spelling_of_amounts(read_column, cents, marks, form, negative):
    digits = [f"{abs(amount) / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    written = [
        (negative if amount < 0 else "{}").format(form.format(text)) for amount, text in zip(cents, digits, strict=True)
    ]
    assert read_column([*written, form.format(f"0{marks[1]}07")]).tolist() == [amount / 100 for amount in [*cents, 7]]


@reusing_fixtures
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
def test_floats_keep_every_digit(read_column, numbers):
    assert read_column(list(map(repr, numbers))).tolist() == numbers


@reusing_fixtures
@given(
    moments=st.lists(st.datetimes(datetime.datetime(1905, 1, 1), datetime.datetime(2060, 1, 1)), max_size=6),
    day=st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%a, %d %b %Y"]
    ),
    clock=st.sampled_from([" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", ":%H:%M:%S"]),
    zone=st.sampled_from(
        [("", 0), ("Z", 0), ("+05:30", 5.5), (" -0800", -8), (" UTC+2", 2), (" GMT-3", -3), (" EDT", -4)]
    ),
)
def test_any_spelling_of_moments(read_column, moments, day, clock, zone):
    moments = [moment.replace(microsecond=0) for moment in [datetime.datetime(2020, 1, 31), *moments]]
    written = [(moment + datetime.timedelta(hours=zone[1])).strftime(day + clock) + zone[0] for moment in moments]
    assert read_column(written).tolist() == moments


@pytest.mark.parametrize("name", ["plain.csv", "a.parquet", "a.dta"])
def test_the_table_can_be_written_to(tmp_path, name):
    rows = [FULL_ROW, (2, "Genf", 0.5, pd.Timestamp("2021-02-28"))]
    WRITERS[name](pd.DataFrame(rows, columns=["score", "town", "pay", "born"]), tmp_path / name)
    table = bc.read_table(tmp_path / name)
    for column, value in zip(table, FULL_ROW, strict=True):
        table.loc[1, column] = value
    assert list(table.itertuples(index=False)) == [FULL_ROW] * 2
