"""Numbers as people write them: with separators, currencies, units and bounds."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescate.data.reading.values.cells import Cells, matches

MARKS = ".,"
_MONEY = (
    r"(?:US|AU|CA|NZ|HK|[ACRS])?\$|[€£¥₹₩₽₪₺₦₱฿₫₴]|\b(?:kr|Rs|KSh|zł|Kč)\b\.?|"
    r"\b(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|INR|SEK|NOK|DKK|PLN|CZK|CNY|BRL|MXN|ZAR|KES|UGX|TZS|NGN|GHS|PKR|BDT|IDR)\b"
)
_SAME_MONEY = {"US$": "$", "USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹"}
ACCOUNTING_ZERO = r"^(?:MONEY) *[-–]+$|^[-–]+ *(?:MONEY)$".replace("MONEY", _MONEY.replace(r"\b", ""))
_PARTS = (
    r"^(?P<prefix>\D*[A-Za-z]\.|\D*?)"
    r"(?P<digits>(?:\d+(?:[.,]\d+|[ '’]\d{3})*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r"(?P<suffix>(?:\D.*)?)$"
)
_DIGITS = r"^(?:(?:\d+D?\d*|D\d+)(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:[T '’]\d{2,3})*[T '’]\d{3}(?:D\d*)?)$"
_VALID = {mark: _DIGITS.replace("D", f"[{mark}]").replace("T", other) for mark, other in (".,", ",.")}
_BOUND = re.compile(
    r"(?i)^(?:[<>]=?|[≤≥~≈]|about|approx\.?|ca\.|under|over|below|above|(?:less|more|fewer) than|at least|up to)|"
    r"(?<=#) ?\+| (?:or|and) (?:more|less|fewer|over|under|above|older)\b"
)
_UNIT = r"%|‰|['\"]|(?:[^\W\d_]|[°/])(?:[^\s\d()-]|-[a-z]){0,14}(?:[23](?!\d))?(?: [^\W\d]{1,10}){0,2}"
_SIGNED = re.compile(rf"'?(?P<open>\(?)(?P<sign>[-+]?)# ?(?P<unit>{_UNIT})??(?P<close>[-)]?)")
_COMPOUND = re.compile(r"# ?(?:'|ft|feet|h|hrs?|hours?|min|lbs?|st|y|yrs?|years?|w|weeks?)\.? ?\d+ ?[a-z\"']*")
# 11.2023 may be a month.
_PLAIN_OR_GAP = re.compile(r"(?i) *(?:(?![01]\d\.(?:19|20)\d\d$)[-+]?[\d.,]+(?:e[-+]?\d+)?|#?n/?a|nan|null)? *")
_RANGE = r"^\D{0,3}\d[\d.,]* ?[%kK]? ?(?:-|–|to) ?\D{0,3}\d"
_ANNOTATED = r"^[-+]?\d[\d.,]*(?:\*+| ?\(\D.*| [^-–\d].*)$"
_FEW = 5  # so few amounts, among words or in several units, are the answers to a question
_MANY = 13  # more than there are grades or months


class Notation(NamedTuple):
    """What stands around a number's digits."""

    sign: float = np.nan  # NaN if it is no number
    unit: str = ""
    money: str = ""
    bound: bool = False
    compound: bool = False


@lru_cache(4096)
def _notation(form: str) -> Notation:
    """`form` is the text with # in place of the digits."""
    if form.count("#") > 1:  # as in #DIV/0!
        return Notation()
    money = re.search(_MONEY, form)
    rest, bounds = _BOUND.subn("", re.sub(_MONEY, "", form).replace("\N{MINUS SIGN}", "-").strip())
    if _COMPOUND.fullmatch(rest):
        return Notation(1, compound=True)
    found = _SIGNED.fullmatch(re.sub(r" +(?=[#+\-()]|$)", "", rest.strip()))
    if not found or bool(found["open"]) != (found["close"] == ")") or found["unit"] in ("st", "nd", "rd", "th"):
        return Notation()
    unit = re.sub(r"(?<=\w\w)s\b", "", found["unit"] or "").rstrip(".")  # one year, two years
    negative = found["sign"] == "-" or found["close"]
    currency = _SAME_MONEY.get(money[0], money[0]) if money else ""
    return Notation(-1 if negative else 1, unit.lower() if len(unit) > 2 else unit, currency, bounds > 0)


def could_be_number(text: str) -> bool:
    found = re.match(_PARTS, text) if len(text) < 400 else None
    if found is None:
        return False
    return not np.isnan(_notation(f"{found['prefix']}#{found['suffix']}").sign) or bool(re.match(_ANNOTATED, text))


def starts_plainly(text: pa.LargeStringArray) -> bool:
    """Whether the first value leaves it possible that all are bare numbers."""
    return len(text) > 0 and _PLAIN_OR_GAP.fullmatch(text[0].as_py() or "") is not None


