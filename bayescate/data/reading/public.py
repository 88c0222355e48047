"""`read_table`: the command's reading of a file, from Python."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bayescate.data.frames import label_of
from bayescate.data.notices import warn
from bayescate.data.reading.identifiers import identifiers
from bayescate.data.reading.limits import Limits
from bayescate.data.reading.options import DECIMALS, DELIMITERS, Conventions, Options
from bayescate.data.reading.table import Table

type Names = str | Iterable[str]


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Names = (),
    exclude: Names = (),
    categorical: Names = (),
    missing: str | float | Iterable[str | float] = (),
    zero: Names = (),
    decimal: str | None = None,
    dates: str | None = None,
    latest_year: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    **limits: int,
) -> pd.DataFrame:
    """Read a data file into a frame, working out its format and its columns' types as the `bayescate` command does.

    Whatever is skipped or assumed is told in a `BayescateWarning`. What the file leaves open is a `ValueError`
    that names the argument which settles it.

    Parameters
    ----------
    path : str or path
        CSV or other delimited text, Parquet (also a folder), Feather, Stata, SPSS, SAS, R, Excel or OpenDocument.
    columns : str or list of str, optional
        The columns to read, in any letter case. By default all that have a name.
    exclude : str or list of str, optional
        Columns to leave unread.
    categorical : str or list of str, optional
        Columns whose values are labels, even if they look like numbers or dates.
    missing : str, number or list of them, optional
        Codes that mean missing. Numbers match by value.
    zero : str or list of str, optional
        Words that mean zero among numbers, such as "None" or "-".
    decimal : {"point", "comma"}, optional
        The decimal mark, where the file does not show it.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of a date's parts, where the file does not show it.
    latest_year : int, optional
        The last year that a year of two digits can mean. By default this year.
    encoding : str, optional
        Such as "cp1251".
    delimiter : str, optional
        One character, or "tab", "comma", "semicolon" or "space".
    sheet : str, optional
        The sheet of a workbook, or the data frame of an .RData file.
    **limits : int
        The most that a file may hold: `max_columns` (100,000), `max_cell_length` (1,000,000 characters) and
        `max_unpacked_mb` (2,000).

    Returns
    -------
    pandas.DataFrame
        Numbers, dates and labels, with rows numbered from 0. A column of ids stays, with a warning that it is one.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bayescate as bc
    >>> _ = Path("wages.csv").write_text("town;wage\\nBonn;12,5\\nUlm;-99\\nBonn;14,25\\n")
    >>> bc.read_table("wages.csv", missing=-99)["wage"].tolist()
    [12.5, nan, 14.25]
    """
    mark = decimal and DECIMALS.get(decimal, decimal)
    separator = delimiter and DELIMITERS.get(delimiter, delimiter)
    given = Conventions(encoding, separator, sheet, mark, dates, latest_year, _texts(missing), _texts(zero))
    wanted = _texts(columns)
    try:
        table = Table.open(Path(path).expanduser(), Options(given, Limits(**limits), wanted=wanted))
        excluded, labelled = set(table.find_all(_texts(exclude))), set(table.find_all(_texts(categorical)))
        names = table.find_all(wanted) or table.named_columns()
        frame = table.frame({name: "category" if name in labelled else None for name in names if name not in excluded})
    except ValueError as error:
        raise ValueError(_in_arguments(str(error))) from None
    ids = [] if wanted else [name for name in identifiers(frame) if name not in labelled]
    for note in [
        *table.notes,
        *(f"Column {name!r} is a row number or an id. Do not use it as a covariate." for name in ids),
    ]:
        warn(_in_arguments(note))
    return frame.reset_index(drop=True)


def _texts(given: str | float | Iterable[str | float]) -> tuple[str, ...]:
    return tuple(map(label_of, [given] if isinstance(given, str) or not isinstance(given, Iterable) else given))


def _in_arguments(message: str) -> str:
    """The reader's messages name flags; here the remedy is an argument."""
    message = re.sub(
        r"--(decimal|dates|missing|zero)(?: (point|comma|dmy|mdy|NA)\b|=(\S+?)(?= or|\.$))",
        lambda m: f"{m[1]}={m[2] or m[3]!r}",
        message,
    )
    return re.sub(r"(?<= )--([a-z][a-z-]+)", lambda flag: flag[1].replace("-", "_") + "=", message)
