"""What the reader of any format gives: columns as they are stored."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescate.data.frames import label_of
from bayescate.data.notices import counted, listing
from bayescate.data.reading.options import Spelling

type Code = float | str

UNTYPED = {b"untyped": b"true"}  # marks text that could not have been stored as numbers, such as a folder's name


@dataclass(frozen=True)
class Stored:
    cells: pa.Table
    lines: np.ndarray  # of each row; in a format without lines, its number
    notes: tuple[str, ...] = ()
    declared: dict[str, Spelling] = field(default_factory=dict)  # value labels and missing codes, by column
    true_nulls: bool = False  # the format tells a gap from the text "NA"
    point_is_usual: bool = True  # false in a file with semicolons

    @classmethod
    def typed(cls, cells: pa.Table, first: int = 1, notes: Sequence[str] = ()) -> Self:
        return cls(cells, np.arange(first, first + len(cells)), tuple(notes), true_nulls=True)


def declaration(
    labels: Iterable[tuple[Code, str]], missing: Sequence[tuple[Code, Code]], ordered: bool = False
) -> Spelling:
    """What a file says of a column: the label of each code, and the first and last code of each missing range."""
    most = sys.float_info.max  # JSON has no infinity
    return Spelling(
        labels={label_of(code): label.strip() for code, label in labels if label.strip() and code == code},
        ordered=ordered,
        gaps=tuple(low for low, _ in missing if isinstance(low, str)),
        missing_ranges=tuple(
            (max(-most, float(low)), min(most, float(high))) for low, high in missing if not isinstance(low, str)
        ),
    )


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.table([pa.array(column, from_pandas=True) for _, column in frame.items()], list(map(str, frame.columns)))


@contextmanager
def damage_named(what: str) -> Iterator[None]:
    """Each library has errors of its own for a broken file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"The file cannot be read as {what} ({error}). If it is cut short or damaged, export it again."
        ) from None


def skipped(lines: Sequence[int] | np.ndarray, what: str) -> list[str]:
    """A note that counts and names the lines, if there are any."""
    named = listing(lines[:6]).replace("'", "") + (f" and on to {lines[-1]}" if len(lines) > 6 else "")
    return [f"Skipped {counted(len(lines), 'line')} {what}: line{'s' * (len(lines) > 1)} {named}."] * bool(len(lines))


def fold_name(name: object) -> str:
    """A column's name without regard to case, spaces and underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def names_among(cells: Sequence[str], wanted: Sequence[str]) -> int:
    """How many of the wanted columns these cells name."""
    return len(set(map(fold_name, wanted)) & set(fold_name("\0".join(cells)).split("\0"))) if wanted else 0


def choose_table(
    headers: dict[str, list[str]], noun: str, wanted: Sequence[str], given: str | None, earlier: str | None
) -> str:
    """Which of a file's sheets or data frames to read. `headers` has the cells that may name the columns of each."""
    if given is not None:
        if given not in headers:
            raise ValueError(f"The file has no {noun} {given!r}. Its {noun}s are {listing(headers, 20)}.")
        return given
    needed = names_among(wanted, wanted)
    fitting = [name for name, cells in headers.items() if cells and names_among(cells, wanted) == needed]
    if len(fitting) > 1 and earlier not in fitting:
        raise ValueError(f"The {noun}s {listing(fitting)} could each be the table. Choose one with --sheet.")
    return earlier if earlier in fitting else (fitting or list(headers))[0]
