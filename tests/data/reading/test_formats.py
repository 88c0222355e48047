"""What typed formats declare is kept."""

import decimal
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from pyarrow import parquet

import bayescate as bc
from tests.data.reading.writers import WRITERS, values
from tests.helpers import ROOT

SMALL = pd.DataFrame({"a": [1.5, 2.5], "b": ["x", "y"]})


@pytest.mark.parametrize(
    "write", [pd.DataFrame.to_parquet, lambda t, p: pa.feather.write_feather(t, p)], ids=["Parquet", "Feather"]
)
def test_arrow_formats_keep_types_nulls_and_index(tmp_path, write):
    table = pd.DataFrame(
        {
            "land": pd.array(["NA", None, "null"], pd.StringDtype(na_value=np.nan)),
            "count": pd.array([1, None, 3], "Int16"),
            "flag": pd.array([True, None, False], "boolean"),
            "share": np.float32([0.1, np.nan, 0.3]),
            "grade": pd.Categorical(["2", "1", None], ["2", "1"], ordered=True),
            "seen": pd.to_datetime(["2020-01-01", None, "2021-01-01"]).tz_localize("Asia/Tokyo"),
            "wait": pd.to_timedelta([1, 2, None], "D"),
        }
    )
    write(table.set_index("land"), tmp_path / "a")
    pd.testing.assert_frame_equal(bc.read_table(tmp_path / "a"), table)


def test_rarer_arrow_types_keep_their_values(tmp_path):
    codes = [2**62 + 1, None, 2**62 + 2]
    table = pd.DataFrame({"code": pd.array(codes, "Int64"), "month": pd.period_range("2020-01", periods=3, freq="M")})
    table["pay"], table["list"] = [decimal.Decimal("1.234")] * 3, [[1]] * 3
    table.set_axis(pd.RangeIndex(5, 8, name="person")).to_parquet(tmp_path / "a")
    with pytest.raises(ValueError, match="'list' holds lists"):
        bc.read_table(tmp_path / "a")
    assert values(bc.read_table(tmp_path / "a", exclude="list")) == {
        "person": [5, 6, 7],
        "code": [code and str(code) for code in codes],
        "month": list(pd.date_range("2020-01", periods=3, freq="MS")),
        "pay": [1.234] * 3,
    }


def test_a_folder_gives_its_partitions_and_every_files_columns(tmp_path):
    for key, table in (("New%20York", SMALL), ("__HIVE_DEFAULT_PARTITION__", SMALL.assign(c=[3, 4]))):
        (tmp_path / f"town={key}").mkdir()
        table.to_parquet(tmp_path / f"town={key}/0.parquet")
    (tmp_path / "README.txt").write_text("about")
    with pytest.warns(bc.BayescateWarning, match=r"Skipped 1 file.*'README.txt'"):
        read = values(bc.read_table(tmp_path))
    assert (read["town"], read["c"]) == (["New York", "New York", None, None], [None, None, 3, 4])


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav], ids=["Stata", "SPSS"])
def test_codes_stay_numbers_unless_they_are_a_true_category(tmp_path, write):
    table = pd.DataFrame({"visits": [0, 1, 5], "female": [0, 1, 1], "land": [3, 1, 2], "age": [30, -9, 40]})
    labels = {
        "visits": {0: "None", 1: "Once"},
        "female": {0: "Male", 1: "Female"},
        "land": {1: "Other", 2: "Other", 3: "NA"},
        "age": {-9: "Refused"},
    }
    write(table, tmp_path / "a", variable_value_labels=labels)
    expected = values(table) | {"land": ["NA", "Other (1)", "Other (2)"], "age": [30, None, 40]}
    assert values(bc.read_table(tmp_path / "a", missing="refused")) == expected


def test_spss_declares_missing_codes_and_ranks(tmp_path):
    table = pd.DataFrame({"age": [30, 998, -1], "rank": [1, 2, 3], "word": ["a", "zz", "b"]})
    pyreadstat.write_sav(
        table,
        tmp_path / "a",
        missing_ranges={"age": [{"lo": 990, "hi": 999}, -1], "word": ["zz"]},
        variable_value_labels={"rank": {1: "low", 2: "middle", 3: "high"}},
        variable_measure={"rank": "ordinal"},
    )
    assert values(bc.read_table(tmp_path / "a")) == {
        "age": [30, None, None],
        "rank": [1, 2, 3],
        "word": ["a", None, "b"],
    }


