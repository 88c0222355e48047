"""Coverage and width of the bootstrap intervals of every frequentist method, at training rows and at new rows.

python -m benchmarks.coverage [REPLICATIONS]
"""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

import bayescate as bc
from bayescate.data.aliases import Setting
from bayescate.datasets import Study
from benchmarks import cases, scores
from benchmarks.ours import FREQUENTIST, LEARNERS, QUIET

ROWS = 2000


def _part(study: Study, rows: slice) -> Study:
    return replace(study, **{name: one.iloc[rows] for name, one in vars(study).items() if hasattr(one, "iloc")})


def _bootstrap_lines(case: str, replication: int, names: list[str], **options: Setting) -> Iterator[dict[str, object]]:
    whole, start = cases.load(case, replication, n=2 * ROWS), time.process_time()
    study, new = _part(whole, slice(ROWS)), _part(whole, slice(ROWS, None))
    methods = {name: bc.Bootstrap(getattr(bc, FREQUENTIST[name])(), **options) for name in names}
    result = bc.compare(methods, study.X, study.treatment, study.outcome, random_state=replication, **QUIET)
    print(f"{case}, {options}: {', '.join(names)} took {time.process_time() - start:.0f} s on one core", flush=True)
    for name, fit in result.estimators.items():
        for interval in ("normal", "percentile"):
            kind = f"{options['scheme']}, {interval}"
            fit.set_params(interval=interval)
            for rows, effect, truth in (("training", fit.effect(), study), ("new", fit.effect(new.X), new)):
                yield {"case": case, "method": name, "kind": kind, "rows": rows, **scores.score(effect, truth)}


def bootstrap(replications: int = 1) -> pd.DataFrame:
    lines: list[dict[str, object]] = []
    for replication in range(replications):
        for case in ("jacob1", "jacob2"):
            lines += _bootstrap_lines(case, replication, list(LEARNERS), resamples=100, scheme="out_of_bag")
        lines += _bootstrap_lines("jacob2", replication, ["forest", "boosting"], resamples=50, scheme="out_of_bag")
        lines += _bootstrap_lines("jacob2", replication, ["t", "dr"], resamples=20, scheme="folds")
    return pd.DataFrame(lines).pivot_table(["cover", "width"], ["kind", "method"], ["case", "rows"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    print(bootstrap(*map(int, sys.argv[1:])).round(3).to_string())