def plain_numbers(text: pa.LargeStringArray, mark: str, joined: bytes, starts: np.ndarray) -> np.ndarray | None:
    """The numbers, if every value is bare digits with this decimal mark. Nearly every column of numbers is."""
    if joined.translate(None, b"0123456789+-eE " + mark.encode()):
        return None
    if b"," in joined:
        commas = pa.py_buffer(joined.replace(b",", b"."))
        valid = text.is_valid().buffers()[1]
        text = pa.Array.from_buffers(text.type, len(text), [valid, pa.py_buffer(starts), commas])
    try:
        # A cast that fails on many values is slow, so a few go first.
        for part in (text[:100], text) if len(text) > 10_000 else (text,):
            numbers = pc.cast(pc.ascii_trim_whitespace(part) if b" " in joined else part, pa.float64())
    except pa.ArrowInvalid:
        return None
    # Unlike to_numpy, the buffer gives an array that can be written to, with no copy.
    numbers = numbers.fill_null(np.nan) if numbers.null_count else numbers
    return np.frombuffer(numbers.buffers()[1], float, len(numbers), 8 * numbers.offset)


class Amounts:
    """Each value split into its digits and their notation."""

    def __init__(self, text: pa.Array) -> None:
        parts = pc.extract_regex(text, _PARTS)
        prefix, self.digits, suffix = (field.fill_null("") for field in parts.flatten())
        forms = pc.binary_join_element_wise(prefix, suffix, pa.scalar("#", prefix.type)).dictionary_encode()
        notations = [_notation(form) if len(form) < 40 else Notation() for form in forms.dictionary.to_pylist()]
        fields = list(zip(Notation._fields, (float, object, object, bool, bool), strict=True))
        self.forms = forms.indices.to_numpy()
        self.notation = np.array(notations, fields)[self.forms]
        self.valid = {mark: matches(self.digits, _VALID[mark]) & ~np.isnan(self.notation["sign"]) for mark in MARKS}
        self.number = self.valid["."] | self.valid[","]

    def values(self, mark: str) -> np.ndarray:
        """NaN where the text is no number under this decimal mark. A percentage is not yet divided."""
        digits = pc.if_else(self.valid[mark], self.digits, "nan")
        for old, new in (*((gap, "") for gap in " '’" + MARKS.replace(mark, "")), (",", ".")):
            digits = pc.replace_substring(digits, old, new)
        return pc.cast(digits, pa.float64()).to_numpy() * self.notation["sign"] + 0.0

    def shown_mark(self, weights: np.ndarray) -> str | None:
        """The mark under which more of the values are numbers, if any is a number under one alone."""
        point, comma = (weights[self.valid[mark] & ~self.valid[other]].sum() for mark, other in (".,", ",."))
        return None if point == comma == 0 else "." if point >= comma else ","

    def unclear(self) -> np.ndarray:
        """Values such as 1,234."""
        return self.valid["."] & self.valid[","] & matches(self.digits, r"[.,]")

    def fill(self, cells: Cells, absent: np.ndarray, worded: bool) -> bool:
        """Whether these are a column of numbers, however flawed, and not labels such as 18-24 or 1st."""
        number, units = self.number & ~absent, self.notation["unit"]
        exact = number & ~self.notation["bound"]
        bare = exact & ((units == "") | (units == "%")) & ~self.notation["compound"]
        if (~number).sum() > 1 and (matches(cells.text, _RANGE) & ~number).sum() >= max(2, bare.sum()):
            return False
        if cells.mostly(bare, absent) or self._vary_in_digits_alone(cells, absent):
            return True
        if not exact.any():
            return False
        kinds, amounts = set(units[number]) - {""}, len(self.digits.filter(number).unique())
        uniform = len(kinds) <= 1 and not worded and (exact | absent).all()
        if not bare.any() and not self.notation["compound"].any() and amounts <= _FEW and not uniform:
            return False
        lettered = len(kinds) > 1 and max(map(len, kinds)) == 1 and amounts <= 12  # classes such as 3A and 3B
        return len(kinds) < min(amounts, _FEW + 1) and not lettered and cells.mostly(number, absent)

    def _vary_in_digits_alone(self, cells: Cells, absent: np.ndarray) -> bool:
        """Many amounts in a few forms are no labels, even in a unit that is not understood."""
        alike = (self.number | matches(cells.text, _ANNOTATED)) & ~absent
        many = len(self.digits.filter(alike).unique()) >= _MANY
        return many and len(np.unique(self.forms[alike])) <= _FEW and cells.mostly(alike, absent)

    def common_unit(self, cells: Cells, used: np.ndarray, zero: np.ndarray) -> str:
        """The unit or currency of the `used` values, which must be exact amounts of one kind."""
        for flaw, what in (("bound", "is a bound or a guess, not a number"), ("compound", "has two units")):
            if (flawed := used & self.notation[flaw]).any():
                raise ValueError(
                    f"In column {cells.name!r}, {cells.example(flawed)} {what}. Replace it with a number, pass "
                    "--missing with that text, or pass --categorical with the column's name if it holds labels."
                )
        names, used = [], used & ~zero
        # A currency sign is often written on some rows only. A unit is not, and 61 beside 64% may be 61%.
        for kinds, among in (
            (self.notation["money"], used & (self.notation["money"] != "")),
            (self.notation["unit"], used),
        ):
            names.append(kinds[among][0] if among.any() else "")
            if (other := among & (kinds != names[-1])).any():
                raise ValueError(
                    f"Column {cells.name!r} mixes notations or units: {cells.example(among & ~other)} and "
                    f"{cells.example(other)}. Write all of it in one, or pass --categorical with the column's name "
                    "if it holds labels."
                )
        return " ".join(filter(None, names))


def rough_numbers(text: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Each value under each decimal mark, as (mark, value), with NaN for what is no number."""
    amounts = Amounts(pc.utf8_trim_whitespace(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text))
    return np.array([amounts.values(mark) for mark in MARKS])
