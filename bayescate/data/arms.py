"""Which rows are treated."""

from typing import Any

import numpy as np
import pandas as pd

from bayescate.data.frames import factorize, label_of, require_present
from bayescate.data.notices import counted, listing

# (control, treated)
KNOWN_PAIRS = (
    ("0", "1"),
    ("-1", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("n", "y"),
    ("control", "treated"),
    ("control", "treatment"),
    ("untreated", "treated"),
)
_SYNONYMS = {"false": "0", "true": "1", "0.0": "0", "1.0": "1", "-1.0": "-1", "+1": "1"}


def fold_label(label: Any) -> str:
    """A label without its case and outer spaces."""
    folded = label_of(label).strip().casefold()
    return _SYNONYMS.get(folded, folded)


def known_coding(column: pd.Series) -> np.ndarray | None:
    """0 and 1 for a column such as no/yes, whose order needs no asking."""
    codes, labels = factorize(column)
    folded = np.array([fold_label(label) for label in labels])
    for pair in KNOWN_PAIRS:
        if set(folded) == set(pair) and codes.min() >= 0:
            return (folded == pair[1]).astype(float)[codes]
    return None


def code_treatment(treatment: pd.Series, outcome: pd.Series, control: Any) -> tuple[np.ndarray, tuple[str, str]]:
    """0 for control and 1 for treated, and the labels of the two."""
    require_present(treatment, "treatment")
    if treatment.dtype.kind == "f" and (infinite := int(np.isinf(treatment.to_numpy(float)).sum())):
        raise ValueError(f"treatment is infinite in {counted(infinite)}. Leave out those rows, or correct them.")
    codes, labels = factorize(treatment)
    coded = known_coding(treatment)
    if coded is None:
        _require_two_arms(labels, outcome)
        if control is None:
            raise ValueError(
                f"treatment has the labels {listing(labels)}, and either could be the control arm. "
                f"Say which, as in control={treatment.iloc[codes.argmin() : codes.argmin() + 1].tolist()[0]!r}."
            )
        coded = codes.astype(float)
    if control is not None:
        matches = [label == label_of(control) for label in labels]
        if not any(matches):
            matches = [fold_label(label) == fold_label(control) for label in labels]
        if not any(matches):
            raise ValueError(f"control={control!r} is not a label of treatment. Choose from {listing(labels)}.")
        coded = (coded != coded[codes == matches.index(True)][0]).astype(float)
    return coded, (labels[codes[coded.argmin()]], labels[codes[coded.argmax()]])


def _require_two_arms(labels: list[str], outcome: pd.Series) -> None:
    if len(labels) == 1:
        raise ValueError(f"treatment has one arm only: every row is {labels[0]!r}. Include treated and control rows.")
    if len(labels) > 5 and outcome.nunique() == 2:
        raise ValueError(
            f"treatment has {len(labels):,} values and outcome has two, so they look swapped. "
            "The order is X, treatment, outcome."
        )
    if len(labels) > 2:
        raise ValueError(
            f"treatment has {len(labels):,} arms ({listing(labels)}), and an effect compares two. "
            "Keep the rows of two arms, or join arms."
        )
