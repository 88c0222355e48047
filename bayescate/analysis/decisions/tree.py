"""A rule that a person can read and apply: a tree of one or two questions."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple, Self

import numpy as np

from bayescate.analysis.decisions.search import Stump, best_tree
from bayescate.analysis.decisions.splits import GROUPED_LEVELS, Splits
from bayescate.data.encoding import Column, Encoder
from bayescate.data.notices import listing

# The search at depth 2 weighs (splits)² · (pairs of arms) options. These allow two arms 10,000 and 3,000 splits.
EXACT_WORK, BINNED_WORK = 10_000**2, 3_000**2
MOST_STUMPS = 1_000_000


@dataclass(frozen=True)
class Question:
    """Whether a number is at most `cut`, or a category is among `levels`."""

    place: int  # of the column
    column: Column
    cut: float
    levels: tuple[int, ...]
    missing: bool  # the answer for a missing value
    names_missing: bool  # whether any of the rows that it divides was missing
    is_flag: bool = False  # whether the study's values are all 0 or 1

    @classmethod
    def of(cls, place: int, column: Column, values: np.ndarray, rows: np.ndarray, yes: np.ndarray) -> Self:
        """The one that gives the rows these answers. If none is missing, a missing value follows the majority."""
        is_flag, values, yes = bool(np.all(np.isin(values, (0, 1)) | np.isnan(values))), values[rows], yes[rows]
        known = ~np.isnan(values)
        missing = bool(yes.mean() > 0.5 if known.all() else yes[~known][0])
        inside, outside = values[known & yes], values[known & ~yes]
        if column.kind == "category":
            levels = tuple(np.unique(inside).astype(int).tolist())
            return cls(place, column, np.nan, levels, missing, not known.all())
        cut = _roundest(inside.max(initial=-np.inf), outside.min(initial=np.inf), column.kind == "date")
        return cls(place, column, cut, (), missing, not known.all(), is_flag)

    def answers(self, x: np.ndarray) -> np.ndarray:
        return self.about(x[:, self.place])

    def about(self, values: np.ndarray) -> np.ndarray:
        known = np.isin(values, self.levels) if self.column.kind == "category" else values <= self.cut
        return np.where(np.isnan(values), self.missing, known)

    def words(self, answer: bool) -> str:
        name, levels = "column " * self.column.name.isdigit() + self.column.name, self.column.levels
        if np.isinf(self.cut) or (levels and len(self.levels) in (0, len(levels))):
            return f"{name} is {'missing' if answer == self.missing else 'known'}"
        if levels:
            own = [level for code, level in enumerate(levels) if (code in self.levels) == answer]
            others = [level for level in levels if level not in own]
            shown = " or ".join(own)
            if len(own) > max(len(others), 3):
                shown = f"not {others[0]}" if len(others) == 1 else f"none of {', '.join(others)}"
            condition = f"{name} is {shown}"
        elif self.column.kind == "date":
            moment = str(self.column.decode(np.array([self.cut]))[0]).removesuffix(" 00:00:00")
            condition = f"{name} is {'on or before' if answer else 'after'} {moment}"
        elif self.is_flag:
            condition = f"{name} is {0 if answer else 1}"
        else:
            condition = f"{name} {'≤' if answer else '>'} {self.cut + 0.0:,}".removesuffix(".0")
        return f"{condition} (or missing)" if self.names_missing and answer == self.missing else condition


def _roundest(low: float, high: float, is_date: bool) -> float:
    """The number with the fewest digits from `low` up to but not including `high`, so the words are the very rule."""
    if np.isinf(low) or np.isinf(high):
        return low if np.isinf(low) else high
    if is_date:
        return float(np.ceil(low) if np.ceil(low) < high else low)
    exact = Decimal(repr(float(low)))
    for place in range(Decimal(high - low).adjusted() + 1, int(exact.as_tuple().exponent), -1):
        if (cut := float(exact.scaleb(-place).to_integral_value(ROUND_CEILING).scaleb(place))) < high:
            return cut
    return float(low)


class Branch(NamedTuple):
    question: Question
    yes: "Node"
    no: "Node"


type Node = Branch | int  # a leaf is its arm


class Leaf(NamedTuple):
    path: list[tuple[Question, bool]]
    arm: int
    rows: np.ndarray  # bool

    @property
    def words(self) -> str:
        path = self.path
        if len(path) == 2 and _narrows(*path[1], *path[0]):
            path = path[1:]
        return " and ".join(question.words(answer) for question, answer in path) or "all rows"


def _narrows(second: Question, its_answer: bool, first: Question, answer: bool) -> bool:
    """Whether the second answer implies the first."""
    if first.place != second.place:
        return False
    values = np.arange(len(first.column.levels)) if first.column.levels else np.array([-np.inf, first.cut, np.inf])
    values = np.append(values, [np.nan] * first.names_missing)
    return bool(np.all(first.about(values[second.about(values) == its_answer]) == answer))


def leaves_of(node: Node, x: np.ndarray) -> Iterator[Leaf]:
    """From "yes" to "no"."""
    if not isinstance(node, Branch):
        yield Leaf([], node, np.ones(len(x), bool))
        return
    answers = node.question.answers(x)
    for answer, child in ((True, node.yes), (False, node.no)):
        for path, arm, rows in leaves_of(child, x):
            yield Leaf([(node.question, answer), *path], arm, rows & (answers == answer))


class Tree(NamedTuple):
    root: Node
    shortcuts: list[str]  # where the search did not try every split, in words

    def arms(self, x: np.ndarray) -> np.ndarray:
        return np.sum([leaf.arm * leaf.rows for leaf in leaves_of(self.root, x)], 0)


def grow(
    encoder: Encoder, x: np.ndarray, gains: np.ndarray, prices: np.ndarray, budget: float | None, depth: int
) -> Tree:
    """The tree with the greatest sum of gains (row, arm) whose sum of prices is within the budget."""
    pairs = gains.shape[1] * (gains.shape[1] - 1) // 2
    limits = [int((work / pairs) ** 0.5) for work in (EXACT_WORK, BINNED_WORK)]
    splits = Splits.of(encoder, x, *(limits if depth == 2 else (MOST_STUMPS // pairs, MOST_STUMPS // pairs // 100)))

    def node(split: int, rows: np.ndarray, inside: Stump | int, outside: Stump | int) -> Node:
        yes = splits.holds(split)
        sides = [(rows & side, child) for side, child in ((yes, inside), (~yes, outside)) if (rows & side).any()]
        children = [node(one.split, own, *one[1:]) if isinstance(one, Stump) else one for own, one in sides]
        if children[0] == children[-1]:
            return children[0]
        place = splits.column(split)
        return Branch(Question.of(place, encoder.columns[place], x[:, place], rows, yes), *children)

    first, *stumps = best_tree(splits, gains, prices, budget, depth)
    return Tree(node(first, np.ones(len(x), bool), *stumps), _shortcuts(splits))


def _shortcuts(splits: Splits) -> list[str]:
    notes = []
    if splits.binned:
        bins = max(splits.binned.values())
        notes.append(f"To keep the search quick, {listing(splits.binned, 3)} were binned: cut at {bins:,} quantiles.")
    if splits.ungrouped:
        notes.append(
            f"With more than {GROUPED_LEVELS} levels, {listing(splits.ungrouped, 3)} was split one level at a time."
        )
    return notes
