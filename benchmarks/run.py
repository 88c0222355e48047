"""Run methods on cases, each fit on one core, and append one line a fit to a results file.

Fits that the file already holds are skipped.

    python -m benchmarks.run --methods bcf,stochtree --cases jacob1,ihdp --replications 3
"""

import argparse
import importlib
import json
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

PEERS = ("stochtree", "bartz", "pymc_bart", "econml_forest")
RESULTS = Path(__file__).parent / "results" / "accuracy.jsonl"


def pin(core: int) -> None:
    """Hold every library to one core. Must run before they are imported."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[name] = "1"


def method(name: str) -> Callable[..., "np.ndarray | pd.DataFrame"]:
    if name in PEERS:
        return getattr(importlib.import_module("benchmarks.peers"), name)
    return importlib.import_module("benchmarks.ours").METHODS[name]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default=",".join(("bcf", *PEERS)))
    parser.add_argument("--cases", help="the ten standard cases by default")
    parser.add_argument("--replications", type=int, default=3)
    parser.add_argument("--first", type=int, default=0, help="number of the first replication")
    parser.add_argument("--core", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    pin(arguments.core)
    warnings.simplefilter("ignore")

    from benchmarks import cases, scores

    arguments.out.parent.mkdir(exist_ok=True)
    lines = arguments.out.read_text().splitlines() if arguments.out.exists() else []
    done = {(row["case"], row["method"], row["replication"]) for row in map(json.loads, lines)}
    for replication in range(arguments.first, arguments.first + arguments.replications):
        for case in arguments.cases.split(",") if arguments.cases else cases.STANDARD:
            study = cases.load(case, replication)
            for name in arguments.methods.split(","):
                if (case, name, replication) in done:
                    continue
                fit = method(name)
                # On one core, processor time is the time that an idle machine would take.
                start = time.process_time()
                result = fit(study, replication)
                seconds = time.process_time() - start
                row = {"case": case, "method": name, "replication": replication, "seconds": seconds}
                line = json.dumps(row | scores.score(result, study))
                print(line, flush=True)
                with arguments.out.open("a") as file:
                    file.write(line + "\n")


if __name__ == "__main__":
    main()
