"""Tells a row number or an id from a covariate."""

import re

import numpy as np
import pandas as pd

_FEWEST_ROWS = 10
_ID = re.compile(
    r"(?:^|\W)(?:[pu]?id|uuid|guid|identifier)(?:\W|$)|^(?:case|subj(?:ect)?|pat(?:ient)?|row|user|resp)id$|^idno$"
)
_NUMBERING = re.compile(
    r"(?:^|\W)(?:no|nr|num|number)\W?$|^\W*(?:#|row|rownames|index|obs|record|case|seqn|serial|subject|participant|"
    r"patient|person|respondent|mrn)\W*$"
)


def is_unnamed(name: str) -> bool:
    """pandas and R write row numbers under no name, and each gives that column one when it reads it."""
    return not name or re.fullmatch(r"Unnamed: .*|\.\.\.\d+", name) is not None


def identifiers(frame: pd.DataFrame) -> list[str]:
    """The columns that number or name the rows."""
    if len(frame) < _FEWEST_ROWS:
        return []
    # One look at the first rows rules out nearly every column of a wide table.
    numbers = frame.head(200).select_dtypes("number", "timedelta")
    first = np.sort(numbers.to_numpy(float, na_value=np.nan), axis=0)
    with np.errstate(invalid="ignore"):
        unrepeated = set(
            numbers.columns[
                ~(first != first.round()).any(axis=0, where=~np.isnan(first)) & (first[1:] != first[:-1]).all(axis=0)
            ]
        )
    words = {name: re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower() for name in frame.columns.tolist()}
    signs = {name: (bool(_ID.search(text)), bool(_NUMBERING.search(text))) for name, text in words.items()}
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
    span = float(present.max()) - float(present.min()) + 1
    return span == count or count**2 / (2 * span) > 10
