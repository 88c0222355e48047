"""A single forest as a quick regression: the mean of a short chain."""

from typing import TypedDict, Unpack

import numpy as np
from scipy.special import ndtri

from bayescate.trees import layout
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import Floats, Integers
from bayescate.trees.predict import average, pack
from bayescate.trees.prior import TreePrior

LEAST_ROWS = 25


class Options(TypedDict, total=False):
    weight: np.ndarray | None
    copies: np.ndarray | None
    probit: bool
    trees: int
    sweeps: int
    warm_up: int | None
    draws: int


def draw_forests(
    x: Floats,
    kinds: Integers,
    target: np.ndarray,
    rng: np.random.Generator,
    *,
    weight: np.ndarray | None = None,
    copies: np.ndarray | None = None,
    probit: bool = False,
    trees: int = 30,
    sweeps: int = 200,
    warm_up: int | None = None,
    draws: int = 20,
) -> Floats:
    """Posterior draws (draw, line, field) for scaled `x` (row, column); with `probit`, on the probit scale.

    `weight` multiplies each row's precision, and a row counts as that many `copies` of itself. The first `warm_up`
    of the sweeps, a third by default, give no draws.
    """
    copies = np.ones(len(x)) if copies is None else copies
    weight, rows = copies if weight is None else weight * copies, int(copies.sum())
    settling, thin = sweeps // 6, 2 * sweeps // (3 * draws)
    if warm_up is not None:
        settling, thin = warm_up // 2, (sweeps - warm_up) // draws
    centre, spread = np.average(target, weights=weight), 1.0
    chain = Chain(layout.by_column(x), kinds, len(x), [Term(TreePrior(trees, 0.5), range(len(kinds)))])
    if probit:
        centre = ndtri(np.clip(centre, 0.5 / rows, 1 - 0.5 / rows))
        chain.observe(target, probit=True, offset=centre, precision=weight)
    else:
        spread = np.sqrt(np.average((target - centre) ** 2, weights=weight))
        standard = (target - centre) / (spread or 1.0)
        chain.observe(standard, precision=weight / (weight.sum() / rows), observations=copies[weight > 0].sum())
    # So that one outlier, or its copies in a resample, cannot own a leaf.
    chain.forests["least_weight"] = min(LEAST_ROWS, rows / 15) * np.sum(chain.state.root_precision**2) / rows
    chain.run(settling, rng, sparse=False)
    chain.run(settling, rng)
    forests, constants = [], []
    for _ in range(draws):
        chain.run(max(1, thin), rng)
        forests.append(chain.tables(0).copy())
        constants.append(chain.forests[0]["constant"])
    return pack(np.array(forests), spread, centre + spread * np.array(constants))


def fit_forest(
    x: Floats, kinds: Integers, target: np.ndarray, rng: np.random.Generator, **options: Unpack[Options]
) -> Floats:
    """The mean (1, line, field) of `draw_forests`."""
    return average(draw_forests(x, kinds, target, rng, **options))
