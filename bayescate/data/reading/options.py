"""What is known of a file before it is opened: from the user, and from the file that a model was fitted on."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Self

from bayescate.data.notices import require_choice, require_count
from bayescate.data.reading.limits import Limits

MEMORY_VERSION = 1
DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
DECIMALS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Spelling:
    """How one column is written."""

    decimal: str | None = None
    dates: str | None = None
    unit: str = ""
    largest: float | None = None  # in size, which tells a percentage from a share
    gaps: tuple[str, ...] = ()  # words that might have meant zero, and were read as missing
    labels: dict[str, str] = field(default_factory=dict)  # by code
    ordered: bool = False  # the file declares that the codes are amounts or ranks
    missing_ranges: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Conventions:
    """How a whole file is written. Whatever is None is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    latest_year: int | None = None
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, *DECIMALS.values()):
            require_choice("decimal", self.decimal, DECIMALS)
        if self.dates is not None:
            require_choice("dates", self.dates, DATE_ORDERS)
        if self.latest_year is not None:
            require_count("The latest year", self.latest_year, 1000)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n\0'):
            raise ValueError(
                f"{self.delimiter!r} cannot part columns. Give one character, or tab, comma, semicolon or space."
            )


@dataclass(frozen=True)
class Memory:
    """How an earlier file was read. It settles only what a new file leaves open."""

    conventions: Conventions = field(default_factory=Conventions)
    columns: dict[str, Spelling] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps({"version": MEMORY_VERSION} | asdict(self), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | None) -> Self:
        if text is None:
            return cls()
        stored = json.loads(text, object_hook=lambda fields: {name: _frozen(value) for name, value in fields.items()})
        if stored["version"] > MEMORY_VERSION:
            raise ValueError("The fit was saved by a later release of bayescate. Upgrade it to score files.")
        columns = {name: Spelling(**fields) for name, fields in stored["columns"].items()}
        return cls(Conventions(**stored["conventions"]), columns)


def _frozen(value: object) -> object:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Options:
    given: Conventions = field(default_factory=Conventions)
    limits: Limits = field(default_factory=Limits)
    memory: Memory = field(default_factory=Memory)
    wanted: tuple[str, ...] = ()  # columns that the file should have, which help to find its header

    def remembering(self, memory: Memory) -> Self:
        """Missing codes and the century cannot be seen in a file, so they count as given."""
        given, earlier = self.given, memory.conventions
        given = replace(
            given,
            missing=given.missing + tuple(code for code in earlier.missing if code not in given.zero),
            zero=given.zero + tuple(word for word in earlier.zero if word not in given.missing),
            latest_year=given.latest_year or earlier.latest_year,
        )
        return replace(self, given=given, memory=memory)
