"""How far can this be trusted?"""

from typing import NamedTuple

import numpy as np

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.confounding.sensitivity import sensitivity
from bayescate.core.treatments import Arms
from bayescate.data.notices import number, percent
from bayescate.report.findings.cautions import Cautions, called
from bayescate.report.findings.words import Words, joined

CLOSE, LOOSE = 0.8, 0.5


class Agreement(NamedTuple):
    doubt: str  # for the headline; empty if there is none
    sentence: str


def headline(cautions: Cautions, doubt: str, confounding: str) -> str:
    warned = "see the warning" if len(cautions) == 1 else f"see the {len(cautions)} warnings"
    reasons = [reason for reason in (doubt, warned * bool(len(cautions))) if reason]
    verdict = f"With caution: {'; '.join(reasons)}." if reasons else "The checks found no problem."
    return f"{verdict} {confounding}".strip()


def one_sided_level(result: Comparison) -> float:
    """That of each end of a likely range, so that "within reach of chance" means the same in every answer."""
    return (1 + result.fits.level) / 2


def hidden_causes(result: Comparison, words: Words) -> str:
    if result.sample.uptake is not None:
        return words.assumption
    if result.sample.propensity is not None:
        safe = "If treatment was assigned at random with the chances that were given, no hidden cause can mislead."
        return f"{safe} {words.assumption}".strip()
    risk = f"Unless {words.treatment} was assigned at random, a cause that is missing from the data could mislead."
    if words.assumption:
        return f"{risk} {words.assumption}"
    table = sensitivity(result, level=one_sided_level(result)).summary()
    if (clear := table["robustness_value"][table["robustness_value_interval"] > 0]).empty:
        return risk
    return (
        f"{risk} To erase {'the' if len(table) == 1 else 'an'} average effect, it would have to explain "
        f"{percent(clear.min())} of what the data leaves unexplained in both treatment and outcome."
    )


def overlap(result: Comparison, words: Words, cautions: Cautions) -> str:
    others = "had each treatment" if isinstance(result.sample.treatment_kind, Arms) else "had different doses"
    others = others if result.sample.uptake is None else "did and did not get the offer"
    verdict = "That fails in part here, as the warning says." if cautions.poor_overlap else "That holds here."
    return f"A fair comparison needs {words.people} who are alike and yet {others}. {verdict}"


def convergence(result: Comparison) -> str:
    """Empty if no method has chains."""
    fits = {name: fit for name, fit in result.estimators.items() if hasattr(fit, "diagnose")}
    if unsettled := [called(result, name) for name, fit in fits.items() if not fit.diagnose().converged]:
        return f"Independent runs of {joined(unsettled)} should give the same answer. They differ, as the warning says."
    return f"Independent runs of {joined(called(result, name) for name in fits)} gave the same answer." if fits else ""


def agreement(result: Comparison, words: Words, varying: list[bool]) -> Agreement:
    """Estimates that do not vary have no reason to correlate, so only the contrasts that vary are judged by that."""
    if len(result.estimators) < 2:
        return Agreement("", "Only one method was used, so there is no second opinion.")
    averages, pairs = [part.average_effects() for part in result.parts], np.triu_indices(len(result.estimators), 1)
    judged = [part for part, varies in zip(result.parts, varying, strict=True) if varies] or result.parts
    between = np.nan_to_num([part.correlations().to_numpy()[pairs] for part in judged]).ravel()
    same = all(table["lower"].max() <= table["upper"].min() for table in averages)
    estimates = averages[0]["estimate"]
    span = f"average ({number(words.scale * estimates.min())} to {words.amount(estimates.max())})"
    how = "agree closely" if between.min() >= CLOSE else "agree loosely" if between.min() >= LOOSE else "disagree"
    correlation = " to ".join(dict.fromkeys(f"{value:.2f}" for value in (between.min(), between.max())))
    sentence = (
        f"The methods {'agree' if same else 'disagree'} on the {span if len(averages) == 1 else 'averages'}. "
        f"On who is affected they {how}: their estimates correlate at {correlation}, where 1 is full agreement."
    )
    if how != "agree closely" and not any(varying):
        sentence += " That is to be expected if the effect varies little."
    if len(meeting := result.interval_agreement()):
        share = percent(meeting["overlapping"].mean())
        sentence += f" The Bayesian ranges meet those of the other methods for {share} of {words.people}."
    disputed = ["the average"] * (not same) + ["who is affected"] * (how == "disagree" and any(varying))
    return Agreement(f"the methods disagree on {joined(disputed)}" if disputed else "", sentence)
