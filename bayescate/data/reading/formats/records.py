"""Delimited text as a grid of cells. Arrow parses; this module sees to it that no line is lost on the way."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayescate.data.reading.formats.dialects import QUOTED
from bayescate.data.reading.values.cells import matches

# Small blocks stay in the processor's cache, but each costs some time for every column.
_BLOCK_BYTES, _BLOCK_BYTES_A_COLUMN, _LARGEST_BLOCK = 2**22, 2**14, 2**31 - 1


@dataclass(frozen=True)
class Records:
    content: bytes
    delimiter: str
    header_width: int
    width: int  # of the grid
    true_nulls: bool  # a bare NA is null, and a quoted one is text

    def grid(self) -> tuple[pa.Table, np.ndarray, np.ndarray]:
        """Every record as `width` cells of text, the line on which it starts, and how many cells it really has."""
        content = self.content
        try:
            grid, ragged = self._parse(content, max(_BLOCK_BYTES, _BLOCK_BYTES_A_COLUMN * self.width))
        except pa.ArrowInvalid:  # a record is longer than a block
            self._first_lines()
            grid, ragged = self._parse(content, len(content) + 1)
        count = len(grid) + len(ragged)
        one_line_each = b'"' not in content or count == content.count(b"\n", 0, -1) + 1
        lines, widths = np.arange(count) + 1 if one_line_each else self._first_lines(), np.full(count, self.width)
        if not ragged:
            return grid, lines, widths
        padded = io.StringIO()
        for row, text in ragged.items():
            cells = self._cells(text, lines[row])
            widths[row] = len(cells) if any(map(str.strip, cells[self.width :])) else min(len(cells), self.width)
            fitted = (cells + [""] * self.width)[: self.width]
            fitted = ["" if self.true_nulls and cell == "NA" and '"NA"' not in text else cell for cell in fitted]
            csv.writer(padded, delimiter=self.delimiter, lineterminator="\n").writerow(fitted)
        mended, _ = self._parse(padded.getvalue().encode(), 4 * padded.tell() + 1)
        order = np.argsort(np.concatenate([np.delete(np.arange(count), list(ragged)), list(ragged)]), kind="stable")
        return pa.concat_tables([grid, mended]).take(order), lines, widths

    def _parse(self, text: bytes, block_size: int) -> tuple[pa.Table, dict[int, str]]:
        """The records of the right width, and the text of the others by their position."""
        ragged: dict[int, str] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            ragged[row.number - 1] = row.text
            return "skip"

        names = list(map(str, range(self.width)))
        # Only a single thread numbers the rows that it sets aside.
        reading = arrow_csv.ReadOptions(
            column_names=names, use_threads=False, block_size=min(block_size, _LARGEST_BLOCK)
        )
        parsing = arrow_csv.ParseOptions(
            delimiter=self.delimiter,
            newlines_in_values=b'"' in text,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        )
        converting = arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()),
            null_values=["", "NA"] if self.true_nulls else [""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=not self.true_nulls,
            check_utf8=False,
        )
        return arrow_csv.read_csv(pa.BufferReader(text), reading, parsing, converting), ragged

    def _cells(self, record: str, line: int) -> list[str]:
        cells = next(csv.reader([record], delimiter=self.delimiter))
        # A short record may have lost its other cells to a stray quote.
        if len(cells) < self.width and any(self.delimiter in cell for cell in cells):
            try:
                next(csv.reader([record], delimiter=self.delimiter, strict=True))
            except csv.Error:
                raise _stray_quote(line) from None
        return cells

    def _first_lines(self) -> np.ndarray:
        """A record may go on past its first line only inside a well-formed quote."""
        content, mark = self.content, f"\\x{ord(self.delimiter):02x}"
        ends = np.flatnonzero(np.frombuffer(content, np.uint8)[:-1] == ord("\n")) + 1
        offsets = np.concatenate([[0], ends, [len(content)]]).astype(np.int64)
        starts = np.ones(len(ends) + 1, bool)
        lines = pa.Array.from_buffers(pa.large_binary(), len(starts), [None, *map(pa.py_buffer, (offsets, content))])
        closed_cell = f'(?:"(?:[^"]|"")*")?(?:[^"{mark}][^{mark}]*)?'
        sound_cell = f'(?:{QUOTED.decode()} *|(?!")[^{mark}\n]*+)'
        sound = re.compile(f"{sound_cell}(?:{mark}{sound_cell})*+(?:\n|\\Z)".encode())
        for line in np.flatnonzero(~matches(lines, f"^{closed_cell}(?:{mark}{closed_cell})*$")):
            if starts[line]:
                record = sound.match(content, offsets[line])
                if record is None or self._holds_rows(record[0]):
                    raise _stray_quote(int(line) + 1)
                starts[line + 1 : line + 1 + record[0].count(b"\n", 0, -1)] = False
        return np.flatnonzero(starts) + 1

    def _holds_rows(self, record: bytes) -> bool:
        """Two stray quotes make a well-formed cell of the rows between them."""
        mark, needed = self.delimiter.encode(), self.header_width - 1
        lines = [line for line in record.splitlines() if line.strip()]
        # Prose has a space after each comma. Rows have them only if the first line has too.
        prose = mark + b" " if mark + b" " not in self.content[: self.content.find(b"\n")] else b"\n"
        counts = [line.count(mark) - line.count(prose) for line in lines]
        whole = sum(count == needed if mark == b" " else count >= needed for count in counts)
        return needed > 0 and len(lines) > 1 and whole > len(lines) / 2


def _stray_quote(line: int) -> ValueError:
    return ValueError(
        f'Line {line} opens a quote (") that is not closed where its cell ends, so it would swallow what follows. '
        "Close or remove the quote."
    )
