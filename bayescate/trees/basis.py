"""Trees as columns of one regression: each line of a table is its right node's weight at every row."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from bayescate.trees import layout, loops
from bayescate.trees.jit import entry, kernel
from bayescate.trees.layout import BITS, COLUMN, CUT, NODE, SIDES, UNUSED, VALUE, WIDTH, Doubles, Floats, Integers

TILE = 1024
# Rows for one thread at a time. Their sums are added in order, so the result is the same for any number of threads.
CHUNK = 32 * TILE
SKIPPED = -1
_COLUMNS, _PROJECTIONS, _FITS = range(3)


class Spread(Protocol):
    """`map`, or a pool of threads' own."""

    def __call__[Result](self, function: Callable[[int], Result], items: Iterable[int], /) -> Iterator[Result]: ...


class Regressors(NamedTuple):
    """The rows that trees are evaluated at."""

    x: Floats  # (column, row)
    kinds: Integers  # (column,)
    first_column: Integers  # (term,)
    roots: Floats  # (term, row) weighted multipliers


class Basis(NamedTuple):
    tables: Floats  # (tree, line, field)
    term: Integers  # (tree,)
    slots: Integers  # (tree, line) the line's place among the columns, or SKIPPED

    def gram(self, rows: Regressors, response: Floats, first: int, spread: Spread) -> Doubles:
        """The products of the columns from `first` on with every column, and last with the response."""
        count = self.slots.max() + 1

        def products(start: int) -> Doubles:
            # Wide splits are so nearly collinear that float32 products would hide what tells them apart.
            columns = np.empty((count + 1, min(TILE, len(response) - start)))
            self._pass(_COLUMNS, rows, start, start + TILE, columns, rows.roots)
            columns[-1] = response[start : start + TILE]
            return columns[first:] @ columns.T

        return sum(spread(products, range(0, len(response), TILE)), np.zeros((count + 1 - first, count + 1)))[:-1]

    def projections(self, rows: Regressors, residual: Floats, first: int, spread: Spread) -> Doubles:
        """The products of the columns from `first` on with the residual."""
        wanted = self._replace(slots=np.maximum(self.slots - first, SKIPPED))
        count = self.slots.max() + 1 - first

        def products(start: int) -> Doubles:
            sums = np.zeros((1, count))
            wanted._pass(_PROJECTIONS, rows, start, start + CHUNK, sums, residual[None])  # noqa: SLF001
            return sums[0]

        return sum(spread(products, range(0, len(residual), CHUNK)), np.zeros(count))

    def fits(self, rows: Regressors, spread: Spread) -> Floats:
        """The weighted sum of each term's trees: (term, row)."""
        out, unused = np.zeros_like(rows.roots), np.zeros((1, 1))
        list(spread(lambda at: self._pass(_FITS, rows, at, at + CHUNK, unused, out), range(0, out.shape[1], CHUNK)))
        return out

    def _pass(self, task: int, rows: Regressors, start: int, stop: int, doubles: Doubles, floats: Floats) -> None:
        stop = min(stop, rows.x.shape[1])
        weights, sides = layout.row_arrays(2 * layout.MAX_LEAVES, TILE), np.empty(layout.MAX_LEVELS + 2, np.float32)
        _evaluate(task, self.tables, self.term, self.slots, *rows, start, stop, weights, sides, doubles, floats)


@kernel
def _weigh(
    table: Floats, slots: Integers, x: Floats, kinds: Integers, start: int, stop: int, weights: Floats, sides: Floats
) -> None:
    """Fill `weights` (node, row), which has the root's, for the lines that have a slot and the nodes above them."""
    needed, size = 0, stop - start
    for b in range(len(table) - 1, 0, -1):
        if table[b, NODE] != UNUSED and (slots[b] != SKIPPED or (needed >> (2 * b - 1)) & 3):
            needed |= (1 << 2 * b) | (1 << (int(table[b, NODE]) - 1))
    for b in range(1, len(table)):
        if (needed >> 2 * b) & 1:
            line = table[b]
            column, parent, right = int(line[COLUMN]), weights[int(line[NODE]) - 1][:size], weights[2 * b][:size]
            for bit in range(max(kinds[column], 0) + 1):
                sides[bit] = (int(line[SIDES + bit // BITS]) >> (bit % BITS)) & 1
            if kinds[column] > 0:
                loops.split_category(parent, x[column][start:stop], sides, right)
            else:
                loops.split_number(parent, x[column][start:stop], line[CUT], line[WIDTH], sides[0], right)
            if (needed >> (2 * b - 1)) & 1:
                loops.subtract(parent, right, weights[2 * b - 1][:size])


@entry
def _evaluate(
    task: int,
    tables: Floats,
    term: Integers,
    slots: Integers,
    x: Floats,
    kinds: Integers,
    first_column: Integers,
    roots: Floats,
    first_row: int,
    last_row: int,
    weights: Floats,
    sides: Floats,
    doubles: Doubles,
    floats: Floats,
) -> None:
    for start in range(first_row, last_row, TILE):
        stop, loaded = min(start + TILE, last_row), -1
        for index in range(len(tables)):
            k = term[index]
            if k != loaded:
                root, loaded = roots[k][start:stop], k
                for i in range(len(root)):
                    weights[0, i] = root[i]
            _weigh(
                tables[index], slots[index], x[first_column[k] :], kinds[first_column[k] :], start, stop, weights, sides
            )
            for b in range(tables.shape[1]):
                slot, column = slots[index, b], weights[2 * b][: stop - start]
                if slot == SKIPPED:
                    continue
                if task == _COLUMNS:
                    for i in range(len(column)):
                        doubles[slot, i] = column[i]
                elif task == _PROJECTIONS:
                    doubles[0, slot] += loops.dot(column, floats[0][start:stop])
                else:
                    loops.add(floats[k][start:stop], float(tables[index, b, VALUE]), column)
