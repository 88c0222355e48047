"""Every line of a text file is used, or is counted and named as skipped."""

import gzip
import re
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayescate as bc
from bayescate.data.reading.formats import records
from tests.data.reading.writers import values

HEADER = "town,age,arm,pay\n"
ROWS = [f"{('Bern', 'Genf')[k % 2]},{20 + k % 5},{k % 2},{k}.5\n" for k in range(8)]
BODY = "".join(ROWS)
CLEAN = {
    "town": ["Bern", "Genf"] * 4,
    "age": [20, 21, 22, 23, 24, 20, 21, 22],
    "arm": [0, 1] * 4,
    "pay": list(np.arange(8) + 0.5),
}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            f"Survey, wave 2\n# exported today\n{HEADER}{BODY}",
            "2 lines above the header, which is on line 3: lines 1, 2",
        ),
        (f"who,who,trial,trial\n{HEADER}{BODY}", "1 line above the header"),
        (f"sep=,\n{HEADER}{BODY}", "1 line above the header"),
        (f"{HEADER},years,0/1,USD\n{BODY}", "1 line of units or further headings: line 2"),
        (f"{HEADER},-,-,-\n{BODY}", "1 line of units"),
        (
            f'{HEADER}Where?,"1. Your\nage",arm,Pay?\n{",".join(["{ImportId:1}"] * 4)}\n{BODY}',
            "2 lines of units.*lines 2, 4",
        ),
        (f"{HEADER}{BODY}Total,,4,32\n", "1 line of totals: line 10"),
        (f"{HEADER}{BODY},,,32\n", "1 line of totals: line 10"),
        (f"{HEADER}Total,173,4,32\n{BODY}", "1 line of totals: line 2"),
        (f"{HEADER}{BODY}Total,,4,32\nSD,,0.5,2\nMax,,1,7.5\n", "3 lines of totals"),
        (f"{HEADER}{BODY}Yhteensä,173,4,32\n", "1 line of totals"),
        (f"{HEADER}{BODY},,4,32\nMean,,0.5,4\nSource: a survey, 2020\n", "2 lines of totals: lines 10, 11"),
        (
            f"{HEADER}{ROWS[0]}Bern Total,,0,0.5\n{''.join(ROWS[1:])}Grand Total,,4,32\n",
            "2 lines of totals: lines 3, 11",
        ),
        (f"{HEADER}{BODY}\nAll figures are made up\n", "1 line of notes below the table: line 11"),
        (f"{HEADER}{ROWS[0]},,,\n  \n\n{''.join(ROWS[1:])}", "3 lines with nothing in them: lines 3, 4, 5"),
        (f"{HEADER}{ROWS[0]}{HEADER}{''.join(ROWS[1:])}", "1 line of the header again: line 3"),
    ],
    ids=lambda text: text[-20:],
)
def test_lines_that_are_no_data_are_named(read_text, text, note):
    with pytest.warns(bc.BayescateWarning, match=note):
        assert values(read_text(text)) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        HEADER + BODY.replace("\n", ",\n"),
        (HEADER + BODY).replace("\n", ",,\n"),
        re.sub("([A-Za-z]+)", r'"\1"', HEADER + BODY).replace(",", ", "),
        (HEADER + BODY).replace(",", "    "),
        (HEADER + BODY).rstrip() + "\x1a",
    ],
    ids=["delimiter after rows", "empty columns", "space before quotes", "aligned", "end mark"],
)
def test_harmless_habits_need_no_word(read_text, text):
    with warnings.catch_warnings(action="error"):
        assert values(read_text(text)) == CLEAN


@pytest.mark.parametrize(
    ("first", "last"),
    [("Sion,NA,NA,NA", "Average,30,1,2"), ("Bern,,,", "Bern,,,"), ("Total,1,1,1", "Total,900,1,900")],
)
def test_odd_rows_of_data_are_kept(read_text, first, last):
    assert len(read_text(f"{HEADER}{first}\n{BODY}{last}\n")) == 10


def test_a_short_line_is_padded_in_its_place(read_text):
    with pytest.warns(bc.BayescateWarning, match="1 line ended early, first line 3"):
        assert values(read_text(f"{HEADER}{ROWS[0]}Sion,7\n{ROWS[1]}"))["pay"] == [0.5, None, 1.5]


