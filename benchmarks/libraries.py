"""Error and time of the DR- and R-learners with several libraries for SuperLearner.

python -m benchmarks.libraries
"""

import time
import warnings

import numpy as np
import pandas as pd

import bayescate as bc
from bayescate.frequentist.stack.libraries import named_library
from benchmarks import cases

FAST, PAPER = named_library("fast", binary=False), named_library("paper", binary=False)
LIBRARIES = {
    "linear and boosting": {"linear": FAST["linear"], "boosting": PAPER["boosting"]},
    "fast": FAST,
    "fast and boosting": FAST | {"boosting": PAPER["boosting"]},
}


def measure(library: dict[str, object], case: str) -> dict[str, float]:
    study, stack, start = cases.load(case, 0), bc.SuperLearner(library, folds=3), time.process_time()
    methods = [kind(outcome_model=stack, effect_model=stack) for kind in (bc.DRLearner, bc.RLearner)]
    data = study.X, study.treatment, study.outcome
    result = bc.compare(methods, *data, true_effect=study.true_effect, random_state=0, n_jobs=1, progressbar=False)
    return {"rmse": np.sqrt(result.accuracy()["mse"]).mean(), "seconds": time.process_time() - start}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    chosen = ("jacob2", "nw_b", "nw_d", "ihdp", "jumps")
    table = pd.DataFrame(
        {(name, case): measure(library, case) for name, library in LIBRARIES.items() for case in chosen}
    )
    print(np.exp(np.log(table.T).groupby(level=0).mean()).round(3))
