"""Tells the rows of data in a grid of text from the title, header, units, totals and notes around them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.reading.options import Options
from bayescate.data.reading.stored import Stored, names_among, skipped
from bayescate.data.reading.values.amounts import rough_numbers
from bayescate.data.reading.values.cells import BLANKS, flags, matches

HEAD_ROWS = 100
_EDGE_ROWS = 6  # the most lines of further headings, or of totals
_SAMPLE_COLUMNS = 60
_FIGURE = re.compile(r"[-+(<>$€£¥\N{MINUS SIGN} ]*[.,]?\d")
_BARE = re.compile(r"[-+(<>$€£¥ ]*[\d.,]+[%)]?|\d+[-/.]\w+[-/.]\d.*")
_TOTAL = r"(?i)\b(?:sub-?)?(?:totals?|totale|totaal|totalt|gesamt|summe|sum)\b"
_SUMMARY = re.compile(
    r"(?i)(?:(?:grand|column|overall) )?(?:totals?|totale|totaal|totalt|total général|(?:ins)?gesamt|summe|sum|mean|"
    r"average|avg|median|std?\.? ?dev\.?|sd|count|n|min(?:imum)?|max(?:imum)?|all|overall)(?: ?\(.*\))?:?"
)
_REMARK = re.compile(r"(?i)# |\*|```|(?:source|note)s?\b ?[:.]")

type Row = list[str]


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> int:
    """The row that names most of the wanted columns, or else the first full row of names."""
    filled = [sum(map(bool, map(str.strip, cells))) for cells in rows]
    full = [k for k, count in enumerate(filled) if count > max(filled) / 2] or [0]
    named = [names_among(rows[k], wanted) for k in full]
    if max(named):
        return full[named.index(max(named))]
    # A title or a row of group names has far fewer different names than the header below it.
    variety = {k: len({cell.strip() for cell in rows[k][1:]} - {""}) for k in full[:_EDGE_ROWS]}
    richer = (k for k in variety if variety[k] > 1.3 * variety[full[0]] and not any(map(_FIGURE.match, rows[k])))
    return next(richer, full[0])


def is_blank(column: pa.ChunkedArray) -> np.ndarray:
    return flags(pc.or_kleene(pc.utf8_is_space(column), pc.equal(column, "")).fill_null(True))


def arrange(
    grid: pa.Table, lines: np.ndarray, options: Options, position: int | None = None, row_names: bool = False
) -> Stored:
    """The rows of data under their names, with a note for every other line.

    `position` is that of the header among the rows that are not empty, if it is known.
    """
    columns = grid.columns
    lone = _rows_where(columns[1:], np.arange(len(grid)), lambda _, cells: is_blank(cells))
    empty = lone[is_blank(columns[0].take(lone))]
    rows = np.delete(np.arange(len(grid)), empty)
    if not len(rows):
        raise ValueError("The file is empty. Give a table with a header and rows.")
    if position is None or position >= len(rows):
        position = find_header(_texts(columns, rows[:HEAD_ROWS]), options.wanted)
    (header,), top, rows = _texts(columns, rows[position : position + 1]), rows[position], rows[position + 1 :]
    notes = skipped(np.delete(lines[:top], empty[empty < top]), f"above the header, which is on line {lines[top]}")
    notes += skipped(lines[empty], "with nothing in them" if len(empty) > 1 else "with nothing in it")

    def skip(unwanted: np.ndarray, what: str) -> np.ndarray:
        notes.extend(skipped(lines[unwanted], what))
        return np.setdiff1d(rows, unwanted, assume_unique=True) if len(unwanted) else rows

    repeats = _rows_where(
        columns, rows, lambda j, cells: flags(pc.equal(pc.utf8_trim_whitespace(cells.fill_null("")), header[j]))
    )
    rows = skip(repeats, "of the header again")
    names = [unicodedata.normalize("NFC", name) for name in (["", *header[:-1]] if row_names else header)]
    sampled = columns[:_SAMPLE_COLUMNS]
    rows = skip(_footnotes(sampled, rows, lone), "of notes below the table")
    rows = skip(_further_headings(sampled, rows, header, options.given.missing), "of units or further headings")
    rows = skip(_totals(sampled, rows), "of totals")
    contiguous = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    cells = grid.slice(rows[0], len(rows)) if contiguous else grid.take(rows)
    return Stored(cells.rename_columns(names), lines[rows], tuple(notes))


def _rows_where(
    columns: list[pa.ChunkedArray], rows: np.ndarray, test: Callable[[int, pa.ChunkedArray], np.ndarray]
) -> np.ndarray:
    """The rows that pass the test in every column. Few are left after the first."""
    for j, column in enumerate(columns):
        if not len(rows):
            break
        rows = rows[test(j, column)[rows] if j == 0 or column.num_chunks > 1 else test(j, column.take(rows))]
    return rows


def _texts(columns: list[pa.ChunkedArray], rows: np.ndarray) -> list[Row]:
    """A few rows that lie close together."""
    if not len(rows):
        return []
    first, count = int(rows[0]), int(rows[-1] - rows[0]) + 1
    block = pa.concat_arrays([chunk for column in columns for chunk in column.slice(first, count).chunks])
    picked = block.take(((rows - first)[:, None] + count * np.arange(len(columns))).ravel())
    return pc.utf8_trim_whitespace(picked.fill_null("")).to_numpy(False).reshape(len(rows), -1).tolist()


def _footnotes(columns: list[pa.ChunkedArray], rows: np.ndarray, lone: np.ndarray) -> np.ndarray:
    """Words alone in the first cell, or a remark, with no data after them."""
    last, count = rows[-HEAD_ROWS:], 0
    for row, cells in zip(last[::-1], _texts(columns, last)[::-1], strict=True):
        remark = _REMARK.match(cells[0]) and not cells[-1]
        words_alone = len(columns) > 2 and row in lone and re.search(r"[^\W\d]{3}|^#", cells[0])
        # A label that the column holds elsewhere starts a row of data, however empty.
        if not (remark or (words_alone and _occurrences(columns[0], cells[0]) == 1)):
            break
        count += 1
    return rows[len(rows) - count :]


def _occurrences(column: pa.ChunkedArray, text: str) -> int:
    return int(flags(pc.equal(pc.utf8_trim_whitespace(column), text)).sum())


def _further_headings(
    columns: list[pa.ChunkedArray], rows: np.ndarray, header: Row, missing: Sequence[str]
) -> np.ndarray:
    """Rows under the header that have words where the data has figures, and share no value with the data."""
    sample, gaps = _texts(columns, rows[:HEAD_ROWS]), {*BLANKS, ".", *(code.lower() for code in missing)}
    count = 0
    for k, cells in enumerate(sample[: min(_EDGE_ROWS, len(sample) - 1)]):
        words = figures = 0
        for name, cell, below in zip(header, cells, zip(*sample[k + 1 :], strict=True), strict=False):
            if cell.lower() in gaps:
                continue
            values = [value for value in below if value.lower() not in gaps]
            if cell != name and cell in values and any(map(str.isalnum, cell)):
                return rows[:count]
            if sum(map(bool, map(_FIGURE.match, values))) >= max(1, len(values) / 3):
                alike = _BARE.fullmatch(cell) or (_FIGURE.match(cell) and _shape(cell) in map(_shape, values))
                words, figures = words + (not alike), figures + bool(alike)
        if words <= 2 * figures:
            break
        count += 1
    return rows[:count]


def _shape(text: str) -> str:
    """So that 67 years is like 8 years, and 0/1 is not like 1."""
    return re.sub(r"[-+(<>$€£¥ ]*\d[\d.,]*\)?", "#", text)[:3]


def _totals(columns: list[pa.ChunkedArray], rows: np.ndarray) -> np.ndarray:
    """The last rows, if they are called totals or hold the sums of the rest, and then any subtotals."""
    found = [row for row in rows[:1] if _is_total_on_top(columns, rows)]
    last = rows[1:][-_EDGE_ROWS:]
    for row, cells in zip(last[::-1], _texts(columns, last)[::-1], strict=True):
        j, label = next(((j, cell) for j, cell in enumerate(cells) if cell), (0, ""))
        gap = next((column for column, cell in zip(columns, cells, strict=True) if not cell), None)
        called = _SUMMARY.fullmatch(label) and _occurrences(columns[j], label) == 1
        # "Average" may be a label like any other. A summary has gaps, or its name stands among figures.
        marked = called and (
            gap is not None or re.search(_TOTAL, label) or _FIGURE.match(_texts(columns, rows[:1])[0][j])
        )
        if not (marked or row in found or _holds_sums(columns, rows[rows < row], cells)):
            break
        found.append(row)
        if marked and gap is not None:
            found += list(np.intersect1d(np.flatnonzero(matches(columns[j], _TOTAL) & is_blank(gap)), rows))
    return np.unique(np.array(found, int))


def _is_total_on_top(columns: list[pa.ChunkedArray], rows: np.ndarray) -> bool:
    (cells,) = _texts(columns, rows[:1])
    return any(re.search(_TOTAL, cell) for cell in cells) and _holds_sums(columns, rows[1:], cells)


def _holds_sums(columns: list[pa.ChunkedArray], above: np.ndarray, cells: Row) -> bool:
    """Whether most of the row's numbers are the sums of their columns. One will do in a row that is mostly empty."""
    fewest = 1 if cells.count("") > len(cells) / 2 else 2
    numbers = rough_numbers(pa.array(cells))
    filled = np.flatnonzero(np.nan_to_num(numbers).any(axis=0))
    if len(above) < 5 or not len(filled):
        return False
    sample = rough_numbers(pa.array(np.ravel(_texts(columns, above[-HEAD_ROWS:])))).reshape(2, -1, len(columns))
    # A sum mostly stands out, so an ordinary last row costs no pass over the columns.
    large = [
        j for j in filled if (np.abs(numbers[:, j]) / 1.2 > np.abs(np.nan_to_num(sample[:, :, j])).max(axis=1)).any()
    ]
    if len(large) < max(fewest, len(filled) / 2):
        return False
    sums = [
        np.isclose(np.nansum(rough_numbers(columns[j].take(above)), axis=1), numbers[:, j], 1e-3).any()
        for j in large[:5]
    ]
    return sum(sums) >= max(fewest, len(sums) / 2)
