"""From the bytes of a CSV-like file or the cells of a sheet to a table of text."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from bayescate.data.notices import counted

type Line = tuple[int, list[str]]

DELIMITERS = ("\t", ";", "|", ",")
_LOOKAHEAD, _CHUNK = 100, 50_000
_OPENERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def fold_name(name: object) -> str:
    """A column's name without regard to case, spaces and underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def unpacked_bytes(path: Path) -> bytes:
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(names) != 1:
                raise ValueError(f"{path} holds {counted(len(names), 'file')}. Unpack it, and give the table itself.")
            return archive.read(names[0])
    return next((opener(content) for magic, opener in _OPENERS.items() if content.startswith(magic)), content)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise ValueError(
                f"The file cannot be read as {encoding} ({error}). Name its encoding with --encoding."
            ) from None
        _refuse_mixed_encodings(content)
        notes.append("The file is not UTF-8, and was read as Windows-1252. If labels look wrong, pass --encoding.")
        text = content.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text[:10_000]:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"Line {line} holds a NUL byte. Remove it, or give CSV, TSV, Parquet, Stata or Excel.")
    return unicodedata.normalize("NFC", text)


def _refuse_mixed_encodings(content: bytes) -> None:
    """Reading UTF-8 with a stray byte as a code page would garble every other accent."""
    text = content.decode("utf-8", errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", text)) >= text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ValueError(f"The file looks like UTF-8, but line {line} is not. Correct that line, or pass --encoding.")


def lines_of(text: str, delimiter: str) -> Iterator[Line]:
    """Each record that is not empty, with the number of its line."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} cannot be read ({error}). Look for an unclosed quote above it."
        ) from None


def find_delimiter(text: str, wanted: Sequence[str]) -> str:
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', text):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, bool, float]:
        lines = list(itertools.islice(lines_of(text[:100_000], delimiter), _LOOKAHEAD))
        width, count = Counter(len(cells) for _, cells in lines).most_common(1)[0] if lines else (0, 0)
        return max((_matches(cells, wanted) for _, cells in lines), default=0), width > 1, count / max(len(lines), 1)

    return max(DELIMITERS, key=merit)


def _matches(cells: list[str], wanted: Sequence[str]) -> int:
    return len({fold_name(name) for name in wanted} & set(map(fold_name, cells)))


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def to_table(lines: Iterable[Line], wanted: Sequence[str], notes: list[str]) -> pd.DataFrame:
    """Text under its header, which is the line that names most of the wanted columns. The index is the line number."""
    lines = iter(lines)
    head = list(itertools.islice(lines, _LOOKAHEAD))
    if not head:
        raise ValueError("The file is empty. Give a table with a header and rows.")
    widest = max(_filled(cells) for _, cells in head)
    start = max(range(len(head)), key=lambda k: (_filled(head[k][1]) > widest / 2, _matches(head[k][1], wanted), -k))
    header = head[start][1]
    if start:
        notes.append(f"The header is on line {head[start][0]}; what is above it was skipped.")
    rows = _regular(itertools.chain(head[start + 1 :], lines), header, notes)
    chunks = [
        pd.DataFrame(dict(chunk).values(), [n for n, _ in chunk], dtype="string")
        for chunk in itertools.batched(rows, _CHUNK)
    ]
    table = pd.concat(chunks) if chunks else pd.DataFrame(columns=range(len(header)), dtype="string")
    table.columns = pd.Index([name.strip() for name in header])
    return table.loc[:, [bool(name) or bool((column.str.strip() != "").any()) for name, column in table.items()]]


def _regular(lines: Iterable[Line], header: list[str], notes: list[str]) -> Iterator[Line]:
    """The lines of data, all as long as the header."""
    short, lone = [], []
    for number, cells in lines:
        if cells == header:
            continue
        if any(map(str.strip, cells[len(header) :])):
            raise ValueError(
                f"Line {number} has {len(cells)} cells and the header has {len(header)}. Quote any value that holds "
                "the delimiter, or name the right one with --delimiter."
            )
        fitted = number, (cells + [""] * len(header))[: len(header)]
        # Words alone in the first cell are a footnote if no more data follows them.
        if len(header) > 2 and not any(map(str.strip, cells[1:])) and re.search(r"[^\W\d]{3}|^#", cells[0]):
            lone.append(fitted)
            continue
        if len(cells) < len(header):
            short.append(number)
        yield from (*lone, fitted)
        lone = []
    if lone:
        notes.append(f"{counted(len(lone), 'line')} of notes below the table, from line {lone[0][0]}, skipped.")
    if short:
        notes.append(f"{counted(len(short), 'line')} ended early, first line {short[0]}; the absent cells are missing.")
