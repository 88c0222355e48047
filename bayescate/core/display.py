"""How a result looks in a notebook. No colour is set on text, so that a card suits light and dark themes alike."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

from bayescate.data.notices import number

MOST_LINES = 40
_CARD = "max-width: 52em; padding: .5em 1em; border: 1px solid #8886; border-radius: 6px; line-height: 1.45"
_BLOCK = "margin: .5em 0; text-align: left; overflow-wrap: anywhere"
_CAUTION = "padding: .3em .7em; border-left: 4px solid #d55e00; background: #d55e0022"


class Caution(NamedTuple):
    """A warning, which stands out."""

    text: str


class Aside(NamedTuple):
    """Small print."""

    text: str


class Item(NamedTuple):
    """A paragraph under a heading of its own."""

    heading: str
    text: str


type Part = str | Caution | Aside | Item | pd.DataFrame


def card(title: str, *parts: Part) -> str:
    """HTML in which all text is escaped. Empty strings are left out."""
    body = "".join(map(_html, parts))
    # The classes keep MathJax from reading what lies between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="{_CARD}">'
        f"{_paragraph(_text(title), 'font-size: 1.1em; font-weight: 600')}{body}</div>"
    )


def plain_text(*parts: Part) -> str:
    """The same parts, for a terminal."""
    return "\n\n".join(filter(None, map(_plain, parts)))


def cautions(problems: Sequence[object]) -> list[Caution]:
    return [Caution(text) for text in dict.fromkeys(map(str, problems))]


def _plain(part: Part) -> str:
    if isinstance(part, pd.DataFrame):
        return part.to_string(float_format="{:.4g}".format)
    return part if isinstance(part, str) else "\n".join(part)


def _html(part: Part) -> str:
    match part:
        case pd.DataFrame():
            # pandas escapes the labels and the values.
            with pd.option_context("display.max_colwidth", None):
                table = part.to_html(border=0, float_format=number, na_rep="\N{EN DASH}", max_rows=MOST_LINES)
            return f'<div style="overflow-x: auto; margin: .5em 0">{table}</div>'
        case Caution(text):
            return _paragraph(f"<strong>Warning.</strong> {_text(text)}", _CAUTION)
        case Aside(text):
            return _paragraph(_text(text), "font-size: .9em; opacity: .8")
        case Item(heading, text):
            return _paragraph(f"<strong>{_text(heading)}</strong><br>{_text(text)}")
    return _paragraph(_text(part)) if part else ""


def _paragraph(html: str, style: str = "") -> str:
    return f'<p style="{_BLOCK}; {style}">{html}</p>'


def _text(text: str) -> str:
    return escape(text).replace("\n", "<br>")
