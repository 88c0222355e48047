"""Learns what μ should stand for: the outcome of the controls, that of the treated, or their mean at ê.

In y = μ + τ·(d - c), the forests need the fewest splits when μ is the simplest of those surfaces. Short chains give
τ's variation three forests to go to, one for each c, and c is then fixed at their mix. Left in the model, the three
would stand in for each other, and its chains would not agree.
"""

from typing import NamedTuple

import numpy as np

from bayescate.bayes.structure import CENTRED, EFFECT_SD, LEVEL_PRIOR, WIDTHS, Coding, Inputs
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import stream
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import Floats, Integers, by_column
from bayescate.trees.predict import pack, predict
from bayescate.trees.prior import TreePrior

CHAINS, WARM_UP, DRAWS, THIN = 6, 240, 10, 4
MOST_ROWS = 4000
RIVALS = (CENTRED, Coding(0.0, 0.0), Coding(0.0, 1.0))
PROGNOSTIC_PRIOR = TreePrior(trees=30, beta=1.0, widths=WIDTHS)
RIVAL_PRIOR = TreePrior(trees=15, scale=0.04, alpha=0.6, beta=0.7, widths=WIDTHS)
# The rivals all start wide, so that the data picks among them, not the start.
FIRST_SCALE = 0.4
LEAST_LEVEL_SHARE = 0.25


class Pilot(NamedTuple):
    """The regression that the short chains face."""

    scaled: Floats  # (row, column) of (x, ê)
    kinds: Integers
    inputs: Inputs
    target: np.ndarray
    power: np.ndarray
    spread: np.ndarray  # of the noise
    probit: bool
    offset: float


class Lesson(NamedTuple):
    coding: Coding
    follows_level: bool  # whether enough of the effect is in proportion to the outcome's level


def learn_coding(pilot: Pilot, seed: int, n_jobs: int | None) -> Lesson:
    rows = np.sort(stream(seed, "coding rows").permutation(len(pilot.target))[:MOST_ROWS])
    chains = run_tasks(_draw_parts, (pilot, rows, seed), range(CHAINS), n_jobs, where="here")
    return lesson_of(np.concatenate(list(chains), axis=1))


def lesson_of(parts: np.ndarray) -> Lesson:
    """Weights each part (part, draw, row) by what it adds to the variance of the mean effect. The level's is last.

    The posterior variance counts for the centred coding, which best keeps errors in μ out of an effect that is faint.
    """
    parts = parts - parts.mean(2, keepdims=True)
    means, effects = parts.mean(1), parts.sum(0)
    shares = (means * means.sum(0)).mean(1).clip(0)
    shares[0] += effects.var(0).mean() + 1e-30
    coding = Coding(*np.round(np.average(RIVALS, 0, shares[:-1]), 3).tolist())
    return Lesson(coding, bool(shares[-1] > LEAST_LEVEL_SHARE * shares.sum()))


def _draw_parts(shared: tuple[Pilot, np.ndarray, int], number: int) -> np.ndarray:
    pilot, rows, seed = shared
    rng, x, columns = stream(seed, "coding", number), pilot.scaled[rows], len(pilot.kinds)
    _, propensity, treatment, level = (values[rows] for values in pilot.inputs[:4])
    modifiers = range(columns - (not pilot.inputs.blocked))
    terms = [
        *(Term(RIVAL_PRIOR, modifiers, EFFECT_SD * (rival == CENTRED)) for rival in RIVALS),
        Term(LEVEL_PRIOR, range(columns - 1), 0.0),
        Term(PROGNOSTIC_PRIOR, range(columns)),
    ]
    chain = Chain(by_column(x), pilot.kinds, len(rows), terms)
    chain.forests["scale"][: len(RIVALS)] = FIRST_SCALE
    chain.observe(
        pilot.target[rows],
        [*(treatment - rival.pivot(propensity) for rival in RIVALS), level * (treatment - propensity), 1.0],
        probit=pilot.probit,
        offset=pilot.offset,
        precision=pilot.power[rows] / pilot.spread[rows] ** 2,
        observations=pilot.power[rows].sum(),
    )
    chain.run(WARM_UP // 3, rng, sparse=False)
    chain.run(2 * WARM_UP // 3, rng)
    parts = np.empty((len(terms) - 1, DRAWS, len(rows)))
    for draw in range(DRAWS):
        chain.run(THIN, rng)
        parts[:, draw] = [predict(pack(chain.tables(k)[None]), x, pilot.kinds)[0] for k in range(len(parts))]
    parts[-1] *= level
    return parts
