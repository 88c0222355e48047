"""The unrestricted rule and the tree search, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from bayescate.analysis.decisions import tree as trees
from bayescate.analysis.decisions.rationing import Ladder, lottery
from bayescate.analysis.decisions.tree import grow, leaves_of
from bayescate.data.encoding import Encoder


def encoded(frame):
    encoder = Encoder.of(frame)
    return encoder, encoder.encode(frame)


def problem(seed, arms, rows=40):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "plain": rng.integers(5, size=rows),
            "holed": np.where(rng.random(rows) < 0.2, np.nan, rng.integers(3, size=rows)),
            "kind": rng.choice(["a", "b", "c", None], rows),
        }
    )
    gains, prices = rng.normal(0.3, 1, (rows, arms)), rng.uniform(-0.2 * (seed % 2), 1, (rows, arms))
    prices = np.ceil(prices) / 2 if seed == 2 else prices  # so that many trees cost the budget exactly
    gains[:, 0] = prices[:, 0] = 0
    return frame, gains, prices


def every_split(frame):
    holes, kind = frame["holed"].isna(), frame["kind"].fillna("none")
    splits = [frame["plain"] <= cut for cut in range(5)]
    splits += [(frame["holed"] <= cut) | (holes & side) for cut in range(-1, 3) for side in (False, True)]
    splits += [kind.isin(levels) for size in (1, 2) for levels in itertools.combinations(kind.unique(), size)]
    return [split.to_numpy() for split in splits]


def brute_force(frame, gains, prices, budget, depth):
    splits, both, best = every_split(frame), np.dstack([gains, prices]), 0

    def stumps(rows):
        return np.vstack(
            [(both[rows & one].sum(0)[:, None] + both[rows & ~one].sum(0)).reshape(-1, 2) for one in splits]
        )

    for root in splits if depth == 2 else [np.ones(len(frame), bool)]:
        gain, price = (stumps(root)[:, None] + stumps(~root)).T
        best = max(best, gain[price <= (np.inf if budget is None else budget)].max())
    return best


@pytest.mark.parametrize("budget", [None, 0, 1.5, 6])
@pytest.mark.parametrize(("depth", "arms"), [(1, 2), (1, 4), (2, 2), (2, 3)])
def test_the_search_finds_the_best_of_all_trees(depth, arms, budget):
    for seed in range(4):
        frame, gains, prices = problem(seed, arms)
        encoder, x = encoded(frame)
        chosen = np.arange(len(x)), grow(encoder, x, gains, prices, budget, depth).arms(x)
        assert gains[chosen].sum() == pytest.approx(brute_force(frame, gains, prices, budget, depth))
        assert budget is None or prices[chosen].sum() <= budget + 1e-6


def words_for(frame, wanted, depth=2):
    encoder, x = encoded(frame)
    gains = np.column_stack([np.zeros(len(x)), np.where(wanted, 1.0, -1.0)])
    tree = grow(encoder, x, gains, gains, None, depth)
    return {leaf.words: leaf.arm for leaf in leaves_of(tree.root, x)}, tree.shortcuts


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([0.1, 0.2649, 0.3712, 5], {"v ≤ 0.3": 1, "v > 0.3": 0}),
        ([1, 12_345, 12_346, 20_000], {"v ≤ 12,345": 1, "v > 12,345": 0}),
        ([-3, -0.01, 0.02, 1], {"v ≤ 0": 1, "v > 0": 0}),
        ([np.nan, 1, 2, 3], {"v ≤ 1 (or missing)": 1, "v > 1": 0}),
        ([np.nan, np.nan, 2, 3], {"v is missing": 1, "v is known": 0}),
        ([False, False, True, True], {"v is 0": 1, "v is 1": 0}),
        (["a", "c", "b", "d"], {"v is a or c": 1, "v is b or d": 0}),
        (pd.date_range("2020-01-01", periods=4), {"v is on or before 2020-01-02": 1, "v is after 2020-01-02": 0}),
    ],
)
def test_the_simplest_tree_is_put_in_the_users_words(values, words):
    assert words_for(pd.DataFrame({"v": values}), [True, True, False, False]) == (words, [])


def test_every_shortcut_is_told(monkeypatch):
    monkeypatch.setattr(trees, "EXACT_WORK", 50**2)
    monkeypatch.setattr(trees, "BINNED_WORK", 10**2)
    frame = pd.DataFrame({"v": np.arange(200), "town": list("abcdefghij") * 20})
    words, (binned, ungrouped) = words_for(frame, (frame["v"] < 60) & (frame["town"] != "c"))
    assert [group for group, arm in words.items() if arm] == ["v ≤ 59 and town is not c"]
    assert "'v'" in binned
    assert "10 quantiles" in binned
    assert "'town'" in ungrouped


@pytest.mark.parametrize("budget", [0, 0.05, 0.2, 5])
def test_the_unrestricted_rule_is_within_one_row_of_the_linear_programme(budget):
    _, gains, prices = problem(1, 4, rows=200)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (200, 1))
    chosen = np.arange(200), Ladder(gains, prices, np.arange(200)).within(weights[:, 0], budget)
    gains, prices = weights * gains, weights * prices

    def best(limit):
        one_arm_each = {"A_eq": np.kron(np.eye(200), np.ones(4)), "b_eq": np.ones(200)}
        return -linprog(-gains.ravel(), prices.reshape(1, -1), [limit], **one_arm_each).fun

    assert prices[chosen].sum() <= budget * weights.sum() + 1e-6
    assert gains[chosen].sum() == pytest.approx(best(prices[chosen].sum()))
    assert gains[chosen].sum() >= best(budget * weights.sum() - np.ptp(prices)) - 1e-6


@pytest.mark.parametrize("distinct", [1, 1000])
def test_ties_fill_the_budget_and_do_not_follow_the_order_of_the_rows(distinct):
    x, tied = np.arange(1000.0)[:, None] % distinct, np.tile([0.0, 1.0], (1000, 1))

    def arms(rows):
        return Ladder(tied, tied, lottery(x[rows], pd.Index(rows))).within(np.ones(1000), 0.3)

    order, chosen = np.random.default_rng(0).permutation(1000), arms(np.arange(1000))
    assert chosen.sum() == 300
    assert 110 < chosen[:500].sum() < 190
    assert np.array_equal(arms(order), chosen[order])


def test_a_second_question_on_one_column_does_not_repeat_the_first():
    wanted = [True, True, False, False, True, True]
    words, _ = words_for(pd.DataFrame({"v": range(6)}), wanted)
    assert words == {"v ≤ 1": 1, "v > 1 and v ≤ 3": 0, "v > 3": 1}
    words, _ = words_for(pd.DataFrame({"v": [0, 1, 2, np.nan, 4, 5]}), wanted)
    assert words == {"v ≤ 1": 1, "v > 1 (or missing) and v ≤ 2 (or missing)": 0, "v > 2": 1}
