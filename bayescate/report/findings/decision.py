"""Whom should we treat, and what is gained?"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.decisions.costs import checked_budget, costs_in
from bayescate.analysis.decisions.policy import Policy, policy
from bayescate.analysis.dose_response import LEAST_SUPPORT
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.core.treatments import AN_INSTRUMENT, Arms
from bayescate.data.aliases import TableLike
from bayescate.data.notices import number, percent
from bayescate.report.findings.words import Answer, Words, joined, quoted

# A rule that departs from one arm in fewer rows than this is worth its trouble only if it clearly gains.
NOTABLE_SHARE = 0.05
INTERVAL = ["estimate", "lower", "upper"]
ONLY_OFFERED = Answer(
    "No rule is given, since the treatment can only be offered, and nobody can tell who will comply. To decide whom to "
    "make the offer, run this again with the offer as the treatment."
)


@dataclass(frozen=True, eq=False)
class Goal:
    """The arguments of `policy`. For a dose, the cost is that of one unit."""

    cost: TableLike = 0
    budget: float | None = None
    depth: int | None = None
    minimise: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.minimise else 1

    def costs(self, sample: Sample) -> np.ndarray:
        """(row, arm), for the rows that count."""
        return costs_in(sample, self.cost)[sample.kept]

    def check(self, sample: Sample) -> None:
        """What can be refused before anything is fitted."""
        if np.ndim(self.cost) or self.cost or (self.budget, self.depth) != (None, None):
            remedy = "To decide whom to make the offer, fit with the offer as the treatment."
            sample.refuse(AN_INSTRUMENT, "A cost, a budget or a depth", remedy)
        if not isinstance(sample.treatment_kind, Arms):
            if (self.budget, self.depth) != (None, None) or not (
                isinstance(self.cost, Real) and math.isfinite(self.cost)
            ):
                raise ValueError(
                    "For a dose the cost is one number, that of each unit, and there is no budget or depth. To use "
                    "those, cut the dose into a few arms."
                )
            return
        checked_budget(self.budget, bool(self.costs(sample).any()))


class Decision(NamedTuple):
    answer: Answer
    recommended: pd.Series  # each row's arm or dose
    rule: Policy | None = None
    targeted: bool = False


def rule_for(result: Comparison, goal: Goal) -> Policy | None:
    """None for a dose or an instrument. This checks the goal, and does no slow work yet."""
    goal.check(result.sample)
    if not isinstance(result.sample.treatment_kind, Arms) or result.sample.uptake is not None:
        return None
    return policy(result, goal.cost, goal.budget, goal.depth, goal.minimise)


def among_arms(result: Comparison, words: Words, goal: Goal, rule: Policy, varies: bool) -> Decision:
    """The rule, if the data supports choosing among rows, and else one arm for all."""
    costs = goal.costs(result.sample)
    mean_costs = np.average(costs, 0, result.sample.weights)
    prices = mean_costs if rule.has_cost else np.sign(np.arange(len(rule.arms)))
    uneven, terms = bool(np.ptp(costs, 0).any()), _terms(words, goal, rule, costs)
    if varies or uneven:
        rationed = goal.budget is not None and goal.budget < prices.max()
        if _pays(rule, varies, rationed):
            return Decision(_targeted(rule, words, rationed, varies, terms), rule.assign(), rule, True)
    first = result.method(None)
    gains = [goal.sign * part.average_effects().loc[first, INTERVAL] for part in result.parts]
    net = pd.DataFrame(gains, range(1, len(rule.arms))).sub(mean_costs[1:], axis=0)
    budget = np.inf if goal.budget is None else goal.budget
    reach = pd.Series([1 if price <= budget else budget / price for price in prices[1:]], net.index)
    arm, advice = _for_all(net, reach, rule, words)
    reason = "choosing whom to treat gains nothing clear" if varies else "the effect is not seen to vary"
    answer = Answer(f"No targeting is recommended, since {reason}. {advice}", terms)
    arms = np.full(len(result.sample.kept), arm)
    if arm and reach[arm] < 1:
        arms *= _drawn_by_lot(result, costs[:, arm] if rule.has_cost else 1.0, budget)
    return Decision(answer, pd.Series(rule.arms[arms], result.sample.whole_index), rule)


def _drawn_by_lot(result: Comparison, prices: np.ndarray | float, budget: float) -> np.ndarray:
    """Which of X's rows are reached, in a random order, before the budget runs out."""
    sample = result.sample
    order = stream(result.fits.seed, "lot").permutation(len(sample.kept))
    spent = np.cumsum(sample.on_whole_index(sample.weights * prices, 0.0)[order])
    return np.logical_and.accumulate(spent <= budget * sample.weights.sum())[np.argsort(order)]


