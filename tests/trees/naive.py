"""Trees evaluated leaf by leaf in plain NumPy, as their definition reads."""

import numpy as np

from bayescate.trees.layout import BITS, COLUMN, CUT, NODE, SIDES, STRAIGHT, UNUSED, VALUE, WIDTH

KINDS = np.array([0, 30, -1])


def covariates(rng, n):
    """A number, a category with more levels than one word of bits holds, and a binary column; some missing."""
    x = np.column_stack([rng.random(n), rng.integers(0, 30, n), rng.integers(0, 2, n)])
    return np.where(rng.random(x.shape) < 0.15, -1, x).astype(np.float32)


def share_right(x, cut, width, missing):
    if width == STRAIGHT:
        return np.where(x < 0, missing, x)
    u = np.clip((x - cut) / width + 0.5, 0, 1) if width else (x > cut) * 1.0
    return np.where(x < 0, missing, 3 * u**2 - 2 * u**3)


def side(line, bits):
    return (line[SIDES + bits // BITS].astype(int) >> (bits % BITS)) & 1


def leaves(table, x, kinds):
    """Each leaf's weights (row, leaf) and its value."""
    nodes = {0: (np.ones(len(x)), table[0, VALUE])}
    for b, line in enumerate(table[table[:, NODE] != UNUSED][1:], start=1):
        weight, value = nodes.pop(int(line[NODE]) - 1)
        column = x[:, int(line[COLUMN])].astype(float)
        if kinds[int(line[COLUMN])] > 0:
            right = side(line, column.astype(int) + 1)
        else:
            right = share_right(column, line[CUT], line[WIDTH], side(line, np.array(0)))
        nodes[2 * b - 1], nodes[2 * b] = (weight * (1 - right), value), (weight * right, value + line[VALUE])
    weights, values = zip(*nodes.values(), strict=True)
    return np.column_stack(weights), np.array(values, float)


def forest_value(forest, x, kinds):
    return sum(np.dot(*leaves(table, x, kinds)) for table in forest)
