"""The closing part of the page, for a reader who wants to check the work."""

import inspect
import itertools
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bayescate import __version__
from bayescate.analysis.comparison import Comparison
from bayescate.bayes.posterior.diagnostics import Diagnosis
from bayescate.core.estimator import Estimator
from bayescate.core.treatments import Arms, Doses
from bayescate.data.notices import number
from bayescate.report.findings.cautions import called
from bayescate.report.findings.words import opening, quoted
from bayescate.report.page.blocks import Block
from bayescate.report.style import MOST_LINES

UNSPOKEN_SETTINGS = ("n_jobs", "progressbar")


def _averages(result: Comparison) -> Block:
    return Block("The average effect in the population that the rows stand for.", result.average_effects)


def _effects(result: Comparison) -> Iterator[Block]:
    yield Block("Each row's effect, from lowest to highest, with its interval.", result.plot_sorted_effects)
    yield Block(
        "The mean estimate in the least affected fifth, in all rows and in the most affected fifth. Sorting noisy "
        "estimates exaggerates their spread. An in-sample estimate has seen its own row's outcome; "
        "a held-out one has not.",
        result.summary,
    )
    if "true_effect" in result.effects:
        yield Block("Error against the true effect. A lower interval score is better.", result.accuracy)
        yield Block("Estimates against the true effect.", result.plot_truth)


def _validation(result: Comparison) -> Iterator[Block]:
    yield Block(
        "Every method is judged on rows that it had not seen; a Bayesian model is refitted on parts of the data for "
        "this. The error saved is a share of that of a constant effect (the R-loss): prefer the method that saves "
        "most. The slope is 1 for estimates of the right size and 0 for useless ones. A targeting area above 0 means "
        "that treating by the ranking beats treating at random. Here each test stands alone, while the answer above "
        "allows for how many there are.",
        result.validation,
    )
    yield Block("The effect measured in each method's fifths, beside what it predicted.", result.plot_group_effects)
    yield Block("How far the effect in the top-ranked rows exceeds the average.", result.plot_targeting)


def _who(result: Comparison) -> Iterator[Block]:
    first = result.method(None)
    method = called(result, first)
    yield Block("What the estimates depend on. If the effect does not vary, this is noise.", result.plot_importance)
    yield Block("The mean effect as one covariate changes and the others stay.", result.plot_partial_dependence)
    yield Block(f"Groups that summarise the estimates of {method}, with the effect in each.", result.summary_tree)
    yield Block("How the most affected fifth differs from the least affected.", result.plot_clan)
    clan = result.clan(first)
    shown = clan["p_value"].nsmallest(MOST_LINES).index
    caption = f"Covariates' means in the two fifths of {method}, with 90% intervals that take them as fixed."
    yield Block(caption, lambda: clan.loc[shown])
    if first in result.fits.bayesian:
        caption = "The same, allowing for doubt about who is in each fifth."
        yield Block(caption, lambda: result.posterior_clan(first).loc[shown])


def _agreement(result: Comparison) -> Iterator[Block]:
    if len(result.interval_agreement()):
        yield Block("Bayesian (posterior) and frequentist intervals for the same rows.", result.plot_intervals)
        yield Block(
            "Means over the rows. Overlapping: the two intervals meet. Overlap: their shared length over the length "
            "that they span. Opposed: they lie on opposite sides of zero.",
            result.interval_agreement,
        )
    if len(result.estimators) > 1:
        yield Block("The methods' estimates against each other, with their correlations.", result.plot_correlations)
        yield Block("The spread of each method's estimates.", result.plot_boxes)


def _chains(diagnosis: Diagnosis) -> pd.DataFrame:
    return diagnosis.figures.assign(r_hat=diagnosis.figures["r_hat"].map("{:.3f}".format)).rename_axis("effect")


def _checks(result: Comparison) -> Iterator[Block]:
    balance = "Differences between the arms, which weighting should bring near zero."
    if isinstance(result.sample.treatment_kind, Doses):
        balance = "How the covariates go with the dose, which adjustment should bring near zero."
    if result.sample.uptake is not None:
        balance = "Differences between those with the offer and those without, which weighting should bring near zero."
    for part in result.parts:
        yield Block(balance, part.plot_balance)
    for name, estimator in result.estimators.items():
        if hasattr(estimator, "diagnose"):
            diagnosis = estimator.diagnose()
            caption = f"The chains of {called(result, name)}. R-hat is near 1 if they agree. Noise: {diagnosis.noise}."
            yield Block(" ".join([caption, *diagnosis.adaptations]), partial(_chains, diagnosis))


