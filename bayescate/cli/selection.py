"""Picks the rows and columns of a file that `bayescate compare` was asked to use."""

from argparse import Namespace
from dataclasses import dataclass

import pandas as pd

from bayescate.cli.roles import Arms, Choices, read_event, read_outcome
from bayescate.cli.shared import account_of, columns_in, given_cost, known_propensity, options_of
from bayescate.core.outcomes.rate import Counts
from bayescate.core.outcomes.survival import MEASURES, Survival
from bayescate.core.sample import with_columns
from bayescate.core.treatments.dose import Dose
from bayescate.data.aliases import TableLike
from bayescate.data.notices import counted
from bayescate.data.reading.identifiers import identifiers
from bayescate.data.reading.table import Table


@dataclass(frozen=True)
class Selection:
    table: Table | None
    data: dict[str, TableLike]  # the arguments of compare
    notes: list[str]
    account: str
    cost: TableLike = None
    title: str | None = None


def select(arguments: Namespace) -> Selection:
    if not (arguments.outcome and (arguments.treatment or arguments.dose)):
        raise ValueError("A file needs --outcome and --treatment (or --dose), each with the name of a column.")
    cause, others = (
        ("dose", ("treatment", "treated", "control")) if arguments.dose else ("treatment", ("dose_columns",))
    )
    if stray := [flag for flag in others if getattr(arguments, flag) is not None]:
        raise ValueError(f"--{stray[0].replace('_', '-')} does not go with --{cause}. Leave out one of the two.")
    _check_survival_flags(arguments)
    table = Table.open(arguments.file, options_of(arguments, [arguments.outcome, getattr(arguments, cause)]))
    propensity = known_propensity(arguments.propensity)
    flags = {
        role: getattr(arguments, role)
        for role in ("outcome", cause, "instrument", "event", "exposure", "cluster", "weights", "id")
    }
    roles = {role: table.find_sole(name) for role, name in flags.items() if name is not None}
    chances = {name: table.find_sole(name) for name in columns_in(propensity)}
    cost = given_cost(arguments.cost)
    prices = {name: table.find_sole(name) for name in columns_in(cost)}
    if roles["outcome"] == roles[cause]:
        raise ValueError(f"--outcome and --{cause} name the same column. Give each its own.")

    if arguments.dose:
        treatment, control = table.read(roles[cause], "number"), None
    else:
        treatment, control = Arms(table, roles[cause]).choose(arguments.treated, arguments.control)
    table.keep(treatment.index)
    outcome = read_outcome(table, roles["outcome"], arguments.outcome_event)
    of_design, event_value = {}, None
    if "instrument" in roles:
        of_design["instrument"] = Choices(table, roles["instrument"]).values
    if "event" in roles:
        of_design["event"], event_value = read_event(table, roles["event"], arguments.event_value)
    if "exposure" in roles:
        of_design["exposure"] = table.read(roles["exposure"], "number")
    columns = {"outcome": outcome, cause: treatment} | of_design
    complete = _complete(outcome, treatment, of_design, arguments.drop_missing, table.notes)
    table.keep(treatment.index[complete])

    columns = {role: values[complete] for role, values in columns.items()}
    kinds = {"cluster": "category", "weights": "number"}
    columns |= {role: table.read(roles[role], kind) for role, kind in kinds.items() if role in roles}
    known = {name: table.read(found, "number") for name, found in chances.items()}
    costs = {name: table.read(found, "number") for name, found in prices.items()}
    x = _covariates(table, arguments, {*roles.values(), *chances.values()})
    data = {"X": x, "control": control, "propensity": with_columns(propensity, known.__getitem__)}
    data |= {{"weights": "sample_weight"}.get(role, role): values for role, values in columns.items()}
    if arguments.dose:
        data["treatment"] = Dose(data.pop("dose"), arguments.dose_columns)
    if arguments.event:
        follow_up = data["outcome"], data.pop("event"), arguments.horizon, arguments.measure or MEASURES[0]
        data["outcome"] = Survival(*follow_up, event_value=event_value)
    if arguments.exposure:
        data["outcome"] = Counts(data["outcome"], data.pop("exposure"))
    used = {roles[role]: (role, values) for role, values in columns.items()}
    used |= {chances[name]: ("propensity", values) for name, values in known.items()}
    used |= {str(name): ("covariate", values) for name, values in x.items()}
    for name, found in prices.items():
        used[found] = "cost, covariate" if found in x else "cost", costs[name]
    title = f"The effect of {roles[cause]} on {roles['outcome']}"
    return Selection(table, data, table.notes, account_of(table, used), with_columns(cost, costs.__getitem__), title)


def _check_survival_flags(arguments: Namespace) -> None:
    if arguments.event and arguments.exposure:
        raise ValueError("--event is for a time and --exposure for a count. Leave out one of the two.")
    if arguments.event and arguments.horizon is None:
        raise ValueError("--event needs --horizon, the time up to which survival is compared, in --outcome's unit.")
    if arguments.event and arguments.outcome_event:
        raise ValueError("With --event, --outcome is a time. Name the event with --event-value, not --outcome-event.")
    stray = [flag for flag in ("horizon", "measure", "event_value") if getattr(arguments, flag) is not None]
    if stray and not arguments.event:
        raise ValueError(f"--{stray[0].replace('_', '-')} needs --event, the column that says who had the event.")


def _covariates(table: Table, arguments: Namespace, taken: set[str]) -> pd.DataFrame:
    chosen, labelled = table.find_all(arguments.covariates), set(table.find_all(arguments.categorical))
    names = chosen or [name for name in table.named_columns() if name not in taken]
    excluded = set(table.find_all(arguments.exclude))
    x = table.frame({name: "category" if name in labelled else None for name in names if name not in excluded})
    for name in [] if chosen else identifiers(x.drop(columns=x.columns.intersection(list(labelled)))):
        table.notes.append(f"Left out {name!r}, which is a row number or an id. To use it, name it in --covariates.")
        del x[name]
    if x.columns.empty:
        raise ValueError("No covariate is left. The file needs a column beside the outcome, the treatment and any id.")
    return x


def _complete(
    outcome: pd.Series, treatment: pd.Series, others: dict[str, pd.Series], drop: bool, notes: list[str]
) -> pd.Series:
    complete = pd.DataFrame({"outcome": outcome, "treatment": treatment} | others).notna().all(axis=1)
    gaps = f"{counted((~complete).sum())} with no {' or no '.join(['outcome', 'treatment', *others])}"
    if drop:
        notes.append(f"Left out {gaps}.")
    elif not complete.all():
        raise ValueError(
            f"The file has {gaps}, first on line {complete.idxmin()}. Pass --drop-missing to leave them out."
        )
    return complete
