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
    probit: bool
    trees: int
    sweeps: int
    draws: int


def draw_forests(
    x: Floats,
    kinds: Integers,
    target: np.ndarray,
    rng: np.random.Generator,
    *,
    weight: np.ndarray | None = None,
    probit: bool = False,
    trees: int = 30,
    sweeps: int = 200,
    draws: int = 20,
) -> Floats:
    """Posterior draws (draw, line, field) for scaled `x` (row, column); with `probit`, on the probit scale.

    `weight` multiplies each row's precision. The first third of the sweeps is warm-up.
    """
    weight = np.ones(len(x)) if weight is None else weight
    centre, spread = np.average(target, weights=weight), 1.0
    chain = Chain(layout.by_column(x), kinds, len(x), [Term(TreePrior(trees, 0.5), range(len(kinds)))])
    if probit:
        centre = ndtri(np.clip(centre, 0.5 / len(x), 1 - 0.5 / len(x)))
        chain.observe(target, probit=True, offset=centre, precision=weight)
    else:
        spread = np.sqrt(np.average((target - centre) ** 2, weights=weight))
        standard = (target - centre) / (spread or 1.0)
        chain.observe(standard, precision=weight / weight.mean(), observations=int(np.sum(weight > 0)))
    # So that one outlier, or its copies in a resample, cannot own a leaf.
    chain.forests["least_weight"] = min(LEAST_ROWS, len(x) / 15) * np.sum(chain.state.root_precision**2) / len(x)
    chain.run(sweeps // 6, rng, sparse=False)
    chain.run(sweeps // 6, rng)
    forests, constants = [], []
    for _ in range(draws):
        chain.run(max(1, 2 * sweeps // (3 * draws)), rng)
        forests.append(chain.tables(0).copy())
        constants.append(chain.forests[0]["constant"])
    return pack(np.array(forests), spread, centre + spread * np.array(constants))


def fit_forest(
    x: Floats, kinds: Integers, target: np.ndarray, rng: np.random.Generator, **options: Unpack[Options]
) -> Floats:
    """The mean (1, line, field) of `draw_forests`."""
    return average(draw_forests(x, kinds, target, rng, **options))
