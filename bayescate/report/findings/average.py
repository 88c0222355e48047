"""Does it work on average?"""

import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.core.treatments import Arms
from bayescate.report.findings.cautions import called
from bayescate.report.findings.words import Answer, Words, opening


def average(result: Comparison, words: Words, sign: int) -> Answer:
    """`sign` is 1 if a higher outcome is better, and -1 if a lower one is."""
    first, has_arms = result.method(None), isinstance(result.sample.treatment_kind, Arms)
    lines = [part.average_effects().loc[first] for part in result.parts]
    clauses = [
        _change(words.cause(contrast, has_arms), line, words)
        for contrast, line in zip(result.contrasts, lines, strict=True)
    ]
    verdicts = {sign * _direction(line) for line in lines}
    verdict = "It depends on the treatment."
    if len(verdicts) == 1:
        verdict = {1: "Yes.", 0: "The data cannot tell.", -1: "No, it does harm."}[verdicts.pop()]
    return Answer(
        " ".join(
            [verdict, f"On average{words.among}, {clauses[0]}.", *(f"{opening(clause)}." for clause in clauses[1:])]
        ),
        (f"The numbers in these answers come from {called(result, first)}, unless another method is named.",),
    )


def _direction(line: pd.Series) -> int:
    return 1 if line["lower"] > 0 else -1 if line["upper"] < 0 else 0


def _change(cause: str, line: pd.Series, words: Words) -> str:
    if not (direction := _direction(line)):
        return f"{cause} changes {words.outcome} by {words.with_range(line)}, which may well be zero"
    return f"{cause} {'raises' if direction > 0 else 'lowers'} {words.outcome} by {words.with_range(line, direction)}"
