"""The report: one HTML page that needs no other file."""

import base64
import io
import itertools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from markupsafe import Markup

from bayescate import __version__
from bayescate.analysis.comparison import Comparison
from bayescate.core.treatments import Arms, Doses
from bayescate.core.writing import atomic_path
from bayescate.report.figures import treatment_label
from bayescate.report.findings import cautions, findings, number
from bayescate.report.style import MOST_LINES, AxesArray, start_backend

_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("bayescate.report", "."), autoescape=True)
_DPI = 130


class Block(NamedTuple):
    """A caption, and the table or picture that it explains."""

    caption: str
    content: Markup


def table_html(table: pd.DataFrame) -> Markup:
    """Pandas escapes the text. An estimate and its two bounds become one column."""
    table = table.copy()
    for name in list(table.columns):
        lower, upper = ("lower", "upper") if name == "estimate" else (f"{name}_lower", f"{name}_upper")
        if lower in table and upper in table:
            parts = zip(table[name], table.pop(lower), table.pop(upper), strict=True)
            table[name] = [f"{number(a)} ({number(b)} to {number(c)})" for a, b, c in parts]
    for name in table.select_dtypes(bool):
        table[name] = table[name].map({True: "yes", False: "no"})
    if "p_value" in table:
        table["p_value"] = ["< 0.001" if p < 0.001 else number(p) for p in table["p_value"]]
    flat = table.rename(columns=lambda name: _HEADINGS.get(name, name)).reset_index(allow_duplicates=True)
    with pd.option_context("display.max_colwidth", None):
        return Markup(flat.to_html(index=False, border=0, float_format=number, na_rep="\N{EN DASH}", justify="left"))


_HEADINGS = {
    "mse": "MSE",
    "r_loss_gain": "R-loss gain",
    "r_hat": "R-hat",
    "ess_bulk": "effective draws",
    "p_value": "p",
} | {
    name: name.replace("_", " ")
    for name in (
        *(
            "least_affected",
            "most_affected",
            "interval_width",
            "interval_score",
            "posterior_width",
            "frequentist_width",
        ),
        *("same_sign", "targeting_area", "effect_varies", "chance_higher"),
    )
}


