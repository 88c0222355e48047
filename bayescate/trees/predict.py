"""The value of stored forests at any rows."""

import numpy as np

from bayescate.trees import layout, loops
from bayescate.trees.jit import entry
from bayescate.trees.layout import BITS, COLUMN, CUT, NODE, ROOT, SIDES, UNUSED, VALUE, WIDTH, Floats, Integers

_BLOCK = 1024


@entry
def _add_forests(tables: Floats, x: Floats, kinds: Integers, weights: Floats, sides: Floats, out: Floats) -> None:
    """tables (forest, line, field), x (column, row), out (forest, row). Rows go in blocks that stay in cache."""
    loops.fill(weights[0], 1.0)
    for start in range(0, x.shape[1], _BLOCK):
        stop = min(start + _BLOCK, x.shape[1])
        size = stop - start
        for k in range(len(tables)):
            total, constant, b = out[k][start:stop], 0.0, 0
            for index in range(tables.shape[1]):
                line = tables[k, index]
                if line[NODE] == ROOT:
                    constant, b = constant + line[VALUE], 0
                elif line[NODE] != UNUSED:
                    b += 1
                    column = int(line[COLUMN])
                    parent, right = weights[int(line[NODE]) - 1][:size], weights[2 * b][:size]
                    for bit in range(max(kinds[column], 0) + 1):
                        sides[bit] = (int(line[SIDES + bit // BITS]) >> (bit % BITS)) & 1
                    if kinds[column] > 0:
                        loops.split_category(parent, x[column][start:stop], sides, right)
                    else:
                        loops.split_number(parent, x[column][start:stop], line[CUT], line[WIDTH], sides[0], right)
                    if index + 1 < tables.shape[1] and tables[k, index + 1, NODE] > UNUSED:
                        loops.subtract(parent, right, weights[2 * b - 1][:size])
                    loops.add(total, float(line[VALUE]), right)
            loops.add(total, constant, weights[0][:size])


def predict(tables: Floats, x: np.ndarray, kinds: Integers) -> Floats:
    """Forests (forest, line, field) at the rows of `x` (row, column): an array (forest, row)."""
    out = layout.row_arrays(len(tables), len(x))
    if len(tables):
        flat = tables[..., NODE].ravel()
        ends = np.flatnonzero(np.append(flat <= UNUSED, True))
        weights = layout.row_arrays(2 * int(np.diff(ends).max()), _BLOCK)
        sides = np.zeros(layout.MAX_LEVELS + 2, np.float32)
        tables = np.require(tables, np.float32, ["C", "W"])
        _add_forests(tables, layout.by_column(x), np.array(kinds, np.int64), weights, sides, out)
    return out[:, : len(x)]


def pack(forests: Floats, scale: np.ndarray | float = 1.0, constant: np.ndarray | float = 0.0) -> Floats:
    """constant + scale · forests (forest, tree, line, field), without unused lines: (forest, line, field)."""
    lines = forests.reshape(len(forests), -1, forests.shape[-1])
    unused = lines[..., NODE] == UNUSED
    order = np.argsort(unused, axis=1, kind="stable")[:, : (~unused).sum(1).max()]
    packed = np.take_along_axis(lines, order[..., None], axis=1)
    packed[..., VALUE] *= np.reshape(scale, (-1, 1))
    packed[:, 0, VALUE] += constant
    return packed


def average(tables: Floats) -> Floats:
    """One forest (1, line, field) whose value is the mean of the given forests'."""
    lines = tables[tables[..., NODE] != UNUSED]
    lines[:, VALUE] /= len(tables)
    return lines[None]


def stack(parts: list[Floats]) -> Floats:
    """Join arrays (forest, line, field) whose numbers of lines differ."""
    lines = max(part.shape[1] for part in parts)
    return np.concatenate([np.pad(part, ((0, 0), (0, lines - part.shape[1]), (0, 0))) for part in parts])