def _pays(rule: Policy, varies: bool, rationed: bool) -> bool:
    value, others = rule.value(), 1 - rule.shares.max()
    gains = value.loc[["nobody"] if rationed else ["nobody", "everybody"], "estimate"].min() > 0
    clearly = value.loc["random", "lower"] > 0
    return bool(gains and others > 0 and (clearly or (varies and (rationed or others >= NOTABLE_SHARE))))


def _gain(words: Words, line: pd.Series, rule: Policy) -> str:
    change = f"{'lowers' if rule.minimise else 'raises'} {words.outcome} by {words.with_range(line)}"
    return f"{change} per {words.person}{', net of cost' * rule.has_cost}"


def _targeted(rule: Policy, words: Words, rationed: bool, varies: bool, terms: tuple[str, ...]) -> Answer:
    value, shares = rule.value(), rule.shares.to_numpy()
    give = f"Give {quoted(rule.arms[1])} to" if words.arms else "Treat"
    if len(shares) > 2:
        given = [f"{quoted(arm)} for {percent(share)}" for arm, share in zip(rule.arms, shares, strict=True) if share]
        advice = f"Choose by {words.person}: {joined(given)}."
    elif rule.depth:
        groups = rule.leaves.index[rule.leaves["arm"] == rule.arms[1]]
        advice = f"{give} the {percent(shares[1])} of {words.people} for whom {', or for whom '.join(groups)}."
    else:
        why = f"gain the most{' for their cost' * rule.has_cost}"
        why = why if rationed else "gain more than it costs" if rule.has_cost else "benefit"
        advice = f"{give} the {percent(shares[1])} of {words.people} who are expected to {why}."
    rival, other = "everybody", "treating everybody" if len(shares) == 2 else "the best single treatment for everybody"
    if rationed:
        rival, other = "random", "treating as many at random"
    doubt = ", so the advantage of targeting is not certain" * bool(value.loc[["nobody", rival], "lower"].min() <= 0)
    headline = (
        f"{advice} Compared with treating nobody, that {_gain(words, value.loc['nobody'], rule)}. Compared with "
        f"{other}, the gain is {words.with_range(value.loc[rival])}{doubt}."
    )
    details = [f"The effect is not seen to vary, so the rule rests on what each {words.person} costs."] * (not varies)
    details.append(
        f"Gains are averaged over all {words.people}, treated or not, and were measured on {words.people} who played "
        "no part in choosing the rule."
    )
    return Answer(headline, (*details, *terms))


