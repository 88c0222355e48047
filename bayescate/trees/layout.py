"""How covariates and trees are held in arrays.

Covariates are float32 (column, row): numbers in [0, 1], categories as codes, and MISSING for either.
`kinds[column]` is the number of levels of a category, NUMERIC or BINARY.

A tree is a float32 table with one line for its root and one for each branch, parents first. Node 0 is
the root, and branch b splits an earlier node into nodes 2b - 1 (left) and 2b (right). The tree's value
is the sum over its lines b of VALUE[b] times the row's weight in node 2b, so a leaf's value is the
root's plus those of the branches at which its path turns right. Tables of many trees are concatenated.
"""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float32]
type Doubles = NDArray[np.float64]
type Integers = NDArray[np.int64]

MISSING = -1.0
NUMERIC, BINARY = 0, -1
MAX_LEAVES = 12
MAX_LEVELS = 1000
MAX_WIDTHS = 8

# From SIDES on, a line holds bits that send missing values (bit 0) and each level (bit code + 1) right.
NODE, COLUMN, CUT, WIDTH, VALUE, SIDES = range(6)
BITS = 24  # what a float32 holds exactly
STRAIGHT = -1.0  # in WIDTH: the share that goes right is the covariate itself, whatever the cut
UNUSED, ROOT = 0, -1  # in NODE, which for a branch is one more than the node that it splits

_LANES = 64


def empty_forest(trees: int, kinds: Integers, leaves: int = MAX_LEAVES) -> Floats:
    """Trees of one leaf with value 0: (tree, line, field)."""
    forest = np.zeros((trees, leaves, SIDES + 1 + int(kinds.max(initial=0)) // BITS), np.float32)
    forest[:, 0, NODE] = ROOT
    return forest


def row_arrays(count: int, rows: int) -> Floats:
    """Zeros (count, rows rounded up), aligned and padded so that loops run in whole vector registers."""
    padded = -(-max(rows, 1) // _LANES) * _LANES
    memory = np.zeros(count * padded + _LANES, np.float32)
    start = (-memory.ctypes.data % 64) // memory.itemsize
    return memory[start : start + count * padded].reshape(count, padded)


def by_column(x: NDArray[np.floating]) -> Floats:
    """Copy (row, column) into the padded (column, row) that kernels read."""
    columns = row_arrays(x.shape[1], len(x))
    columns[:, : len(x)] = x.T
    return columns
