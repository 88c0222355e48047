"""Dates as people and programs write them. Day, clock and zone are split off, and each is read once per value."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.reading.values.cells import Cells, matches

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name: k for k, month in enumerate(_MONTHS, 1) for name in (month, month[:3])} | {"sept": 9}
_MONTH = f"(?P<month>{'|'.join(sorted(_MONTH_NUMBERS, key=len, reverse=True))})"
_YEAR, _CENTURY_YEAR = r"(?P<year>\d{4}|\d\d)", r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_DAY, _GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"[-./, ]"
# The first that matches is taken. In the second, the order of the parts is open.
_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<first>\d\d?)(?:[-/]|\. ?)(?P<second>\d\d?)(?:[-/]|\. ?){_YEAR}",
    rf"{_DAY}(?: of)?{_GAP}*{_MONTH}{_GAP}*{_YEAR}",
    rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}",
    rf"(?P<year>\d{{4}}){_GAP}*{_MONTH}(?:{_GAP}*{_DAY})?",
    rf"{_MONTH}[-./, ']*{_YEAR}",
    rf"{_CENTURY_YEAR}[-/m](?P<month>0?[1-9]|1[0-2])",
    rf"(?P<month>0?[1-9]|1[0-2])[-/]{_CENTURY_YEAR}",
    r"(?P<month>0[1-9]|1[0-2])\.(?P<year>(?:19|20)\d\d)",
    r"(?P<month>0[1-9]|1[0-2])/(?P<year>\d\d)",
    rf"(?P<year>\d\d?)[-/ ]{_MONTH}",
)
_ANY_DAY = "|".join(re.sub(r"\?P<\w+>", "?:", form) for form in _FORMS)
_DATE = (
    rf"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?(?P<day>{_ANY_DAY})"
    r"(?:(?:t|:|,? +(?:at )?)"
    r"(?P<clock>\d\d?(?:(?:[:.]\d\d){1,2}(?:[.,]\d+)?(?: ?[ap]\.?m\.?)?| ?[ap]m|\d\d(?:\d\d)?)))?"
    r"(?P<zone>z| ?[-+]\d[\d:]*(?: .*)?|[ \[][a-z(].*)?$"
)
_CLOCK = r"(?i)^(?P<hour>\d\d?)[:.]?(?P<minute>\d\d)?[:.]?(?P<second>\d\d(?:[.,]\d+)?)? ?(?P<half>[ap])?"
_YEAR_LAST = r"^(.*\d) (\d\d?:\d\d.*) (\d{4})$"  # as Unix writes dates
_OFFSET = re.compile(r"(?i)(?:utc|gmt|ut|z)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?:[ \[].*)?)?")
_ZONE_HOURS = {
    **{"HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{
        "WET": 0,
        "WEST": 1,
        "CET": 1,
        "CEST": 2,
        "EET": 2,
        "EEST": 3,
        "MSK": 3,
        "WAT": 1,
        "CAT": 2,
        "SAST": 2,
        "EAT": 3,
    },
    **{"HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
# Several zones share these names. The other half of the year shows which is meant.
_ZONE_HOURS_BESIDE = {"CST": ("CDT", -6), "BST": ("GMT", 1)}
_NEAR_FUTURE = 10  # years


def could_be_date(text: str) -> bool:
    return (
        len(text) < 100
        and any(map(str.isdigit, text))
        and re.match(_DATE, re.sub(_YEAR_LAST, r"\1 \3 \2", text)) is not None
    )


def plain_dates(text: pa.Array) -> np.ndarray | None:
    """The dates, if every value is in ISO 8601 with no zone."""
    try:
        for part in (text[:100], text) if len(text) > 1000 else (text,):
            dates = pc.cast(part, pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None
    return dates.to_numpy(zero_copy_only=False)


def _groups(text: pa.Array, pattern: str) -> dict[str, pa.Array]:
    parts = pc.extract_regex(text, pattern)
    return {field.name: values.fill_null("") for field, values in zip(parts.type, parts.flatten(), strict=True)}


def _numbers(text: pa.Array) -> np.ndarray:
    """Digits or a month's name, with NaN for empty text."""
    encoded = text.dictionary_encode()
    words = encoded.dictionary.to_pylist()
    values = [_MONTH_NUMBERS.get(word.lower()) or float(word.replace(",", ".") or "nan") for word in words]
    return np.array(values, float)[encoded.indices.to_numpy()]


