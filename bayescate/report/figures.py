"""What all plots of a comparison share: colours, labels, and a figure for each arm."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate

import numpy as np
from matplotlib.axes import Axes

from bayescate.analysis.comparison import Comparison
from bayescate.core.treatments import TWO_ARMS, Doses
from bayescate.report import style


def colour_of(result: Comparison, method: str) -> str:
    return style.colour(list(result.estimators).index(method))


def method_label(result: Comparison, method: str, width: int = 40) -> str:
    return style.plain(result.title(method), width)


def effect_label(result: Comparison) -> str:
    name = result.sample.outcome_kind.name
    if result.sample.time is not None:
        return f"effect on {result.sample.outcome_kind.subject}"
    return f"effect on the chance of {name}" if result.sample.binary else f"effect on {name}"


def treatment_label(result: Comparison) -> str:
    kind = result.sample.treatment_kind
    return kind.noun if isinstance(kind, Doses) else "treatment"


def for_each_arm[**P](
    plot: Callable[Concatenate[Comparison, P], Axes | np.ndarray],
) -> Callable[Concatenate[Comparison, P], Axes | np.ndarray]:
    """Lets a plot of one contrast draw a titled figure for each of several. Their axes are stacked."""

    @wraps(plot)
    def draw(result: Comparison, /, *arguments: P.args, **keywords: P.kwargs) -> Axes | np.ndarray:
        values = (np.ravel(np.array(value, object)) for value in (*arguments, *keywords.values()))
        has_axes = any(len(value) and isinstance(value[0], Axes) for value in values)
        if has_axes and len(result.parts) > 1:
            raise ValueError("Your axes can hold one arm's plot. Pick the arm first: result.contrast(arm).plot_...")
        drawn = [plot(part, *arguments, **keywords) for part in result.parts]
        if not has_axes and result.sample.treatment_kind.design != TWO_ARMS:
            for axes, contrast in zip(drawn, result.contrasts, strict=True):
                np.array(axes).flat[0].figure.suptitle(
                    style.plain(contrast.words, 60), x=0.01, ha="left", weight="bold"
                )
        return drawn[0] if len(drawn) == 1 else np.array(drawn)

    return style.styled(draw)