def test_quoted_line_breaks_keep_their_rows_and_line_numbers(read_text):
    text = f'{HEADER}"1 Main St, Flat 2, Bern, CH\nc/o A, B, C, D",1,1,1\n{BODY}'
    assert len(read_text(text)) == 9
    with pytest.raises(ValueError, match="'old' on line 12"):
        read_text(text + "Bern,old,1,1\n")


def test_unquoted_row_numbers_need_no_heading_unless_the_first_heading_is_theirs(read_text):
    body = "".join(f"{number},{row}" for number, row in enumerate(ROWS, 1))
    assert values(read_text(HEADER + body)) == CLEAN
    with pytest.raises(ValueError, match="Line 2 has 5 cells"):
        read_text(HEADER.replace("town", "id") + body)


def test_r_tells_the_text_na_from_a_gap(read_text):
    assert values(read_text('"land","n"\n"NA",1\nNA,NA\n"KE",3\nNA,4\n'))["land"] == ["NA", "KE", None]


@pytest.mark.parametrize("block", [64, 2**22])
@pytest.mark.parametrize(
    "faults",
    [
        {2: '"Bern,1,1,1\n'},
        {2: 'Bern,1,1,"1\n', 6: 'Bern,1,1,"2"\n'},
        {2: 'Bern,1,1,"1\n', 6: 'Bern,1,1,2"\n'},
        {2: '"Bern,1,1,1\n', 3: 'Bern",1,1,1\n'},
        {2: '"Bern,1,"1",1\n'},
    ],
    ids=["never closed", "closed by another", "closed well", "closed on the next line", "closed on its own line"],
)
def test_a_stray_quote_is_refused_with_its_line(read_text, monkeypatch, faults, block):
    monkeypatch.setattr(records, "_BLOCK_BYTES", block)
    monkeypatch.setattr(records, "_BLOCK_BYTES_A_COLUMN", 1)
    with pytest.raises(ValueError, match="Line 4 opens a quote"):
        read_text(HEADER + "".join(faults.get(k, row) for k, row in enumerate(ROWS)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \n,,\n", "empty"),
        (f"{HEADER}Zürich,1,1,1\n".encode() + b"N\xe9,1,1,1", "line 3 is not"),
        (gzip.compress((HEADER + BODY).encode())[:40], "cut short"),
        (f"{HEADER}{BODY}a, b,1,1,1\n".encode(), "Line 10 has 5 cells"),
        ((HEADER + "".join(f"{k},1,1,1,5\n" for k in range(8))).encode(), "Line 2 has 5 cells"),
        (f"{HEADER}{BODY}Bern 1 1\n".replace(",", " ").encode(), "Line 10 has 3 cells"),
        (f"{HEADER}Be\0rn,1,1,1\n".encode(), "Line 2 holds a NUL"),
    ],
    # Workers must collect the same names, and gzip's bytes hold the time.
    ids=["empty", "blank", "two encodings", "cut gzip", "extra cell", "decimal commas", "short spaced", "NUL"],
)
def test_unreadable_text_says_why(read_text, content, message):
    with pytest.raises(ValueError, match=message):
        read_text(content)


def test_names_match_in_any_case_and_spacing(read_text):
    text = " NET  PAY ,b,b\n1,2,3\n"
    assert values(read_text(text, columns="net_pay")) == {"NET  PAY": [1]}
    assert list(read_text(text, exclude="Net pay")) == ["b", "b.1"]
    with pytest.raises(ValueError, match=r"no column 'gross'. Its columns are 'NET  PAY'"):
        read_text(text, columns="gross")


PIECES = [
    '"',
    '""',
    '\\"',
    ",",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    "\r",
    "a",
    "1",
    "NA",
    "-",
    "$",
    "1.7e308",
    "1/2/03",
    "é",
    "\0",
]


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["", HEADER, HEADER + BODY]), st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_is_read_or_refused_with_a_remedy(read_text, start, rest):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:
            outcome = len(read_text(start + rest))
        except ValueError as error:
            outcome = str(error)
    if isinstance(outcome, str):
        assert re.search(r"\. [A-Z].*\.$", outcome)
    else:
        assert outcome >= len(ROWS) * (BODY in start)
