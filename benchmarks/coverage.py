"""Coverage and width of the bootstrap intervals of every frequentist method, and of averages in a cluster trial.

python -m benchmarks.coverage bootstrap [REPLICATIONS]
python -m benchmarks.coverage clusters [REPLICATIONS]
"""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

import bayescate as bc
from benchmarks import cases, scores
from benchmarks.ours import FREQUENTIST, LEARNERS, QUIET


def _bootstrap_lines(case: str, replication: int, names: list[str], **options: Any) -> Iterator[dict[str, Any]]:
    study, start = cases.load(case, replication), time.process_time()
    methods = {name: bc.Bootstrap(getattr(bc, FREQUENTIST[name])(), **options) for name in names}
    result = bc.compare(methods, study.X, study.treatment, study.outcome, random_state=replication, **QUIET)
    print(f"{case}, {options}: {', '.join(names)} took {time.process_time() - start:.0f} s on one core", flush=True)
    for name, fit in result.estimators.items():
        for interval in ("normal", "percentile"):
            kind = f"{options['scheme']}, {interval}"
            yield {"case": case, "method": name, "kind": kind} | scores.score(
                fit.set_params(interval=interval).effect(), study
            )


def bootstrap(replications: int = 1) -> pd.DataFrame:
    lines: list[dict[str, Any]] = []
    for replication in range(replications):
        for case in ("jacob1", "jacob2"):
            lines += _bootstrap_lines(case, replication, list(LEARNERS), resamples=100, scheme="out_of_bag")
        lines += _bootstrap_lines("jacob2", replication, ["forest", "boosting"], resamples=50, scheme="out_of_bag")
        lines += _bootstrap_lines("jacob2", replication, ["t", "dr"], resamples=20, scheme="folds")
    return pd.DataFrame(lines).pivot_table(["cover", "width"], ["kind", "method"], "case")


def clusters(replications: int = 100) -> pd.DataFrame:
    """The true average effect is 1."""
    lines = []
    for replication in range(replications):
        study = cases.load("clustered", replication)
        for model in (bc.BCF(chains=2, draws=200, tune=50, thin=2), bc.DRLearner(splitting=bc.Splitting(2))):
            for given in (True, False):
                model.set_params(random_state=replication, **QUIET)
                model.fit(study.X, study.treatment, study.outcome, cluster=study.cluster if given else None)
                lower, upper = model.average_effect()[["lower", "upper"]].iloc[0]
                lines.append({"method": type(model).__name__, "clusters given": given, "cover": lower <= 1 <= upper})
    return pd.DataFrame(lines).pivot_table("cover", "method", "clusters given")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    print({"bootstrap": bootstrap, "clusters": clusters}[sys.argv[1]](*map(int, sys.argv[2:])).round(3).to_string())
