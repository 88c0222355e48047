"""What a notebook shows of a comparison."""

from bayescate.analysis.comparison import Comparison
from bayescate.core.display import Aside, Item, card, cautions
from bayescate.report.findings import QUESTIONS, Findings
from bayescate.report.findings.decision import Goal
from bayescate.report.findings.words import joined


def _repr_html_(result: Comparison) -> str:
    findings = Findings(result, Goal())
    methods = joined(map(findings.result.title, result.estimators))
    return card(
        f"The effect on {result.sample.outcome_kind.subject}, by {methods}",
        *(Item(QUESTIONS[key], answer.headline) for key, answer in findings.answers.items()),
        *cautions(list(findings.cautions)),
        "Each method's mean estimate in the least affected fifth, in all rows and in the most affected fifth:",
        result.summary(),
        Aside(f"{findings.premises} to_html(path) writes the whole report."),
    )
