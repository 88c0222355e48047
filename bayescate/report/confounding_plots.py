"""Plots of a sensitivity analysis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayescate.analysis.confounding.bias import Bound, strength
from bayescate.analysis.confounding.sensitivity import Sensitivity
from bayescate.report.style import GREY, MOST_LINES, AxesArray, colour, label_panels, panels, plain, styled

POINTS = 150
LEAST_REACH, MOST_REACH = 0.01, 0.9995
ERASED, MARKERS = colour(1), "o^sv<>pP"


@styled
def plot(check: Sensitivity, ax: AxesArray = None) -> Axes | np.ndarray:
    """Draw how far toward zero a confounder could move the effect, by its two shares, with the benchmarks marked.

    Parameters
    ----------
    ax : Axes or array of Axes, optional
        Where to draw, one for each average. By default in a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        A panel of contours for each average.
    """
    numbers = [number for number, line in enumerate(check.lines) if np.isfinite(line.estimate + line.scale)]
    if not 0 < len(numbers) <= MOST_LINES:
        raise ValueError(f"There are {len(numbers)} averages, and a plot shows 1 to {MOST_LINES}. Use other groups.")
    titles = [check.names[number][0].upper() + check.names[number][1:] for number in numbers]
    axes = panels(titles, ax, share_x=False, share_y=False)
    for panel, number, title in zip(axes, numbers, titles, strict=True):
        if len(axes) > 1:  # a group's name ends the title, and must not be cut off
            panel.set_title(plain(title, 28))
        _contours(panel, check.lines[number], check.marks(number))
    label_panels(axes, "Confounder's share of the treatment", "Its share of the outcome")
    keys = [
        Line2D([], [], color=GREY, linewidth=0.7, label="Effect in the worst case"),
        Line2D([], [], color=ERASED, label="Effect could be zero"),
        Line2D([], [], color=ERASED, linestyle="--", linewidth=1, label="Within reach of chance"),
        *axes[0].get_legend_handles_labels()[0],
    ]
    if ax is not None:
        axes[0].legend(handles=keys, fontsize=8, frameon=True)
    elif len(axes) > 1:
        axes[0].figure.legend(handles=keys, loc="outside lower center", ncols=3)
    else:
        axes[0].figure.set_size_inches(6.4, 3.8)
        axes[0].legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1))
    return axes[0] if len(check.lines) == 1 else axes


def _contours(ax: Axes, line: Bound, marks: dict[str, tuple[float, float]]) -> None:
    value = line.robustness_values()[0]
    farthest = np.nanmax([(2 * value, 2 * value), *(1.2 * np.array(mark) for mark in marks.values())], 0)
    of_outcome, of_treatment = (np.linspace(0, reach, POINTS) for reach in farthest.clip(LEAST_REACH, MOST_REACH))
    multiples = strength(of_outcome[:, None], of_treatment)
    bound, interval = (np.asarray(line.side(line.toward_zero, multiples, error)) for error in (False, True))
    # The bound runs to infinity at the edge, which must not set the steps.
    ticks = MaxNLocator(6).tick_values(*np.quantile(bound, [0.05, 0.95]))
    others = ticks[(ticks > bound.min()) & (ticks < bound.max()) & (np.abs(ticks) > 1e-9 * np.ptp(ticks))]
    if len(others):
        drawn = ax.contour(of_treatment, of_outcome, bound, others, colors=GREY, linewidths=0.7, linestyles="-")
        ax.clabel(drawn, fmt="{:,.6g}".format, fontsize=7)
    for values, width, style in ((bound, 1.8, "-"), (interval, 1, "--")):
        if values.min() < 0 < values.max():
            ax.contour(of_treatment, of_outcome, values, [0], colors=ERASED, linewidths=width, linestyles=style)
    if (overturned := line.toward_zero * bound).max() > 0:
        ax.contourf(of_treatment, of_outcome, overturned, [0, overturned.max()], colors=[ERASED], alpha=0.08)
    ax.plot(value, value, "D", color=ERASED, markersize=5, label="Robustness value")
    for number, (label, (outcome, treatment)) in enumerate(marks.items()):
        marker, name = MARKERS[number % len(MARKERS)], plain(f"As strong as {label}", 26)
        ax.plot(treatment, outcome, marker, color=colour(0), markersize=6, clip_on=False, label=name)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(PercentFormatter(1, decimals=None))
