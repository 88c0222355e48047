"""A time to an event. What is regressed on is each row's survival up to a horizon, corrected for censoring."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from bayescate.core.outcomes.base import Outcome
from bayescate.data.aliases import ColumnLike
from bayescate.data.arms import fold_label, known_coding
from bayescate.data.frames import factorize, finite_numbers, require_present
from bayescate.data.notices import counted, listing, require_choice

SURVIVAL = "survival times"
MEASURES = ("restricted_mean", "probability")


@dataclass(frozen=True, eq=False)
class Survival:
    """Mark an outcome as a time to an event, which some rows were not followed long enough to see.

    Pass it to `fit` as the outcome. A positive effect then means that the event comes later.

    Parameters
    ----------
    time : array-like of shape (rows,)
        From the start of follow-up to the event, or to the last time that the row was seen. In any one unit.
    event : array-like of shape (rows,)
        1, True or "yes" where the event was seen, and 0, False or "no" where the row was censored.
    horizon : float
        The time up to which survival is compared. It must be given, and every arm must have been followed that long.
    measure : {"restricted_mean", "probability"}, default="restricted_mean"
        What the effect is on: the mean time without the event up to the horizon, or the chance of passing the horizon
        without it.
    event_value : label, optional
        The value of `event` that means the event, where it has any other two values, such as 1 and 2.

    See Also
    --------
    survival_curves : Each arm's survival over time.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescate as bc
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 2)), rng.integers(2, size=200)
    >>> relapse, leaving = rng.exponential(1 + 3 * treated), rng.uniform(0, 8, 200)
    >>> outcome = bc.Survival(np.minimum(relapse, leaving), relapse < leaving, horizon=2)
    >>> model = bc.DRLearner(random_state=0).fit(X, treated, outcome, propensity=0.5)
    >>> print(model.average_effect()["lower"].item() > 0)
    True
    """

    time: ColumnLike
    event: ColumnLike
    horizon: float | None = None
    measure: str = "restricted_mean"
    _: KW_ONLY
    event_value: Hashable = None


@dataclass(frozen=True)
class TimeToEvent(Outcome):
    horizon: float = 1.0
    measure: str = "restricted_mean"
    event_name: str = "event"
    event_label: str = "1"
    seldom_followed: int = 0  # rows whose likes hardly ever stay in view up to the horizon

    @classmethod
    def read(cls, given: Survival, times: pd.Series, events: pd.Series) -> tuple[Self, np.ndarray, np.ndarray]:
        """The kind, the times, and 1 where they end in the event. Its scale is set once censoring is allowed for."""
        require_choice("measure", given.measure, MEASURES)
        if times.dtype.kind in "mM":
            raise ValueError("time holds dates or durations. Give numbers in one unit, as in (end - start).dt.days.")
        time = finite_numbers(times, "time")
        if negative := int(np.sum(time < 0)):
            raise ValueError(f"time is negative in {counted(negative)}. Measure it from the start of follow-up.")
        if events.nunique() > 2 >= times.nunique():
            raise ValueError("time has two values and event has more, so they look swapped. The order is time, event.")
        event, label = _read_events(events, given.event_value)
        horizon = given.horizon
        if isinstance(horizon, bool) or not isinstance(horizon, Real) or not 0 < horizon < np.inf:
            raise ValueError(
                f"horizon must be a positive number in the unit of time, not {horizon!r}. A tenth of the rows were "
                f"followed to {np.quantile(time, 0.9):g} or beyond."
            )
        name, event_name = (
            role if one.name is None else str(one.name) for role, one in (("time", times), ("event", events))
        )
        return cls(name, 0.0, 1.0, float(horizon), given.measure, event_name, label), time, event

    @staticmethod
    def misfits(values: np.ndarray) -> np.ndarray:
        """No plain column is of this kind."""
        return np.ones(len(values), bool)

    @property
    def designs(self) -> tuple[str, ...]:
        return (SURVIVAL,)

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, 1.0 if self.measure == "probability" else self.horizon

    @property
    def subject(self) -> str:
        if self.measure == "probability":
            return f"the chance of no event by {self.name} = {self.horizon:g}"
        return f"the mean time without the event, up to {self.name} = {self.horizon:g}"

    @property
    def reading(self) -> str:
        return f"The event is {self.event_name} = {self.event_label}, and effects are on {self.subject}."

    def require_follow_up(self, time: np.ndarray, event: np.ndarray, arm: np.ndarray, names: list[str]) -> None:
        longest = np.array([time[arm == code].max() for code in range(len(names))])
        for code, name in enumerate(names):
            rows = arm == code
            # An arm whose last rows all had the event is known to have no survivors from then on.
            ended = event[rows & (time == longest[code])].all() and self.horizon <= time.max()
            if self.horizon > longest[code] and not ended:
                raise ValueError(
                    f"horizon={self.horizon:g} is beyond follow-up. {name} was followed to {longest[code]:g} at most. "
                    f"Use a horizon of at most {longest.min():g}, in the unit of time."
                )
            if not event[rows & (time <= self.horizon)].any():
                raise ValueError(
                    f"{name} has no event by horizon={self.horizon:g}, so the data does not show how its survival "
                    f"varies. Check that {self.event_name} = {self.event_label} is the event, or use a later horizon."
                )


def _read_events(column: pd.Series, event_value: Hashable) -> tuple[np.ndarray, str]:
    require_present(column, "event")
    codes, labels = factorize(column)
    folded = np.array([fold_label(label) for label in labels])
    if len(set(folded)) > 2:
        raise ValueError(
            f"event has {len(labels):,} values ({listing(labels)}), but it needs two: the event and censoring. "
            "Competing events are not supported. Join them into one event, as in status != 0."
        )
    if event_value is not None:
        if fold_label(event_value) not in folded:
            raise ValueError(f"event_value={event_value!r} is not a value of event. Choose from {listing(labels)}.")
        event = (folded == fold_label(event_value))[codes] * 1.0
    elif (known := known_coding(column)) is not None:
        event = known
    elif set(folded) <= {"1", "yes", "y"}:
        event = np.ones(len(codes))
    elif len(labels) == 1:
        raise ValueError(
            f"event is {labels[0]!r} in every row, so there are no events. If that is one, pass event_value=."
        )
    else:
        raise ValueError(
            f"event has the values {listing(labels)}, and either could mean the event. Say which, with event_value=."
        )
    return event, labels[codes[event.argmax()]]
