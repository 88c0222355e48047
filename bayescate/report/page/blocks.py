"""Tables and pictures as pieces of a page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from markupsafe import Markup

from bayescate.data.notices import number
from bayescate.report.style import AxesArray, start_backend

DPI, SCREEN_DPI = 140, 96
# A wider picture scrolls on a phone, since its text would be too small to read if it shrank to fit.
PHONE_INCHES, LEAST_SCALE = 6.5, 0.7
METHOD_LEVELS = ("method", "posterior", "frequentist")
HEADINGS = {
    "mse": "mean squared error",
    "r_loss_gain": "error saved",
    "r_hat": "R-hat",
    "ess_bulk": "effective draws",
    "p_value": "p",
    "sd": "standard error",
    "band_lower": "whole curve from",
    "band_upper": "whole curve to",
}


class Block(NamedTuple):
    """A caption, and how to make the table or picture that it explains. Making it may fail."""

    caption: str
    make: Callable[[], pd.DataFrame | AxesArray] | None = None
    heading: str = ""


def html_of(block: Block, titles: Mapping[str, str]) -> Markup:
    if block.make is None:
        return Markup()
    start_backend()
    before = set(plt.get_fignums())
    with plt.ioff(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        try:
            made = block.make()
            return table_html(made, titles) if isinstance(made, pd.DataFrame) else _picture(made, block.caption)
        finally:
            for figure in set(plt.get_fignums()) - before:
                plt.close(figure)


def table_html(table: pd.DataFrame, titles: Mapping[str, str]) -> Markup:
    """Pandas escapes the text. An estimate and its two bounds become one column."""
    table = table.copy()
    for name in list(table.columns):
        lower, upper = ("lower", "upper") if name == "estimate" else (f"{name}_lower", f"{name}_upper")
        if lower in table and upper in table:
            parts = zip(table[name], table.pop(lower), table.pop(upper), strict=True)
            table[name] = [f"{number(a)} ({number(b)}\xa0to\xa0{number(c)})" for a, b, c in parts]
    for name in table.select_dtypes(bool):
        table[name] = table[name].map({True: "yes", False: "no"})
    if "p_value" in table:
        table["p_value"] = ["< 0.001" if p < 0.001 else number(p) for p in table["p_value"]]
    for level in set(METHOD_LEVELS) & set(table.index.names):
        table = table.rename(dict(titles), level=level)
    table = table.rename(columns=lambda name: HEADINGS.get(name, name.replace("_", " ")))
    flat = table.reset_index(allow_duplicates=True)
    with pd.option_context("display.max_colwidth", None):
        return Markup(flat.to_html(index=False, border=0, float_format=number, na_rep="\N{EN DASH}", justify="left"))


def _picture(axes: AxesArray, description: str) -> Markup:
    figure, buffer = np.ravel(axes)[0].figure, io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, facecolor="white")
    inches = figure.get_figwidth()
    least = round(LEAST_SCALE * SCREEN_DPI * inches) if inches > PHONE_INCHES else 0
    width = round(SCREEN_DPI * max(inches, min(1.25 * inches, PHONE_INCHES)))
    return Markup('<img src="data:image/png;base64,{}" width="{}" style="--least: {}px" alt="{}">').format(
        base64.b64encode(buffer.getvalue()).decode(), width, least, description
    )
