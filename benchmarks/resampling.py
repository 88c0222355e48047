"""Processor seconds of the DR-, X- and R-learners with 100 resamples, on the paper's setting 2.

python -m benchmarks.resampling [RESAMPLES]

With fewer resamples, their time is scaled to 100. To time another version, run this file with that
version on the path.
"""

import sys
import time
import warnings
from typing import TYPE_CHECKING

import bayescate as bc

if TYPE_CHECKING:
    from bayescate.data.aliases import Setting

QUIET: "dict[str, Setting]" = {"random_state": 0, "n_jobs": 1, "progressbar": False}


def report(resamples: int = 100) -> None:
    study = bc.datasets.simulation(2, random_state=0)
    data = study.X, study.treatment, study.outcome
    bc.TLearner(**QUIET).fit(*(part[:100] for part in data))  # loads the kernels
    for learner in (bc.DRLearner, bc.XLearner, bc.RLearner):
        seconds = []
        for model in (learner(**QUIET), bc.Bootstrap(learner(), resamples, **QUIET)):
            start = time.process_time()
            model.fit(*data)
            seconds.append(time.process_time() - start)
        fit, each = seconds[0], (seconds[1] - seconds[0]) / resamples
        print(f"{learner.__name__}: the fit {fit:.1f}, a resample {each:.3f}, in all {fit + 100 * each:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescateWarning)
    report(*map(int, sys.argv[1:]))