def test_stata_months_are_dates_and_a_missing_code_matches_its_floats(tmp_path):
    table = pd.DataFrame({"month": pd.to_datetime(["2020-03-01", "2021-04-01"]), "x": np.float32([-99.9, 2])})
    table.to_stata(tmp_path / "a", convert_dates={"month": "tm"}, write_index=False)
    assert values(bc.read_table(tmp_path / "a", missing=-99.9)) == values(table) | {"x": [None, 2]}


def test_a_workspace_saved_by_r_keeps_its_classes():
    """tests/fixtures/workspace.R writes the file."""
    day = pd.Timestamp("2020-01-02")
    assert values(bc.read_table(ROOT / "tests/fixtures/workspace.RData")) == {
        "factor": ["b", "a", None],
        "date": [day, None, day],
        "moment": [day, None, day],
        "weeks": [pd.Timedelta(weeks=1), None, pd.Timedelta(weeks=2)],
        "text": ["NA", None, "Zürich"],
        "long": ["4611686018427387001", None, "4611686018427387002"],
        "land": ["Kenya", "Uganda", "Zambia"],
        "age": [20, None, 40],
        "scaled": [-1, 0, 1],
    }


def write_sheets(path, tables):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name, index=False)


@pytest.mark.parametrize("write", [write_sheets, rdata.write_rda], ids=["Excel", "R"])
def test_one_of_several_tables_is_chosen_by_its_columns_or_its_name(tmp_path, write):
    write(tmp_path / "a", {"first": SMALL[["a"]].assign(c=1.5), "second": SMALL[["a"]].assign(d=2.5)})
    with pytest.warns(bc.BayescateWarning, match=r"Read the .* 'second'"):
        assert list(bc.read_table(tmp_path / "a", columns=["a", "d"])) == ["a", "d"]
    assert list(bc.read_table(tmp_path / "a", sheet="first")) == ["a", "c"]
    with pytest.raises(ValueError, match="'first', 'second' could each be the table"):
        bc.read_table(tmp_path / "a")
    with pytest.raises(ValueError, match=r"has no .* 'third'"):
        bc.read_table(tmp_path / "a", sheet="third")


def test_a_sheets_stored_numbers_owe_nothing_to_the_decimal_mark(tmp_path):
    table = pd.DataFrame({"stored": ["kg", 1.234, 2.5, 4], "typed": ["EUR", "1.234", "2,5", "3"]})
    write_sheets(tmp_path / "a", {"data": table})
    assert values(bc.read_table(tmp_path / "a", decimal="comma")) == {
        "stored": [1.234, 2.5, 4],
        "typed": [1234, 2.5, 3],
    }


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (SMALL.to_json().encode(), "JSON"),
        (SMALL.to_html().encode(), "HTML"),
        (pickle.dumps(SMALL.to_dict()), "pickle"),
        (b"%PDF-1.7\n", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x89HDF\r\n", "HDF5"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(read_text, content, name):
    with pytest.raises(ValueError, match=f"{name}.*Export the table"):
        read_text(content)


def test_an_archive_of_several_files_lists_them(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "a\n1\n")
    with pytest.raises(ValueError, match=r"holds 2 files \('a.csv', 'b.csv'\)"):
        bc.read_table(tmp_path / "a.zip")


@pytest.mark.parametrize("name", [name for name in WRITERS if name.startswith(("a.", "csv."))])
def test_a_file_that_is_cut_short_says_so(tmp_path, rng, name):
    path = tmp_path / name
    WRITERS[name](pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc")), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 3])
    with pytest.raises(ValueError, match="cut short"):
        bc.read_table(path)


def test_a_parquet_file_with_no_rows_has_its_columns(tmp_path):
    parquet.write_table(pa.table(SMALL).slice(0, 0), tmp_path / "a")
    assert values(bc.read_table(tmp_path / "a")) == {"a": [], "b": []}
