"""Time and peak memory of `read_table` beside `pandas.read_csv`, each in a process of its own.

python -m benchmarks.reading            every shape
python -m benchmarks.reading tall wide
python -m benchmarks.reading --times 10 tall wide
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

type Maker = Callable[[np.random.Generator, int], np.ndarray | pd.Index]

REPEATS = 3
_BLOCK_ROWS = 100_000
_MEASURE = """
import json, sys, time, warnings, pandas, psutil, bayescate
read = {"pandas": pandas.read_csv, "bayescate": bayescate.read_table}[sys.argv[1]]
warnings.simplefilter("ignore")
before, wall, busy = psutil.Process().memory_info().rss, time.perf_counter(), time.process_time()
read(sys.argv[2], **json.loads(sys.argv[3]))
wall, busy = time.perf_counter() - wall, time.process_time() - busy
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) * 1024
print(json.dumps([wall, busy, (peak - before) / 1e6]))
"""


def _days(rng: np.random.Generator, rows: int) -> np.ndarray:
    return np.datetime64("1950-01-01") + rng.integers(0, 25_000, rows)


MAKERS: dict[str, Maker] = {
    "float": lambda rng, rows: rng.normal(size=rows).round(6),
    "gappy": lambda rng, rows: np.where(rng.random(rows) < 0.1, np.nan, rng.normal(50, 10, rows).round(2)),
    "integer": lambda rng, rows: rng.integers(0, 100, rows),
    "label": lambda rng, rows: rng.choice(["north", "south", "east", "west"], rows),
    "date": _days,
    "money": lambda rng, rows: pd.Index(rng.gamma(2, 2000, rows)).map("${:,.2f}".format),
    "day_first": lambda rng, rows: pd.DatetimeIndex(_days(rng, rows)).strftime("%d/%m/%Y"),
}
MIXED = ("float",) * 4 + ("gappy", "gappy", "integer", "integer", "label", "date")


@dataclass(frozen=True)
class Shape:
    rows: int
    columns: int
    kinds: tuple[str, ...] = MIXED
    dialect: dict[str, str | int] = field(default_factory=dict)  # pandas is told it, and read_table is not


SHAPES = {
    "tall": Shape(500_000, 30),
    "tall_floats": Shape(500_000, 30, ("float",)),
    "tall_commas": Shape(500_000, 30, dialect={"sep": ";", "decimal": ","}),
    "tall_quoted": Shape(500_000, 30, dialect={"quoting": csv.QUOTE_NONNUMERIC}),
    "tall_written": Shape(500_000, 30, (*MIXED[:8], "money", "day_first")),
    "wide": Shape(500, 5_000),
    "wide_floats": Shape(500, 5_000, ("float",)),
    "wide_labels": Shape(500, 5_000, ("label",)),
    "wide_integers": Shape(500, 5_000, ("integer",)),
}


def write(path: Path, shape: Shape, times: int) -> tuple[int, int]:
    """The longer side grows by `times`."""
    tall = shape.rows > shape.columns
    rows, columns = shape.rows * (times if tall else 1), shape.columns * (1 if tall else times)
    rng, kinds, block = np.random.default_rng(0), np.resize(shape.kinds, columns), min(rows, _BLOCK_ROWS)
    with path.open("w") as file:
        for first in range(0, rows, block):
            frame = pd.DataFrame({f"{kind}_{j}": MAKERS[kind](rng, block) for j, kind in enumerate(kinds)})
            frame.to_csv(file, index=False, header=not first, **shape.dialect)
    return rows, columns


def measure(reader: str, path: Path, options: dict[str, str | int]) -> list[float]:
    """Seconds of wall and of processor time, and the peak in MB over that at the start. Linux only."""
    command = [sys.executable, "-c", _MEASURE, reader, str(path), json.dumps(options)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("shapes", nargs="*", default=list(SHAPES))
    parser.add_argument("--times", type=int, default=1)
    arguments = parser.parse_args()
    print("| shape | rows × columns | pandas | read_table | wall ratio | processor ratio |", "|---" * 6 + "|", sep="\n")
    for name in arguments.shapes:
        with tempfile.TemporaryDirectory() as folder:
            rows, columns = write(path := Path(folder, "table.csv"), SHAPES[name], arguments.times)
            told = {key: value for key, value in SHAPES[name].dialect.items() if key != "quoting"}
            runs = [[measure("pandas", path, told), measure("bayescate", path, {})] for _ in range(REPEATS)]
        theirs, ours = np.min(runs, axis=0)
        costs = " | ".join(f"{busy:.2f} s, {peak:,.0f} MB" for _, busy, peak in (theirs, ours))
        ratios = " | ".join(f"{ratio:.1f}" for ratio in (ours / theirs)[:2])
        print(f"| {name} | {rows:,} × {columns:,} | {costs} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
