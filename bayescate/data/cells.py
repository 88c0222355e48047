"""From a column of text to numbers, dates or labels, without guessing in silence."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescate.data.encoding import TRUTH
from bayescate.data.notices import counted

_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n")
# These mean "missing" only among numbers and dates. Elsewhere they may be labels.
_BLANK_NUMBERS = (".", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "none", "nat", "n.a.")
_MONEY = r"(?:US|AU|CA|NZ|HK|[ACR])?\$|[€£¥₹₩₽₪₺]|\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|kr)\b"
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"
_ISO_DATE = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}(?:[T ].+)?"
_SHORT_DATE = r"(\d{1,2})[-/.](\d{1,2})[-/.](?:\d{4}|\d\d)(?:,? .+)?"
_NAMED_DATE = r"(?i)(?:.*[^a-z])?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ,/]*\d.*\d"
_SWAP = str.maketrans(",.", ".,")


@dataclass(frozen=True)
class Conventions:
    """What the user has said of how values are written. None means that the file must show it."""

    decimal: str | None = None
    dates: str | None = None  # "dmy" or "mdy"
    missing: tuple[str, ...] = ()
    hinted_decimal: str | None = None  # what other columns show
    point_is_usual: bool = True  # false in a file with semicolons


def _bare(text: pd.Series) -> pd.Series:
    """Without currency, spaces between thousands, or an unusual minus."""
    text = text.str.replace(_MONEY, "", regex=True).str.replace("\N{MINUS SIGN}", "-").str.strip()
    text = text.str.replace("[ '\u00a0\u202f\u2009\u2019](\\d{3})", r"\1", regex=True)
    text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^([\d.,]+)-$", r"-\1", regex=True)
    return text.str.replace("^(['+-])[ \u00a0]*", r"\1", regex=True).str.removeprefix("'")


def _read_numbers(bare: pd.Series, decimal: str) -> np.ndarray:
    """NaN where the text is not a number under this decimal mark."""
    percent = bare.str.endswith("%").to_numpy(bool)
    text = bare.str.removesuffix("%").str.strip()
    text = text.str.translate(_SWAP) if decimal == "," else text
    valid = text.str.fullmatch(f"(?:{_PLAIN}|{_GROUPED})").to_numpy(bool)
    numbers = np.full(len(text), np.nan)
    numbers[valid] = text[valid].str.replace(",", "").to_numpy(object).astype(float)
    return np.where(percent, numbers / 100, numbers)


def with_hints(table: pd.DataFrame, conventions: Conventions) -> Conventions:
    """Note the decimal mark, if the columns that show one all show the same."""
    shown = set()
    for _, column in table.head(2000).select_dtypes("string").items():
        bare = _bare(column.dropna().str.strip())
        point, comma = (~np.isnan(_read_numbers(bare, mark)) for mark in ".,")
        if len(bare) and (point | comma).mean() > 0.5:
            shown |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return replace(conventions, hinted_decimal=shown.pop() if len(shown) == 1 else None)


class TextColumn:
    """A column of text whose index holds line numbers. Work is done on its distinct values."""

    def __init__(self, column: pd.Series, conventions: Conventions) -> None:
        self.name, self.lines, self.conventions = str(column.name), column.index, conventions
        self.codes, distinct = pd.factorize(column.astype("string").fillna(""))
        self.text = pd.Series(distinct, dtype="string").str.replace("\u00a0", " ").str.strip()
        self.folded = self.text.str.lower()
        self.blank = self.folded.isin([*_BLANKS, *(word.strip().lower() for word in conventions.missing)]).to_numpy()

    def read(self, kind: str | None = None) -> pd.Series:
        """As a "number", a "date" or a "category"; by default, as whichever most of the values are."""
        absent = self.blank | self.folded.isin(_BLANK_NUMBERS).to_numpy()
        if kind in (None, "number") and (absent | self.folded.isin(TRUTH)).all():
            return self._spread(self.folded.astype(object).map(TRUTH).astype(float))
        codes = self.text.str.fullmatch(r"0\d+").any() and (absent | self.text.str.fullmatch(r"\d{3,}")).all()
        if kind == "number" or (kind is None and not codes):
            bare = _bare(self.text.mask(absent, ""))
            readings = {mark: _read_numbers(bare, mark) for mark in ".,"}
            if kind or self._mostly(~np.isnan(readings["."]) | ~np.isnan(readings[","]), absent):
                return self._complete(pd.Series(readings[self._decimal(readings)]), absent, "a number")
        dated = self.text.str.fullmatch(f"(?:{_ISO_DATE}|{_SHORT_DATE})") | self.text.str.fullmatch(_NAMED_DATE)
        if kind == "date" or (kind is None and self._mostly(dated.to_numpy(bool), absent)):
            return self._complete(self._dates(self.text.where(dated & ~absent)), absent, "a date")
        return self._spread(self.text.astype(object).mask(self.blank))

    def _spread(self, values: pd.Series) -> pd.Series:
        return values.take(self.codes).set_axis(self.lines).rename(self.name)

    def _mostly(self, fits: np.ndarray, absent: np.ndarray) -> bool:
        """Most of the rows, or most of the distinct values: one word may fill the greater part of a column."""
        return bool(fits[self.codes].sum() > (~absent)[self.codes].sum() / 2 or fits.sum() > 0.9 * (~absent).sum())

    def _example(self, among: np.ndarray) -> str:
        position = np.argmax(among[self.codes])
        return f"{self.text.iloc[self.codes[position]]!r} on line {self.lines[position]}"

    def _complete(self, values: pd.Series, absent: np.ndarray, what: str) -> pd.Series:
        stray = values.isna().to_numpy() & ~absent
        if stray.any():
            raise ValueError(
                f"Column {self.name!r} has {counted(stray[self.codes].sum(), 'value')} that cannot be read as {what}, "
                f"first {self._example(stray)}. Correct it, pass --missing with that text if it means missing, or "
                "pass --categorical with the column's name if it holds labels."
            )
        return self._spread(values)

    def _decimal(self, readings: dict[str, np.ndarray]) -> str:
        given = self.conventions
        point, comma = ~np.isnan(readings["."]), ~np.isnan(readings[","])
        if given.decimal:
            return given.decimal
        if (point & ~comma).any() or (comma & ~point).any():
            return "." if point[self.codes].sum() >= comma[self.codes].sum() else ","
        unclear = point & (readings["."] != readings[","])
        if not unclear.any() or given.hinted_decimal:
            return given.hinted_decimal or "."
        if given.point_is_usual and not self.text[unclear].str.contains(",").any():
            return "."
        raise ValueError(
            f"In column {self.name!r}, {self._example(unclear)} could have a decimal mark or a thousands separator. "
            "Say which mark is the decimal one: --decimal point or --decimal comma."
        )

    def _dates(self, text: pd.Series) -> pd.Series:
        first, second = text.str.extract(f"^{_SHORT_DATE}$").astype(float).to_numpy().T
        short = ~np.isnan(first)
        order = self.conventions.dates or ("dmy" if (first > 12).any() else "mdy" if (second > 12).any() else None)
        if order is None and (short & (first != second)).any():
            raise ValueError(
                f"In column {self.name!r}, {self._example(short & (first != second))} could start with the day or with "
                "the month. Say which: --dates dmy or --dates mdy."
            )
        # pandas would swap the day and the month of a date that is impossible in the given order.
        text = text.mask((second if order == "dmy" else first) > 12)
        dates = [
            pd.to_datetime(text[rows], format="mixed", dayfirst=day_first, errors="coerce", utc=True).dt.as_unit("us")
            for rows, day_first in ((short, order == "dmy"), (~short, False))
        ]
        return pd.concat(dates).sort_index()
