"""Tells a row number or an id from a covariate."""

import re

import numpy as np
import pandas as pd

from bayescate.data.reading.values.column import EXACT_IN_A_FLOAT

_FEWEST_ROWS = 10
_UNIT = (
    r"(?:case|u?subj(?:ect)?|pat(?:ient)?|row|user|resp(?:ondent|onse)?|obs|rec(?:ord)?|serial|part(?:icipant)?|"
    r"pers(?:on)?|ind(?:iv)?|hh|household|study|student|child|sample|employee|customer|member)"
)
_ID = re.compile(rf"(?:^|\W)(?:[pu]?id\d?|uuid|guid|identifier)(?:\W|$)|^{_UNIT}id$|^id(?:no|num|code)$")
_NUMBERING = re.compile(
    rf"(?:^|\W|^{_UNIT})(?:no|nr|num|number|code|key)\W?$|^\W*(?:#|rownames|index|seqn|mrn|{_UNIT}(?<!response))\W*$"
)


def is_unnamed(name: str) -> bool:
    """pandas and R write row numbers under no name, and each gives that column one when it reads it."""
    return not name or re.fullmatch(r"Unnamed: .*|\.\.\.\d+", name) is not None


def signs_in_name(name: str) -> tuple[bool, bool]:
    """Whether a column is called an id, and whether it is called a numbering."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return bool(_ID.search(words)), bool(_NUMBERING.search(words))


def identifiers(frame: pd.DataFrame) -> list[str]:
    """The columns that number or name the rows."""
    if len(frame) < _FEWEST_ROWS:
        return []
    # One look at the first rows rules out nearly every column of a wide table.
    numbers = frame.select_dtypes("number", "timedelta").head(200)
    first = np.sort(numbers.to_numpy(float, na_value=np.nan), axis=0)
    with np.errstate(invalid="ignore"):
        unrepeated = set(
            numbers.columns[
                ~(first != first.round()).any(axis=0, where=~np.isnan(first)) & (first[1:] != first[:-1]).all(axis=0)
            ]
        )
    signs = {name: signs_in_name(name) for name in frame.columns.tolist()}
    return [
        name for name, sign in signs.items() if (any(sign) or name in unrepeated) and _identifies(frame[name], *sign)
    ]


def _identifies(values: pd.Series, called_id: bool, called_number: bool) -> bool:
    """By its name and how seldom its values repeat, or by whole numbers too dense never to repeat by chance."""
    present = values.dropna()
    count, distinct, numeric = len(present), present.nunique(), values.dtype.kind in "iuf"
    if distinct < _FEWEST_ROWS or values.dtype.kind in "mM" or (numeric and (present % 1 != 0).any()):
        return False
    if distinct < count:  # the id of a person with a few rows, and not of a site with many
        return numeric and called_id and distinct >= max(2 * _FEWEST_ROWS, count / 5)
    if called_id or called_number:
        return True
    # Among `span` values, `count` draws all differ with a chance of about exp(-count² / (2 span)).
    offsets = present.to_numpy(float) - float(present.min())
    if not 0 < offsets.max() < EXACT_IN_A_FLOAT:
        return False
    span = offsets.max() / np.gcd.reduce(offsets.astype(np.int64)) + 1
    return span == count or count**2 / (2 * span) > 10
