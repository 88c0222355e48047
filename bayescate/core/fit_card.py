"""What a notebook shows of a fit."""

import warnings

import numpy as np
import pandas as pd

from bayescate.core.display import Aside, Part, card, cautions
from bayescate.core.results import Result, average_effect
from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms
from bayescate.data.notices import BayescateWarning, counted, number

# A cell that ends in `fit` shows this unasked, and on more rows an average takes noticeable time.
MOST_ROWS = 10_000


def fit_card(name: str, settings: str, result: Result) -> str:
    sample = result.sample
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayescateWarning)
        averages = _averages(result) if len(sample) <= MOST_ROWS else ["average_effect() gives the average effect."]
    problems = [*result.problems(), *(one.message for one in caught if one.category is BayescateWarning)]
    intervals = "" if result.interval == "none" else ", with its interval"
    return card(
        f"{name}: the effect on {sample.outcome_kind.subject}",
        _study(sample),
        *averages,
        *cautions(problems),
        Aside(f"effect() gives each row's effect{intervals}. Settings: {' '.join(settings.split())}."),
    )


def _averages(result: Result) -> list[Part]:
    contrasts = result.sample.treatment_kind.usual_contrasts()
    table = pd.concat([average_effect(result, one) for one in contrasts]).set_axis([one.words for one in contrasts])
    among = "" if result.sample.uptake is None else " among compliers"
    return [f"The average effect{among}, with its 95% interval:", table]


def _study(sample: Sample) -> str:
    size = f"{counted(len(sample))} and {counted(sample.x.shape[1], 'covariate')}"
    if sample.cluster is not None:
        size += f", in {counted(sample.cluster.max() + 1, 'cluster')}"
    if not isinstance(arms := sample.treatment_kind, Arms):
        return f"{size}. The doses run from {number(sample.treatment.min())} to {number(sample.treatment.max())}."
    sizes = np.bincount((sample.treatment if sample.uptake is None else sample.uptake).astype(int)).tolist()
    listed = (f"“{label}” ({counted(count)})" for label, count in zip(arms.labels, sizes, strict=False))
    return f"{size}. The arms, with the control first: {', '.join(listed)}."
