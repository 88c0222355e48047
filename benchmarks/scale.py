"""Time and peak memory of start-up, of large fits and of streamed scoring, each in a process of its own.

python -m benchmarks.scale start
python -m benchmarks.scale fit 10000 100000
python -m benchmarks.scale sweep 100000 1000000
python -m benchmarks.scale score 10000000
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

import bayescate as bc

FIRST_DRAW = """
import os, bayescate as bc
from bayescate.bayes.fitting.gibbs import WholeModelStep
study = bc.datasets.simulation(2, random_state=0)
if {stop}:
    WholeModelStep._advance = lambda *_: os._exit(0)
bc.BCF(draws=8, tune=0, progressbar=False).fit(study.X, study.treatment, study.outcome)
"""
FIT = """
import bayescate as bc
study = bc.datasets.simulation(2, {rows}, random_state=0)
model = bc.BCF(random_state=0, progressbar=False).fit(study.X, study.treatment, study.outcome)
effect, truth = model.effect(), study.true_effect
error = ((effect["estimate"] - truth) ** 2).mean() ** 0.5
rhat, ess = model.diagnose().figures.round(3).T.to_numpy().tolist()
cover = truth.between(effect["lower"], effect["upper"]).mean()
print(f"RMSE {{error:.3f}}, cover {{cover:.2f}}, R-hat {{rhat}}, ESS {{ess}}, {{model._plan}}")
"""
SWEEP = """
import time, bayescate as bc
from bayescate.trees.large import LargeSweeps
run, seconds = LargeSweeps.run, []
def timed(*arguments):
    start = time.process_time()
    run(*arguments)
    seconds.append(time.process_time() - start)
LargeSweeps.run = timed
study = bc.datasets.simulation(2, {rows}, random_state=0)
model = bc.BCF(chains=1, tune=60, draws=20, random_state=0, n_jobs=1, progressbar=False)
model.fit(study.X, study.treatment, study.outcome, propensity=study.propensity.clip(0.01, 0.99))
print(f"{{sum(seconds) / len(seconds):.3f}} s a joint sweep")
"""


def measure(label: str, *arguments: object, **environment: str) -> None:
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-W", "ignore", *map(str, arguments)], env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{label} failed")
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    seconds, busy = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    print(f"{label}: {seconds:.1f} s ({busy:.1f} s of processor), {peak:.2f} GB", flush=True)


def start(folder: Path) -> None:
    measure("first fit, of 8 draws, with compilation", "-c", FIRST_DRAW.format(stop=False), NUMBA_CACHE_DIR=str(folder))
    measure("a later process, to its first draw", "-c", FIRST_DRAW.format(stop=True), NUMBA_CACHE_DIR=str(folder))


def fit(_: Path, *sizes: int) -> None:
    for rows in sizes:
        measure(f"fit and effects of {rows:,} rows", "-c", FIT.format(rows=rows))


def sweep(_: Path, *sizes: int) -> None:
    for rows in sizes:
        measure(f"one short chain on {rows:,} rows", "-c", SWEEP.format(rows=rows))


def score(folder: Path, rows: int) -> None:
    study, batch = bc.datasets.simulation(2, random_state=0), bc.datasets.simulation(2, 100_000, random_state=0).X
    bc.BCF(random_state=0, progressbar=False).fit(study.X, study.treatment, study.outcome).save(folder / "fit.nc")
    table = pa.Table.from_pandas(batch.astype("float32"))
    with parquet.ParquetWriter(folder / "rows.parquet", table.schema) as writer:
        for _ in range(rows // len(batch)):
            writer.write_table(table)
    files = folder / "fit.nc", folder / "rows.parquet", "--out", folder / "scores.parquet"
    measure(f"scoring {rows:,} rows", "-m", "bayescate", "score", *files, "--quiet")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        globals()[sys.argv[1]](Path(scratch), *map(int, sys.argv[2:]))
