"""Stand-ins for the parameters that the data cannot pin down, whose R-hat would say nothing of a fit.

Wide splits with large leaves make the same surface as narrow ones with small leaves, so chains that agree on every
prediction still differ in a forest's scale. And a constant effect trades places with the forest beside it.
"""

from dataclasses import replace

import numpy as np

from bayescate.bayes.posterior.diagnostics import spaced_rows
from bayescate.bayes.posterior.draws import Adjustments, Posterior
from bayescate.bayes.structure import own_name

ROWS = 1000


def stand_ins(posterior: Posterior, averages: np.ndarray) -> dict[str, np.ndarray]:
    """Draws in the outcome's units, by the name of the parameter. `averages` is (draw, contrast)."""
    design, plain = posterior.design, replace(posterior, adjustments=Adjustments())
    chosen = spaced_rows(len(design.sample), ROWS)
    rows, weights = plain.training_rows[chosen], design.sample.weights[chosen]
    contrasts = design.sample.treatment_kind.usual_contrasts()
    fitted, baseline, *others = plain.outcomes(rows, design.sample.treatment[chosen], *design.anchors)
    surfaces = {"mu": baseline, "f": fitted, "tau": np.mean([plain.effects(rows, one) for one in contrasts], 0)}
    surfaces |= {own_name(column): outcome - baseline for column, outcome in enumerate(others)}
    if "selection" in posterior.variables:
        surfaces["selection"] = plain.term("selection", rows.x)
    found = {f"{name}_scale": design.units[1] * _sd(values, weights) for name, values in surfaces.items()}
    found |= dict.fromkeys(("tau_constant", "tau_mean"), averages[:, 0])
    found |= {f"{own_name(column)}_constant": average for column, average in enumerate(averages.T)}
    return {name: values for name, values in found.items() if name in posterior.variables}


def _sd(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = values - np.average(values, 1, weights, keepdims=True)
    return np.sqrt(np.average(centred**2, 1, weights))
