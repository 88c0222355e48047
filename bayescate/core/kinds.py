"""A sample's kinds of treatment and of outcome as plain values, for saved fits."""

from dataclasses import asdict
from typing import get_type_hints

import numpy as np

from bayescate.core.outcomes import OUTCOMES, kind_of_outcome
from bayescate.core.sample import Sample
from bayescate.core.treatments import TREATMENTS, Arms
from bayescate.data.aliases import Setting

_KINDS = {"treatment_kind": TREATMENTS, "outcome_kind": OUTCOMES}


def kinds_as_json(sample: Sample) -> dict[str, Setting]:
    kinds = {role: getattr(sample, role) for role in _KINDS}
    return {role: {"kind": type(kind).__name__, "fields": asdict(kind)} for role, kind in kinds.items()}


def kinds_from_json(saved: dict[str, Setting], treatment: np.ndarray, outcome: np.ndarray) -> dict[str, Setting]:
    """The two arguments of `Sample`. Release 0.1.0 kept two arms' labels and the outcome's scale instead."""
    if "arms" in saved:
        scale = (saved[name] for name in ("outcome_name", "centre", "spread"))
        arms = Arms(tuple(saved["arms"]), ()).for_rows(treatment)
        return {"treatment_kind": arms, "outcome_kind": kind_of_outcome(outcome)(*scale)}
    return {
        role: _rebuilt({kind.__name__: kind for kind in kinds}[saved[role]["kind"]], saved[role]["fields"])
        for role, kinds in _KINDS.items()
    }


def _rebuilt(kind: Setting, value: Setting) -> Setting:
    if isinstance(value, dict):
        return kind(**{name: _rebuilt(get_type_hints(kind)[name], member) for name, member in value.items()})
    return tuple(_rebuilt(None, member) for member in value) if isinstance(value, list | tuple) else value
