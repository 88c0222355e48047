"""The joint sweep of large data: moves on a sketch of the likelihood, and then one exact test of them all.

With h = f - f₀ the distance from a fixed fit and r₀ that fit's residual, the log-likelihood is (r₀ᵀh - ½hᵀh)/σ². The
sketch takes r₀ᵀh from all rows, which is cheap, and hᵀh from a weighted subsample. Reversible moves on the sketch,
accepted by the ratio of its errors, leave the true posterior as it is, whatever f₀ and the subsample (Liu 2001, 9.4).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescate.trees.basis import SKIPPED, Basis, Regressors, Spread
from bayescate.trees.chain import Chain
from bayescate.trees.joint import JointForests
from bayescate.trees.layout import NODE, UNUSED, Doubles, Floats, Integers

ROUNDS = 6
EVEN_SHARE = 0.2  # of the subsample, for rows where the fit has not moved so far
ORDER_BITS = 30


@dataclass(frozen=True, eq=False)
class Guide:
    """Where the posterior lies, as far as the warm-up saw. It decides how often moves pass, and nothing else."""

    anchor: Floats  # (row,) f₀, not weighted
    leverage: Floats  # (row,) the row's usual share of hᵀh
    size: float  # of the subsample
    order: Integers  # of the rows, with like ones together

    @cached_property
    def _chances(self) -> tuple[Integers, Doubles, Doubles]:
        """The rows that are always taken; and in order, the others' chances and their running sum."""
        need = self.leverage[self.order].astype(float)
        chances = ((1 - EVEN_SHARE) * need / (need.sum() or 1) + EVEN_SHARE / len(need)) * self.size
        certain = (chances >= 1) | (self.size >= len(need))
        chances[certain] = 0
        return self.order[certain], chances, chances.cumsum()

    def subsample(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """One row from each stretch of the order, with weights under which sums of squares are unbiased."""
        certain, chances, running = self._chances
        count = int(np.ceil(running[-1]))
        step = running[-1] / max(count, 1)
        picks = np.searchsorted(running, (np.arange(count) + 1 - rng.random(count)) * step).clip(max=running.argmax())
        weights = np.r_[np.ones(len(certain)), np.sqrt(step / chances[picks])]
        return np.r_[certain, self.order[picks]], weights.astype(np.float32)


def like_rows_together(chain: Chain) -> Integers:
    """An order of the rows by their multipliers, and then by halves of the columns in which the trees vary most."""
    state, shares = chain.state, np.zeros(len(chain.state.kinds))
    for forest, counts in zip(chain.forests, state.first_counts, strict=True):
        shares[forest["first_column"] :][: forest["columns"]] += forest["trees"] * counts[: forest["columns"]].astype(
            float
        )
    key, halvings = np.zeros(len(state.residual), np.int64), np.zeros(len(shares), int)
    for root in state.roots[:ORDER_BITS]:
        key = 2 * key + (root > root.mean())
    for _ in range(ORDER_BITS):
        column = np.argmax(shares / 2.0**halvings)
        halvings[column] += 1
        position = state.x[column] * np.float32(0.999 * 2 ** halvings[column] / max(state.kinds[column], 1))
        key = 2 * key + (position.astype(np.int64) & 1)
    return np.argsort(key, kind="stable")


def regressors_of(chain: Chain) -> Regressors:
    return Regressors(chain.state.x, chain.state.kinds, chain.forests["first_column"].copy(), chain.state.roots)


def fits_of(chain: Chain, tables: Floats, spread: Spread) -> Floats:
    """Any trees of the chain's terms, at its rows: (term, row), weighted."""
    slots = np.where(tables[..., NODE] == UNUSED, SKIPPED, 0)
    return Basis(tables, chain.term_of_tree, slots).fits(regressors_of(chain), spread)


def total_of(chain: Chain, fits: Floats, constants: Doubles) -> Floats:
    return fits.sum(0) + constants.astype(np.float32) @ chain.state.roots


@dataclass(frozen=True, eq=False)
class Proposal:
    """The end of the moves on a sketch."""

    tables: Floats
    forests: np.ndarray
    fits: Floats  # (term, row) weighted
    total: Floats  # (row,) with the constants
    log_ratio: float

    def adopt(self, chain: Chain) -> None:
        chain.state.tables[:], chain.forests[:], chain.state.fits[:] = self.tables, self.forests, self.fits


def propose(chain: Chain, guide: Guide, chances: Doubles, rng: np.random.Generator, spread: Spread) -> Proposal:
    """Move copies of the forests. The chain's fits and residual must be up to date."""
    state, precision, everywhere = chain.state, chain.settings["noise"] ** -2.0, regressors_of(chain)
    anchor = guide.anchor * state.root_precision
    distance = total_of(chain, state.fits, chain.forests["constant"]) - anchor
    residual = state.residual + distance
    rows, weights = guide.subsample(rng)
    sketch = everywhere._replace(x=state.x.take(rows, 1), roots=state.roots.take(rows, 1) * weights)
    response = anchor[rows] * weights

    def products(basis: Basis, first: int) -> tuple[Doubles, Doubles]:
        gram = precision * basis.gram(sketch, response, first, spread)
        return gram[:, :-1], gram[:, -1] + precision * basis.projections(everywhere, residual, first, spread)

    def error(distance: Floats) -> float:
        sketched, exact = (np.square(part).sum(dtype=float) for part in (distance[rows] * weights, distance))
        return precision * (sketched - exact) / 2

    # A leaf that the subsample misses has nothing to hold its value, which may then run away.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        # The same forward as backward, so that the whole is reversible.
        joint = JointForests(chain, products, rng)
        joint.move_scales()
        for _ in range(ROUNDS):
            joint.move_trees(chances)
        joint.move_scales()
        fits = fits_of(chain, joint.tables, spread)
        total = total_of(chain, fits, joint.forests["constant"])
        if np.isfinite(log_ratio := error(total - anchor) - error(distance)):
            return Proposal(joint.tables, joint.forests, fits, total, log_ratio)
    return Proposal(state.tables, chain.forests, state.fits, distance + anchor, -np.inf)
