"""The library's warnings in a reader's words, each once and with its remedy."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.dose_response import LEAST_SUPPORT
from bayescate.core.results import supported
from bayescate.core.treatments import Arms
from bayescate.core.treatments.overlap import POOR_OVERLAP
from bayescate.data.notices import BayescateWarning, number
from bayescate.report.findings.words import Words, joined, opening, quoted


class Caution(NamedTuple):
    problem: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()


THIN_DOSES = "Most rows have no counterpart at the doses"
# By a pattern of the library's message. {0} is the pattern's first group. Any other warning is shown as it came.
PLAIN = {
    r"The chains have not converged.*?thin=(\d+)": Caution(
        "The calculation had not settled (converged) for {methods}, so another run could give other numbers.",
        "Run it for longer, with the setting “thin” at {0}.",
    ),
    r"The chains of \d+ of the \d+ refits": Caution(
        "Some of the refits on parts of the data had not settled for {methods}, which blurs its estimates.",
        "Run them for longer, with a higher setting of “thin”.",
    ),
    r"Fewer than two resamples": Caution(
        "Too few resamples were drawn for {methods}, so the ranges for single {people} say little.",
        "Set “resamples” to 100 or more.",
    ),
    r"(The outcome is .* in all .*), so the data does not show": Caution(
        "{0}, so the data does not show how it varies there.",
        "Do not rely on the effects for single {people}, and add data to that group if you can.",
    ),
    r"The outcome changes more sharply with the dose": Caution(
        "The outcome changes more sharply with the dose than the fitted curve can follow, so effects near that change "
        "are blurred and their ranges too narrow.",
        "Allow the curve more columns, or cut the dose into a few groups.",
    ),
    r"The propensity(.*) averages (\S+), but (\S+) of the rows": Caution(
        "The chance{0} that {people} had of being treated averages {1}, yet {2} of them were.",
        "Check the chances that were given, or the model that was given for them, or leave them out.",
    ),
    r"The probabilities of propensity_model": Caution(
        "The model that was given for the chance of treatment did not match the shares treated, and was corrected.",
        "Use one that neither reweights the groups nor overfits.",
    ),
    r"The instrument is weak: it moves uptake by (\S+)": Caution(
        "The instrument is weak: it changes the treatment of only about {0} of {people}, which could be near chance.",
        "Rely on the likely range of the average alone, and not on any single estimate or on who is affected.",
    ),
    r"For (\S+) of .*, hardly any rows like them comply": Caution(
        "For about {0} {people}, hardly anybody like them follows the offer, so their effects are extrapolated.",
        "Their ranges are widened. Do not rely on their estimates.",
    ),
    r"For (\S+) of .*, the chance of being followed to the horizon": Caution(
        "For {0} {people}, hardly anybody like them was followed to the horizon, so their survival is partly a guess.",
        "Use an earlier horizon.",
    ),
    r"No average is given for": Caution(
        "In some of the groups shown, everybody had the same treatment, so no effect is given for them.",
        "Add data on such {people} with another treatment.",
    ),
    r"In .*, all rows of an arm have the same outcome": Caution(
        "In some of the groups shown, all who had one treatment share one outcome, so the range may be too narrow.",
        "Rely on the average over larger groups.",
    ),
}


class Cautions:
    """Those of the fits, and whatever comes up while a report is made."""

    def __init__(self, result: Comparison, words: Words) -> None:
        self._result, self._words, self._found = result, words, dict[str, Caution]()
        self.failed_parts: set[Caution] = set()
        for name, error in result.failures.items():
            self._add_failure(called(result, name), error)
        messages = [message for problems in result.warnings.values() for message in problems]
        lacking = extrapolated(result)
        self.poor_overlap = lacking is not None
        if lacking is not None:
            self._found[POOR_OVERLAP] = Caution(
                f"Some {words.people} are hard to compare (poor overlap), so their effects are extrapolated.",
                "Do not rely on their estimates.",
            )
            with self.surviving("the average where overlap is good"):
                self._found[POOR_OVERLAP] = _overlap(result, words, int(lacking.sum()))
        if not isinstance(result.sample.treatment_kind, Arms):
            with self.surviving("the curve"):
                self._add_thin_doses()
        for message in messages:
            self._add(message)

    def __iter__(self) -> Iterator[Caution]:
        return iter(self._found.values())

    def __len__(self) -> int:
        return len(self._found)

    def _add_failure(self, part: str, error: object) -> Caution:
        caution = Caution(f"{opening(part)} failed and is left out. The rest stands.", f"The cause to mend: {error}")
        return self._found.setdefault(str(error), caution)

    @contextmanager
    def surviving(self, part: str) -> Iterator[None]:
        """Turns the warnings of one part of a report, and its failure, into cautions."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayescateWarning)
            try:
                yield
            except Exception as error:
                cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
                self.failed_parts.add(self._add_failure(part, cause))
        for one in caught:
            if issubclass(one.category, BayescateWarning):
                self._add(str(one.message))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)

    def _add_thin_doses(self) -> None:
        support = self._result.dose_response(method=self._result.method(None))["support"]
        if len(sound := support.index[support >= LEAST_SUPPORT]) == len(support):
            return
        self.poor_overlap, remedy = True, "Add data in which the dose depends less on who is given it."
        if len(sound):
            remedy = f"Rely on the curve only from {number(sound.min())} to {number(sound.max())}."
        problem = (
            f"Some doses were given only to certain kinds of {self._words.people}, so the curve is partly a guess."
        )
        told = self._found.get(POOR_OVERLAP, Caution(problem))
        self._found[POOR_OVERLAP] = told._replace(remedy=f"{told.remedy} {remedy}".strip())

    def _add(self, message: str) -> None:
        # These two are worked out afresh, since their wording differs by method.
        if message.startswith((POOR_OVERLAP, THIN_DOSES)):
            return
        for pattern, plain in PLAIN.items():
            if match := re.match(pattern, message):
                fields = {"methods": self._methods_with(pattern), "people": self._words.people}
                self._found.setdefault(pattern, Caution(*(text.format(*match.groups(), **fields) for text in plain)))
                return
        self._found.setdefault(message, Caution(message))

    def _methods_with(self, pattern: str) -> str:
        result = self._result
        names = [name for name, found in result.warnings.items() if any(re.match(pattern, one) for one in found)]
        return joined([called(result, name) for name in names] or ["some methods"])


