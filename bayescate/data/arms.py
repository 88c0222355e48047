"""Which arm each row is in."""

from collections.abc import Hashable, Sequence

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
PLAIN_CONTROLS = ("0", "control", "untreated", "placebo")  # among three arms or more
MOST_ARMS, MOST_NUMBERS = 30, 10  # the second for numbers that come with no control
_SYNONYMS = {"false": "0", "true": "1", "0.0": "0", "1.0": "1", "-1.0": "-1", "+1": "1"}


def fold_label(label: object) -> str:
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


def find_arm(labels: Sequence[str], given: object, argument: str) -> int:
    """The place of a label, spelt exactly or in another letter case."""
    if np.ndim(given) == 0:  # type: ignore[arg-type]
        for spelt in (label_of, fold_label):
            if spelt(given) in (spellings := [spelt(label) for label in labels]):
                return spellings.index(spelt(given))
    shown = repr(given) if np.isscalar(given) else f"<{type(given).__name__}>"
    raise ValueError(f"{argument}={shown} is not a label of treatment. Choose from {listing(labels, MOST_ARMS)}.")


def code_treatment(treatment: pd.Series, outcome: pd.Series, control: Hashable) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's arm as a number, 0 for the control, and the arms' labels."""
    require_present(treatment, "treatment")
    if treatment.dtype.kind == "f" and (infinite := int(np.isinf(treatment.to_numpy(float)).sum())):
        raise ValueError(f"treatment is infinite in {counted(infinite)}. Leave out those rows, or correct them.")
    codes, labels = factorize(treatment)
    if (coded := known_coding(treatment)) is not None:
        if control is not None:
            coded = (coded != coded[codes == find_arm(labels, control, "control")][0]).astype(float)
        return coded, (labels[codes[coded.argmin()]], labels[codes[coded.argmax()]])
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    _require_few_arms(labels, numbers.notna().all(), outcome, control)
    plain = [label for label in labels if fold_label(label) in PLAIN_CONTROLS]
    if control is None and (len(labels) == 2 or len(plain) != 1):
        raise ValueError(
            f"treatment has the labels {listing(labels, MOST_ARMS)}, and "
            f"{'either' if len(labels) == 2 else f'any of these {len(labels)} arms'} could be the control arm. "
            f"Say which, as in control={treatment.iloc[codes.argmin() : codes.argmin() + 1].tolist()[0]!r}."
        )
    first = find_arm(labels, plain[0] if control is None else control, "control")
    order = [first, *(code for code in numbers.sort_values(kind="stable").index if code != first)]
    return np.argsort(order)[codes].astype(float), tuple(labels[code] for code in order)


def _require_few_arms(labels: list[str], numbers: bool, outcome: pd.Series, control: Hashable) -> None:
    if len(labels) == 1:
        raise ValueError(f"treatment has one arm only: every row is {labels[0]!r}. Include treated and control rows.")
    found, amount = f"treatment has {len(labels):,} values", "If it is an amount, pass bc.Dose(treatment)."
    arms = " If they are arms, say which is the control with control=." * (len(labels) <= MOST_ARMS)
    unsure = control is None or len(labels) > MOST_ARMS
    if numbers and unsure and len(labels) > 5 and outcome.nunique() == 2:
        raise ValueError(
            f"{found} and outcome has two, so they look swapped. The order is X, treatment, outcome. {amount}{arms}"
        )
    if numbers and unsure and len(labels) > MOST_NUMBERS:
        raise ValueError(f"{found} ({listing(labels)}). Check that it is not swapped with the outcome. {amount}{arms}")
    if len(labels) > MOST_ARMS:
        raise ValueError(f"{found} ({listing(labels)}), and at most {MOST_ARMS} arms can be compared. Join arms.")
    folded = pd.Series(labels).map(fold_label)
    if len(labels) > 2 and (alike := folded.duplicated(keep=False)).any():
        raise ValueError(
            f"treatment has the labels {listing(pd.Series(labels)[alike])}, which differ only in letter case or "
            "spaces. Spell each arm one way, and distinct arms differently."
        )
