"""The report: one HTML page that needs no other file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import jinja2
from markupsafe import Markup

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.decisions.policy import policy
from bayescate.core.docstrings import documented_like
from bayescate.core.treatments import Arms
from bayescate.core.writing import atomic_path
from bayescate.data.aliases import TableLike
from bayescate.data.notices import warn
from bayescate.report.findings import QUESTIONS, Findings
from bayescate.report.findings.decision import Goal
from bayescate.report.findings.words import quoted
from bayescate.report.page import details, questions
from bayescate.report.page.blocks import Block, html_of

_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("bayescate.report.page", "."), autoescape=True)


@documented_like(policy)
def to_html(
    result: Comparison,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    cost: TableLike = 0,
    budget: float | None = None,
    depth: int | None = None,
    minimise: bool = False,
) -> str | None:
    """Write the report as one page that needs no other file.

    Parameters
    ----------
    path : str or path-like, optional
        The file to write.
    title : str, optional
        The page's heading. By default it names the treatment and the outcome.
    notes : sequence of str, default=()
        Paragraphs to add at the page's end.

    Returns
    -------
    str or None
        The page, if there is no `path`.

    Notes
    -----
    `cost`, `budget`, `depth` and `minimise` shape the advice on whom to treat. For a dose, `cost` is that of one unit,
    and there is no budget or depth.
    """
    with nullcontext() if path is None else atomic_path(path) as temporary:
        findings = Findings(result, Goal(cost, budget, depth, minimise))
        page = page_of(findings, title, notes)
        if temporary is not None:
            temporary.write_text(page, encoding="utf-8")
    for failure in findings.cautions.failed_parts:
        warn(str(failure))
    return page if path is None else None


def page_of(findings: Findings, title: str | None = None, notes: Sequence[str] = ()) -> str:
    result, words = findings.result, findings.words
    treatment = quoted(words.arms[1]) if len(words.arms) == 2 else words.treatment
    figures = {key: _made(findings, QUESTIONS[key], blocks(findings)) for key, blocks in questions.BLOCKS.items()}
    sections = {heading: _made(findings, heading, blocks) for heading, blocks in details.sections(result).items()}
    return _TEMPLATES.get_template("page.html").render(
        title=title or f"The effect of {treatment} on {result.sample.outcome_kind.name}",
        findings=findings,
        questions=QUESTIONS,
        study=f"{len(result.sample):,} {words.people} (rows of data): {details.treatments(result)}",
        figures=figures,
        sections={heading: blocks for heading, blocks in sections.items() if blocks},
        has_arms=isinstance(result.sample.treatment_kind, Arms),
        has_instrument=result.sample.uptake is not None,
        assumption=findings.words.assumption,
        settings=details.settings(result),
        notes=notes,
    )


def _made(findings: Findings, heading: str, blocks: Iterator[Block]) -> list[tuple[Block, Markup]]:
    made, part = [], f"a part of {quoted(heading)}"
    with findings.cautions.surviving(part):
        for block in blocks:
            with findings.cautions.surviving(part):
                made.append((block, html_of(block, findings.result.titles)))
    return made
