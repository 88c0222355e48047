"""Reads the treatment and the outcome, whose coding decides the sign of every effect."""

import re
from collections.abc import Hashable
from contextlib import suppress

import pandas as pd

from bayescate.data.arms import fold_label, known_coding
from bayescate.data.frames import label_of
from bayescate.data.notices import counted, listing
from bayescate.data.reading.table import Table
from bayescate.data.reading.values.levels import distinct_labels

_CONTROL = re.compile(
    r"(?i)^(?:no|not|none)\b|\b(?:controls?|placebo|sham|untreated|comparison|usual|wait(?:ing|list)?)\b"
)
_TREATED = re.compile(r"(?i)(?:treat(?:ed|ment)|intervention|experimental|active|yes)\b")


class Choices:
    """A column's few values, each of which the user may name by its label or by its code."""

    def __init__(self, table: Table, name: str) -> None:
        self.table, self.name = table, name
        # With no level known, NA is a gap in any format.
        self.values = table.read(name, "category", levels=()).astype(object)
        self.codes = {label: code for code, label in distinct_labels(table.spelling(name).labels).items()}
        if not self.codes and self.values.dropna().drop_duplicates().astype(str).str.fullmatch(r"[-+\d.,eE ]+").all():
            # As numbers, "1,0" and "1" are one value.
            with suppress(ValueError):
                numbers = table.read(name, "number")
                self.values = numbers if (numbers.dropna().abs() < 2**53).all() else self.values
        self.distinct = list(self.values.dropna().unique())

    def named(self, flag: str, label: str, what: str) -> list[Hashable]:
        found = (
            [value for value in self.distinct if value == label]
            or [value for value in self.distinct if fold_label(value) == fold_label(label)]
            or [value for value in self.distinct if fold_label(self.codes.get(value, value)) == fold_label(label)]
        )
        if not found:
            article = "an" if what[0] in "aeiou" else "a"
            raise ValueError(f"{flag} {label!r} is not {article} {what} of {self.name!r}. Its {what}s are {self}.")
        return found

    def __str__(self) -> str:
        return listing(sorted(map(label_of, self.distinct)))


class Arms(Choices):
    def choose(self, treated: str | None, control: str | None) -> tuple[pd.Series, Hashable]:
        """The treatment of the rows to keep (those with no arm among them), and the control arm's label."""
        controls = [] if control is None else self.named("--control", control, "arm")
        if treated is None:
            return self.values, controls[0] if controls else self._plain_control()
        treateds = self.named("--treated", treated, "arm")
        if set(treateds) & set(controls):
            raise ValueError("--treated and --control name the same arm. Give each its own.")
        if not controls:
            if len(set(map(fold_label, self.distinct))) > 2:
                raise ValueError(
                    f"Treatment {self.name!r} has the arms {self}. Give --control too: with --treated it keeps two "
                    "arms, and alone it keeps them all."
                )
            return self.values, next((arm for arm in self.distinct if arm not in treateds), None)
        keep = self.values.isin([*treateds, *controls]) | self.values.isna()
        self.table.notes.append(f"Left out {counted((~keep).sum())} of other arms.")
        return self.values[keep], controls[0]

    def _plain_control(self) -> Hashable:
        """What the labels make plain, or else the codes."""
        arms = pd.Series(self.distinct, dtype=object)
        if len(arms) != 2 or known_coding(arms) is not None:
            return None
        coding = known_coding(arms.map(lambda arm: self.codes.get(arm, arm)))
        if coding is not None and not _labels_dispute(str(arms[coding.argmin()]), str(arms[coding.argmax()])):
            control = arms[coding.argmin()]
            self.table.notes.append(f"The control arm is {control!r}, coded {self.codes.get(control, control)}.")
            return control
        # Naming one arm in the example would flip the effect for half of those who copy it.
        examples = sorted(arms) if self.values.dtype.kind in "iuf" else ["LABEL"]
        raise ValueError(
            f"Treatment {self.name!r} has the labels {self}, and either could be the control arm. Say which, as in "
            f"{' or '.join(f'--control {label_of(example)}' for example in examples)}."
        )


def _labels_dispute(control: str, treated: str) -> bool:
    """Whether the arms, as their codes have them, sound the wrong way round."""
    if _CONTROL.search(control):
        return False
    return bool(_CONTROL.search(treated) or (_TREATED.match(control) and not _TREATED.match(treated)))


def read_event(table: Table, name: str, label: str | None) -> tuple[pd.Series, Hashable]:
    """Whether each time ends in the event, and the value that says so unless that is plain."""
    choices = Choices(table, name)
    if label is not None:
        return choices.values, choices.named("--event-value", label, "value")[0]
    if len(choices.distinct) == 2 and known_coding(choices.values.dropna()) is None:
        raise ValueError(
            f"Event {name!r} has the values {choices}, and either could mean the event. Say which, with "
            "--event-value LABEL."
        )
    return choices.values, None


def read_outcome(table: Table, name: str, event: str | None) -> pd.Series:
    """Numbers. Of two words, `event` is the one that counts as 1."""
    if event is not None:
        choices = Choices(table, name)
        events = choices.named("--outcome-event", event, "value")
        if len(set(map(fold_label, choices.distinct))) > 2:
            raise ValueError(f"--outcome-event needs an outcome with two values, and {name!r} has {choices}.")
        spellings = [value for value in choices.distinct if fold_label(value) == fold_label(events[0])]
        table.notes.append(f"The outcome is 1 where {name!r} is {label_of(events[0])!r}, and 0 elsewhere.")
        return choices.values.isin(spellings).astype(float).where(choices.values.notna())
    outcome = table.read(name)
    if outcome.dtype.kind in "biufmM" and not table.spelling(name).labels:
        return outcome
    choices = Choices(table, name)
    if choices.values.dtype == object and known_coding(choices.values.dropna()) is not None:
        return choices.values
    words = set(map(fold_label, choices.distinct))
    if choices.codes or choices.values.dtype.kind in "iuf":
        numbers = table.read(name, "number")
        # With died as 1 and survived as 2, the codes do not show which is the event.
        if numbers.dropna().isin([0, 1]).all() or len(words) != 2 or not choices.codes.keys() >= set(choices.distinct):
            return numbers
    if len(words) == 2:
        raise ValueError(
            f"Outcome {name!r} has the two values {choices}. Name the one whose chance you want the effect on, with "
            "--outcome-event LABEL."
        )
    return table.read(name, "number")
