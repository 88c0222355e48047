"""Opens a table in any of the formats that the command line takes."""

import datetime
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pyarrow import parquet

from bayescate.data import delimited
from bayescate.data.cells import Conventions, TextColumn, with_hints
from bayescate.data.frames import label_of
from bayescate.data.notices import counted, listing

BATCH_ROWS = 100_000
_DAMAGE = (EOFError, OSError, KeyError, IndexError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Reading:
    """How to read a file. Whatever is None is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    conventions: Conventions = field(default_factory=Conventions)


@dataclass(frozen=True)
class Table:
    """A file's columns as they are stored, indexed by line. `notes` says what reading it involved."""

    raw: pd.DataFrame
    conventions: Conventions
    notes: list[str]

    def find(self, name: str) -> str:
        return find_column(list(self.raw.columns), name)

    def read(self, name: str, kind: str | None = None) -> pd.Series:
        """A column as numbers, dates or labels. `kind` is "number", "date" or "category", if it is known."""
        column = self.raw[self.find(name)]
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype == object:
            column = column.astype(object)
        if pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer"):
            return TextColumn(column, self.conventions).read(kind)
        if self.conventions.missing:
            column = column.mask(column.map(label_of).isin(self.conventions.missing))
        return column.astype("category") if kind == "category" else column


def find_column(names: list[str], name: str) -> str:
    found = [n for n in names if n == name] or [n for n in names if delimited.fold_name(n) == delimited.fold_name(name)]
    if not found:
        raise ValueError(f"The file has no column {name!r}. Its columns are {listing(names, 30)}.")
    if len(found) > 1:
        raise ValueError(f"The file has {len(found)} columns named {name!r}. Rename all but one.")
    return found[0]


def describe(column: pd.Series) -> str:
    """How a column was read, in a few words."""
    present, missing = column.dropna(), int(column.isna().sum())
    if present.empty:
        return "empty"
    if column.dtype.kind in "biuf":
        what = f"numbers from {float(present.min()):,.6g} to {float(present.max()):,.6g}"
    elif column.dtype.kind == "M":
        what = f"dates from {present.min():%Y-%m-%d} to {present.max():%Y-%m-%d}"
    else:
        what = f"{counted(present.nunique(), 'label')}: {listing(sorted(map(label_of, present.unique())), 4)}"
    return what + (f"; {missing:,} missing" if missing else "")


def _format_of(path: Path) -> str:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith(b"<stata_dta>") or ".dta" in (suffix.lower() for suffix in path.suffixes):
        return "stata"
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "excel" if "xl/workbook.xml" in archive.namelist() else "text"
    return "excel" if head.startswith(b"\xd0\xcf\x11\xe0") else "text"


def open_table(path: Path, wanted: Sequence[str], reading: Reading) -> Table:
    """`wanted` names columns that the file should have, which helps to find its header."""
    kind, notes, conventions = _format_of(path), list[str](), reading.conventions
    try:
        if kind == "text":
            text = delimited.decode(delimited.unpacked_bytes(path), reading.encoding, notes)
            delimiter = reading.delimiter or delimited.find_delimiter(text, wanted)
            raw = delimited.to_table(delimited.lines_of(text, delimiter), wanted, notes)
            conventions = replace(conventions, point_is_usual=delimiter != ";")
        elif kind == "excel":
            raw = _open_sheet(path, wanted, reading.sheet, notes)
        else:
            raw = _numbered(_open_binary(path, kind), 1)
    except _DAMAGE as error:
        raise ValueError(f"{path} cannot be read ({error}). If it is cut short or damaged, export it again.") from None
    return Table(raw, with_hints(raw, conventions), notes)


def open_batches(path: Path, wanted: Sequence[str], reading: Reading) -> Iterator[Table]:
    """A Parquet file's wanted columns a batch of rows at a time, or any other file whole."""
    if _format_of(path) != "parquet":
        yield open_table(path, wanted, reading)
        return
    with parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20) as file:
        columns, first = list({find_column(file.schema_arrow.names, name) for name in wanted}), 1
        batches = file.iter_batches(BATCH_ROWS, columns=columns) if file.metadata.num_rows else [file.read(columns)]
        for batch in batches:
            raw = _numbered(batch.to_pandas(ignore_metadata=True), first)
            yield Table(raw, with_hints(raw, reading.conventions), [])
            first += len(raw)


def _numbered(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    return frame.set_axis(range(first, first + len(frame))).rename(columns=str)


def _open_binary(path: Path, kind: str) -> pd.DataFrame:
    try:
        return pd.read_parquet(path) if kind == "parquet" else pd.read_stata(path)
    except Exception as error:  # each of these readers has errors of its own
        raise OSError(error) from None


def _open_sheet(path: Path, wanted: Sequence[str], sheet: str | None, notes: list[str]) -> pd.DataFrame:
    try:
        with path.open("rb") as file:
            sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # as above
        raise OSError(error) from None
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"The workbook has no sheet {sheet!r}. Its sheets are {listing(sheets, 20)}.")
    if sheet is None:
        names = {delimited.fold_name(name) for name in wanted}
        fitting = [
            k for k, cells in sheets.items() if names <= set(map(delimited.fold_name, cells.head(100).values.flat))
        ]
        if len(fitting) > 1:
            raise ValueError(f"The sheets {listing(fitting)} all have these columns. Choose one with --sheet.")
        sheet = (fitting or list(sheets))[0]
    notes.append(f"Read the sheet {sheet!r}.")
    lines = ((number, list(map(_cell_text, cells))) for number, cells in enumerate(sheets[sheet].values, start=1))
    return delimited.to_table(((number, cells) for number, cells in lines if any(map(str.strip, cells))), wanted, notes)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and not cell.is_integer():
        # The exponent marks a stored number, so that 1.234 is never taken for a thousand and more.
        return repr(cell) if "e" in repr(cell) or cell != cell else f"{cell!r}e0"
    return cell.isoformat() if isinstance(cell, datetime.date) else label_of(cell)
