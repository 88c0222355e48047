"""The cost of a sweep for each row and tree, beside this machine's floors, and a look at the generated assembly.

python -m benchmarks.kernel
"""

import re
import time
from collections.abc import Callable
from typing import cast

import numba
import numpy as np
import pandas as pd
from numba.core.dispatcher import Dispatcher

from bayescate.bayes.bcf import EFFECT_PRIOR, PROGNOSTIC_PRIOR
from bayescate.datasets import simulation
from bayescate.trees import layout, loops
from bayescate.trees.chain import Chain, Term
from bayescate.trees.forest import PROPOSALS
from bayescate.trees.scaling import Scaling


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def vector_instructions() -> pd.Series:
    """How many packed floating-point instructions each loop over rows compiles to, by register."""
    a, one = layout.row_arrays(1, 64)[0], np.float32(1)
    calls: dict[Callable[..., object], tuple[object, ...]] = {
        loops.split_and_sum: (a, a, one, 1.0, one, a, a, a),
        loops.split_number: (a, a, one, 1.0, one, a),
        loops.split_category: (a, a, a, a),
        loops.dot: (a, a),
        loops.subtract: (a, a, a),
        loops.add: (a, 1.0, a),
        loops.add_two: (a, 1.0, a, 1.0, a),
    }
    counts = {}
    for loop, arguments in calls.items():
        signature = tuple(map(numba.typeof, arguments))
        compiled = cast(Dispatcher, loop)
        compiled.compile(signature)
        registers = re.findall(
            r"v(?:fn?m\w+|mul|add|sub)ps\s.*%([xyz]mm)\d+$|f(?:mla|mul|add|sub)\s+(v)\d+\.4s",
            compiled.inspect_asm(signature),
            re.M,
        )
        counts[loop.__name__] = pd.Series(["".join(match) for match in registers]).value_counts().to_dict()
    return pd.Series(counts)


@numba.njit(fastmath=True)
def _stream(a: np.ndarray, b: np.ndarray, out: np.ndarray, passes: int) -> None:
    for _ in range(passes):
        loops.subtract(a, b, out)


@numba.njit(fastmath=True)
def _split(arrays: np.ndarray, passes: int) -> float:
    total = 0.0
    for _ in range(passes):
        total += sum(
            loops.split_and_sum(arrays[0], arrays[1], loops.HALF, 0.3, loops.ZERO, arrays[0], arrays[2], arrays[3])
        )
    return total


def sweep_cost(rows: int) -> dict[str, float]:
    """Nanoseconds for each row and tree.

    A tree with B branches splits its rows about B + ¾·PROPOSALS times (pruning needs no pass), and is added to and
    taken from the residual. The arithmetic floor is those splits in first-level cache. The memory floor is their five
    arrays each and the residual's 2·(B + 3), at the speed of a plain subtraction of arrays of this length.
    """
    study, rng = simulation(2, rows, random_state=0), np.random.default_rng(0)
    x, y = study.X.to_numpy(), study.outcome.to_numpy()
    scaling, terms = Scaling.of(x), [Term(prior, range(20)) for prior in (PROGNOSTIC_PRIOR, EFFECT_PRIOR)]
    chain = Chain(layout.by_column(scaling(x)), scaling.kinds, rows, terms)
    chain.observe((y - y.mean()) / y.std(), [1.0, study.treatment - 0.5], observations=rows)
    chain.run(200, rng)
    sweeps, trees = max(400_000 // rows, 10), chain.forests["trees"].sum()
    cost = fastest(lambda: chain.run(sweeps, rng)) / (sweeps * trees * rows)
    branches = chain.forests["branches"].sum() / trees
    splits, long, short, passes = (
        branches + 0.75 * PROPOSALS,
        layout.row_arrays(3, rows),
        layout.row_arrays(4, 1024),
        200,
    )
    per_array = fastest(lambda: _stream(long[0], long[1], long[2], passes)) / (3 * passes * rows)
    per_split = fastest(lambda: _split(short, 10 * passes)) / (10 * passes * 1024)
    floors = {"arithmetic floor": splits * per_split, "memory floor": (5 * splits + 2 * (branches + 3)) * per_array}
    return {"branches": branches} | {name: 1e9 * value for name, value in ({"sweep": cost} | floors).items()}


if __name__ == "__main__":
    print(vector_instructions().to_string())
    print(pd.DataFrame({rows: sweep_cost(rows) for rows in (500, 2000, 10_000, 100_000)}).T.round(2))