def _picture(caption: str, plot: Callable[[], AxesArray]) -> Block:
    buffer = io.BytesIO()
    start_backend()
    with plt.ioff(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = np.ravel(plot())[0].figure
        try:
            figure.savefig(buffer, format="png", dpi=_DPI, facecolor="white")
        finally:
            plt.close(figure)
    source, width = base64.b64encode(buffer.getvalue()).decode(), round(96 * figure.get_figwidth())
    return Block(
        caption, Markup('<img src="data:image/png;base64,{}" width="{}" alt="{}">').format(source, width, caption)
    )


def _table(caption: str, table: pd.DataFrame) -> Block:
    return Block(caption, table_html(table))


def _effects(result: Comparison) -> Iterator[Block]:
    yield _table("The average effect in the population that the rows stand for.", result.average_effects())
    yield _table(
        "The mean estimate in the least affected fifth, in all rows and in the most affected fifth. Sorting noisy "
        "estimates exaggerates their spread. An in-sample estimate has seen its own row's outcome; "
        "a held-out one has not.",
        result.summary(),
    )
    yield _picture("Each row's effect, from lowest to highest, with its interval.", result.plot_sorted_effects)
    if "true_effect" in result.effects:
        yield _table("Error against the true effect. A lower interval score is better.", result.accuracy())
        yield _picture("Estimates against the true effect.", result.plot_truth)


def _validation(result: Comparison) -> Iterator[Block]:
    if any(result.effects["rows"] == "held-out"):
        yield _table(
            "Only held-out estimates are judged. The R-loss gain is the share of error saved over a constant effect: "
            "prefer the method with the most. The slope is 1 for estimates of the right size and 0 for useless ones. "
            "A targeting area above 0 means that treating by the ranking beats treating at random.",
            result.validation(),
        )
        yield _picture(
            "The effect measured in each method's fifths, beside what it predicted.", result.plot_group_effects
        )
        yield _picture("How far the effect in the top-ranked rows exceeds the average.", result.plot_targeting)


def _who(result: Comparison) -> Iterator[Block]:
    first = result.method(None)
    yield _picture("What the estimates depend on. If the effect does not vary, this is noise.", result.plot_importance)
    yield _picture("The mean effect as one covariate changes and the others stay.", result.plot_partial_dependence)
    yield _table(f"Groups that summarise {first}'s estimates, with the average effect in each.", result.summary_tree())
    yield _picture("How the most affected fifth differs from the least affected (CLAN).", result.plot_clan)
    clan = result.clan(first)
    shown = clan["p_value"].nsmallest(MOST_LINES).index
    yield _table(
        f"Covariates' means in {first}'s two fifths, with 90% intervals that take them as fixed.", clan.loc[shown]
    )
    if first in result.fits.bayesian:
        caption = "The same, with the fifths formed anew in each posterior draw."
        yield _table(caption, result.posterior_clan(first).loc[shown])


def _agreement(result: Comparison) -> Iterator[Block]:
    if len(pairs := result.interval_agreement()):
        yield _picture("Posterior and frequentist intervals for the same rows.", result.plot_intervals)
        yield _table(
            "Means over the rows. Overlapping: the two intervals meet. Overlap: their shared length over the length "
            "that they span. Opposed: they lie on opposite sides of zero.",
            pairs,
        )
    if len(result.estimators) > 1:
        yield _picture("The methods' estimates against each other, with their correlations.", result.plot_correlations)
        yield _picture("The spread of each method's estimates.", result.plot_boxes)


def _checks(result: Comparison) -> Iterator[Block]:
    overlap = "Each arm's propensities. Effects are extrapolated where one arm is absent."
    balance = "Differences between the arms, which weighting should bring near zero."
    if isinstance(result.sample.treatment_kind, Doses):
        overlap = "Each row's dose against its expected one. Effects are extrapolated outside the cloud."
        balance = "How the covariates go with the dose, which adjustment should bring near zero."
    yield _picture(overlap, result.plot_overlap)
    for part in result.parts:
        yield _picture(balance, part.plot_balance)
    for name, estimator in result.estimators.items():
        if hasattr(estimator, "diagnose"):
            diagnosis = estimator.diagnose()
            figures = diagnosis.figures.assign(r_hat=diagnosis.figures["r_hat"].map("{:.3f}".format))
            yield _table(f"{name}: {diagnosis.verdict} Noise: {diagnosis.noise}.", figures.rename_axis("effect"))


def _all_arms(result: Comparison) -> Iterator[Block]:
    yield _picture("Each arm's average effect. Each interval holds for its own arm alone.", result.plot_average_effects)
    yield _table("The average effects in the population that the rows stand for.", result.average_effects())


def _one_arm(result: Comparison) -> Iterator[Block]:
    yield _picture("Each row's effect, from lowest to highest, with its interval.", result.plot_sorted_effects)
    if "true_effect" in result.effects:
        yield _table("Error against the true effect. A lower interval score is better.", result.accuracy())
    yield from itertools.islice(_validation(result), 2)
    yield from itertools.islice(_who(result), 3)


def _curve(result: Comparison) -> Iterator[Block]:
    yield _picture(
        "The mean outcome, had every row been given each dose. The dark band holds at one dose, and the light one for "
        "the whole curve. The ticks are the percentiles of the doses.",
        result.plot_dose_response,
    )
    first = result.method(None)
    curve = result.dose_response(method=first)
    yield _table(
        f"The curve according to {first}. Support is the share of the rows that could have been given the dose.",
        curve.iloc[:: max(len(curve) // 6, 1)].rename(columns=lambda name: name.replace("_", " ")),
    )


def _sections(result: Comparison) -> dict[str, Iterator[Block]]:
    checks = {"Overlap, balance and convergence": _checks(result)}
    if len(result.parts) > 1:
        arms = {f"Who is affected: {part.contrasts[0].words}": _one_arm(part) for part in result.parts}
        return {"How large are the effects?": _all_arms(result)} | arms | checks
    size = {"How large is the effect?": _effects(result)}
    if isinstance(result.sample.treatment_kind, Doses):
        size = {"How does the outcome change with the dose?": _curve(result)}
        size[f"How large is the effect of {result.contrasts[0].words}?"] = _effects(result)
    others = {"Which estimates hold up?": _validation, "Who is affected?": _who, "Do the methods agree?": _agreement}
    return size | {heading: blocks(result) for heading, blocks in others.items()} | checks


def _treatments(result: Comparison) -> str:
    kind, treatment = result.sample.treatment_kind, result.sample.treatment
    if not isinstance(kind, Arms):
        return f"doses from {number(treatment.min())} to {number(treatment.max())}"
    sizes = np.bincount(treatment.astype(int))
    if kind.width == 1:
        return f"{sizes[1]:,} treated and {sizes[0]:,} control"
    return ", ".join(f"{size:,} in {label}" for size, label in zip(sizes, kind.labels, strict=True))


def _settings(result: Comparison) -> dict[str, str]:
    sample = result.sample
    return {
        "Rows": f"{len(sample):,}: {_treatments(result)}"
        + ("" if sample.set_aside is None else f", and {len(sample.set_aside.x):,} more of weight zero"),
        "Covariates": ", ".join(sample.encoder.names),
        "Propensity": "estimated" if sample.propensity is None else "given",
        "Clusters": "none" if sample.cluster is None else f"{sample.cluster.max() + 1:,}",
        "Sampling weights": "none" if sample.weight is None else "given",
        "Intervals": f"{result.fits.level:.0%}, unless a caption says otherwise",
        "Seed": str(result.fits.seed),
        **{f"Method {name}": " ".join(repr(estimator).split()) for name, estimator in result.estimators.items()},
        "Version": f"bayescate {__version__}",
    }


def to_html(
    result: Comparison,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
) -> str | None:
    """Write the report as one self-contained page, or with no path return it. `notes` are added at its end."""
    if path is None:
        return _page(result, title, notes)
    with atomic_path(path) as temporary:
        temporary.write_text(_page(result, title, notes), encoding="utf-8")
    return None


def _page(result: Comparison, title: str | None, notes: Sequence[str]) -> str:
    has_arms = isinstance(result.sample.treatment_kind, Arms)
    return _TEMPLATES.get_template("page.html").render(
        title=title or f"The effect of {treatment_label(result)} on {result.sample.outcome_kind.name}",
        findings=findings(result),
        cautions=cautions(result),
        sections={heading: blocks for heading, part in _sections(result).items() if (blocks := list(part))},
        has_arms=has_arms,
        settings=_settings(result),
        notes=notes,
    )


def _repr_html_(result: Comparison) -> str:
    """The short form, for a notebook."""
    template = _TEMPLATES.get_template("summary.html")
    return template.render(findings=findings(result), cautions=cautions(result), table=table_html(result.summary()))
