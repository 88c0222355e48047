"""Runs a chain on large data: a warm-up on ever more of the rows, and then joint sweeps."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bayescate.trees import sketch
from bayescate.trees.basis import Spread
from bayescate.trees.chain import Chain
from bayescate.trees.layout import Doubles, Floats
from bayescate.trees.sketch import Guide, Proposal

# Shares of the warm-up. Plain sweeps on the first rows last until the first, and all rows count from the second.
# Up to the third the test of a sketch is lenient, since the chain is still on its way.
PLAIN_UNTIL, ALL_ROWS_FROM, STRICT_FROM = 0.3, 0.65, 0.85
FIRST_ROWS, PLAIN_SWEEPS, GROWTH = 15_000, 8, 2.5
LENIENCE = 4.0
FIRST_SIZE, LEAST_SIZE, PASSING, ADAPTATION = 8000, 1500, 0.62, 0.2
REMEMBERED, MOST_AVERAGED = 8, 30
MOST_LATENT_SWEEPS = 8

# Runs plain sweeps of a chain, at some share of their own warm-up.
type PlainWarmUp = Callable[[Chain, int, float], None]


class LargeSweeps:
    """`chances` (term,) is each tree's chance of a move in a round. `late_columns` are left out of the plain sweeps."""

    def __init__(
        self, chain: Chain, chances: Doubles, late_columns: range, spread: Spread, guide: Guide | None
    ) -> None:
        self.whole, self.chances, self.late_columns, self.spread, self.guide = (
            chain,
            chances,
            late_columns,
            spread,
            guide,
        )
        self._recent: deque[tuple[Floats, Doubles]] = deque(maxlen=REMEMBERED)
        self._averaged, self._shuffled = 0, np.zeros(0, np.int64)

    def run(self, sweeps: int, rng: np.random.Generator) -> None:
        assert self.guide is not None
        self._sweep(self.whole, sweeps, rng, None)

    def warm_up(self, sweeps: int, rng: np.random.Generator, progress: float, plain: PlainWarmUp) -> None:
        whole, count = self.whole, self._rows_at(progress)
        if not len(self._shuffled):
            self._shuffled = whole.shuffled_rows(rng)
        chain = whole if count == whole.rows and progress >= PLAIN_UNTIL else whole.part(self._shuffled[:count])
        if progress < PLAIN_UNTIL:
            chain.state.first_counts[:, self.late_columns] = 0
            plain(chain, PLAIN_SWEEPS * sweeps, progress / PLAIN_UNTIL)
            self._recent.append((chain.state.tables.copy(), chain.forests["constant"].copy()))
        else:
            if self.guide is None or len(self.guide.anchor) != len(chain.state.residual):
                self.guide, self._averaged = self._first_guide(chain), len(self._recent)
            self._sweep(chain, sweeps * (1 + (4 * count < whole.rows)), rng, progress)
        if chain is not whole:
            whole.take_from(chain, self._shuffled[:count])
            whole.state.fits[:] = sketch.fits_of(whole, whole.state.tables, self.spread)

    def _rows_at(self, progress: float) -> int:
        first, rows = min(FIRST_ROWS, self.whole.rows), self.whole.rows
        if progress < PLAIN_UNTIL:
            return first
        stages = math.ceil(math.log(rows / first, GROWTH))
        left = math.ceil((stages - 1) * (ALL_ROWS_FROM - progress) / (ALL_ROWS_FROM - PLAIN_UNTIL))
        return round(rows * (first / rows) ** (left / stages)) if min(left, stages) > 0 else rows

    def _sweep(self, chain: Chain, sweeps: int, rng: np.random.Generator, progress: float | None) -> None:
        # Only a plain sweep draws the side of each level of a category.
        plain = _latent_sweeps(chain) if chain.settings["probit"] else int(chain.state.kinds.max() > 0)
        if not plain:
            chain.state.fits[:] = sketch.fits_of(chain, chain.state.tables, self.spread)
        for _ in range(sweeps):
            assert self.guide is not None
            chain.run(max(plain, 1), rng, forests=plain > 0)
            proposal = sketch.propose(chain, self.guide, self.chances, rng, self.spread)
            lenience = LENIENCE if progress is not None and progress < STRICT_FROM else 1.0
            if proposal.log_ratio > -lenience * rng.standard_exponential():
                proposal.adopt(chain)
            if progress is not None:
                self.guide = self._adapted(self.guide, chain, proposal)

    def _first_guide(self, chain: Chain) -> Guide:
        recent = self._recent or [(chain.state.tables, chain.forests["constant"])]
        totals = [sketch.total_of(chain, sketch.fits_of(chain, tables, self.spread), one) for tables, one in recent]
        mean = np.mean(totals, 0)
        leverage = np.mean([_shares(total - mean) for total in totals], 0)
        size = FIRST_SIZE if self.guide is None else self.guide.size
        return Guide(_unweighted(mean, chain), leverage, size, sketch.like_rows_together(chain))

    def _adapted(self, guide: Guide, chain: Chain, proposal: Proposal) -> Guide:
        """Rejected proposals count toward the leverage too: they show where the subsample is too thin."""
        self._recent.append((chain.state.tables.copy(), chain.forests["constant"].copy()))
        self._averaged = min(self._averaged + 1, MOST_AVERAGED)
        total = sketch.total_of(chain, chain.state.fits, chain.forests["constant"])
        shares = _shares(proposal.total - guide.anchor * chain.state.root_precision)
        passing = math.exp(min(proposal.log_ratio, 0))
        return replace(
            guide,
            anchor=guide.anchor + (_unweighted(total, chain) - guide.anchor) * np.float32(2 / (self._averaged + 1)),
            leverage=guide.leverage + (shares - guide.leverage) / self._averaged,
            size=float(np.clip(guide.size * math.exp(ADAPTATION * (PASSING - passing)), LEAST_SIZE, 2 * chain.rows)),
        )


def _latent_sweeps(chain: Chain) -> int:
    """The rarer an outcome, the less it says beside a probit's latent draws, and the smaller the steps these allow."""
    rate = np.clip(np.mean(chain.state.sign[: chain.rows] > 0), 1e-6, 1 - 1e-6)
    # The information in an outcome of even odds, over that in this one.
    slowness = 4 * rate * (1 - rate) * math.exp(ndtri(rate) ** 2)
    return min(round(slowness), MOST_LATENT_SWEEPS)


def _shares(distance: Floats) -> Floats:
    squares = np.square(distance, dtype=float)
    return (squares / (squares.sum() or 1)).astype(np.float32)


def _unweighted(total: Floats, chain: Chain) -> Floats:
    root = chain.state.root_precision
    return np.divide(total, root, out=np.zeros_like(total), where=root > 0)