def called(result: Comparison, name: str) -> str:
    """A method within a sentence."""
    title = result.title(name)
    return quoted(title) if title == name else f"the {title}"


def extrapolated(result: Comparison) -> np.ndarray | None:
    """The sample's rows that lack support, according to the first method that warns of poor overlap, if any does."""
    for name, problems in result.warnings.items():
        if any(problem.startswith(POOR_OVERLAP) for problem in problems):
            return ~supported(result.fits.result(name), None, result.sample.treatment_kind.usual_contrasts())
    return None


def _overlap(result: Comparison, words: Words, lacking: int) -> Caution:
    sample, first = result.sample, result.method(None)
    has_arms = isinstance(sample.treatment_kind, Arms)
    others = "with a different treatment" if has_arms else "at the doses that are compared"
    others = others if sample.uptake is None else "with the other value of the instrument"
    averages = [
        f"{words.with_range(part.average_effects('overlap').loc[first])}"
        + f" for {words.cause(part.contrasts[0], has_arms)}" * (len(result.parts) > 1)
        for part in result.parts
    ]
    return Caution(
        f"Of the {len(sample):,} {words.people}, {lacking:,} have almost nobody like them {others} (poor overlap), so "
        "their effects are extrapolated.",
        "Do not rely on their estimates or on the advice for them; the command marks them in effects.csv. For those "
        f"who can be compared, the average effect is {joined(averages)}.",
    )
