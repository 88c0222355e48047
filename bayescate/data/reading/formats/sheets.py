"""Excel and OpenDocument workbooks, through calamine."""

import re
import zipfile
from dataclasses import replace
from typing import IO

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum

from bayescate.data.frames import label_of
from bayescate.data.reading.formats import layout
from bayescate.data.reading.formats.source import Source
from bayescate.data.reading.limits import Limits
from bayescate.data.reading.options import Options
from bayescate.data.reading.stored import Stored, choose_table, damage_named

_BYTES_A_CELL = 32
_FORMAT = "an Excel or OpenDocument workbook"


def read(source: Source, options: Options) -> Stored:
    with source.seekable() as file:
        _check_extent(file, options.limits)
        file.seek(0)
        with damage_named(_FORMAT), CalamineWorkbook.from_filelike(file) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            sheets = {name: book.get_sheet_by_name(name) for name in names}
    # Unless columns are named, a sheet of one column is taken for a cover or notes.
    heads = {
        name: [str(cell) for cells in sheet.to_python(nrows=layout.HEAD_ROWS) for cell in cells]
        if options.wanted or sheet.width > 1
        else []
        for name, sheet in sheets.items()
    }
    name = choose_table(
        heads or {"": []}, "sheet", options.wanted, options.given.sheet, options.memory.conventions.sheet
    )
    if name not in sheets or (start := sheets[name].start) is None:
        raise ValueError(f"The sheet {name!r} is empty. Give a table with a header and rows.")
    options.limits.check_columns(sheets[name].width)
    columns = list(zip(*sheets[name].to_python(), strict=True))
    grid = pa.table([pa.array(map(_text, cells), pa.large_string()) for cells in columns], [""] * len(columns))
    stored = layout.arrange(grid, np.arange(len(grid)) + start[0] + 1, options)

    rows = stored.lines - start[0] - 1
    typed = [
        _as_stored([cells[row] for row in rows], text)
        for cells, text in zip(columns, stored.cells.columns, strict=True)
    ]
    notes = (f"Read the sheet {name!r}.",) * (len(sheets) > 1) + stored.notes
    return replace(stored, cells=pa.table(typed, stored.cells.column_names), notes=notes)


def _text(cell: object) -> str | None:
    text = label_of(cell)
    # A fourth decimal shows that 1.234 is a stored number, and not a thousand and more.
    return text + "0" if isinstance(cell, float) and text[-4:-3] == "." and "e" not in text else text or None


def _as_stored(cells: list[object], text: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of stored numbers owes nothing to decimal marks."""
    kinds = {type(cell) for cell in cells if cell != ""}
    return (
        text.cast(pa.float64())
        if kinds <= {int, float} and any(isinstance(c, float) and c % 1 for c in cells)
        else text
    )


def _check_extent(file: IO[bytes], limits: Limits) -> None:
    """Calamine sets memory aside for the whole rectangle that a sheet's values span, however few they are."""
    if not zipfile.is_zipfile(file):
        return
    archive = zipfile.ZipFile(file)
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
    for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
        height, letters = 0, {b"A"}
        with damage_named(_FORMAT), archive.open(name) as sheet:
            while chunk := sheet.read(2**20):
                if cells := re.findall(rb'<c r="([A-Z]{1,3})(\d+)"[^>/]*><[vif]', chunk):
                    height = max(height, int(cells[-1][1]))
                    letters |= {column for column, _ in cells}
        last = max(letters, key=lambda column: (len(column), column))
        width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))
        try:
            limits.check_unpacked(height * width * _BYTES_A_CELL)
        except ValueError as error:
            raise ValueError(f"A sheet's values reach to column {last.decode()} and row {height:,}. {error}") from None
