"""CSV and its kin."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayescate.data.notices import counted
from bayescate.data.reading.formats import layout
from bayescate.data.reading.formats.charsets import to_utf8
from bayescate.data.reading.formats.dialects import DELIMITERS, find_delimiter, first_lines, rows_of, standardise
from bayescate.data.reading.formats.records import Records
from bayescate.data.reading.formats.source import Source
from bayescate.data.reading.identifiers import signs_in_name
from bayescate.data.reading.options import Options
from bayescate.data.reading.stored import Stored

_START = 2**22  # bytes that show the habits of a file
_NARROW = 50  # columns
_STAND_IN = "\x1f"  # for a delimiter outside ASCII, which Arrow does not take


def read(source: Source, options: Options) -> Stored:
    _check_long_lines(source, options)
    notes: list[str] = []
    content = to_utf8(source.content(), options, notes)
    if not re.search(rb"[^\s,;]", content):
        raise ValueError("The file is empty. Give a table with a header and rows.")
    with _long_cells():
        delimiter = find_delimiter(content, options)
        if not delimiter.isascii():
            content, delimiter = content.replace(delimiter.encode(), _STAND_IN.encode()), _STAND_IN
        content = standardise(content, delimiter)
        stored = _parse(content, delimiter, options)
    return replace(stored, notes=(*notes, *stored.notes), point_is_usual=delimiter != ";")


def _check_long_lines(source: Source, options: Options) -> None:
    """Refuse a line far past the limits before it is held in memory."""
    marks = [mark.encode() for mark in ([options.given.delimiter] if options.given.delimiter else DELIMITERS)]
    length = columns = 0
    for chunk in source.chunks():
        if b"\n" in chunk or b"\r" in chunk:
            length = columns = 0
            continue
        count = max(map(chunk.count, marks)) or chunk.count(b" ") * (len(marks) > 1)
        length, columns = 0 if count else length + len(chunk), columns + count
        options.limits.check_columns(columns)
        options.limits.check_cell(length // 4, "in the file")


@contextmanager
def _long_cells() -> Iterator[None]:
    """Python's reader has a limit of its own, which is global."""
    earlier = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(earlier)


def _parse(content: bytes, delimiter: str, options: Options) -> Stored:
    head = rows_of(first_lines(content), delimiter) or [[""]]
    options.limits.check_columns(max(map(len, head)))
    position = layout.find_header(head, options.wanted)
    header, body = head[position], head[position + 1 :]
    row_names = _has_row_names(header, body, delimiter, content)
    # Rows of another width take a slower way, so the commonest width is the one to expect.
    width = max([len(header), *(size for size, _ in Counter(map(len, body)).most_common(1))])
    # Short lines are padded, so few bytes can stand for many cells.
    if width > _NARROW and (cells := width * content.count(b"\n")) > 2 * len(content):
        options.limits.check_unpacked(8 * cells)
    # R quotes the text "NA", and leaves a gap bare.
    true_nulls = 0 < content.count(b'"NA"', 0, _START) < content.count(b"NA", 0, _START)
    grid, lines, widths = Records(content, delimiter, len(header), width, true_nulls).grid()

    stored = layout.arrange(grid, lines, options, position, row_names)
    sizes, named = widths[np.searchsorted(lines, stored.lines)], len(header) + row_names
    overfull = sizes > width
    for column in stored.cells.columns[named:]:
        overfull |= ~layout.is_blank(column)
    # Where spaces delimit, nothing shows which of a short row's cells is absent.
    if (wrong := overfull | ((sizes < named) & (delimiter == " "))).any():
        raise ValueError(
            f"Line {stored.lines[wrong][0]} has {counted(sizes[wrong][0], 'cell')} and the header has {len(header)}. "
            "Quote any value that holds the delimiter, or name the right one with --delimiter."
        )
    notes = list(stored.notes)
    if len(short := stored.lines[sizes < named]):
        notes.append(f"{counted(len(short), 'line')} ended early, first line {short[0]}; the absent cells are missing.")
    return replace(stored, notes=tuple(notes), true_nulls=true_nulls)


def _has_row_names(header: list[str], body: list[list[str]], delimiter: str, content: bytes) -> bool:
    """R's write.table starts each row with a name of its own, and has no heading for those."""
    return (
        {len(cells) for cells in body} == {len(header) + 1}
        and len({cells[0] for cells in body}) == len(body)
        and (any(cells[-1].strip() for cells in body) and all(header))
        and (delimiter != "," or f'\n"{body[0][0]}",'.encode() in content[:_START] or _is_numbered(header, body))
        and len(header) > 1
    )


def _is_numbered(header: list[str], body: list[list[str]]) -> bool:
    """Unquoted, an extra comma in every row is part of a value, unless all else speaks for row numbers."""
    cells = [cell for row in body for cell in row]
    return (
        all(row[0] == str(number) for number, row in enumerate(body, 1))
        and not any(signs_in_name(header[0]))
        and any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in cells)
        and not any(re.match(r" |0\d\d\b", cell) for cell in cells)
    )
