"""Turns censored times into an outcome whose mean, given the covariates and the arm, is the uncensored one.

With h the hazard, G the chance of not yet being censored, and R and N whether a row is at risk and has the event,
its corrected survival falls step by step as ψ ← (1 - h)·ψ - (N - R·h)/G. Its mean is right if either h or G is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescate.core.outcomes.survival import TimeToEvent
from bayescate.core.sample import Sample
from bayescate.core.survival.hazards import Hazard, Timeline
from bayescate.data.notices import counted

LEAST_FOLLOWED = 0.05
TOLERATED_SHARE = 0.1


class Step(NamedTuple):
    """Survival to the end of a step."""

    corrected: np.ndarray  # (row,) in the row's own arm
    modelled: np.ndarray  # (arm, row)
    followed: np.ndarray  # (row,) the chance of not being censored before the step


@dataclass(frozen=True, eq=False)
class FollowUp:
    sample: Sample
    kind: TimeToEvent
    time: np.ndarray
    timeline: Timeline

    @classmethod
    def of(cls, sample: Sample, marks: np.ndarray | None = None) -> "FollowUp | None":
        if not isinstance(kind := sample.outcome_kind, TimeToEvent) or sample.time is None or sample.event is None:
            return None
        return cls(sample, kind, sample.time, Timeline.of(sample.time, sample.event, kind.horizon, marks))

    @cached_property
    def hazards(self) -> tuple[Hazard, Hazard]:
        """Of the event, and of censoring."""
        line, steps = self.timeline, len(self.timeline.ends)
        return (
            Hazard.fit(self.sample, steps, line.last, line.event),
            Hazard.fit(self.sample, steps, line.last - line.event, line.censored),
        )

    def steps(self) -> Iterator[Step]:
        line, (of_event, of_censoring) = self.timeline, self.hazards
        own = self.sample.treatment.astype(int), np.arange(len(self.sample))
        corrected = followed = np.ones(len(self.sample))
        modelled = np.ones(of_event.risks.shape[1:])
        for step in range(len(line.ends)):
            hazard = of_event.at(step)
            surprise = (line.event & (line.last == step)) - (line.last >= step) * hazard[own]
            corrected = (1 - hazard[own]) * corrected - surprise / followed.clip(LEAST_FOLLOWED)
            modelled = modelled * (1 - hazard)
            yield Step(corrected, modelled, followed)
            followed = followed * (1 - of_censoring.at(step)[own])

    def corrected(self) -> Sample:
        line, horizon = self.timeline, self.kind.horizon
        # The curve falls, within a step, at the mean time of that step's events.
        counts, totals = (np.bincount(line.last[line.event], v, len(line.ends)) for v in (None, self.time[line.event]))
        falls = np.where(counts > 0, totals / np.maximum(counts, 1), line.ends)
        area = np.full(len(self.sample), falls[0])
        for number, (step, length) in enumerate(zip(self.steps(), np.diff(falls, append=horizon), strict=True)):
            later = (line.event & (line.last == number)) * (self.time - falls[number])
            area += length * step.corrected + later / step.followed.clip(LEAST_FOLLOWED)
        outcome = (step.corrected if self.kind.measure == "probability" else area / horizon).round(9)
        outcome = outcome * self.kind.limits[1]
        if np.ptp(outcome) == 0:
            raise ValueError(f"All rows fare alike up to horizon={horizon:g}, so there is no effect. Use another.")
        lost = int(np.sum(step.followed < LEAST_FOLLOWED))
        kind = replace(self.kind, centre=float(outcome.mean()), spread=float(outcome.std()), seldom_followed=lost)
        return replace(self.sample, outcome=outcome, outcome_kind=kind)


def allowing_for_censoring(sample: Sample) -> Sample:
    """What estimators are fitted to. For survival times this fits two forests, so it comes after all checks."""
    return sample if (follow_up := FollowUp.of(sample)) is None else follow_up.corrected()


def short_follow_up(sample: Sample) -> str | None:
    kind = sample.outcome_kind
    if not isinstance(kind, TimeToEvent) or kind.seldom_followed <= TOLERATED_SHARE * len(sample):
        return None
    return (
        f"For {kind.seldom_followed:,} of {counted(len(sample))}, the chance of being followed to the horizon is under "
        f"{LEAST_FOLLOWED:g}. Their late survival is extrapolated, and intervals ignore that. Use an earlier horizon."
    )
