"""The words in which a study's effect, its outcome and its rows are spoken of. A design may bring its own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescate.core.outcomes import TimeToEvent
from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms, Contrast, Doses, Offer
from bayescate.data.aliases import Setting
from bayescate.data.arms import known_coding
from bayescate.data.notices import number


class Answer(NamedTuple):
    """One sentence or two that stand alone, and what a reader who goes on should know."""

    headline: str
    details: tuple[str, ...] = ()


def joined(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def quoted(label: object) -> str:
    return f"“{label}”"


def opening(text: str) -> str:
    return text[:1].upper() + text[1:]


def _of_design(sample: Sample) -> dict[str, Setting]:
    if isinstance(offer := sample.treatment_kind, Offer):
        name, (without, offered) = offer.instrument, offer.offers
        return {
            "among": " among compliers",
            "meaning": f"Every effect is that on compliers: people who are treated if {name} is {offered}, and not if "
            f"it is {without}. It may differ for those who would always, or never, be treated.",
            "assumption": f"The answers hold only if {name} is as good as random among people who are alike, acts on "
            "the outcome through the treatment alone, and sways nobody the opposite way. The data cannot show that.",
        }
    if isinstance(outcome := sample.outcome_kind, TimeToEvent):
        return {
            "meaning": outcome.reading,
            "assumption": "People whose follow-up ended early are taken to have fared like similar people with the "
            "same treatment who stayed. The data cannot show that.",
        }
    return {}


@dataclass(frozen=True)
class Words:
    outcome: str
    treatment: str
    arms: tuple[str, ...] = ()  # their labels, unless they say no more than "treated" and "control"
    scale: float = 1.0  # from the outcome's units to those that are spoken
    unit: str = ""
    person: str = "person"
    people: str = "people"
    among: str = ""  # whom an average is about, if not everybody
    meaning: str = ""  # of an effect in this design, as sentences
    assumption: str = ""  # what the design rests on, beyond the usual

    @classmethod
    def of(cls, sample: Sample) -> "Words":
        kind, outcome = sample.treatment_kind, sample.outcome_kind
        # If the control is the arm labelled 1 or "yes", then "the treatment" would be read the wrong way round.
        coded = known_coding(pd.Series(kind.labels)) if isinstance(kind, Arms) else None
        plain = coded is not None and coded.tolist() == [0, 1]
        chance = (sample.binary and sample.spread == 1) or getattr(outcome, "measure", None) == "probability"
        scale, unit = (100.0, "percentage points") if chance else (1.0, "")
        treatment = kind.noun if isinstance(kind, Doses) else "the treatment"
        arms = kind.labels if isinstance(kind, Arms) and not plain else ()
        return replace(cls(outcome.subject, treatment, arms, scale, unit), **_of_design(sample))

    def cause(self, contrast: Contrast, has_arms: bool) -> str:
        """What has the effect, as the subject of a sentence."""
        treatment, against = float(contrast.treatment), float(contrast.against)
        if self.arms:
            return f"{quoted(self.arms[int(treatment)])} in place of {quoted(self.arms[int(against)])}"
        if has_arms:
            return self.treatment if treatment else f"going without {self.treatment}"
        if contrast.is_slope:
            return f"each further unit of {self.treatment} near {(treatment + against) / 2:.4g}"
        return f"changing {self.treatment} from {against:.10g} to {treatment:.10g}"

    def amount(self, value: float) -> str:
        return f"{number(self.scale * value)} {self.unit}".rstrip()

    def with_range(self, line: pd.Series, sign: float = 1) -> str:
        """An `estimate` with its `lower` and `upper`."""
        low, high = sorted(sign * self.scale * line[["lower", "upper"]])
        if np.isinf(high - low):
            return "an amount that the data cannot bound"
        return f"{self.amount(sign * line['estimate'])} (likely range {number(low)} to {number(high)})"
