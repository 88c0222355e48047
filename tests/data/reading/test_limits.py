"""Past a limit, a file is refused in little memory."""

import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

import bayescate as bc
from tests.data.reading.writers import WRITERS
from tests.helpers import run_python

UNDER_A_CAP = """
import resource, sys, psutil, bayescate as bc
for path in sys.argv[1:5]:
    bc.read_table(path)  # libraries reserve memory and start threads on first use
cap = psutil.Process().memory_info().data + 150 * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sys.argv[5:]:
    try:
        print(bc.read_table(path).shape)
    except ValueError as error:
        print(error)
"""


@pytest.mark.parametrize(
    "name", ["plain.csv", "csv.gz", "csv.zip", "a.parquet", "a.feather", "a.sav", "a.rds", "a.xlsx"]
)
@pytest.mark.parametrize(("limit", "enough"), [("max_columns", 4), ("max_cell_length", 50)])
def test_each_limit_holds_in_any_format_and_can_be_raised(tmp_path, name, limit, enough):
    WRITERS[name](pd.DataFrame({"a": [1.5], "b": [2.5], "c": [3.5], "d": ["é" * 50]}), tmp_path / name)
    assert bc.read_table(tmp_path / name, **{limit: enough + 1}).shape == (1, 4)
    with pytest.raises(ValueError, match=f"limit of {enough - 1}.*raise the limit with {limit}="):
        bc.read_table(tmp_path / name, **{limit: enough - 1})


@pytest.mark.parametrize(
    "name", ["csv.gz", "csv.bz2", "csv.xz", "csv.zst", "csv.zip", "a.parquet", "a.feather", "a.rds"]
)
def test_the_unpacked_size_is_limited(tmp_path, name):
    WRITERS[name](pd.DataFrame({"a": np.full(150_000, 0.123456789)}), tmp_path / name)
    assert len(bc.read_table(tmp_path / name, max_unpacked_mb=3)) == 150_000
    with pytest.raises(ValueError, match="unpacks to more than the limit of 1 MB"):
        bc.read_table(tmp_path / name, max_unpacked_mb=1)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_huge_files_are_refused_under_a_memory_cap(tmp_path):
    def packed(name, piece, megabytes):
        (tmp_path / name).write_bytes(gzip.compress(piece * (2**20 // len(piece))) * megabytes)
        return tmp_path / name

    small = ("plain.csv", "a.xlsx", "a.parquet", "a.feather")
    for name in small:
        WRITERS[name](pd.DataFrame({"a": [1], "b": [2]}), tmp_path / name)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "a", 1
    book.save(tmp_path / "far.xlsx")
    (tmp_path / "wide.csv").write_bytes((b"a," * 200_000 + b"\n") * 3)
    (tmp_path / "short.csv").write_bytes(b"".join(b"c%d," % k for k in range(10_000)) + b"\n" + b"1,2\n" * 50_000)
    repeated = pa.table({"text": pa.DictionaryArray.from_arrays(np.zeros(20_000, np.int32), ["x" * 200_000])})
    parquet.write_table(repeated, tmp_path / "repeated.parquet", store_schema=False)
    feather.write_feather(repeated, tmp_path / "repeated.feather")
    files = {
        tmp_path / "short.csv": "max_unpacked_mb",
        tmp_path / "repeated.parquet": "max_unpacked_mb",
        tmp_path / "repeated.feather": "max_unpacked_mb",
        packed("rows.gz", b"1,2\n", 10_000): "max_unpacked_mb",
        packed("cell.gz", b"x", 1_000): "max_cell_length",
        packed("columns.gz", b"x,", 1_000): "max_columns",
        tmp_path / "wide.csv": "max_columns",
        tmp_path / "far.xlsx": "column XFD and row 1,000,000",
    }
    printed = run_python("-c", UNDER_A_CAP, *(tmp_path / name for name in small), *files).splitlines()
    for line, cause in zip(printed, files.values(), strict=True):
        assert cause in line
