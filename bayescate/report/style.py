"""The one look of every plot."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import wraps

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes

from bayescate.core.seeds import stream
from bayescate.data.aliases import ColumnLike, Setting

type AxesArray = Setting  # one of Matplotlib's axes, a list or an array of them, or None

# Okabe and Ito's colours, with Tol's indigo, wine and olive, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#000000")
GREY = "#666666"
MOST_LINES, SCATTERED_ROWS = 12, 2000
LETTERS_TO_AN_INCH = 15
_SETTINGS: Setting = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.usetex": False,
    "axes.formatter.useoffset": False,
}


def start_backend() -> None:
    """A notebook's backend turns on interactive mode as it loads. Leaving a context would turn that off for good."""
    if not plt.get_fignums():
        plt.close(plt.figure())


def styled[**P, R](plot: Callable[P, R]) -> Callable[P, R]:
    @wraps(plot)
    def in_style(*arguments: P.args, **keywords: P.kwargs) -> R:
        start_backend()
        with mpl.rc_context(_SETTINGS):
            return plot(*arguments, **keywords)

    return in_style


def plain(text: object, width: int = 40) -> str:
    """A user's text, escaped so that Matplotlib neither sets it as mathematics nor hides it from a legend."""
    wrapped = "\n".join(textwrap.wrap(str(text), width, max_lines=3, placeholder="…"))
    return ("\u200b" if wrapped.startswith("_") else "") + wrapped.replace("$", r"\$")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def single(ax: Axes | None, height: float = 3.2, width: float = 6.4) -> Axes:
    return ax or plt.subplots(figsize=(width, height))[1]


def chart(ax: Axes | None, lines: int, marks: int = 1) -> Axes:
    """As tall as so many horizontal lines need."""
    return single(ax, 1.2 + lines * (0.2 + 0.06 * marks))


def legend_above(ax: Axes, renamed: Mapping[str, str] | None = None) -> None:
    """In as many columns as fit. With `renamed`, it keeps the entries of the legend that is there."""
    old = (renamed is not None and ax.get_legend()) or ax.legend()
    handles = [handle for handle in old.legend_handles if handle is not None]
    labels = [(renamed or {}).get(text.get_text(), text.get_text()) for text in old.get_texts()]
    room = LETTERS_TO_AN_INCH * (ax.figure.bbox.width / ax.figure.dpi - 1)
    columns = int(np.clip(room // (max(map(len, labels), default=0) + 6), 1, 4))
    ax.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)


def offsets(count: int) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * 0.7 / count


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray, hue: str) -> None:
    rows = stream(0, "scatter").permutation(len(x))[:SCATTERED_ROWS]
    ax.scatter(x[rows], y[rows], s=4, color=hue, alpha=0.3, linewidths=0, rasterized=True)


def panels(titles: Iterable[str], axes: AxesArray = None, share_x: bool = True, share_y: bool = True) -> np.ndarray:
    """A flat array of titled axes, three to a line."""
    titles = list(titles)
    if axes is None:
        columns = 2 if len(titles) == 4 else min(len(titles), 3)
        lines = -(-len(titles) // columns)
        size = (max(3.2 * columns, 4.8), 2.9 * lines)
        axes = plt.subplots(lines, columns, figsize=size, sharex=share_x, sharey=share_y, squeeze=False)[1].ravel()
        for spare, above in zip(axes[len(titles) :], axes[len(titles) - columns :], strict=False):
            spare.remove()
            above.tick_params(labelbottom=True)
    elif np.size(axes) < len(titles):
        raise ValueError(f"This plot has {len(titles)} panels, but axes holds {np.size(axes)}. Pass one for each.")
    axes = np.ravel(axes)[: len(titles)]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(plain(title))
    return axes


def label_panels(axes: np.ndarray, x: str | None, y: str) -> np.ndarray:
    for ax in axes:
        place = ax.get_subplotspec()
        if place is None or place.is_first_col():
            ax.set_ylabel(plain(y, 32))
        if x is not None:
            ax.set_xlabel(plain(x))
    return axes


def zero_line(ax: Axes, vertical: bool = False) -> None:
    (ax.axvline if vertical else ax.axhline)(0, color=GREY, linewidth=0.7, zorder=0)


def name_lines(ax: Axes, names: Iterable[object]) -> None:
    """Label the lines of a horizontal chart, from the top down."""
    labels = [plain(name) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def whiskers(
    ax: Axes, places: ColumnLike, table: pd.DataFrame, hue: str, label: str | None = None, horizontal: bool = False
) -> None:
    """Points at `estimate`, with lines from `lower` to `upper` if the table has them."""
    if "lower" in table:
        (ax.hlines if horizontal else ax.vlines)(places, table["lower"], table["upper"], color=hue, linewidth=1.4)
        # Matplotlib leaves out a line without ends, which would make the least certain estimate look exact.
        for place in np.asarray(places)[np.isinf(table["upper"] - table["lower"])]:
            (ax.axhline if horizontal else ax.axvline)(place, color=hue, linewidth=1.4, linestyle=":")
    points = (table["estimate"], places) if horizontal else (places, table["estimate"])
    ax.plot(*points, "o", color=hue, markersize=4, label=label)


def band(ax: Axes, x: ColumnLike, table: pd.DataFrame, hue: str, label: str | None = None) -> None:
    """A line at `estimate`, shaded from `lower` to `upper` if the table has them."""
    if "lower" in table:
        ax.fill_between(x, table["lower"], table["upper"], color=hue, alpha=0.2, linewidth=0)
    ax.plot(x, table["estimate"], color=hue, label=label)
