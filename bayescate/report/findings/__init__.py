"""What a comparison found, as answers to a reader's four questions."""

import textwrap

import numpy as np

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.decisions.policy import Policy
from bayescate.analysis.methods import titles_of
from bayescate.core.treatments import Arms
from bayescate.data.notices import number
from bayescate.report.findings import trust
from bayescate.report.findings.average import average
from bayescate.report.findings.cautions import Cautions
from bayescate.report.findings.decision import ONLY_OFFERED, Decision, Goal, among_arms, among_doses, rule_for
from bayescate.report.findings.variation import variation, witnesses
from bayescate.report.findings.words import Answer, Words

QUESTIONS = {
    "average": "Does it work on average?",
    "variation": "For whom, and is that variation real?",
    "decision": "Whom should we treat, and what is gained?",
    "trust": "How far can this be trusted?",
}
UNANSWERED = Answer("This could not be worked out. See the warning.")
WIDTH = 100


class Findings:
    """A part that fails becomes a caution, and the others stand."""

    def __init__(self, result: Comparison, goal: Goal) -> None:
        rule = rule_for(result, goal)
        self.result = result = result.titled(titles_of([*result.estimators, *result.failures], result.estimators))
        self.goal, self.words = goal, Words.of(result.sample)
        self.cautions, words = Cautions(result, self.words), self.words
        self._answers = dict.fromkeys(QUESTIONS, UNANSWERED)
        self.witnesses: list[str | None] = [None] * len(result.parts)
        self.decision: Decision | None = None
        self.agreement, self._hidden_causes = trust.Agreement("", ""), ""
        with self.cautions.surviving("the average effect"):
            self._answers["average"] = average(result, words, goal.sign)
        with self.cautions.surviving("the test of whether the effect varies"):
            self.witnesses = witnesses(result)
            self._answers["variation"] = variation(result, words, self.witnesses, goal.sign)
        with self.cautions.surviving("the advice on whom to treat"):
            self.decision = None if result.sample.uptake is not None else self._decided(rule)
            self._answers["decision"] = ONLY_OFFERED if self.decision is None else self.decision.answer
        with self.cautions.surviving("the agreement between the methods"):
            self.agreement = trust.agreement(result, words, [name is not None for name in self.witnesses])
        with self.cautions.surviving("the check for hidden causes"):
            self._hidden_causes = trust.hidden_causes(result, words)

    def _decided(self, rule: Policy | None) -> Decision:
        """Among all arms or doses, whichever contrast the comparison shows."""
        whole = self.result.usual()
        varies = any(witnesses(whole))
        if rule is None:
            return among_doses(whole, self.words, self.goal, varies)
        return among_arms(whole, self.words, self.goal, rule, varies)

    @property
    def answers(self) -> dict[str, Answer]:
        """By the keys of QUESTIONS. The last counts the cautions, to which a page may still add."""
        return self._answers | {
            "trust": Answer(trust.headline(self.cautions, self.agreement.doubt, self._hidden_causes))
        }

    @property
    def premises(self) -> str:
        better, other = ("lower", "higher") if self.goal.minimise else ("higher", "lower")
        outcome = self.words.outcome
        change = "without" if self.goal.minimise else "with"
        return (
            f"{self.words.meaning} {better.capitalize()} is taken to be better for {outcome}. If {other} is better, "
            f"run this again {change} “minimise”. A likely range is a {100 * self.result.fits.level:.6g}% interval."
        ).lstrip()

    def recommended(self) -> np.ndarray | None:
        """Each row's arm by its label, or its dose. None if the advice failed."""
        if self.decision is None:
            return None
        kind, chosen = self.result.sample.treatment_kind, self.decision.recommended
        if self.decision.rule is None or not isinstance(kind, Arms):
            return chosen.to_numpy()
        return np.array(kind.labels, object)[self.decision.rule.arms.get_indexer(chosen)]

    def text(self) -> str:
        """The answers, without the cautions."""
        answers = (
            f"{place}. {QUESTIONS[key]}\n{textwrap.indent(wrapped(answer.headline, WIDTH - 3), '   ')}"
            for place, (key, answer) in enumerate(self.answers.items(), 1)
        )
        return "\n\n".join([wrapped(self.premises), *answers])


def wrapped(text: str, width: int = WIDTH) -> str:
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def describe(result: Comparison) -> str:
    """Say in words what the comparison found.

    Returns
    -------
    str
        The findings, the warnings and the table of `summary`.
    """
    findings = Findings(result, Goal())
    cautions = (wrapped(f"Warning. {caution}") for caution in findings.cautions)
    return "\n\n".join([findings.text(), *cautions, result.summary().to_string(float_format=number)])
