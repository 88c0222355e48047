"""A policy in words."""

from typing import TYPE_CHECKING

from bayescate.core.display import Caution, Part
from bayescate.data.notices import percent

if TYPE_CHECKING:
    from bayescate.analysis.decisions.policy import Policy


def tree_rules(rule: "Policy") -> str:
    leaves = rule.leaves
    lines = [f"If {group}: {rule.action(arm)} ({percent(share)} of rows)." for group, arm, share in leaves.itertuples()]
    if len(lines) == 1:
        lines = [f"For every row: {rule.action(leaves['arm'].iloc[0])}."]
    return "\n".join([*lines, *rule.tree.shortcuts])


def unrestricted_rules(rule: "Policy", rate: float) -> str:
    """`rate` is the λ that the budget sets."""
    change = f"estimated {'fall' if rule.minimise else 'rise'} in the outcome"
    if rule.confounder:
        change += ", less what the confounder could explain,"
    words = f"Give each row the arm whose {change} is the greatest{' net of its cost' * rule.has_cost}."
    shares = ", ".join(f"{arm} for {percent(share)}" for arm, share in rule.shares.items())
    if len(rule.arms) == 2:
        action = rule.action(rule.arms[1])
        action = "Treat a row" if action == "treat" else f"In place of {rule.arms[0]}, {action} to a row"
        words = f"{action} if its {change} exceeds {'its cost' if rule.has_cost else 'zero'}."
        shares = f"{percent(rule.shares.iloc[1])} of rows"
    if rate > 0:
        bar = f"{1 + rate:.3g} times its cost" if rule.has_cost else f"{rate:.3g}"
        words += f" To keep to the budget, a treatment must bring at least {bar}."
    return f"{words}\nIn the study, that is {shares}."


def heading(rule: "Policy") -> str:
    terms = "" if rule.budget is None else f", with a budget of {rule.budget:g}"
    if rule.confounder:
        shares = " and ".join(f"{100 * share:.3g}% of the {name}" for name, share in rule.confounder.items())
        terms += f", allowing for a confounder that explains {shares}"
    return f"A rule from {rule.method}{terms}"


def gains(rule: "Policy", level: float, overlaps: bool) -> list[Part]:
    value = rule.value(level)
    verdict = "There is no evidence that choosing rows by this rule does better than choosing at random."
    if value.loc["random", "lower"] > 0:
        verdict = "Choosing rows by this rule does better than choosing them at random."
    elif rule.shares.max() == 1:
        verdict = "The rule gives every row the same arm."
    return [
        f"Gain for each row{', net of cost' * rule.has_cost}, on held-out rows ({level:.0%} intervals):",
        value,
        verdict + " These gains are those of a study with no hidden confounder." * bool(rule.confounder),
        *[Caution("Overlap is poor, so these gains rest in part on extrapolation.")] * (not overlaps),
    ]
