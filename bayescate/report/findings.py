"""What a comparison found, in plain words."""

import textwrap
from collections.abc import Iterable

import numpy as np

from bayescate.analysis.comparison import Comparison, distinct_problems
from bayescate.core.treatments import TWO_ARMS, Arms

CLOSE, LOOSE = 0.8, 0.5
NOTABLE_SHARE = 0.1


def number(value: float) -> str:
    """About three significant digits, with no exponent for ordinary sizes."""
    if not np.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".") if value else "0"


def _joined(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def findings(result: Comparison) -> list[str]:
    tested = any(result.effects["rows"] == "held-out")
    varying = [
        (part, names) for part in result.parts if tested and (names := _varying_methods(part, len(result.parts)))
    ]
    variation = [_variation(part, names) for part, names in varying] or [_no_variation(result, tested)]
    if 0 < len(varying) < len(result.parts):
        variation.append("For the other arms there is no clear evidence that the effect varies.")
    sentences = [*_averages(result), *variation, _agreement(result, len(varying) == len(result.parts))]
    return [sentence for sentence in sentences if sentence]


def describe(result: Comparison) -> str:
    """The findings, the warnings and `summary`, as text."""
    paragraphs = [*findings(result), *(f"Warning. {caution}" for caution in cautions(result))]
    return "\n\n".join(
        [*(textwrap.fill(text, 100) for text in paragraphs), result.summary().to_string(float_format=number)]
    )


def cautions(result: Comparison) -> list[str]:
    failures = [f"{name} failed and is left out. {error}" for name, error in result.failures.items()]
    return failures + distinct_problems(result.warnings)


def _averages(result: Comparison) -> list[str]:
    method, subject, level = result.method(None), result.sample.outcome_kind.subject, result.fits.level
    lines = [part.average_effects().loc[method] for part in result.parts]
    if len(lines) > 1:
        arms = [
            f"{contrast.words}, {number(line['estimate'])} ({number(line['lower'])} to {number(line['upper'])})"
            for contrast, line in zip(result.contrasts, lines, strict=True)
        ]
        return [
            f"According to {method}, the average effects on {subject}, with {level:.0%} intervals, are: "
            f"{'; '.join(arms)}."
        ]
    (line,), words = lines, result.contrasts[0].words
    cause = f"treatment ({words})" if isinstance(result.sample.treatment_kind, Arms) else words
    sentence = (
        f"On average, {cause} {'raises' if line['estimate'] >= 0 else 'lowers'} {subject} by "
        f"{number(abs(line['estimate']))}, according to {method}. The effect's {level:.0%} interval runs from "
        f"{number(line['lower'])} to {number(line['upper'])}"
    )
    return [sentence + (", so it may well be zero." if line["lower"] <= 0 <= line["upper"] else ".")]


def _varying_methods(result: Comparison, contrasts: int) -> list[str]:
    """Bonferroni's correction keeps the error rate when several methods and arms are tested."""
    p_values = result.validation()["p_value"]
    return list(p_values.index[p_values < (1 - result.fits.level) / len(p_values) / contrasts])


def _no_variation(result: Comparison, tested: bool) -> str:
    if not tested:
        return "Whether the effect varies was not tested, because no method has held-out estimates."
    untested = result.effects["estimator"].to_numpy()[result.effects["rows"] == "in-sample"]
    return (
        "On held-out rows there is no clear evidence that the effect varies: no method that was tested ranks the "
        "rows clearly better than chance. Read the differences between rows with caution."
    ) + (f" Not tested, being in-sample: {_joined(untested)}." if len(untested) else "")


def _variation(result: Comparison, varies: list[str]) -> str:
    best = result.validation().loc[varies, "r_loss_gain"].idxmax()
    groups, importance = result.group_effects(best)["estimate"], result.importance()[varies].mean(axis=1)
    drivers = importance.nlargest(4)
    names = drivers.index[: max(1, int((drivers >= NOTABLE_SHARE).sum()))]
    which = "" if result.sample.treatment_kind.design == TWO_ARMS else f" of {result.contrasts[0].words}"
    return (
        f"The effect{which} varies, mostly with {_joined(names)}. Measured on held-out rows, it is "
        f"{number(groups.iloc[0])} in the fifth that {best} ranks lowest, and {number(groups.iloc[-1])} in the fifth "
        "that it ranks highest."
    )


def _agreement(result: Comparison, varies: bool) -> str:
    if len(result.estimators) < 2:
        return ""
    averages, pairs = [part.average_effects() for part in result.parts], np.triu_indices(len(result.estimators), 1)
    between = np.nan_to_num([part.correlations().to_numpy()[pairs] for part in result.parts]).ravel()
    same = all(table["lower"].max() <= table["upper"].min() for table in averages)
    span = f"average ({number(averages[0]['estimate'].min())} to {number(averages[0]['estimate'].max())})"
    how = "agree closely" if between.min() >= CLOSE else "agree loosely" if between.min() >= LOOSE else "disagree"
    correlation = f"{between.min():.2f}" + (f" to {between.max():.2f}" if len(between) > 1 else "")
    sentence = (
        f"The methods {'agree' if same else 'disagree'} on the {span if len(averages) == 1 else 'averages'}. "
        f"On who is affected they {how}: their estimates correlate at {correlation}."
    )
    if how == "disagree" and not varies:
        sentence += " That is to be expected if the effect varies little."
    if len(meeting := result.interval_agreement()):
        sentence += f" Posterior and frequentist intervals meet in {meeting['overlapping'].mean():.0%} of the rows."
    return sentence
