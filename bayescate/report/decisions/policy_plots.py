"""Plots of a policy."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import PercentFormatter

from bayescate.analysis.decisions.policy import Policy
from bayescate.analysis.decisions.tree import Branch, Node
from bayescate.data.notices import percent
from bayescate.report import style
from bayescate.report.style import GREY, plain, styled


@styled
def plot(rule: Policy, ax: Axes | None = None) -> Axes:
    """Draw the rule: its tree if it has a depth, and otherwise its gain against the budget.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The plot.
    """
    return _draw_tree(rule, ax) if rule.depth else plot_gain(rule, ax)


@styled
def plot_gain(rule: Policy, ax: Axes | None = None) -> Axes:
    """Draw what the unrestricted rule gains at each budget, beside what a random choice of rows gains.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The plot of `curve`. Its band holds at each budget on its own.
    """
    curve, ax = rule.curve(), style.single(ax)
    style.band(ax, curve.index, curve, style.colour(0), "best rows first")
    ax.plot(curve.index, curve["random"], "--", color=GREY, label="as many rows, at random")
    if rule.budget is not None and rule.budget <= curve.index.max():
        ax.axvline(rule.budget, color=style.colour(1), linewidth=1, label="budget")
    style.zero_line(ax)
    if not rule.has_cost:
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("budget: mean cost for each row" if rule.has_cost else "budget: greatest share treated")
    ax.set_ylabel(f"gain for each row over\ntreating nobody{', net of cost' * rule.has_cost}")
    style.legend_above(ax)
    return ax


def _draw_tree(rule: Policy, ax: Axes | None) -> Axes:
    leaves = rule.leaves
    ax, lines = style.single(ax, 1.2 + 0.55 * len(leaves)), enumerate(leaves.itertuples(index=False))

    def box(x: float, y: float, text: str, hue: str, shade: float) -> tuple[float, float]:
        face = 1 - shade * (1 - np.array(to_rgba(hue)))
        ax.text(x, y, text, ha="center", va="center", bbox={"boxstyle": "round,pad=0.5", "fc": face, "ec": hue})
        return x, y

    def draw(node: Node, height: float) -> tuple[float, float]:
        if not isinstance(node, Branch):
            place, (arm, share) = next(lines)
            hue = style.colour(node - 1) if node else GREY
            return box(place, height, f"{plain(rule.action(arm), 18)}\n{percent(share)} of rows", hue, 0.2)
        ends = [draw(child, height - 1) for child in (node.yes, node.no)]
        middle = (ends[0][0] + ends[1][0]) / 2
        for answer, (x, y) in zip(("yes", "no"), ends, strict=True):
            ax.plot([middle, x], [height, y], color=GREY, linewidth=0.8, zorder=0)
            ax.text((middle + x) / 2, height - 0.5, answer, ha="center", va="center", backgroundcolor="white")
        return box(middle, height, plain(f"{node.question.words(True)}?", 32), GREY, 0)

    draw(rule.tree.root, 0)
    ax.set(xlim=(-0.6, len(leaves) - 0.4), ylim=(-min(len(leaves) - 1, 2) - 0.4, 0.4))
    ax.set_axis_off()
    return ax
