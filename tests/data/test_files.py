import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescate.data.cells import Conventions, TextColumn
from bayescate.data.files import Reading, open_table

CLEAN = pd.DataFrame(
    {"Net pay": [1234.5, -0.25, 1000000.0], "town": ["Zürich", "a, b", "None"], "arm": [0.0, 1.0, 1.0]}
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
FORMS = {
    "plain.csv": TEXT.encode(),
    "mark.csv": TEXT.encode("utf-8-sig"),
    "wide.txt": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "unmarked.txt": TEXT.encode("utf-16-le"),
    "windows.csv": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac.csv": TEXT.replace("\n", "\r").encode(),
    "packed.csv.gz": gzip.compress(TEXT.encode()),
    "semicolons.csv": CLEAN.to_csv(index=False, sep=";", decimal=",").encode(),
    "titled.csv": f"Survey, wave 2\n,,\n{TEXT}\n,,\nSource: a survey\n".encode(),
    "spaced.csv": TEXT.replace("Net pay,town", " NET  PAY , Town").replace("\n", "\n\n").encode(),
    "dollars.csv": 'Net pay,town,arm\n"$1,234.50",Zürich,0\n($0.25),"a, b",1\n"$1,000,000",None,1\n'.encode(),
    "euros.csv": "sep=;\nNet pay;town;arm\n1.234,50 €;Zürich;0\n-0,25 €;a, b;1\n1\u00a0000\u00a0000 €;None;1".encode(),
}


def read_back(path, reading=None):
    table = open_table(path, ["net pay", "arm"], reading or Reading())
    return {name: table.read(name).tolist() for name in CLEAN}


def read(values, **conventions):
    return TextColumn(pd.Series(values, range(2, 2 + len(values)), name="pay"), Conventions(**conventions)).read()


@pytest.mark.parametrize("name", FORMS)
def test_text_files_read_as_the_clean_one(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    assert read_back(tmp_path / name) == CLEAN.to_dict("list")


def test_binary_formats_read_as_the_clean_file(tmp_path):
    CLEAN.to_parquet(tmp_path / "a.parquet")
    CLEAN.rename(columns={"Net pay": "net_pay"}).to_stata(tmp_path / "a.dta", write_index=False, version=118)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["a survey"]}).to_excel(book, sheet_name="notes")
        CLEAN.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", TEXT)
    for path in tmp_path.iterdir():
        assert read_back(path) == CLEAN.to_dict("list"), path.name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (TEXT.encode().replace(b"None", b"N\xe9"), "line 4 is not"),
        (gzip.compress(TEXT.encode())[:40], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (TEXT.replace('"a, b"', "a, b").encode(), "Line 3 has 4 cells"),
        (TEXT.replace("Net pay", "gross").encode(), "no column 'Net pay'"),
    ],
    # Workers must collect the same names, and gzip's bytes hold the time.
    ids=["empty", "two encodings", "cut gzip", "cut Parquet", "extra cell", "absent column"],
)
def test_unreadable_files_say_why(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_back(tmp_path / "a.csv")


def test_an_ambiguous_number_names_the_flag_that_settles_it():
    with pytest.raises(ValueError, match=r"'1,234' on line 3.*--decimal"):
        read(["5", "1,234"])
    assert read(["5", "1,234"], decimal=".").tolist() == [5, 1234]
    assert read(["5", "1,234"], decimal=",").tolist() == [5, 1.234]
    with pytest.raises(ValueError, match="--decimal"):
        read(["1.234"], point_is_usual=False)


def test_a_stray_word_is_reported_and_never_made_a_category():
    with pytest.raises(ValueError, match=r"'pay' has 1 value.*'refused' on line 4.*--missing"):
        read(["1", "2.5", "refused", "NA"])
    np.testing.assert_array_equal(read(["1", "2.5", "refused", "NA"], missing=("Refused",)), [1, 2.5, np.nan, np.nan])


def test_dates_follow_the_columns_evidence_or_the_flag():
    assert read(["01/02/2024", "13/02/2024", "2024-02-03"]).dt.month.tolist() == [2, 2, 2]
    with pytest.raises(ValueError, match="--dates"):
        read(["01/02/2024"])
    assert read(["01/02/2024"], dates="mdy").dt.month.tolist() == [1]


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8), st.sampled_from([",.", ".,", " ,", "'."]))
def test_amounts_in_any_locale_read_back(cents, marks):
    written = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert read(written).tolist() == [amount / 100 for amount in cents]
