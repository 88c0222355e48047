"""Time and error against the number of rows, in the paper's setting 2. Each fit has a process and a core of its own.

Fits are appended to a results file, and those that it already holds are skipped.

    python -m benchmarks.growth --methods bcf,forest,stochtree,bartz,grf --limit 120
    python -m benchmarks.growth --plot docs/growth.png
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.clock import timed
from benchmarks.run import PEERS, RESULTS, append, method, pin, read

LABELS = {"bcf": "BCF", "forest": "CausalForest", "stochtree": "stochtree", "bartz": "bartz", "grf": "grf"}
WARM_UP_ROWS = 100


def measure(name: str, rows: int, replication: int) -> dict[str, float]:
    from benchmarks import cases, scores

    warnings.simplefilter("ignore")
    if name not in PEERS:
        # Our kernels compile once for an installation, so that is no part of a fit's time.
        method(name)(cases.load("jacob2", replication, n=WARM_UP_ROWS), replication)
    study = cases.load("jacob2", replication, n=rows)
    result, seconds = timed(method(name), study, replication)
    return {"seconds": seconds} | scores.score(result, study)


def grow(name: str, sizes: list[int], replication: int, limit: float, out: Path) -> None:
    done = {line["rows"]: line for line in read(out) if (line["method"], line["replication"]) == (name, replication)}
    for rows in sorted(sizes):
        if rows not in done:
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                scores = process.submit(measure, name, rows, replication).result()
            done[rows] = {"method": name, "rows": rows, "replication": replication} | scores
            append(out, done[rows])
        if done[rows]["seconds"] > limit:
            print(f"{name} took over {limit:g} s at {rows:,} rows, so larger sizes are skipped.")
            return


def plot(results: Path, picture: Path) -> None:
    import matplotlib.pyplot as plt
    import pandas as pd
    from matplotlib import ticker

    from bayescate.report.style import colour, styled

    if not (lines := read(results)):
        raise SystemExit(f"{results} holds no fits. Run some first, without --plot.")
    means = pd.DataFrame(lines).groupby(["method", "rows"])[["seconds", "rmse", "cover"]].mean()
    print(means.round(3).to_string())

    @styled
    def draw() -> None:
        figure, axes = plt.subplots(1, 2, figsize=(8.4, 3.6))
        titles = {"seconds": "Processor seconds, on one core", "rmse": "RMSE of the rows' effects"}
        for ax, (score, title), steps in zip(axes, titles.items(), ((1, 3), (1, 2, 3, 5, 7)), strict=True):
            for number, (name, label) in enumerate(LABELS.items()):
                if name in means.index:
                    dashes = "--" if name in PEERS else "-"
                    ax.loglog(means[score][name], dashes, marker="os^vD"[number], color=colour(number), label=label)
            ax.set(title=title, xlabel="rows", xticks=means.index.unique("rows"))
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
            ax.xaxis.set_major_formatter("{x:,.0f}")
            ax.yaxis.set_major_formatter("{x:,g}")
            ax.minorticks_off()
        figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=len(LABELS))
        figure.savefig(picture, dpi=130)

    draw()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default=",".join(LABELS))
    parser.add_argument("--rows", default="1000,3000,10000,30000,100000")
    parser.add_argument("--replications", type=int, default=1)
    parser.add_argument(
        "--limit", type=float, default=600, help="seconds past which a method's larger sizes are skipped"
    )
    parser.add_argument("--core", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS.with_name("growth.jsonl"))
    parser.add_argument("--plot", type=Path, help="fit nothing, and draw the results in this file")
    arguments = parser.parse_args()
    if arguments.plot:
        return plot(arguments.out, arguments.plot)
    pin(arguments.core)
    sizes = [int(rows) for rows in arguments.rows.split(",")]
    for replication in range(arguments.replications):
        for name in arguments.methods.split(","):
            grow(name, sizes, replication, arguments.limit, arguments.out)


if __name__ == "__main__":
    main()
