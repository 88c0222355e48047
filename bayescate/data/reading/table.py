"""A file's table, whose columns are read when they are asked for."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.encoding import column_names
from bayescate.data.frames import label_of
from bayescate.data.notices import counted, listing
from bayescate.data.reading.formats import open_in_batches, open_stored
from bayescate.data.reading.formats.layout import is_blank
from bayescate.data.reading.identifiers import is_unnamed
from bayescate.data.reading.options import Memory, Options, Spelling
from bayescate.data.reading.stored import Stored, fold_name
from bayescate.data.reading.values import read_values
from bayescate.data.reading.values.amounts import starts_plainly
from bayescate.data.reading.values.cells import TEXT, offsets, single_array
from bayescate.data.reading.values.column import Column, Values
from bayescate.data.reading.values.evidence import Evidence
from bayescate.data.reading.values.numbers import as_integers_if_whole, read_plain
from bayescate.data.reading.values.typed import in_stored_order, simplified, to_pandas

_UNKNOWN = Spelling()
_BLOCK_CELLS = 50_000
_LOOSE_COLUMNS = 50


def _writable(values: Values) -> Values:
    """What Arrow lends may be read-only. Its own text is never written in place."""
    if isinstance(values, np.ndarray):
        return np.require(values, requirements="W")
    return values if isinstance(values, pd.arrays.ArrowStringArray) else values.copy()


class Table:
    """Rows are indexed by their line. `notes` grows with what reading the columns involves."""

    def __init__(self, stored: Stored, options: Options) -> None:
        self.options, self.notes, self._evidence = options, list(stored.notes), Evidence(stored)
        headings = stored.cells.column_names
        self._stored, self._headings = stored, Counter(headings)
        # A second "age" is "age.1".
        names = column_names(pd.DataFrame(columns=pd.Index(headings, object)))
        pairs = list(zip(headings, names, stored.cells.columns, strict=True))
        self._arrays = {name: cells for heading, name, cells in pairs if heading}
        self._unnamed = [cells for heading, _, cells in pairs if not heading]
        self._found: dict[str, dict[str, object]] = {}
        self._lines = stored.lines
        self._rows: np.ndarray | None = None

    @classmethod
    def open(cls, path: Path, options: Options) -> Self:
        return cls(open_stored(path, options), options)

    @classmethod
    def in_batches(cls, path: Path, options: Options) -> Iterator[Self]:
        return (cls(stored, options) for stored in open_in_batches(path, options))

    @cached_property
    def index(self) -> pd.Index:
        """Of all rows, also of those that `keep` has left out."""
        return pd.Index(self._stored.lines)

    def keep(self, lines: pd.Index) -> None:
        """Read only these rows from now on, so that a fault in another stops nothing."""
        if len(lines) < len(self.index):
            self._lines, self._rows = lines.to_numpy(), self.index.get_indexer(lines)

    def named_columns(self) -> list[str]:
        """All columns but those with no name, of which a note is made."""
        names = [name for name in self._arrays if not is_unnamed(name)]
        filled = sum(cells.type != TEXT or not is_blank(cells).all() for cells in self._unnamed)
        if unnamed := filled + len(self._arrays) - len(names):
            self.notes.append(
                "A column with no name was left out."
                if unnamed == 1
                else f"{unnamed} columns with no name were left out."
            )
        return names

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self._arrays:
            names[fold_name(name)].append(name)
        return names

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def find(self, name: str) -> str:
        """The file's own spelling of a column's name."""
        found = [name] if name in self else self._by_folded_name.get(fold_name(name), [])
        if not found:
            raise ValueError(f"The file has no column {name!r}. Its columns are {listing(self._arrays, 30)}.")
        if len(found) > 1:
            raise ValueError(f"The file has {len(found)} columns named {name!r}. Rename all but one.")
        return found[0]

    def find_sole(self, name: str) -> str:
        """As `find`, for a column whose namesake must not be taken for it."""
        if (count := self._headings[found := self.find(name)]) > 1:
            raise ValueError(f"The file has {count} columns named {name!r}. Rename all but one.")
        return found

    def find_all(self, given: Sequence[str]) -> list[str]:
        """Commas part names, unless a column has that very name."""
        parts = (part for text in given for part in ([text] if text in self else text.split(",")))
        return [self.find(part.strip()) for part in parts if part.strip()]

    def read(self, name: str, kind: str | None = None, levels: Sequence[str] | None = None) -> pd.Series:
        """A column as numbers, dates or labels. `kind` is "number", "date" or "category", if it is known."""
        return pd.Series(self._values(name, kind, levels), self._lines, name=self.find(name), copy=False)

    def frame(self, kinds: Mapping[str, str | None], levels: Mapping[str, Sequence[str]] | None = None) -> pd.DataFrame:
        """Several columns, under the names given. `levels` has those that a model knows."""
        columns: dict[str, Values] = {}
        # A call to Arrow costs as much as a thousand cells, so short columns of bare numbers are read together.
        if (together := _BLOCK_CELLS // max(len(self._lines), 1)) > 1 and not self.options.memory.columns:
            texts = {name: self._array(name) for name, kind in kinds.items() if kind is None and self._is_text(name)}
            for names in itertools.batched((name for name, text in texts.items() if starts_plainly(text)), together):
                columns |= self._plain_block({name: texts[name] for name in names})
        for name, kind in kinds.items():
            if name not in columns:
                columns[name] = self._values(name, kind, (levels or {}).get(name))
        # Joining columns into blocks costs a copy, and pays only if there are many.
        if not (joined := len(kinds) > _LOOSE_COLUMNS):
            columns = {name: _writable(values) for name, values in columns.items()}
        return pd.DataFrame({name: columns[name] for name in kinds}, self._lines, copy=joined)

    def _plain_block(self, texts: dict[str, pa.Array]) -> dict[str, Values]:
        block = self._column("", pa.concat_arrays(list(texts.values())))
        if (numbers := read_plain(block, several=True)) is None:
            return {}
        self._found |= dict.fromkeys(texts, block.found)
        return dict(zip(texts, map(as_integers_if_whole, numbers.reshape(len(texts), -1)), strict=True))

    def _values(self, name: str, kind: str | None, levels: Sequence[str] | None) -> Values:
        own = self.find(name)
        kind = "category" if kind is None and pa.types.is_dictionary(self._arrays[own].type) else kind
        column = self._column(own, self._array(own), self.options.memory.columns.get(name, _UNKNOWN))
        values = read_values(column, kind, levels)
        self.notes += [note for note in column.notes if note not in self.notes]
        self._found[own] = column.found
        if pa.types.is_dictionary(self._arrays[own].type) and isinstance(values, pd.Categorical):
            return in_stored_order(values, single_array(self._arrays[own]))
        return values

    def _is_text(self, name: str) -> bool:
        special = name in self._stored.declared or name in self._evidence.text_by_choice
        return name in self._arrays and not special and self._arrays[name].type == TEXT

    def _array(self, name: str) -> pa.Array:
        array = single_array(self._arrays[name])
        array = array if self._rows is None else array.take(self._rows)
        array = array if array.type == TEXT else simplified(name, array)
        if array.get_total_buffer_size() > self.options.limits.max_cell_length and array.type == TEXT:
            self._check_lengths(name, array)
        return array

    def _column(self, name: str, array: pa.Array, earlier: Spelling = _UNKNOWN) -> Column:
        given, habits = self.options.given, self.options.memory.conventions
        declared = self._stored.declared.get(name, _UNKNOWN)
        return Column(name, array, self._lines, given, self._evidence, declared, earlier, habits)

    def _check_lengths(self, name: str, text: pa.Array) -> None:
        limits = self.options.limits
        if np.diff(offsets(text)).max(initial=0) > limits.max_cell_length:
            lengths = pc.utf8_length(text).fill_null(0).to_numpy()
            limits.check_cell(lengths.max(), f"of column {name!r}, on line {self._lines[lengths.argmax()]},")

    def verbatim(self, name: str) -> pd.Series:
        """A column of identifiers as it is stored, for every row."""
        array = simplified(name, single_array(self._arrays[self.find_sole(name)]))
        values = to_pandas(array).set_axis(self.index)
        # SPSS and SAS store every number as a float.
        whole = values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**63) | values.isna()).all()
        return values.astype("Int64") if whole and self._stored.declared else values

    def spelling(self, name: str) -> Spelling:
        """How a column is written, as far as the file declares it or reading it has shown."""
        own = self.find(name)
        return replace(self._stored.declared.get(own, _UNKNOWN), **self._found.get(own, {}))  # type: ignore[arg-type]

    def memory(self, frame: pd.DataFrame) -> Memory:
        """How these columns were read."""
        columns = {name: self.spelling(name) for name in frame.columns}
        for name, values in frame.select_dtypes("number").items():
            largest = float(np.abs(values.dropna().to_numpy(float)).max(initial=0))
            columns[name] = replace(columns[name], largest=largest if np.isfinite(largest) else None)
        given, every = self.options.given, list(map(self.spelling, self._found))

        def shared(found: set[str | None]) -> str | None:
            return found.pop() if len(found := found - {None}) == 1 else None

        decimal, dates = shared({each.decimal for each in every}), shared({each.dates for each in every})
        return Memory(replace(given, decimal=given.decimal or decimal, dates=given.dates or dates), columns)

    def describe(self, values: pd.Series) -> str:
        """How a column was read, in a few words."""
        present, spelling = values.dropna(), self.spelling(str(values.name))
        if present.empty:
            return "empty"
        if values.dtype.kind in "biuf":
            what = f"numbers from {float(present.min()):,.6g} to {float(present.max()):,.6g}"
            what += {"": "", "%": ", from percentages"}.get(spelling.unit, f", in {spelling.unit}")
            labels = [f"{code} is {label!r}" for code, label in spelling.labels.items()]
            what += f" ({', '.join(labels[:4] + ['...'] * (len(labels) > 4))})" if labels else ""
        elif values.dtype.kind == "M":
            what = f"dates from {present.min():%Y-%m-%d} to {present.max():%Y-%m-%d}"
        else:
            what = f"{counted(present.nunique(), 'label')}: {listing(sorted(map(label_of, present.unique())), 4)}"
        return what + (f"; {len(values) - len(present):,} missing" if len(present) < len(values) else "")
