"""The RMSE of `Comparison.blend` beside that of each default method, on the standard cases.

python -m benchmarks.blend [REPLICATION ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayescate as bc
from bayescate.analysis.methods import named_methods
from benchmarks import cases
from benchmarks.ours import QUIET


def errors(case: str, replication: int) -> dict[str, float]:
    study, methods = cases.load(case, replication), named_methods(["bcf", "dr", "x"], resamples=0)
    result = bc.compare(methods, study.X, study.treatment, study.outcome, random_state=replication, **QUIET)
    blend = result.blend()
    effects = {name: fit.predict(study.X) for name, fit in result.estimators.items()} | {
        "blend": blend.predict(study.X)
    }
    line = {name: np.sqrt(np.mean((values - study.true_effect) ** 2)) for name, values in effects.items()}
    print(case, replication, blend, pd.Series(line).round(3).to_dict(), flush=True)
    return line


def table(replications: list[int]) -> pd.DataFrame:
    means = {case: pd.DataFrame([errors(case, one) for one in replications]).mean() for case in cases.STANDARD}
    rmse = pd.DataFrame(means).T
    rmse["over the case's best"] = rmse["blend"] / rmse.drop(columns="blend").min(axis=1)
    rmse.loc["geometric mean"] = np.exp(np.log(rmse).mean())
    return rmse


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    print(table([int(one) for one in sys.argv[1:]] or [2]).round(3).to_string())
