"""One column while it is read: its values, what is known of it, and what is found out."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescate.data.reading.options import Conventions, Spelling
from bayescate.data.reading.values.cells import Cells
from bayescate.data.reading.values.evidence import Evidence
from bayescate.data.reading.values.levels import level_key

type Values = np.ndarray | pd.api.extensions.ExtensionArray

EXACT_IN_A_FLOAT = 2**53
LONG_INTEGER = 10**12


def are_long_codes(integers: np.ndarray) -> bool:
    """Too long for a float, or so long and so alike that a model in single precision would see one value."""
    sizes = np.abs(integers[~np.isnan(integers)])
    largest = sizes.max(initial=0)
    return bool(largest >= EXACT_IN_A_FLOAT or (largest >= LONG_INTEGER and 0 < np.ptp(sizes) < largest / 1e6))


@dataclass
class Column:
    name: str
    array: pa.Array
    lines: np.ndarray
    given: Conventions
    evidence: Evidence
    declared: Spelling  # by this file
    earlier: Spelling  # in the file that a model was fitted on
    habits: Conventions  # of that file as a whole
    found: dict[str, object] = field(default_factory=dict)  # fields of its own spelling
    notes: list[str] = field(default_factory=list)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.name, self.array, self.lines)

    @property
    def missing_words(self) -> tuple[str, ...]:
        """With the codes whose labels they are."""
        words = self.given.missing + self.declared.gaps + self.earlier.gaps
        if not (words and (labels := self.declared.labels or self.earlier.labels)):
            return words
        folded = {word.strip().lower() for word in words}
        return words + tuple(code for code, label in labels.items() if label.lower() in folded)

    def is_missing_code(self, numbers: np.ndarray) -> np.ndarray:
        """Codes match by value, so that -99 is also -99.0 and -99,00."""
        gaps = np.zeros(len(numbers), bool)
        if words := self.missing_words:
            keys = (level_key(word.strip()) for word in words if any(map(str.isdigit, word)))
            codes = np.array([float(key) for key in keys if not isinstance(key, str)])
            # A float of 32 bits holds -99.9 only roughly.
            gaps = np.isin(numbers, codes.astype(np.float32) if self.array.type == pa.float32() else codes)
        for low, high in self.declared.missing_ranges + self.earlier.missing_ranges:
            gaps |= (numbers >= low) & (numbers <= high)
        return gaps

    def note_long_integers(self) -> None:
        self.notes.append(
            f"The integers of {self.name!r} are too long to be exact as numbers, and were read as labels."
        )
