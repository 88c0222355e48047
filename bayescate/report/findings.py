"""What a comparison found, in plain words."""

from collections.abc import Iterable

import numpy as np

from bayescate.analysis.comparison import ComparisonTables, distinct_problems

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


def findings(result: ComparisonTables) -> list[str]:
    tested = any(result.effects["rows"] == "held-out")
    varies = _varying_methods(result) if tested else []
    sentences = [_average(result), _variation(result, varies, tested), _agreement(result, bool(varies))]
    return [sentence for sentence in sentences if sentence]


def cautions(result: ComparisonTables) -> list[str]:
    failures = [f"{name} failed and is left out. {error}" for name, error in result.failures.items()]
    return failures + distinct_problems(result.warnings)


def _average(result: ComparisonTables) -> str:
    sample, averages = result._sample, result.average_effects()
    first, (control, treated) = averages.iloc[0], sample.arms
    subject, size = sample.outcome_name, abs(first["estimate"])
    if sample.binary and sample.spread == 1:
        subject = f"the chance of {subject}"
    sentence = (
        f"On average, treatment ({treated} against {control}) {'raises' if first['estimate'] >= 0 else 'lowers'} "
        f"{subject} by {number(size)}, according to {averages.index[0]}. The effect's "
        f"{result._level:.0%} interval runs from {number(first['lower'])} to {number(first['upper'])}"
    )
    return sentence + (", so it may well be zero." if first["lower"] <= 0 <= first["upper"] else ".")


def _varying_methods(result: ComparisonTables) -> list[str]:
    """Bonferroni's correction keeps the error rate when several methods are tested."""
    p_values = result.validation()["p_value"]
    return list(p_values.index[p_values < (1 - result._level) / len(p_values)])


def _variation(result: ComparisonTables, varies: list[str], tested: bool) -> str:
    if not tested:
        return "Whether the effect varies was not tested, because no method has held-out estimates."
    if not varies:
        untested = result.effects["estimator"].to_numpy()[result.effects["rows"] == "in-sample"]
        return (
            "On held-out rows there is no clear evidence that the effect varies: no method that was tested ranks the "
            "rows clearly better than chance. Read the differences between rows with caution."
        ) + (f" Not tested, being in-sample: {_joined(untested)}." if len(untested) else "")
    best = result.validation().loc[varies, "r_loss_gain"].idxmax()
    groups, importance = result.group_effects(best)["estimate"], result.importance()[varies].mean(axis=1)
    drivers = importance.nlargest(4)
    names = drivers.index[: max(1, int((drivers >= NOTABLE_SHARE).sum()))]
    return (
        f"The effect varies, mostly with {_joined(names)}. Measured on held-out rows, it is "
        f"{number(groups.iloc[0])} in the fifth that {best} ranks lowest, and {number(groups.iloc[-1])} in the fifth "
        "that it ranks highest."
    )


def _agreement(result: ComparisonTables, varies: bool) -> str:
    if len(result.estimators) < 2:
        return ""
    averages, matrix = result.average_effects(), result.correlations().to_numpy()
    between = np.nan_to_num(matrix[np.triu_indices(len(matrix), 1)])
    same = averages["lower"].max() <= averages["upper"].min()
    how = "agree closely" if between.min() >= CLOSE else "agree loosely" if between.min() >= LOOSE else "disagree"
    correlation = f"{between.min():.2f}" + (f" to {between.max():.2f}" if len(between) > 1 else "")
    sentence = (
        f"The methods {'agree' if same else 'disagree'} on the average ({number(averages['estimate'].min())} to "
        f"{number(averages['estimate'].max())}). On who is affected they {how}: "
        f"their estimates correlate at {correlation}."
    )
    if how == "disagree" and not varies:
        sentence += " That is to be expected if the effect varies little."
    if len(pairs := result.interval_agreement()):
        sentence += f" Posterior and frequentist intervals meet in {pairs['overlapping'].mean():.0%} of the rows."
    return sentence
