"""The tables of docs/benchmarks.md, from the results of benchmarks.run.

python -m benchmarks.tables
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import STANDARD
from benchmarks.run import PEERS, RESULTS

EVEN = [case for case in STANDARD if case != "wealth"]
FORESTS = ("econml_forest", "grf")
LEARNERS = ["s", "t", "x", "dr", "r", "ipw", "forest", "boosting", "causal_bart", "bcf"]
OWN_EFFECT_VARIANCE = 0.25  # which the paper's errors include in setting 1


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.round(3).to_string()}")


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def ratios(results: pd.DataFrame, method: str, peer: str, score: str) -> pd.Series:
    """By case, over the replications that both have."""
    pair = results.pivot(index=["case", "replication"], columns="method", values=score).reindex(columns=[method, peer])
    means = pair.dropna().groupby("case").mean()
    return means[method] / means[peer]


def against_best(results: pd.DataFrame, method: str, score: str, higher_is_better: bool = False) -> pd.Series:
    table = pd.concat([ratios(results, method, peer, score) for peer in PEERS], axis=1)
    return table.min(axis=1) if higher_is_better else table.max(axis=1)


def main(path: Path) -> None:
    everything = pd.read_json(path, lines=True).eval("ess_per_s = ess / seconds")
    results = everything.query("replication < 3")
    compared = results[
        results["method"].isin([*PEERS, "bcf", "bcf_pymc_bart", "bcf_count", "bcf_count_pymc_bart", "forest"])
    ]
    columns = ["seconds", "ess_per_s", "rhat", "average_rhat", "rmse", "cover", "width", "interval_score"]
    groups = compared.groupby(["case", "method"])
    show("Means by case", groups[columns].mean().assign(fits=groups.size()))
    show("BCF's worst R-hat", results.query("method == 'bcf'").groupby("case")[["rhat", "average_rhat"]].max())

    best = pd.DataFrame({score: against_best(results, "bcf", score) for score in ("rmse", "interval_score")})
    best["ess_per_s"] = against_best(results, "bcf", "ess_per_s", higher_is_better=True)
    best["ess_per_s over stochtree"] = ratios(results, "bcf", "stochtree", "ess_per_s")
    best["seconds over stochtree"] = ratios(results, "bcf", "stochtree", "seconds")
    show("BCF over the best peer", best)
    show("Geometric mean, wealth aside", best.reindex(EVEN).apply(geometric_mean))
    show("Geometric mean, all ten", best.reindex(STANDARD).apply(geometric_mean))
    for method, peer, cases in (("bcf_pymc_bart", "pymc_bart", EVEN), *(("forest", one, STANDARD) for one in FORESTS)):
        table = pd.DataFrame({score: ratios(results, method, peer, score) for score in ("rmse", "seconds")}).reindex(
            cases
        )
        show(f"{method} over {peer}", pd.concat([table, table.apply(geometric_mean).to_frame("geometric mean").T]))

    paper = everything[everything["case"].isin(["jacob1", "jacob2"]) & everything["method"].isin(LEARNERS)]
    paper = paper.assign(mse=paper["rmse"] ** 2 + OWN_EFFECT_VARIANCE * (paper["case"] == "jacob1"))
    show("MSE on the paper's settings", paper.pivot_table("mse", "method", "case", ["mean", "count"]))

    real = everything.query("case in ['wealth', 'mostly_zero', 'clustered'] and method.str.startswith('bcf')")
    groups = real.groupby(["case", "method"])
    table = groups[["rmse", "cover", "average_error", "average_sd"]].mean()
    show(
        "Real outcomes",
        table.assign(error_sd=groups["average_error"].std(), held=groups["average_cover"].sum(), fits=groups.size()),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else RESULTS)
