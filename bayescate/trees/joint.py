"""Moves on all forests at once, as one normal regression on the lines of their trees.

Each move leaves that regression's posterior as it is, and is reversible. Their random proposals and the trees'
Student-t multiples are drawn anew within each.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from bayescate.trees import exchange
from bayescate.trees.basis import SKIPPED, Basis
from bayescate.trees.chain import Chain
from bayescate.trees.exchange import ABSENT, NEW
from bayescate.trees.forest import SMALLEST_SCALE
from bayescate.trees.layout import MAX_LEAVES, NODE, ROOT, UNUSED, VALUE, Doubles, Integers
from bayescate.trees.prior import FULL_URN, LEAF_FREEDOM

# CᵀC and Cᵀy over σ², for the columns from a given one on.
type Products = Callable[[Basis, int], tuple[Doubles, Doubles]]

RIDGE = 1e-11  # of the diagonal: above float64's rounding, and far below any prior
SCALE_STEPS = (0.15, 0.8)  # of the logarithm, for a scale that the data pins down and for one that it does not

_solve = partial(solve_triangular, lower=True, check_finite=False)


class JointForests:
    """A copy of a chain's forests, whose shares of columns and widths must be fixed."""

    def __init__(self, chain: Chain, products: Products, rng: np.random.Generator) -> None:
        self.chain, self.products, self.rng = chain, products, rng
        self.tables, self.forests, self.term = chain.state.tables.copy(), chain.forests.copy(), chain.term_of_tree
        self.terms = len(self.forests)
        self.couplings = self._propose(np.zeros(len(self.tables), bool))[2][0]
        self.gram, self.pull = products(self._basis(self.tables[:0], np.zeros((0, MAX_LEAVES), np.int64)), 0)

    def move_scales(self) -> None:
        """Try a new scale for each forest, and draw all values."""
        forests, used = self.forests, self._used
        places, columns = _numbered(used, self.terms), np.r_[: self.terms, self._slots[used]]
        likelihood, pull = self._precision(self.gram, columns), self.pull[columns]
        tightness, lines = self._draw_tightness(), np.bincount(self.term, used.sum(1), self.terms)

        def fitted(scales: Doubles) -> tuple[float, Doubles, Doubles]:
            priors = self.couplings * self._leaf_precision(tightness, scales)[:, None, None]
            factor = np.linalg.cholesky(_with_priors(likelihood.copy(), places, priors))
            whitened = _solve(factor, pull)
            density = whitened @ whitened / 2 - np.log(factor.diagonal()).sum()
            density += np.sum((1 - lines) * np.log(scales) - np.log1p((scales / medians) ** 2))
            return density, factor, whitened

        scales, medians = (np.where(lines > 0, forests[name], 1.0) for name in ("scale", "prior_scale"))
        current = fitted(scales)
        for k in self.rng.permutation(np.flatnonzero(lines)):
            tried = scales.copy()
            tried[k] *= np.exp(self.rng.choice(SCALE_STEPS) * self.rng.standard_normal())
            if tried[k] > SMALLEST_SCALE * medians[k]:
                proposed = fitted(tried)
                if proposed[0] - current[0] > -self.rng.standard_exponential():
                    current, scales, forests["scale"][k] = proposed, tried, tried[k]
        self._set_values(self._draw(*current[1:]), places)

    def move_trees(self, chances: Doubles) -> None:
        """Try one move on each tree, with its term's chance, and draw all values."""
        rng, used, slots = self.rng, self._used, self._slots
        leaf_precision = self._leaf_precision(self._draw_tightness(), self.forests["scale"])
        candidates, origins, couplings, log_ratios = self._propose(rng.random(len(used)) < chances[self.term])
        priors, new = couplings * leaf_precision[:, None, None], origins == NEW
        new_slots = _numbered(new, len(self.gram))
        gram, pull = self._extended(self._basis(candidates, new_slots))

        # The constants and the trees at rest come first, and are integrated out once.
        resting, moving = np.flatnonzero(log_ratios == -np.inf), rng.permutation(np.flatnonzero(log_ratios > -np.inf))
        rest_places, rest_columns = _numbered(used[resting], self.terms), slots[resting][used[resting]]
        rest_columns = np.r_[: self.terms, rest_columns]
        factor = np.linalg.cholesky(_with_priors(self._precision(gram, rest_columns), rest_places, priors[0, resting]))
        present = np.hstack([used, new])[moving]
        columns = np.hstack([slots, new_slots])[moving][present]
        whitened = _solve(factor, np.column_stack([gram[rest_columns][:, columns], pull[rest_columns]]))
        matrix = -(whitened.T @ whitened)
        matrix[:-1, :-1] += _ridged(gram, columns)
        matrix[:-1, -1] += pull[columns]

        places = np.stack(np.hsplit(_numbered(present, 0), 2))
        places[1] = _inherited(origins[moving], places[0], places[1])
        growth = (places[1] != ABSENT).sum(1) - used[moving].sum(1)
        margins = log_ratios[moving] + growth * np.log(leaf_precision[moving]) / 2
        margins += rng.standard_exponential(len(moving))
        priors, scratch = (
            np.ascontiguousarray(priors[:, moving]),
            (np.empty((2 * MAX_LEAVES + 1,) * 2), matrix[0].copy()),
        )
        exchange.decide(matrix.copy(), places, priors, margins, *scratch)

        chosen, accepted = ((margins > 0).astype(int), np.arange(len(moving))), moving[margins > 0]
        self.tables[accepted], self.couplings[accepted] = candidates[accepted], couplings[1, accepted]
        slots[accepted] = _inherited(origins, slots, new_slots)[accepted]
        kept = np.r_[: self.terms, slots[self.tables[..., NODE] > UNUSED]]
        self.gram, self.pull = gram[kept][:, kept], pull[kept]

        lines = places[chosen][places[chosen] != ABSENT]
        own_places = _numbered(self._used[moving], 0)
        own_factor = np.linalg.cholesky(_with_priors(matrix[lines][:, lines], own_places, priors[chosen]))
        own = self._draw(own_factor, _solve(own_factor, matrix[lines, -1]))
        rest = self._draw(factor, whitened[:, -1] - whitened[:, lines] @ own)
        everywhere = np.empty_like(slots)
        everywhere[resting], everywhere[moving] = rest_places, own_places + len(rest)
        self._set_values(np.r_[rest, own], everywhere)

    @property
    def _used(self) -> np.ndarray:
        return self.tables[..., NODE] != UNUSED

    @property
    def _slots(self) -> Integers:
        """Each line's column. The roots of a term's trees share the first columns with its constant."""
        slots = _numbered(self.tables[..., NODE] > UNUSED, self.terms)
        slots[:, 0] = self.term
        return slots

    def _basis(self, candidates: np.ndarray, new_slots: Integers) -> Basis:
        stumps = np.zeros((self.terms, *self.tables.shape[1:]), np.float32)
        stumps[:, 0, NODE] = ROOT
        slots = np.vstack([_numbered(stumps[..., NODE] == ROOT, 0), self._slots, new_slots])
        slots[self.terms :, 0] = SKIPPED
        wanted = np.flatnonzero((slots != SKIPPED).any(1))
        term = np.r_[: self.terms, self.term, self.term[: len(candidates)]]
        return Basis(np.concatenate([stumps, self.tables, candidates])[wanted], term[wanted], slots[wanted])

    def _extended(self, basis: Basis) -> tuple[Doubles, Doubles]:
        known = len(self.gram)
        if basis.slots.max() < known:
            return self.gram, self.pull
        products, pull = self.products(basis, known)
        return np.vstack([np.hstack([self.gram, products[:, :known].T]), products]), np.r_[self.pull, pull]

    def _propose(self, moving: np.ndarray) -> tuple[np.ndarray, Integers, Doubles, Doubles]:
        state, urns, count = self.chain.state, self.forests.copy(), len(self.tables)
        urns["width_counts"], urns["branches"] = urns["first_widths"], state.first_counts.sum(1)
        # Given the chance that a root splits, the trees are independent.
        split = np.bincount(self.term, self._used[:, 1], self.terms)
        shapes = urns["root_shares"] + np.column_stack([split, urns["trees"] - split])
        urns["root_shares"] = FULL_URN * self.rng.standard_gamma(shapes) + 2 * urns["trees"][:, None]
        out = (
            np.zeros_like(self.tables),
            np.full((count, MAX_LEAVES), ABSENT),
            np.zeros((2, count, MAX_LEAVES, MAX_LEAVES)),
            np.full(count, -np.inf),
        )
        counts = state.first_counts.copy()
        exchange.propose(self.tables, self.term, moving, urns, counts, state.kinds, state.work, *out, self.rng)
        return out

    def _draw_tightness(self) -> Doubles:
        """Student-t leaves are normal given a gamma multiple of their precision, one for each tree."""
        values = self.tables[..., VALUE].astype(float)
        squares = ((self.couplings @ values[..., None])[..., 0] * values).sum(1)
        rate = LEAF_FREEDOM + self._leaf_precision(squares, self.forests["scale"])
        return 2 * self.rng.standard_gamma((LEAF_FREEDOM + self._used.sum(1)) / 2) / rate

    def _leaf_precision(self, multiples: Doubles, scales: Doubles) -> Doubles:
        return multiples * self.forests["trees"][self.term] / scales[self.term] ** 2

    def _precision(self, gram: Doubles, columns: Integers) -> Doubles:
        """Of columns that start with the constants', with their priors."""
        matrix = _ridged(gram, columns)
        matrix[np.diag_indices(self.terms)] += self.forests["constant_sd"] ** -2.0
        return matrix

    def _draw(self, factor: Doubles, whitened: Doubles) -> Doubles:
        return _solve(factor, whitened + self.rng.standard_normal(len(whitened)), trans="T")

    def _set_values(self, values: Doubles, places: Integers) -> None:
        used = self._used
        self.forests["constant"], self.tables[..., VALUE][used] = values[: self.terms], values[places[used]]


def _numbered(present: np.ndarray, first: int) -> Integers:
    """Consecutive numbers where present, and otherwise -1."""
    return np.where(present, present.cumsum().reshape(present.shape) + first - 1, -1)


def _inherited(origins: Integers, old: Integers, new: Integers) -> Integers:
    """For each line of the candidates, the entry of the line that it comes from, or its own."""
    return np.where(origins >= 0, np.take_along_axis(old, origins.clip(0), 1), new)


def _ridged(gram: Doubles, columns: Integers) -> Doubles:
    matrix = gram.take(columns, 0).take(columns, 1)
    matrix[np.diag_indices(len(columns))] *= 1 + RIDGE
    return matrix


def _with_priors(matrix: Doubles, places: Integers, priors: Doubles) -> Doubles:
    """Add each tree's prior precision (tree, line, line) at its lines' places."""
    tree, a, b = np.nonzero(priors)
    matrix[places[tree, a], places[tree, b]] += priors[tree, a, b]
    return matrix
