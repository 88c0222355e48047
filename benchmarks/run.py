"""Run methods on cases, each fit on one core, and append one line a fit to a results file.

Fits that the file already holds are skipped.

    python -m benchmarks.run --methods bcf,stochtree --cases jacob1,ihdp --replications 3
"""

import argparse
import importlib
import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from benchmarks.clock import timed

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from bayescate.data.aliases import Setting

PEERS = ("stochtree", "bartz", "pymc_bart", "econml_forest", "grf")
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


def read(results: Path) -> list[dict[str, "Setting"]]:
    return [json.loads(line) for line in results.read_text().splitlines()] if results.exists() else []


def append(results: Path, row: dict[str, "Setting"]) -> None:
    print(line := json.dumps(row), flush=True)
    results.parent.mkdir(exist_ok=True)
    with results.open("a") as file:
        file.write(line + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default=",".join(name for name in ("bcf", *PEERS) if name != "grf"))
    parser.add_argument("--cases", help="the ten standard cases by default")
    parser.add_argument("--replications", type=int, default=3)
    parser.add_argument("--first", type=int, default=0, help="number of the first replication")
    parser.add_argument("--core", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    pin(arguments.core)
    warnings.simplefilter("ignore")

    from benchmarks import cases, scores

    done = {(row["case"], row["method"], row["replication"]) for row in read(arguments.out)}
    for replication in range(arguments.first, arguments.first + arguments.replications):
        for case in arguments.cases.split(",") if arguments.cases else cases.STANDARD:
            study = cases.load(case, replication)
            for name in arguments.methods.split(","):
                if (case, name, replication) in done:
                    continue
                result, seconds = timed(method(name), study, replication)
                row = {"case": case, "method": name, "replication": replication, "seconds": seconds}
                append(arguments.out, row | scores.score(result, study))


if __name__ == "__main__":
    main()
