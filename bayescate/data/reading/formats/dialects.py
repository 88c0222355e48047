"""Finds a text file's delimiter, and rewrites the habits that Arrow's parser does not know."""

import csv
import io
import itertools
import re
from collections import Counter

from bayescate.data.reading.formats.layout import HEAD_ROWS
from bayescate.data.reading.options import Options
from bayescate.data.reading.stored import names_among

DELIMITERS = ("\t", ";", "|", ",")
QUOTED = rb'"(?:[^"]++|"")*+"'
_HEAD_BYTES, _FEWEST_LINES = 100_000, 6


def first_lines(content: bytes) -> bytes:
    """The first lines that are not empty: fewer of them in a wide file."""
    lines: list[bytes] = []
    for line in itertools.islice(re.finditer(rb".+\n?", content), HEAD_ROWS):
        if line.start() > _HEAD_BYTES and len(lines) >= _FEWEST_LINES:
            break
        lines.append(line[0])
    return b"".join(lines)


def rows_of(head: bytes, delimiter: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(head.decode()), delimiter=delimiter, skipinitialspace=delimiter != " ")
    return [cells for cells in rows if any(map(str.strip, cells))]


def find_delimiter(content: bytes, options: Options) -> str:
    if options.given.delimiter:
        return options.given.delimiter
    if shown := re.match(rb'"?sep=([ !#-~\t])"?[,;\t ]*\n', content) or re.match(rb'"[^"\n]*"([ \t])"', content):
        return shown[1].decode()
    head = first_lines(content)

    def merit(delimiter: str) -> tuple[int, bool, float]:
        rows = rows_of(standardise(head, delimiter), delimiter) or [[]]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        named = max(names_among(cells, options.wanted) for cells in rows)
        # Any text has spaces, so they delimit only where nothing else does.
        splits = width > (2 if delimiter == " " else 1)
        return named, splits and delimiter != " ", splits * count / len(rows)

    candidates = [mark for mark in (*DELIMITERS, " ", options.memory.conventions.delimiter) if mark]
    # The tab stands for a file of one column.
    return max((mark for mark in candidates if mark == "\t" or mark.encode() in head), key=merit)


def standardise(content: bytes, delimiter: str) -> bytes:
    """With quotes doubled and not escaped as R does, and without the spaces that align columns."""
    mark = re.escape(delimiter.encode())
    if b"\\" in content and re.search(rb'\\"(?:[^%b\n"]|"[%b\n])' % (mark, mark), content):
        content = content.replace(b'\\"', b'""')
    if delimiter == " ":
        return _single_spaced(content)
    spaced = delimiter.encode() + b" " in content[:_HEAD_BYTES]
    if spaced and b'"' in content and re.search(rb'%b +"' % mark, content):
        return re.sub(rb"(?m)(?:^|(?<=%b)) *+(%b)" % (mark, QUOTED), rb"\1", content)
    return content


def _single_spaced(content: bytes) -> bytes:
    # R quotes text, but not a date with its time.
    if content.startswith(b'"') and re.search(rb"-\d\d \d\d:", content):
        moment = rb"(%b)|(\d{4}-\d\d-\d\d \d\d:[\d:.]+)" % QUOTED
        content = re.sub(moment, lambda found: found[1] or b'"%b"' % found[2], content)
    # If the rows are regular as they stand, two spaces in a row are an empty cell.
    header, *rows = rows_of(first_lines(content), " ") or [[]]
    if all(header[1:]) and {len(cells) - len(header) for cells in rows} in ({0}, {1}):
        return content
    return re.sub(rb"(?m)(%b)|^ +| ++$|( ) +" % QUOTED, rb"\1\2", content)
