"""A column of text as its distinct values, on which all further work is done."""

import unicodedata
from collections.abc import Collection
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.notices import counted

TEXT = pa.large_string()
BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n")
# These are gaps only among numbers and dates. Elsewhere they may be labels.
NO_AMOUNT = ("-", "--", "\N{EN DASH}", "\N{EM DASH}", "none")
NO_VALUE = (".", "nat", "n.a.", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"))
GAPS = BLANKS + NO_AMOUNT + NO_VALUE
_SAMPLE = 60
_VISIBLE_ASCII = bytes(range(ord("!"), ord("~") + 1))


def flags(booleans: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return (booleans.fill_null(False) if booleans.null_count else booleans).to_numpy(zero_copy_only=False)


def matches(text: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(text, pattern))


def single_array(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def offsets(text: pa.LargeStringArray) -> np.ndarray:
    """Where each value starts among the bytes, and where the last one ends."""
    if not len(text):
        return np.zeros(1, np.int64)
    return np.frombuffer(text.buffers()[1], np.int64, len(text) + 1, 8 * text.offset)


def packed(text: pa.LargeStringArray) -> tuple[bytes, np.ndarray]:
    """All of the text end to end, and where each value starts in it."""
    data, starts = text.buffers()[2], offsets(text)
    return data[starts[0] : starts[-1]].to_pybytes() if data else b"", starts - starts[0] if starts[0] else starts


def tidy(text: pa.LargeStringArray) -> pa.LargeStringArray:
    """Without outer spaces, and with one spelling for each space and accent."""
    if not (joined := packed(text)[0]).translate(None, _VISIBLE_ASCII):
        return text
    if not joined.isascii():
        text = pc.replace_substring_regex(text, "[\u00a0\u2009\u202f]", " ")
        if not unicodedata.is_normalized("NFC", joined.decode()):
            text = pa.array([value and unicodedata.normalize("NFC", value) for value in text.to_pylist()], text.type)
    return pc.utf8_trim(text, " \t\r\n\0\u200b\u3000")


@lru_cache(64)
def _folded(words: tuple[str, ...]) -> frozenset[str]:
    return frozenset(word.strip().lower() for word in words)


class Cells:
    """`text` holds each distinct value once, and `codes` says which of them each row has. Masks are over `text`."""

    def __init__(self, name: str, column: pa.LargeStringArray, lines: np.ndarray) -> None:
        self.name, self.lines = name, lines
        encoded = (column.fill_null("") if column.null_count else column).dictionary_encode()
        self.codes, self.text = encoded.indices.to_numpy(), tidy(encoded.dictionary)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.text))

    def among(self, words: Collection[str]) -> np.ndarray:
        """In any letter case."""
        folded = _folded(tuple(words))
        if len(self.text) <= _SAMPLE:  # a call to Arrow costs more than a short loop
            return np.array([value in folded for value in self._short_list], bool)
        return (
            flags(pc.is_in(self._lowered, pa.array(list(folded), self.text.type)))
            if folded
            else np.zeros(len(self.text), bool)
        )

    @cached_property
    def _short_list(self) -> list[str]:
        return [value.lower() for value in self.sample]

    @cached_property
    def _lowered(self) -> pa.Array:
        return pc.utf8_lower(self.text)

    def values(self, mask: np.ndarray) -> list[str]:
        return self.text.filter(mask).to_pylist()

    @cached_property
    def sample(self) -> list[str]:
        """Enough of the values to rule out numbers or dates cheaply."""
        step = len(self.text) // _SAMPLE
        return (self.text.take(np.arange(0, len(self.text), step)) if step > 1 else self.text).to_pylist()

    def mostly(self, fits: np.ndarray, absent: np.ndarray) -> bool:
        """Most of the rows, or of the distinct values: one word may fill the greater part of a column."""
        fitting, others = (fits & ~absent).sum(), (~fits & ~absent).sum()
        by_rows = self.counts[fits & ~absent].sum() > self.counts[~absent].sum() / 2
        return bool(by_rows or (fitting >= 2 and others <= max(1, fitting / 4)))

    def example(self, mask: np.ndarray) -> str:
        row = np.argmax(mask[self.codes])
        text = self.text[self.codes[row]].as_py()
        return f"{text if len(text) <= 60 else text[:60] + '...'!r} on line {self.lines[row]}"

    def refuse_strays(self, stray: np.ndarray, what: str) -> None:
        if stray.any():
            raise ValueError(
                f"Column {self.name!r} has {counted(self.counts[stray].sum(), 'value')} that cannot be read as {what}, "
                f"first {self.example(stray)}. Correct it, pass --missing with that text if it means missing, or "
                "pass --categorical with the column's name if it holds labels."
            )