def _for_all(net: pd.DataFrame, reach: pd.Series, rule: Policy, words: Words) -> tuple[int, str]:
    """The arm that clearly pays and gains the most within the budget, or else the control."""
    paying = (net["estimate"] * reach)[(net.min(axis=1) > 0) & (reach > 0)]
    if paying.empty:
        why = "no treatment is shown to" if len(net) > 1 else f"{words.treatment} is not shown to"
        why += " be worth its cost" if rule.has_cost else " help"
        nobody = f"treat nobody (keep to {quoted(rule.arms[0])})" if words.arms else "treat nobody"
        return 0, f"On this evidence, {nobody}: {why if reach.any() else 'the budget allows no treatment'}."
    arm = int(paying.idxmax())
    action = f"Give {quoted(rule.arms[arm])} to" if words.arms else "Treat"
    whom = (
        "everybody"
        if reach[arm] == 1
        else f"any {percent(reach[arm])} of {words.people}, drawn by lot to keep to the budget"
    )
    line = pd.Series(np.sort(reach[arm] * net.loc[arm, ["lower", "upper"]]), ["lower", "upper"])
    line["estimate"] = paying[arm]
    return arm, f"{action} {whom}. Compared with treating nobody, that {_gain(words, line, rule)}."


def _terms(words: Words, goal: Goal, rule: Policy, costs: np.ndarray) -> tuple[str, ...]:
    """What the advice takes as given."""
    cost = "No cost was given, so any benefit counts as worth having. A cost or a budget may change the advice."
    if rule.has_cost:
        each = [
            f"{words.amount(low) if low == high else f'{number(words.scale * low)} to {words.amount(high)}'}"
            + f" for {quoted(arm)}" * (len(rule.arms) > 2)
            for arm, low, high in zip(rule.arms[1:], costs.min(0)[1:], costs.max(0)[1:], strict=True)
        ]
        cost = f"Treating one {words.person} is taken to cost {joined(each)}, on the scale of {words.outcome}."
    if goal.budget is None:
        return (cost,)
    if not rule.has_cost:
        return (f"The budget allows at most {percent(goal.budget)} of {words.people} to be treated.",)
    return (f"{cost} The budget is {words.amount(goal.budget)} per {words.person}, treated or not.",)


def _rounded(dose: float, sample: Sample) -> float:
    """To about a hundredth of the doses' range, and within it."""
    low, high = sample.treatment.min(), sample.treatment.max()
    return float(np.clip(round(dose, 2 - int(np.floor(np.log10(high - low)))), low, high))


def among_doses(result: Comparison, words: Words, goal: Goal, varies: bool) -> Decision:
    """One dose for all. The band holds at all doses at once, so it allows for picking the best."""
    usual = _rounded(np.quantile(result.sample.treatment, 0.5, method="nearest"), result.sample)
    curve = result.dose_response(against=usual, method=result.method(None))
    curve = curve[curve["support"] >= LEAST_SUPPORT]
    net = (goal.sign * curve[["estimate", "band_lower", "band_upper"]]).sub(goal.cost * (curve.index - usual), axis=0)
    paying, name = net["estimate"][net.min(axis=1) > 0], words.treatment
    dose, advice = usual, f"No value of {name} clearly does better than the typical one, {usual:.10g}."
    if len(paying):
        dose = _rounded(paying.idxmax(), result.sample)
        edge = ", which is at the edge of what the data can judge" * (paying.idxmax() in curve.index[[0, -1]])
        gain = words.with_range(net.loc[paying.idxmax()].set_axis(INTERVAL))
        advice = (
            f"The best single value of {name} is about {dose:.10g}{edge}. Compared with the typical {usual:.10g}, it "
            f"{'lowers' if goal.minimise else 'raises'} {words.outcome} by {gain} per {words.person}"
            f"{', net of cost' * bool(goal.cost)}."
        )
    cost = f"Each unit of {name} is taken to cost {words.amount(goal.cost)}, on the scale of {words.outcome}."
    details = [cost if goal.cost else "No cost was given. A cost for each unit may change the advice."]
    if varies:
        details.append(
            f"Since the effect varies, other doses may suit some {words.people} better. For a rule that chooses by "
            f"{words.person}, cut the dose into a few groups and analyse those."
        )
    else:
        advice = f"No targeting is recommended, since the effect is not seen to vary. {advice}"
    return Decision(Answer(advice, tuple(details)), pd.Series(dose, result.sample.whole_index))
