"""The figures under the four answers: one panel each, narrow enough for a phone, and labelled in a reader's words."""

from collections.abc import Callable

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.decisions.policy import Policy
from bayescate.data.notices import percent
from bayescate.report import style
from bayescate.report.effect_plots import draw_curve
from bayescate.report.figures import colour_of, method_label
from bayescate.report.findings.words import Words
from bayescate.report.style import GREY, plain, styled

WIDTH, HEIGHT = 5.0, 2.9


def _in_spoken_units(axis: Axis, words: Words, label: str) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(words.scale * value, 12) + 0:,.10g}"))
    axis.set_label_text(plain(label + f" ({words.unit})" * bool(words.unit), 44 if isinstance(axis, XAxis) else 34))


@styled
def narrow(plot: Callable[[Axes], Axes], height: float = HEIGHT) -> Axes:
    ax = plot(style.single(None, height, WIDTH))
    ax.set_title("")
    if ax.get_legend() is not None:
        style.legend_above(ax, {})
    return ax


@styled
def averages(result: Comparison, words: Words) -> Axes:
    if len(result.parts) > 1:
        ax = narrow(result.plot_average_effects, 1.3 + 0.2 * len(result.parts) * len(result.estimators))
        ax.set_yticks(ax.get_yticks(), [plain(contrast.words, 16) for contrast in result.contrasts])
    else:
        table = result.average_effects()
        ax = style.single(None, 0.9 + 0.35 * len(table), WIDTH)
        for place, name in enumerate(table.index):
            style.whiskers(ax, [place], table.loc[[name]], colour_of(result, name), horizontal=True)
        style.name_lines(ax, map(result.title, table.index))
        style.zero_line(ax, vertical=True)
    ax.locator_params("x", nbins=5)
    _in_spoken_units(ax.xaxis, words, f"average effect on {words.outcome}")
    return ax


@styled
def curve(result: Comparison, words: Words, best: float | None = None) -> Axes:
    ax, first = style.single(None, HEIGHT, WIDTH), result.method(None)
    draw_curve(result, ax, result.dose_response(method=first), first)
    if best is not None:
        ax.axvline(best, color=style.colour(1), linewidth=1, label="recommended")
        style.legend_above(ax, {})
    ax.set(xlabel=plain(words.treatment), ylabel=plain(f"average {result.sample.outcome_kind.name}", 34))
    return ax


@styled
def fifths(part: Comparison, words: Words, method: str) -> Axes:
    ax, groups = style.single(None, HEIGHT, WIDTH), part.group_effects(method)
    style.whiskers(ax, groups.index, groups, colour_of(part, method), "measured")
    ax.plot(groups.index + 0.15, groups["predicted"], "x", color="black", label="predicted")
    ax.axhline(groups["estimate"].mean(), color=GREY, linestyle="--", linewidth=1, label="if all were alike")
    style.zero_line(ax)
    ax.set_xticks(groups.index, ["lowest", "second", "middle", "fourth", "highest"])
    ax.set_xlabel(f"fifths of {words.people}, by predicted effect\n({method_label(part, method)})")
    _in_spoken_units(ax.yaxis, words, f"effect on {words.outcome}")
    style.legend_above(ax)
    return ax


@styled
def gain(rule: Policy, words: Words) -> Axes:
    ax = rule.plot_gain(style.single(None, HEIGHT + 0.2, WIDTH))
    style.legend_above(ax, {"best rows first": "by expected gain", "as many rows, at random": "at random"})
    _in_spoken_units(ax.yaxis, words, f"gain per {words.person}{', net of cost' * rule.has_cost}")
    if rule.has_cost:
        _in_spoken_units(ax.xaxis, words, f"budget per {words.person}")
    else:
        ax.set_xlabel(f"greatest share of {words.people} that may be treated")
    return ax


def spoken(table: pd.DataFrame, words: Words) -> pd.DataFrame:
    """A table of effects, in the units of the sentences."""
    bounded = words.scale * table[["estimate", "lower", "upper"]]
    name = f"in {words.unit}" if words.unit else "estimate"
    bounded.columns = [name, f"{name}_lower", f"{name}_upper"] if words.unit else bounded.columns
    return pd.concat([table.filter(["rows"]).rename(columns={"rows": words.people}), bounded], axis=1)


def leaves_table(rule: Policy, words: Words) -> pd.DataFrame:
    leaves = rule.leaves
    return pd.DataFrame({"advice": leaves["arm"].map(rule.action), words.people: leaves["share"].map(percent)})


def gains_table(rule: Policy, words: Words) -> pd.DataFrame:
    rivals = {"nobody": "treating nobody", "everybody": "treating everybody alike", "random": "treating at random"}
    return spoken(rule.value(), words).rename(rivals).rename_axis("compared with")