def _one_arm(result: Comparison) -> Iterator[Block]:
    yield from _effects(result)
    yield from itertools.islice(_validation(result), 2)
    yield from itertools.islice(_who(result), 3)


def _curve(result: Comparison) -> Iterator[Block]:
    yield Block(
        "The mean outcome, had every row been given each dose. The dark band holds at one dose, and the light one for "
        "the whole curve. The ticks are the percentiles of the doses.",
        result.plot_dose_response,
    )
    first = result.method(None)
    curve = result.dose_response(method=first)
    yield Block(
        f"The curve according to {called(result, first)}. Support is the share of the rows that could have been given "
        "the dose.",
        lambda: curve.iloc[:: max(len(curve) // 6, 1)],
    )


def sections(result: Comparison) -> dict[str, Iterator[Block]]:
    checks = {"Balance and convergence": _checks(result)}
    if len(result.parts) > 1:
        arms = {f"Who is affected: {part.contrasts[0].words}": _one_arm(part) for part in result.parts}
        return {"How large are the effects?": iter([_averages(result)])} | arms | checks
    effects = itertools.chain([_averages(result)], _effects(result))
    size: dict[str, Iterator[Block]] = {"How large is the effect?": effects}
    if isinstance(result.sample.treatment_kind, Doses):
        size = {"How does the outcome change with the dose?": _curve(result)}
        size[f"How large is the effect of {result.contrasts[0].words}?"] = effects
    others = {"Which estimates hold up?": _validation, "Who is affected?": _who, "Do the methods agree?": _agreement}
    return size | {heading: blocks(result) for heading, blocks in others.items()} | checks


def treatments(result: Comparison) -> str:
    kind, treatment = result.sample.treatment_kind, result.sample.treatment
    if not isinstance(kind, Arms):
        return f"doses from {number(treatment.min())} to {number(treatment.max())}"
    sizes = np.bincount(treatment.astype(int))
    if (uptake := result.sample.uptake) is not None:
        without, offered = np.bincount(treatment.astype(int), uptake).astype(int)
        return f"{offered:,} treated of {sizes[1]:,} with the offer, and {without:,} of {sizes[0]:,} without"
    if kind.width == 1:
        return f"{sizes[1]:,} treated and {sizes[0]:,} not"
    return ", ".join(f"{size:,} with {quoted(label)}" for size, label in zip(sizes, kind.labels, strict=True))


def _spelt(value: object) -> str:
    """A model's repr without Python's marks, as in "logistic regression (max iter 50)"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[_=]", " ", " ".join(str(value).split()))
    return text.replace("()", "").replace("(", " (").lower()


def _choices(estimator: Estimator) -> Iterator[str]:
    """The settings that differ from the defaults, those of a bootstrapped learner included."""
    defaults = inspect.signature(type(estimator)).parameters
    for name, value in estimator.get_params(deep=False).items():
        if isinstance(value, Estimator):
            yield "intervals by the bootstrap"
            yield from _choices(value)
        elif name not in UNSPOKEN_SETTINGS and repr(value) != repr(defaults[name].default):
            yield f"{name.replace('_', ' ')}: {_spelt(value)}"


def settings(result: Comparison) -> dict[str, str]:
    sample = result.sample
    methods = {
        opening(result.title(name)) if result.title(name) != name else f"Method {name}": "; ".join(
            [f"Called {name} in the files of results", *_choices(estimator)]
        )
        for name, estimator in result.estimators.items()
    }
    return {
        "Rows": f"{len(sample):,}: {treatments(result)}"
        + ("" if sample.set_aside is None else f", and {len(sample.set_aside.x):,} more of weight zero"),
        "Covariates": ", ".join(sample.encoder.names),
        f"Chance of {'treatment' if sample.uptake is None else 'the offer'}": (
            "estimated" if sample.propensity is None else "given"
        ),
        "Clusters": "none" if sample.cluster is None else f"{sample.cluster.max() + 1:,}",
        "Sampling weights": "none" if sample.weight is None else "given",
        "Intervals": f"{result.fits.level:.0%}, unless a caption says otherwise",
        "Seed": str(result.fits.seed),
        **methods,
        "Version": f"bayescate {__version__}",
    }