class Dates:
    """The distinct values of a column, split into their parts."""

    def __init__(self, cells: Cells, absent: np.ndarray) -> None:
        self.cells, text = cells, pc.if_else(absent, "", cells.text)
        if any(re.match(_YEAR_LAST, value) for value in cells.sample):
            text = pc.replace_substring_regex(text, _YEAR_LAST, r"\1 \3 \2")
        self.split = _groups(text, _DATE)
        days = self.split["day"].dictionary_encode()
        parts = {name: np.full(len(days.dictionary), np.nan) for name in ("year", "month", "day", "first", "second")}
        for form in _FORMS:
            if not len(open_ := np.flatnonzero(np.isnan(parts["year"]) & matches(days.dictionary, f"(?i)^{form}$"))):
                continue
            for name, values in _groups(days.dictionary.take(open_), f"(?i)^{form}$").items():
                parts[name][open_] = _numbers(values)
        self.parts = {name: values[days.indices.to_numpy()] for name, values in parts.items()}
        self.dated = ~np.isnan(self.parts["year"])

    def fill(self, absent: np.ndarray) -> bool:
        """Whether these are a column of dates. School years such as 2011-12 are labels."""
        spans = [re.fullmatch(r"(?:\d\d)?(\d\d)[-/](\d\d)", text) for text in self.cells.sample if text]
        if len(spans) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
            return False
        return self.cells.mostly(self.dated, absent)

    def shown_order(self) -> str | None:
        return "dmy" if (self.parts["first"] > 12).any() else "mdy" if (self.parts["second"] > 12).any() else None

    def unclear(self) -> np.ndarray:
        return ~np.isnan(self.parts["first"]) & (self.parts["first"] != self.parts["second"])

    def values(self, order: str | None, latest_year: int | None, notes: list[str]) -> np.ndarray:
        """In UTC, with NaT for what is no date."""
        year, month, day, first, second = self.parts.values()
        if order is None and self.unclear().any():
            raise ValueError(
                f"In column {self.cells.name!r}, {self.cells.example(self.unclear())} could start with the day or "
                "with the month. Say which: --dates dmy or --dates mdy."
            )
        ordered, open_ = dict(zip(order or "dmy", (first, second, year), strict=True)), ~np.isnan(first)
        year, month, day = (
            np.where(open_, ordered[part], known) for part, known in zip("ymd", (year, month, day), strict=True)
        )
        year = self._full_years(year, np.isnan(day), latest_year, notes)
        months = (12 * (year - 1970) + month - 1).astype("timedelta64[M]") + np.datetime64("1970-01")
        days = months.astype("datetime64[D]") + (np.nan_to_num(day, nan=1) - 1).astype("timedelta64[D]")
        real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
        local = days + (np.where(real, self._seconds(), np.nan) * 1e6).round().astype("timedelta64[us]")
        return self._in_utc(local)

    def _full_years(self, year: np.ndarray, no_day: np.ndarray, latest: int | None, notes: list[str]) -> np.ndarray:
        short = (year < 100) & ~matches(self.split["day"], r"(?:^|\D)00\d\d(?:\D|$)")
        if not short.any():
            return year
        name, now = self.cells.name, datetime.date.today().year
        remedy = "pass --latest-year with the last year that such a date can have"
        if latest is None and (short & no_day).any() and ((year >= 1) & (year <= 31))[short & no_day].all():
            number = int(year[self.cells.codes[np.argmax((short & no_day)[self.cells.codes])]])
            raise ValueError(
                f"In column {name!r}, {self.cells.example(short & no_day)} could be day {number} of the month, or "
                f"that month of the year {2000 + number}. If they are years, {remedy}; if days, pass --categorical."
            )
        ahead = (year - now) % 100
        if latest is None and (soon := short & (ahead > 0) & (ahead <= _NEAR_FUTURE)).any():
            raise ValueError(
                f"Column {name!r} has two-digit years, and {self.cells.example(soon)} could be in the last century "
                f"or in the near future. Write the years in full, or {remedy}."
            )
        full = np.where(short, (latest or now) - ((latest or now) - year) % 100, year)
        span = f"{full[short].min():.0f} to {full[short].max():.0f}"
        notes.append(f"The two-digit years of {name!r} were read as {span}. If that is wrong, {remedy}.")
        return full

    def _seconds(self) -> np.ndarray:
        clocks = self.split["clock"].dictionary_encode()
        parts = _groups(clocks.dictionary, _CLOCK)
        hour, minute, second = (np.nan_to_num(_numbers(parts[name])) for name in ("hour", "minute", "second"))
        hour = np.where(
            matches(parts["half"], ".") & (hour <= 12), hour % 12 + 12 * matches(parts["half"], "[pP]"), hour
        )
        seconds = 3600 * hour + 60 * minute + second
        return np.where((seconds <= 86_400) & (minute < 60) & (second < 61), seconds, np.nan)[clocks.indices.to_numpy()]

    def _in_utc(self, local: np.ndarray) -> np.ndarray:
        zones = pc.utf8_trim(self.split["zone"], " []()").dictionary_encode()
        names, codes = zones.dictionary.to_pylist(), zones.indices.to_numpy()
        for code, name in enumerate(names):
            if not name:
                continue
            if (zone := _zone(name, names)) is None:
                raise ValueError(
                    f"In column {self.cells.name!r}, {self.cells.example(codes == code)} ends in {name!r}, which is "
                    "no time zone or names several. Write an offset such as +02:00, or a name such as Asia/Kolkata."
                )
            moments = pd.DatetimeIndex(local[codes == code])
            # The hour that a change of clocks repeats is taken as the first of the two.
            moments = moments.tz_localize(zone, ambiguous=np.ones(len(moments), bool), nonexistent="shift_forward")
            local[codes == code] = moments.tz_convert(None).to_numpy()
        return local


def _zone(name: str, all_names: list[str]) -> datetime.tzinfo | None:
    partner, hours = _ZONE_HOURS_BESIDE.get(name, (name, _ZONE_HOURS.get(name.upper())))
    try:
        if offset := _OFFSET.fullmatch(name):
            minutes = 60 * int(offset["hours"] or 0) + int(offset["minutes"] or 0)
            return datetime.timezone(datetime.timedelta(minutes=-minutes if offset["sign"] == "-" else minutes))
        if hours is not None and partner in all_names:
            return datetime.timezone(datetime.timedelta(hours=hours))
        return zoneinfo.ZoneInfo(name) if "/" in name else None
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        return None
