"""A sensitivity analysis in one sentence, for a reader who knows no statistics."""

import numpy as np
import pandas as pd

from bayescate.data.notices import percent

# A propensity that was passed in may have been estimated elsewhere, so it does not prove a trial.
TRIAL = "If the treatment was assigned at random with the chances given, there is no hidden confounding; otherwise "
VARIATION = "of the remaining variation in both the treatment and the outcome"


def strength(share: float) -> str:
    """Small shares are the usual ones, and get a decimal."""
    return percent(share, decimals=int(share < 0.1))


def sentence(summary: pd.DataFrame, names: list[str], benchmarks: dict[str, pd.DataFrame], randomised: bool) -> str:
    """`names` and each benchmark's bounds go with the lines of the summary."""
    values, with_error = summary["robustness_value"].to_numpy(), summary["robustness_value_interval"].to_numpy()
    if not (known := ~np.isnan(values)).any():
        return "There is no average effect to test, since no rows can be compared."
    weakest, strongest = np.nanargmin(values), np.nanargmax(values)
    if known.sum() == 1:
        text = f"would have to explain {strength(values[weakest])} {VARIATION} to erase {names[weakest]}"
        doubt = "though chance alone could already account for it"
        if with_error[weakest] > 0:
            doubt = f"or {strength(with_error[weakest])} to leave it within reach of chance"
        text += f", {doubt}"
    else:
        text = (
            f"would have to explain {strength(values[weakest])} {VARIATION} to erase {names[weakest]}, which is the "
            f"most fragile, and {strength(values[strongest])} to erase {names[strongest]}, the most robust"
        )
        if doubtful := int(np.sum(with_error == 0)):
            text += f", though chance alone could already account for {doubtful} of the {known.sum()} effects"
    if benchmarks and not randomised:
        text += f"; one as strong as {_verdict(benchmarks, with_error > 0, known.sum() > 1)}"
    return f"{TRIAL + 'a' if randomised else 'A'} hidden confounder {text}."


def _verdict(benchmarks: dict[str, pd.DataFrame], clear: np.ndarray, several: bool) -> str:
    """The most harm that a benchmark could do. `clear` marks the lines that chance alone cannot account for."""
    which = "at least one of them" if several else "it"
    for lower, upper, among, verdict in (
        ("lower", "upper", True, f"could be enough to erase {which}"),
        ("interval_lower", "interval_upper", clear, f"could leave {which} within reach of chance"),
    ):
        if enough := [label for label, one in benchmarks.items() if ((one[lower] * one[upper] <= 0) & among).any()]:
            return f"{' or '.join(enough)} {verdict}"
    return f"{' or '.join(benchmarks)} would not be enough"
