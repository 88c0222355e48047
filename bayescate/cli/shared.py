"""What the two commands have in common."""

from argparse import Namespace
from collections.abc import Hashable, Iterable
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import IO

import pandas as pd

from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms
from bayescate.data.reading.limits import Limits
from bayescate.data.reading.options import Conventions, Options
from bayescate.data.reading.table import Table

_FORMULA = r"\s*[=+\-@]|[\t\r]"


def options_of(arguments: Namespace, wanted: Iterable[str]) -> Options:
    flags = {name: tuple(value) if isinstance(value, list) else value for name, value in vars(arguments).items()}
    given, limits = ({field.name: flags[field.name] for field in fields(kind)} for kind in (Conventions, Limits))
    return Options(Conventions(**given), Limits(**limits), wanted=tuple(wanted))  # type: ignore[arg-type]


type Known = float | str | dict[str, float | str] | None


def known_propensity(text: str | None) -> Known:
    """A number, or else the name of a column; or one of those for each of several arms."""
    if text is None:
        return None
    pairs = [part.rpartition("=") for part in text.split(",")]
    if len(pairs) > 1 and all(arm for arm, _, _ in pairs):
        return {arm.strip(): _number_or_name(value.strip()) for arm, _, value in pairs}
    return _number_or_name(text)


def given_cost(text: str | None) -> Known:
    """The same for --cost, which may name a single arm."""
    arm, _, value = (text or "").rpartition("=")
    if arm and "," not in arm and isinstance(number := _number_or_name(value), float):
        return {arm.strip(): number}
    return known_propensity(text)


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def columns_in(propensity: Known) -> list[str]:
    values = propensity.values() if isinstance(propensity, dict) else [propensity]
    return [value for value in values if isinstance(value, str)]


def asked_contrasts(arguments: Namespace, sample: Sample) -> dict[str, Hashable]:
    """`treatment` and `against` from --at and --against, checked. A dose's are its quartiles by default."""
    kind, asked = sample.treatment_kind, {"treatment": arguments.at, "against": arguments.against}
    if not isinstance(kind, Arms) and arguments.at is None:
        (usual,) = kind.usual_contrasts()
        asked = {"treatment": usual.treatment, "against": arguments.against or usual.against}
    kind.contrasts(asked["treatment"], asked["against"], sample.index, None)
    return asked


def connect(address: str | None, stack: ExitStack) -> None:
    if address is None:
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install bayescate with its extra: bayescate[dask].") from None
    try:
        stack.enter_context(Client(address, timeout=10))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or correct the address."
        ) from None


def account_of(table: Table, columns: dict[str, tuple[str, pd.Series]]) -> str:
    """One line for each column: its name, its role and how it was read."""
    width = min(max(map(len, columns)), 30)
    roles = max(10, *(len(role) for role, _ in columns.values()))
    return "\n".join(
        f"  {name:{width}}  {role:{roles}}  {table.describe(values)}" for name, (role, values) in columns.items()
    )


def with_identifiers(effects: pd.DataFrame, table: Table | None, column: str | None, first: int = 1) -> pd.DataFrame:
    """Effects for every row of the table, after its number and its identifier. Rows left out are empty."""
    output = effects.reindex(effects.index if table is None else table.index)
    if table is not None and column is not None:
        name = table.find(column)
        output.insert(0, f"input_{name}" if name in ("row", *output.columns) else name, table.verbatim(name))
    output.insert(0, "row", range(first, first + len(output)))
    return output


def write_csv(table: pd.DataFrame, target: Path | IO[str], header: bool = True) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(text: pd.Series) -> pd.Series:
        text = text.astype("string")
        return text.mask(
            text.str.match(f"(?:{_FORMULA})").fillna(False) & pd.to_numeric(text, errors="coerce").isna(), "'" + text
        )

    table = (
        table.apply(lambda column: column if column.dtype.kind in "biufM" else inert(column)) if len(table) else table
    )
    table.columns = pd.Index(inert(table.columns.to_series()))
    table.to_csv(target, index=False, header=header, lineterminator="\n")
