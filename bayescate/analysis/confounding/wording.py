"""A sensitivity analysis in one sentence, for a reader who knows no statistics."""

import numpy as np
import pandas as pd

TRIAL = (
    "The treatment was given at random with known chances, which rules out hidden confounding; had that gone wrong, "
)
VARIATION = "of the remaining variation in both the treatment and the outcome"


def percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return "over 99%" if share > 0.99 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def sentence(summary: pd.DataFrame, names: list[str], overturned: dict[str, np.ndarray], randomised: bool) -> str:
    """`names` and each benchmark's flags in `overturned` go with the lines of the summary."""
    values, with_error = summary["robustness_value"].to_numpy(), summary["robustness_value_interval"].to_numpy()
    if not (known := ~np.isnan(values)).any():
        return "There is no average effect to test, since no rows can be compared."
    weakest, strongest = np.nanargmin(values), np.nanargmax(values)
    if known.sum() == 1:
        text = f"would have to explain {percent(values[weakest])} {VARIATION} to erase {names[weakest]}"
        doubt = "though chance alone could already account for it"
        if with_error[weakest] > 0:
            doubt = f"or {percent(with_error[weakest])} to leave it within reach of chance"
        text += f", {doubt}"
    else:
        text = (
            f"would have to explain {percent(values[weakest])} {VARIATION} to erase {names[weakest]}, which is the "
            f"most fragile, and {percent(values[strongest])} to erase {names[strongest]}, the most robust"
        )
        if doubtful := int(np.sum(with_error == 0)):
            text += f", though chance alone could already account for {doubtful} of the {known.sum()} effects"
    if overturned and not randomised:
        enough = [label for label, flags in overturned.items() if flags.any()]
        verdict = "would not be enough"
        if enough:
            verdict = "could be enough" + " for at least one of them" * int(known.sum() > 1)
        text += f"; one as strong as {' or '.join(enough or overturned)} {verdict}"
    return f"{TRIAL + 'a' if randomised else 'A'} hidden confounder {text}."
