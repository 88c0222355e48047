"""How well intervals hold on the designs, for rows and for averages. Appends one line a fit, and prints the means.

python -m benchmarks.intervals --replications 5            # default fits
python -m benchmarks.intervals --replications 100 --quick  # half of the rows, one short chain
"""

import argparse
import inspect
import json
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayescate as bc
from bayescate.analysis.tables.agreement import errors
from benchmarks import designs

SHORT_CHAIN = {"chains": 1, "tune": 60, "draws": 250, "thin": 2}
POPULATION_ROWS = 400_000


def _averages(design: designs.Design) -> dict[str, float]:
    weights, upper = design.given.get("sample_weight", 1.0), design.X["x2"].to_numpy() > 0
    subsets = {"all": upper | ~upper, "treated": design.treatment, "lower": ~upper, "upper": upper}
    return {name: np.average(design.effect, weights=weights * rows) for name, rows in subsets.items()}


@cache
def population_averages(name: str) -> dict[str, float]:
    return _averages(designs.load(name, 10**6, n=POPULATION_ROWS))


def measure(method: str, name: str, replication: int, quick: bool) -> dict[str, float]:
    rows = inspect.signature(designs.DESIGNS[name]).parameters["n"].default
    design = designs.load(name, replication, n=rows // 2 if quick else rows)
    options = SHORT_CHAIN if quick and method in ("BCF", "CausalBART") else {}
    estimator, start = (
        getattr(bc, method)(random_state=replication, n_jobs=1, progressbar=False, **options),
        time.process_time(),
    )
    fit = estimator.fit(*design.data, **design.given)
    line = {"seconds": time.process_time() - start}
    effect, truth = fit.effect(), design.effect
    line["rmse"] = np.sqrt(np.mean((effect["estimate"] - truth) ** 2))
    if "lower" in effect:
        estimate, lower, upper = effect.to_numpy().T
        scores = errors(estimate, lower, upper, truth, 0.95)
        held, distance = (lower <= truth) & (truth <= upper), np.abs(truth - np.median(truth))
        line |= {"interval_score": scores["interval_score"], "rows": held.mean()}
        line["extreme_rows"] = held[distance >= np.quantile(distance, 0.95)].mean()
    tables = fit.average_effect(), fit.average_effect("treated"), fit.average_effect(by=design.X["x2"] > 0)
    for (subset, value), (_, average) in zip(
        population_averages(name).items(), pd.concat(tables).iterrows(), strict=True
    ):
        line[subset] = average["lower"] <= value <= average["upper"]
        line[f"{subset}_z"] = (average["estimate"] - value) / average["sd"]
    return {key: round(float(value), 4) for key, value in line.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="BCF", help="the name of an estimator")
    parser.add_argument("--designs", default=",".join(designs.DESIGNS))
    parser.add_argument("--replications", type=int, default=5)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results" / "intervals.jsonl")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    arguments.out.parent.mkdir(exist_ok=True)
    arguments.out.touch()
    keys = ["method", "quick", "design", "replication"]
    done = {tuple(json.loads(line)[key] for key in keys) for line in arguments.out.read_text().splitlines()}
    for replication in range(arguments.replications):
        for name in arguments.designs.split(","):
            if (fit := (arguments.method, arguments.quick, name, replication)) not in done:
                line = dict(zip(keys, fit, strict=True)) | measure(arguments.method, name, replication, arguments.quick)
                with arguments.out.open("a") as file:
                    print(json.dumps(line), file=file)
    groups = pd.read_json(arguments.out, lines=True).drop(columns="replication").groupby(keys[:3], sort=False)
    print(groups.mean().assign(fits=groups.size()).round(3).to_string())


if __name__ == "__main__":
    main()
