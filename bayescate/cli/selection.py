"""Picks the rows and columns of a file that `bayescate compare` was asked to use."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescate.cli.shared import account_of, known_propensity, reading_of
from bayescate.data.arms import fold_label
from bayescate.data.encoding import column_names
from bayescate.data.files import Table, open_table
from bayescate.data.notices import counted, listing


@dataclass(frozen=True)
class Selection:
    table: Table
    data: dict[str, Any]  # the arguments of compare
    notes: list[str]
    account: str


def select(arguments: Namespace) -> Selection:
    if not (arguments.outcome and arguments.treatment):
        raise ValueError("A file needs --outcome and --treatment, each with the name of a column.")
    table = open_table(arguments.file, [arguments.outcome, arguments.treatment], reading_of(arguments))
    propensity = known_propensity(arguments.propensity)
    flags = {"outcome": arguments.outcome, "treatment": arguments.treatment, "cluster": arguments.cluster}
    flags |= {"weights": arguments.weights, "propensity": propensity, "id": arguments.id}
    roles = {role: table.find(name) for role, name in flags.items() if isinstance(name, str)}
    if roles["outcome"] == roles["treatment"]:
        raise ValueError("--outcome and --treatment name the same column. Give each its own.")
    table.raw.columns = pd.Index(_distinct(table.raw))
    notes = list(table.notes)
    covariates, labelled = (
        _covariates(table, arguments, set(roles.values()), notes),
        _names(table, arguments.categorical),
    )

    treatment = _arms(table, roles["treatment"])
    keep, control = _chosen_arms(treatment, arguments.treated, arguments.control, notes)
    kept = Table(table.raw[keep], table.conventions, [])
    complete = _complete(kept.read(roles["outcome"]), treatment[keep], arguments.drop_missing, notes)
    kept = Table(kept.raw[complete], table.conventions, [])

    kinds = {"outcome": None, "cluster": "category", "weights": "number", "propensity": "number"}
    columns = {role: kept.read(roles[role], kind) for role, kind in kinds.items() if role in roles}
    columns["treatment"] = treatment[keep][complete]
    x = {name: kept.read(name, "category" if name in labelled else None) for name in covariates}
    data = {"X": pd.DataFrame(x), "control": control, "propensity": propensity}
    data |= {{"weights": "sample_weight"}.get(role, role): values for role, values in columns.items()}
    used = {roles[role]: (role, values) for role, values in columns.items()}
    return Selection(table, data, notes, account_of(used | {name: ("covariate", v) for name, v in x.items()}))


def _distinct(raw: pd.DataFrame) -> list[str]:
    return [name if original else "" for original, name in zip(raw.columns, column_names(raw), strict=True)]


def _names(table: Table, given: list[str]) -> list[str]:
    """Commas part names, unless a column has that very name."""
    parts = (part for text in given for part in ([text] if text in table.raw else text.split(",")))
    return [table.find(part.strip()) for part in parts if part.strip()]


def _covariates(table: Table, arguments: Namespace, taken: set[str], notes: list[str]) -> list[str]:
    names = _names(table, arguments.covariates)
    if not names:
        # pandas and R write row numbers under no name.
        unnamed = {name for name in table.raw.columns if not name or name.startswith("Unnamed: ")}
        names = [name for name in table.raw.columns if name not in taken | unnamed]
        if unnamed:
            notes.append("A column with no name was left out.")
    excluded = _names(table, arguments.exclude)
    if not (names := [name for name in dict.fromkeys(names) if name not in excluded]):
        raise ValueError("No covariate is left. The file needs a column beside the outcome and the treatment.")
    return names


def _arms(table: Table, name: str) -> pd.Series:
    """Labels, or numbers if all are: "1,0" and "1" are then one arm."""
    labels = table.read(name, "category").astype(object)
    try:
        return table.read(name, "number") if labels.dropna().astype(str).str.contains(r"\d").all() else labels
    except ValueError:
        return labels


def _chosen_arms(
    treatment: pd.Series, treated: str | None, control: str | None, notes: list[str]
) -> tuple[pd.Series, Any]:
    """Which rows to keep (those with no arm among them), and the control arm's label."""
    arms = list(treatment.dropna().unique())

    def matching(flag: str, label: str) -> list[Any]:
        found = [arm for arm in arms if arm == label] or [arm for arm in arms if fold_label(arm) == fold_label(label)]
        if not found:
            raise ValueError(f"{flag} {label!r} is not an arm of {treatment.name!r}. Its arms are {listing(arms)}.")
        return found

    keep = pd.Series(True, treatment.index)
    controls = [] if control is None else matching("--control", control)
    if treated is None:
        return keep, controls[0] if controls else None
    treateds = matching("--treated", treated)
    if set(treateds) & set(controls):
        raise ValueError("--treated and --control name the same arm. Give each its own.")
    if not controls:
        return keep, next((arm for arm in arms if arm not in treateds), None)
    keep = treatment.isin([*treateds, *controls]) | treatment.isna()
    notes.append(f"Left out {counted((~keep).sum())} of other arms.")
    return keep, controls[0]


def _complete(outcome: pd.Series, treatment: pd.Series, drop: bool, notes: list[str]) -> pd.Series:
    complete = outcome.notna() & treatment.notna()
    gaps = f"{counted((~complete).sum())} with no outcome or no treatment"
    if drop:
        notes.append(f"Left out {gaps}.")
    elif not complete.all():
        raise ValueError(
            f"The file has {gaps}, first on line {complete.idxmin()}. Pass --drop-missing to leave them out."
        )
    return complete
