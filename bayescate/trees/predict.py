"""The value of stored forests at any rows."""

import numpy as np

from bayescate.trees import layout, loops
from bayescate.trees.jit import entry, kernel, row_loop
from bayescate.trees.layout import (
    BITS,
    COLUMN,
    CUT,
    NODE,
    ROOT,
    SIDES,
    STRAIGHT,
    UNUSED,
    VALUE,
    WIDTH,
    Doubles,
    Floats,
    Integers,
)
from bayescate.trees.loops import HALF, ONE, THREE, TWO, ZERO

_BLOCK = 2048
_PADDING = 64  # keeps the nodes' weights from falling on the same lines of the cache
_BITS_OF_ONE = ONE.view(np.int32)


@kernel
def _ramp(x: np.float32, cut: np.float32, slope: np.float32) -> np.float32:
    """The u of `loops.gate`. It is clipped as an integer, which leaves the multipliers free."""
    bits = np.float32((x - cut) * slope + HALF).view(np.int32)
    bits = bits if bits > 0 else np.int32(0)
    return np.int32(bits if bits < _BITS_OF_ONE else _BITS_OF_ONE).view(np.float32)


@row_loop
def _add_side(
    x: Floats, cut: np.float32, slope: np.float32, smooth: bool, value: float, below: Floats, kept: bool, out: Floats
) -> None:
    """out = kept · out + share · (value + below). The share is a smooth ramp in x, or else (x - cut) · slope.

    A ramp's `below` is empty for a leaf.
    """
    level, times = np.float32(value), np.float32(kept)
    if not smooth:
        for i in range(len(out)):
            out[i] = times * out[i] + (x[i] - cut) * slope * (level + below[i])
    elif not len(below):
        square, cube = THREE * level, -TWO * level
        for i in range(len(out)):
            u = _ramp(x[i], cut, slope)
            out[i] = times * out[i] + u * u * (square + cube * u)
    else:
        for i in range(len(out)):
            u = _ramp(x[i], cut, slope)
            out[i] = times * out[i] + u * u * (THREE - TWO * u) * (level + below[i])


@entry
def _add_forests(
    tables: Floats,
    x: Floats,
    kinds: Integers,
    complete: np.ndarray,
    scratch: Floats,
    branch_at: Integers,
    constants: Doubles,
    sides: Floats,
    out: Floats,
) -> None:
    """tables (forest, line, field), x (column, row), out (forest, row). Rows go in blocks that stay in cache.

    Trees are summed from the leaves up, which takes most branches one pass over the rows. Branch b and those below it
    add `constants[b] + scratch[b]` to a row that reaches it. `branch_at[node]` is 0 for a leaf, which adds nothing.
    `complete` marks the columns of numbers in which none is missing.
    """
    for start in range(0, x.shape[1], _BLOCK):
        stop = min(start + _BLOCK, x.shape[1])
        size = stop - start
        ones, shares = scratch[len(scratch) - 1][:size], scratch[len(scratch) - 2][:size]
        for k in range(len(tables)):
            table, total, constant, b = tables[k], out[k][start:stop], 0.0, 0
            for index in range(len(table) - 1, -1, -1):
                line = table[index]
                if line[NODE] <= UNUSED:
                    constant += line[VALUE] * (line[NODE] == ROOT)
                    continue
                if b == 0:  # a tree's last branch, whose number is the count of its branches
                    while table[index - b, NODE] > UNUSED:
                        b += 1
                node, column = int(line[NODE]) - 1, int(line[COLUMN])
                left, right = branch_at[2 * b - 1], branch_at[2 * b]
                branch_at[2 * b - 1] = branch_at[2 * b] = 0
                branch_at[node] = b
                values, smooth = x[column][start:stop], complete[column] and line[WIDTH] != STRAIGHT
                cut, slope = loops.curve_of(line[CUT], float(line[WIDTH]))[:2] if smooth else (ZERO, ONE)
                if not complete[column]:
                    for bit in range(max(kinds[column], 0) + 1):
                        sides[bit] = (int(line[SIDES + bit // BITS]) >> (bit % BITS)) & 1
                    if kinds[column] > 0:
                        loops.split_category(ones, values, sides, shares)
                    else:
                        loops.split_number(ones, values, line[CUT], line[WIDTH], sides[0], shares)
                    values = shares
                target, kept = total if node == 0 else scratch[b][:size], node == 0
                constants[b] = constants[left]
                step = line[VALUE] + constants[right] - constants[left]
                if right or not left:
                    below = scratch[right][: 0 if smooth and not right else size]
                    _add_side(values, cut, slope, smooth, step, below, kept, target)
                    step, kept = 0.0, True
                if left:
                    # The share that goes left is that of a mirrored split.
                    constants[b] += step
                    _add_side(values, cut if smooth else ONE, -slope, smooth, -step, scratch[left][:size], kept, target)
                if node == 0:
                    constant += constants[b]
                b -= 1
            loops.add(total, constant, ones)


def predict(tables: Floats, x: np.ndarray, kinds: Integers) -> Floats:
    """Forests (forest, line, field) at the rows of `x` (row, column): an array (forest, row)."""
    out = layout.row_arrays(len(tables), len(x))
    if len(tables):
        ends = np.flatnonzero(np.append(tables[..., NODE] <= UNUSED, True))
        longest = int(np.diff(ends).max())
        scratch, branch_at = layout.row_arrays(longest + 2, _BLOCK + _PADDING), np.zeros(2 * longest, np.int64)
        scratch[-1] = 1
        sides = np.zeros(layout.MAX_LEVELS + 2, np.float32)
        columns, kinds = layout.by_column(x), np.array(kinds, np.int64)
        complete = (kinds <= 0) & (columns.min(1) >= 0) & (columns.max(1) <= 1)
        tables = np.require(tables, np.float32, ["C", "W"])
        _add_forests(tables, columns, kinds, complete, scratch, branch_at, np.zeros(longest), sides, out)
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
